"""The samples from which a run is counted, whether it was simulated or live."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from heatflex.intervals import SAMPLES_PER_INTERVAL
from heatflex_twin.physics.plant import TRUTH

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]

TRACKING = ("signal", "base_kw", "reserve_kw", "electric_kw")
SENSED_ROOMS = ("sensed_room_c", "room_offset_k", "sun_w_per_m2")
"""The mean of the room sensors, NaN if one is lost; the offset in force; the sun, if measured."""
SENSED_BACKUP = ("backup_kw", "backup_setpoint_kw")
"""The heat that a second source gives, and what heatflex asks of it."""
TRACE = (
    *("time_s", *TRACKING, "controlled", *TRUTH, "busy", "sensed_hot_water_c", "outdoor_c"),
    *SENSED_ROOMS,
    *SENSED_BACKUP,
    "grid_limit_kw",
)
"""A trace has these columns, and `tank_1_c` onwards, every 10 s from the run's start to its end,
both included. `electric_kw` is metered; `controlled` is 1 while the plant takes our commands."""


def by_interval(trace: pd.DataFrame, name: str) -> Array:
    """A column with a row for each quarter-hour. The trace's last sample begins none."""
    return trace[name].to_numpy(float)[:-1].reshape(-1, SAMPLES_PER_INTERVAL)


def growth(trace: pd.DataFrame, counter: str) -> float:
    return float(trace[counter].iloc[-1] - trace[counter].iloc[0])


def owed_kw(signal: ArrayLike, award_kw: ArrayLike, skew_kw: ArrayLike) -> Array:
    """The awarded reserve in the direction that the signal asks for."""
    return np.add(award_kw, np.sign(np.nan_to_num(np.asarray(signal, float))) * skew_kw)
