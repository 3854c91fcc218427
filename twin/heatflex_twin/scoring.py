"""The twin's predictions, held against what came.

A prediction gets the electric power, demand and weather as they turned out, but no tank reading
and no later calibration. So it tests the twin, not the forecast or the plan.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.observer import Drive, Observer
from heatflex_twin.parameters import PlantParameters


@dataclass
class Scorer:
    horizon_s: float
    every_s: float
    kept: int
    results: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 3)))
    """Time, predicted and measured mean temperature of the latest `kept` predictions."""

    def __post_init__(self) -> None:
        self._open: list[tuple[float, PlantParameters, Observer]] = []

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
            result = (end_s, self._open.pop(0)[2].mean_c, measured_c)
            self.results = np.concatenate([self.results, [result]])[-self.kept :]

    def interrupt(self) -> None:
        """Drop the predictions under way, because their inputs have a hole."""
        self._open.clear()
