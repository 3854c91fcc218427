"""The demand as the forecaster gets it: the logged history, carried on by the building's meter."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from heatflex.forecast.known import Known
from heatflex.intervals import INTERVAL_S
from heatflex.simulation.inputs import Inputs
from heatflex_twin.estimation.building.learner import ShiftedHeat
from heatflex_twin.physics.readings import Readings


class MeteredDemand:
    """It keeps the step of the logged demand, as a live forecaster keeps that of its history.

    The heat that room offsets moved is taken out: what is left is the building's own habit.
    """

    def __init__(self, inputs: Inputs) -> None:
        demand = inputs.demand
        self._stamps_s = demand.index.as_unit("s").asi8
        self._first = int(self._stamps_s.searchsorted(inputs.day_start().timestamp()))
        self._heat_kw = demand["heat_kw"].to_numpy(float, copy=True)
        self._heat_kw[self._first :] = np.nan
        logged = Known.of(demand)
        self.history = Known(replace(logged.heat_kw, values=self._heat_kw), logged.outdoor_c)
        """It grows as the meter is read."""
        self._sums_kw, self._counts = np.zeros((2, len(demand)))
        self._shifted_kw: dict[float, float] = {}
        self._mean_shifted_kw = np.zeros(len(demand))
        last_s = self._stamps_s[-2:]
        self._edges_s = np.append(self._stamps_s, last_s[-1] + (np.ptp(last_s) or INTERVAL_S))

    def observe(self, readings: Readings) -> None:
        rows = self._stamps_s.searchsorted(readings.time_s, side="right") - 1
        counts = (rows >= self._first) & np.isfinite(readings.demand_kw)
        rows = rows[counts]
        np.add.at(self._sums_kw, rows, readings.demand_kw[counts])
        np.add.at(self._counts, rows, 1.0)
        self._heat_kw[rows] = self._sums_kw[rows] / self._counts[rows] - self._mean_shifted_kw[rows]

    def take_out(self, shifted: Iterable[ShiftedHeat]) -> None:
        edges_s = self._edges_s
        for start_s, heat_kw in shifted:
            change_kw = heat_kw - self._shifted_kw.get(start_s, 0.0)
            self._shifted_kw[start_s], end_s = heat_kw, start_s + INTERVAL_S
            first = max(int(edges_s.searchsorted(start_s, side="right")) - 1, self._first)
            for row in range(first, min(int(edges_s.searchsorted(end_s)), len(self._stamps_s))):
                overlap_s = min(end_s, edges_s[row + 1]) - max(start_s, edges_s[row])
                part_kw = change_kw * overlap_s / (edges_s[row + 1] - edges_s[row])
                self._mean_shifted_kw[row] += part_kw
                self._heat_kw[row] -= part_kw
