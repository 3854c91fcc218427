"""The plan in force, and what the control law reads ahead in it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.control.settings import TrackerSettings
from heatflex.intervals import HOUR_S, INTERVAL_S
from heatflex_twin.compiled import jitable


class Schedule(NamedTuple):
    """The plan in force, by quarter-hour from `start_s`."""

    start_s: float
    firm_index: int
    """The last interval that the dispatcher has decided for good."""
    on: NDArray[np.bool_]
    base_kw: NDArray[np.float64]
    reserve_kw: NDArray[np.float64]
    skew_kw: NDArray[np.float64]
    hot_water: NDArray[np.bool_]
    backup_kw: NDArray[np.float64]
    heater_reserve_kw: NDArray[np.float64]
    """A second source's heat and reserve. The other columns are the compressor's alone."""


@jitable
def reserve_for_kw(schedule: Schedule, index: int, request: float) -> float:
    return schedule.reserve_kw[index] + np.sign(request) * schedule.skew_kw[index]


@jitable
def reserve_left_s(schedule: Schedule, time_s: float, index: int) -> float:
    """In this hour."""
    left_s, hour_end_s = 0.0, (time_s // HOUR_S + 1) * HOUR_S
    for coming in range(max(0, index), len(schedule.reserve_kw)):
        end_s = schedule.start_s + (coming + 1) * INTERVAL_S
        if end_s > hour_end_s:
            break
        left_s += min(INTERVAL_S, end_s - time_s) if schedule.reserve_kw[coming] > 0 else 0.0
    return left_s


@jitable
def is_reserve_at_stake(settings: TrackerSettings, schedule: Schedule, index: int) -> bool:
    pause = math.ceil((settings.min_off_s + settings.early_start_s) / INTERVAL_S)
    is_at_stake = False
    for coming in range(max(0, index), min(index + pause + 1, len(schedule.reserve_kw))):
        is_at_stake |= schedule.reserve_kw[coming] > 0
    return is_at_stake


@jitable
def starts_early(settings: TrackerSettings, schedule: Schedule, time_s: float, index: int) -> bool:
    following = index + 1
    if not 0 <= following < len(schedule.on) or not schedule.on[following]:
        return False
    # A start binds for the minimum run, so a plan that may yet change does not justify one.
    certain = following <= schedule.firm_index or schedule.reserve_kw[following] > 0
    return certain and schedule.start_s + following * INTERVAL_S - time_s <= settings.early_start_s


@jitable
def coming_step_kw(
    settings: TrackerSettings, schedule: Schedule, time_s: float, index: int, request: float
) -> float:
    """The step that the next interval's base load and reserve will make, once it is due."""
    following = index + 1
    if index < 0 or following >= len(schedule.on) or not schedule.on[following]:
        return 0.0
    left_s = schedule.start_s + following * INTERVAL_S - time_s
    if left_s > settings.response_s + settings.s_per_kw * (settings.max_kw - settings.min_kw):
        return 0.0
    now_kw = schedule.base_kw[index] + request * reserve_for_kw(schedule, index, request)
    next_kw = schedule.base_kw[following] + request * reserve_for_kw(schedule, following, request)
    step_kw = next_kw - max(now_kw, settings.min_kw)
    # The ramp keeps out of an interval with a reserve, and straddles the moment between two.
    is_held, will_be_held = schedule.reserve_kw[index] > 0, schedule.reserve_kw[following] > 0
    share = 0.5 if is_held == will_be_held else 1.0 if will_be_held else 0.0
    return (
        step_kw if left_s <= settings.response_s + share * settings.s_per_kw * abs(step_kw) else 0.0
    )
