"""The demand as the forecaster gets it: the logged history, carried on by the building's meter."""

from __future__ import annotations

import numpy as np
import pandas as pd

from heatflex.simulation.inputs import Inputs
from heatflex_twin.physics.readings import Readings


class MeteredDemand:
    """It keeps the step of the logged demand, as a live forecaster keeps that of its history."""

    def __init__(self, inputs: Inputs) -> None:
        demand = inputs.demand
        self._index, self._outdoor_c = demand.index, demand["outdoor_c"].to_numpy(float)
        self._stamps_s = demand.index.as_unit("s").asi8
        self._first = int(self._stamps_s.searchsorted(inputs.day_start().timestamp()))
        self._heat_kw = demand["heat_kw"].to_numpy(float, copy=True)
        self._heat_kw[self._first :] = np.nan
        self._sums_kw, self._counts = np.zeros((2, len(demand)))

    def observe(self, readings: Readings) -> None:
        rows = self._stamps_s.searchsorted(readings.time_s, side="right") - 1
        counts = (rows >= self._first) & np.isfinite(readings.demand_kw)
        rows = rows[counts]
        np.add.at(self._sums_kw, rows, readings.demand_kw[counts])
        np.add.at(self._counts, rows, 1)
        self._heat_kw[rows] = self._sums_kw[rows] / self._counts[rows]

    def table(self) -> pd.DataFrame:
        columns = {"heat_kw": self._heat_kw, "outdoor_c": self._outdoor_c}
        return pd.DataFrame(columns, self._index, copy=False)
