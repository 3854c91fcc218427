"""What the sensors say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Readings(NamedTuple):
    """Samples in time order, a row each. A value that is missing or bad is NaN."""

    time_s: NDArray[np.float64]
    """Unix time."""
    electric_kw: NDArray[np.float64]
    speed_pct: NDArray[np.float64]
    """Measured speed; 0 while the compressor stands."""
    command_pct: NDArray[np.float64]
    """The speed set point in force; 0 for off."""
    heat_kw: NDArray[np.float64]
    """The heat pump's meter."""
    demand_kw: NDArray[np.float64]
    """The building's meter."""
    outdoor_c: NDArray[np.float64]
    tank_c: NDArray[np.float64]
    """A column a sensor, from the top."""

    @classmethod
    def blank(cls, samples: int, sensors: int) -> Readings:
        columns = np.full((len(cls._fields) - 1, samples), np.nan)
        return cls._make([*columns, np.full((samples, sensors), np.nan)])

    @classmethod
    def from_table(cls, table: NDArray[np.float64]) -> Readings:
        """A view of `table`, whose columns are the fields in order."""
        scalars = len(cls._fields) - 1
        return cls._make([*table.T[:scalars], table[:, scalars:]])

    def table(self) -> NDArray[np.float64]:
        """A copy as one array, whose columns are the fields in order."""
        scalars = np.array(self[:-1], np.float64).T
        return np.concatenate([scalars, self.tank_c], axis=1, dtype=np.float64)
