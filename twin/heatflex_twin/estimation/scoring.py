"""The twin's predictions, held against what came.

A prediction gets the electric power, demand and weather as they turned out, but no tank reading
and no later calibration. So it tests the twin, not the forecast or the plan.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation.estimate import Estimate
from heatflex_twin.estimation.observer import Drive, Observer
from heatflex_twin.physics.heat_pump import is_frosty
from heatflex_twin.physics.parameters import PlantParameters

_NOISE_K = 0.1
_COP_DOUBT_PER_K = 0.015
"""An assumption, near the COP's own slope, and checked on plants of other structures."""


@dataclass
class Scorer:
    horizon_s: float
    every_s: float
    kept: int
    results: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 3)))
    """Time, predicted and measured mean temperature of the latest `kept` predictions."""

    def __post_init__(self) -> None:
        self._open: list[tuple[float, PlantParameters, Observer]] = []
        self._latest: Observer | None = None

    @property
    def error_k(self) -> float | None:
        """The root mean square."""
        misses_k = self.results[:, 1] - self.results[:, 2]
        return math.sqrt(misses_k @ misses_k / len(misses_k)) if len(misses_k) else None

    def advance(
        self, plant: PlantParameters, start: Observer, drive: Drive, measured_c: float
    ) -> None:
        """Play one window, which began at `start` and ended at `measured_c`, if that is known."""
        if math.isnan(measured_c):
            self.interrupt()
            return
        start_s, end_s = drive.time_s[0], drive.time_s[-1]
        if not self._open or start_s - self._open[-1][0] >= 0.9 * self.every_s:
            self._open.append((start_s, plant, start.copy()))
        for _, believed, observer in self._open:
            observer.follow(believed, drive)
        if end_s - self._open[0][0] >= 0.97 * self.horizon_s:
            self._latest = self._open.pop(0)[2]
            result = (end_s, self._latest.mean_c, measured_c)
            self.results = np.concatenate([self.results, [result]])[-self.kept :]

    def take_latest(self) -> Observer | None:
        """The prediction that has just come due, if one has."""
        latest, self._latest = self._latest, None
        return latest

    def interrupt(self) -> None:
        """Drop the predictions under way, because their inputs have a hole."""
        self._open.clear()


@dataclass
class Misfit:
    """How badly the model's layers predict the real ones: a doubt that no amount of data removes.

    In a tank that layers otherwise, the sensors stand for other water than the model takes them to.
    """

    mean_miss_k: float = 0.0
    windows: int = 0

    def learn(
        self, predicted: Observer | None, seen: Observer, plant: PlantParameters, drive: Drive
    ) -> None:
        if predicted is None or (plant.follows_outdoor and is_frosty(plant, drive.outdoor_c.min())):
            return
        miss_k = (predicted.mean_c - predicted.layers_c[-1]) - (seen.mean_c - seen.layers_c[-1])
        self.windows = min(self.windows + 1, 96)
        self.mean_miss_k += (abs(float(miss_k)) - self.mean_miss_k) / self.windows

    @property
    def cop_doubt(self) -> float:
        """A standard deviation, as a share of the COP."""
        return _COP_DOUBT_PER_K * math.sqrt(max(self.mean_miss_k**2 - _NOISE_K**2, 0.0))

    def widen(self, plant: PlantParameters, cop: Estimate, loss: Estimate) -> dict[str, Estimate]:
        """Heat that is in doubt may as well have been lost, at about half the rated output."""
        doubted_w = 1000 * self.cop_doubt * cop.value * plant.cop_reference_kw / 2
        above_room_k = max(plant.cop_reference_c - plant.room_c, 10.0)
        return {
            "cop": cop._replace(std=math.hypot(cop.std, self.cop_doubt * cop.value)),
            "loss_w_per_k": loss._replace(std=math.hypot(loss.std, doubted_w / above_room_k)),
        }
