"""How much hot water is drawn at each hour of the day, told from how the cylinder cools."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

# Until it has been watched: most of the day's use falls between 6:00 and 22:00.
_PRIOR_SHAPE = np.where((np.arange(24) >= 6) & (np.arange(24) < 22), 1.35, 0.3)
_PRIOR_WEIGHT_H = 0.5
# The variance of what is drawn, over its mean: the size of a large draw, such as a shower.
_PRIOR_DRAW_KWH = 1.5
_PRIOR_WEIGHT_KWH = 10.0
_MEMORY_DAYS = 14


@dataclass
class HotWaterUse:
    drawn_kwh: list[float] = field(default_factory=lambda: [0.0] * 24)
    watched_h: list[float] = field(default_factory=lambda: [0.0] * 24)
    surprise_kwh2: float = 0.0
    expected_kwh: float = 0.0

    def learn(self, kwh_per_day: float, hour: int, drawn_kwh: float, watched_h: float) -> None:
        """Take what was drawn within one hour of the day, while the cylinder was not charged."""
        expected_kwh = self.mean_kw(kwh_per_day)[hour] * watched_h
        kept = 1 - watched_h / (24 * _MEMORY_DAYS)
        self.surprise_kwh2 = kept * self.surprise_kwh2 + float(drawn_kwh - expected_kwh) ** 2
        self.expected_kwh = kept * self.expected_kwh + float(expected_kwh)
        kept = 1 - watched_h / _MEMORY_DAYS
        self.drawn_kwh[hour] = kept * self.drawn_kwh[hour] + drawn_kwh
        self.watched_h[hour] = kept * self.watched_h[hour] + watched_h

    def mean_kw(self, kwh_per_day: float) -> Vector:
        """By hour of the day."""
        prior_kwh = _PRIOR_WEIGHT_H * _PRIOR_SHAPE * kwh_per_day / 24
        drawn_kwh = np.maximum(0.0, _smoothed(self.drawn_kwh)) + prior_kwh
        return drawn_kwh / (_smoothed(self.watched_h) + _PRIOR_WEIGHT_H)

    def doubt_share(self) -> Vector:
        """By how much each hour's mean may yet be too low."""
        return _PRIOR_WEIGHT_H / (_smoothed(self.watched_h) + _PRIOR_WEIGHT_H)

    @property
    def draw_size_kwh(self) -> float:
        prior_kwh2 = _PRIOR_DRAW_KWH * _PRIOR_WEIGHT_KWH
        return (self.surprise_kwh2 + prior_kwh2) / (self.expected_kwh + _PRIOR_WEIGHT_KWH)


def _smoothed(by_hour: list[float]) -> Vector:
    values = np.array(by_hour)
    return 0.6 * values + 0.2 * (np.roll(values, 1) + np.roll(values, -1))
