"""Noticing a compressor that does not do as it is told, and deciding when to try it again."""

from __future__ import annotations

import math
from dataclasses import dataclass

from heatflex.equipment.commands import POWER, POWER_LIMIT, SG_READY
from heatflex.equipment.switching import is_running
from heatflex.safety.limits import Measured, SafetyLimits
from heatflex_twin.compiled import jitable

ANSWERS, STOPPED, NO_START, NO_STOP, NO_SPEED_CHANGE = range(5)

# Each failure in a row doubles the wait, since a set point that is mapped wrongly stops the
# compressor at every try.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 300.0, 4 * 3600.0
_FORGIVEN_AFTER_S = 3600.0
_PROOF_OF_RUNNING_S = 60.0
# A standing compressor has proved nothing, so it is left to the PLC for at least this long.
_STANDING_WAIT_S = 3600.0
# A unit may fall this share of its range short of a set point, as when it protects itself.
_SPEED_TOLERANCE_SHARE = 0.2
# One that takes a power needs more or less speed for it, with the weather.
_POWER_TOLERANCE_SHARE = 0.5
_SPEED_MOVE_PCT = 1.0
# A set point that changes sides sooner than this leaves a slow unit no time to be seen moving.
_TIME_TO_MOVE_S = 30.0
_LONGEST_STEP_S = 60.0


@dataclass
class ResponseState:
    fault: int = ANSWERS
    failed_s: float = -math.inf
    failures: int = 0
    asked_pct: float = math.nan
    """Our set point in force; NaN while the PLC has the plant."""
    unanswered_s: float = 0.0
    unanswered_at_pct: float = 0.0
    """The speed at which `unanswered_s` began to count."""
    far_s: float = 0.0
    """How long the set point has been far above the speed; negative if far below."""
    ran_s: float = 0.0
    """How long it has been running."""
    checked_s: float = math.inf


@jitable
def observe(limits: SafetyLimits, state: ResponseState, time_s: float, seen: Measured) -> None:
    if math.isnan(seen.speed_pct):
        return
    step_s, state.checked_s = min(_LONGEST_STEP_S, max(0.0, time_s - state.checked_s)), time_s
    has_run, is_cut_short = state.ran_s > 0, 0 < state.ran_s < limits.min_on_s - _PROOF_OF_RUNNING_S
    running = is_running(has_run, seen.speed_pct, seen.busy)
    state.ran_s = state.ran_s + step_s if running else 0.0
    if state.fault != ANSWERS:
        if _may_try_again(limits, state, time_s, seen):
            state.fault, state.unanswered_s = ANSWERS, 0.0
    elif (
        math.isnan(state.asked_pct)
        or seen.remote_active == 0
        or seen.busy
        or (seen.limit_kw < limits.min_speed_kw and not running)
        or (not (running or is_cut_short) and _may_stand(limits, state.asked_pct, seen.tank_c))
    ):
        state.unanswered_s = 0.0
    elif has_run and not running and state.asked_pct > 0:
        _fail(state, time_s, STOPPED)
    else:
        _time_the_answer(limits, state, time_s, step_s, seen.speed_pct)


@jitable
def _may_stand(limits: SafetyLimits, asked_pct: float, tank_c: float) -> bool:
    """A unit that is merely allowed to run may choose not to, unless its tank is cold.

    It keeps its minimum run, so a stop within that is a trip.
    """
    is_allowed = limits.way == POWER_LIMIT or (
        limits.way == SG_READY and asked_pct < limits.max_speed_pct
    )
    return is_allowed and asked_pct > 0 and tank_c >= limits.min_c


@jitable
def _is_far(limits: SafetyLimits, speed_pct: float, asked_pct: float) -> bool:
    share = (speed_pct - asked_pct) / max(1.0, limits.max_speed_pct - limits.min_speed_pct)
    if limits.way == POWER_LIMIT:
        return share > _POWER_TOLERANCE_SHARE
    tolerance = _POWER_TOLERANCE_SHARE if limits.way == POWER else _SPEED_TOLERANCE_SHARE
    return limits.way != SG_READY and abs(share) > tolerance


@jitable
def _time_the_answer(
    limits: SafetyLimits, state: ResponseState, time_s: float, step_s: float, speed_pct: float
) -> None:
    """Only the speed's own move ends the wait: not a set point that comes to meet it.

    A move is no answer to a stop, since a unit that runs by its own logic modulates too.
    """
    running, wanted = speed_pct > 0, state.asked_pct > 0
    has_switched = running != (state.unanswered_at_pct > 0)
    if has_switched or (wanted and abs(speed_pct - state.unanswered_at_pct) >= _SPEED_MOVE_PCT):
        state.unanswered_s, state.unanswered_at_pct = 0.0, speed_pct
    is_far = _is_far(limits, speed_pct, state.asked_pct) and state.ran_s > limits.start_hold_s
    far_step_s = math.copysign(step_s, state.asked_pct - speed_pct)
    state.far_s = state.far_s + far_step_s if is_far and state.far_s * far_step_s >= 0 else 0.0
    if running != wanted or abs(state.far_s) > _TIME_TO_MOVE_S:
        state.unanswered_s += step_s
    if state.unanswered_s >= limits.answer_timeout_s:
        _fail(
            state, time_s, NO_SPEED_CHANGE if running == wanted else NO_START if wanted else NO_STOP
        )
    elif running and state.ran_s > limits.min_on_s and time_s - state.failed_s > _recovery_s(state):
        state.failures = 0


@jitable
def _fail(state: ResponseState, time_s: float, fault: int) -> None:
    state.fault, state.failed_s = fault, time_s
    state.failures += 1


@jitable
def _may_try_again(
    limits: SafetyLimits, state: ResponseState, time_s: float, seen: Measured
) -> bool:
    """Never while the PLC itself is trying to start it: its sequence may hold the reset."""
    waited_s = time_s - state.failed_s
    if seen.speed_pct > 0:
        return waited_s >= _wait_s(state) and state.ran_s >= _PROOF_OF_RUNNING_S
    plc_is_trying = seen.command_pct > 0 or seen.tank_c < limits.thermostat_on_c
    return not plc_is_trying and waited_s >= max(_wait_s(state), _STANDING_WAIT_S)


@jitable
def _wait_s(state: ResponseState) -> float:
    return min(_LONGEST_WAIT_S, _FIRST_WAIT_S * 2.0 ** min(state.failures - 1, 16))


@jitable
def _recovery_s(state: ResponseState) -> float:
    return max(_wait_s(state), _STANDING_WAIT_S) + _FORGIVEN_AFTER_S
