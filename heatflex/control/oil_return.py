"""Foreseeing an oil return, in which the compressor races to its top speed whatever it is told.

Many units do that after a fixed running time. A race is told by a speed that rises above all recent
set points. Its beginning may hide behind a high set point, so the period is taken from its end.
Times are those of the readings, on a clock that runs with the compressor.
"""

from __future__ import annotations

import math
from typing import Any

from heatflex_twin.compiled import jitable

FIELDS = [
    ("run_s", "f8"),  # The clock,
    ("run_read_s", "f8"),  # and when it was last advanced.
    ("asked_pct", "f8"),  # The highest set point since `asked_s`,
    ("asked_before_pct", "f8"),  # and in the span before that.
    ("asked_s", "f8"),
    ("explained_pct", "f8"),
    ("race_pct", "f8"),  # The top of the race under way; 0 between races.
    ("race_from_s", "f8"),
    ("race_to_s", "f8"),
    ("oil_end_s", "f8"),
    ("oil_length_s", "f8"),  # 0 until a race has been seen.
    ("oil_period_s", "f8"),
    ("oil_is_regular", "?"),
]
"""What it adds to the tracker's state."""

_RACE_PCT, _FALL_PCT = 1.5, 1.0
# A plant's delay is not known on its first day.
_SPARE_DELAY_S = 20.0
_LONGEST_STEP_S = 60.0
_SHORTEST_RACE_S, _LONGEST_RACE_S = 30.0, 900.0
_KEPT_LENGTH = 0.98
_ON_TIME_S = 40.0
_LEARNING_WEIGHT = 0.3
_MOST_UNSEEN = 6
# Half would give the smallest error. A little more also evens out the energy.
_DIP_SHARE_OF_ROOM = 0.7


@jitable
def forget_set_points(state: Any) -> None:
    """While someone else runs the compressor, any speed may have been asked for."""
    state.asked_pct = state.explained_pct = math.inf
    state.race_pct = 0.0


@jitable
def notice(state: Any, time_s: float, speed_pct: float, late_s: float) -> None:
    """`late_s` is how long a set point takes to show. A speed that tells nothing is NaN."""
    step_s, state.run_read_s = time_s - state.run_read_s, time_s
    if state.seen_running and 0 < step_s <= _LONGEST_STEP_S:
        state.run_s += step_s
    if not 0 <= time_s - state.asked_s < late_s + _SPARE_DELAY_S:
        state.asked_s, state.asked_before_pct, state.asked_pct = time_s, state.asked_pct, 0.0
    state.asked_pct = max(state.asked_pct, state.set_pct)
    asked_pct = max(state.asked_pct, state.asked_before_pct)
    if not speed_pct > 0:
        forget_set_points(state)
    elif state.race_pct == 0:
        # A slow compressor may still be on its way down from an older set point.
        state.explained_pct = max(asked_pct, min(state.explained_pct, speed_pct))
        if speed_pct <= state.explained_pct + _FALL_PCT / 2:
            state.race_from_s = state.run_s
        elif speed_pct > state.explained_pct + _RACE_PCT:
            state.race_pct, state.race_to_s = speed_pct, state.run_s
    elif speed_pct > state.race_pct - _FALL_PCT:
        state.race_pct, state.race_to_s = max(state.race_pct, speed_pct), state.run_s
    else:
        if state.race_pct > asked_pct + _RACE_PCT:  # Else the set point had taken over.
            _learn(state)
        state.race_pct, state.explained_pct = 0.0, speed_pct


@jitable
def _learn(state: Any) -> None:
    length_s, gap_s = state.race_to_s - state.race_from_s, state.race_to_s - state.oil_end_s
    if not _SHORTEST_RACE_S <= length_s <= _LONGEST_RACE_S:
        return
    periods = math.floor(gap_s / state.oil_period_s + 0.5) if state.oil_period_s > 0 else 0
    state.oil_is_regular = periods > 0 and abs(gap_s - periods * state.oil_period_s) < _ON_TIME_S
    if state.oil_is_regular:
        state.oil_period_s += _LEARNING_WEIGHT * (gap_s / periods - state.oil_period_s)
    elif state.oil_length_s > 0:
        state.oil_period_s = gap_s
    state.oil_end_s = state.race_to_s
    state.oil_length_s = max(length_s, _KEPT_LENGTH * state.oil_length_s)


@jitable
def ends_in_s(state: Any) -> float:
    """Running time until the readings show the next race's end; infinite if none is foreseen."""
    since_s = state.run_s - state.oil_end_s
    if not state.oil_is_regular or since_s > _MOST_UNSEEN * state.oil_period_s:
        return math.inf
    return float(state.oil_period_s - since_s % state.oil_period_s)


@jitable
def dip_kw(state: Any, room_kw: float, ramp_kw_per_s: float, late_s: float) -> float:
    """How far to go below the aim, so that the coming race swings around it rather than above.

    `room_kw` lies between the aim and the top speed.
    """
    rise_kw = ramp_kw_per_s * state.oil_length_s
    depth_kw = max(0.0, min(rise_kw / 2, _DIP_SHARE_OF_ROOM * room_kw))
    is_due = 0 < ends_in_s(state) - late_s < state.oil_length_s + depth_kw / ramp_kw_per_s
    return float(depth_kw) if is_due else 0.0
