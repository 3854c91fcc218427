"""What a unit does on its own, and what that will draw."""

from __future__ import annotations

import math

from heatflex.control.member.records import DEFROST_SAMPLES, Member
from heatflex.intervals import SAMPLE_S
from heatflex_twin.compiled import jitable

NONE, DEFROST, HOT_WATER, RACE = range(4)
"""In a race the compressor runs faster than it is told, as it does to return its oil."""

_RACE_PCT = 1.5
_RACE_END_PCT = 1.0
# A unit that may do either is making hot water if it still draws power after this long.
_TELLING_S = 40.0
_LEARNING_WEIGHT = 0.2


@jitable
def notice(member: Member, time_s: float) -> None:
    settings, state, law = member.settings, member.states[0], member.tracker_states[0]
    errand, since_s, speed_pct = state.errand, time_s - state.errand_s, law.seen_pct
    set_pct = max(law.set_pct, state.last_set_pct[0], state.last_set_pct[1])
    if not law.seen_busy:
        errand = _race(member, since_s, speed_pct - set_pct)
    elif errand not in (DEFROST, HOT_WATER):
        errand = DEFROST if settings.defrosts and law.seen_running else HOT_WATER
    elif since_s == _TELLING_S and settings.makes_hot_water and speed_pct > 0:
        errand = HOT_WATER
    if state.errand == DEFROST and errand != HOT_WATER:
        _learn_defrost(member, int(since_s // SAMPLE_S), errand != DEFROST)
    if errand != state.errand:
        state.errand, state.errand_s = errand, time_s
    state.last_speed_pct = speed_pct
    state.last_set_pct[1], state.last_set_pct[0] = state.last_set_pct[0], law.set_pct


@jitable
def _race(member: Member, since_s: float, excess_pct: float) -> int:
    state, law, tracker = member.states[0], member.tracker_states[0], member.tracker
    rise_pct = law.seen_pct - state.last_speed_pct
    if tracker.stages or not tracker.feeds_forward or not law.on or state.last_speed_pct == 0:
        return NONE
    kw_per_pct = (tracker.max_speed_kw - tracker.min_speed_kw) / (
        tracker.max_speed_pct - tracker.min_speed_pct
    )
    if state.errand == RACE:
        if state.is_rising and since_s > 2 * SAMPLE_S:  # A shorter one may be a late set point.
            state.raced_kw_per_s = max(state.raced_kw_per_s, rise_pct * kw_per_pct / SAMPLE_S)
        if rise_pct < 0 and state.is_rising:
            state.racing_s, state.is_rising = since_s - SAMPLE_S, False
        return RACE if law.seen_pct - law.set_pct > _RACE_END_PCT else NONE
    if not (rise_pct > 0 and excess_pct > _RACE_PCT):
        return NONE
    state.levels_kw[1] += excess_pct * kw_per_pct
    state.is_rising = True
    return RACE


@jitable
def _learn_defrost(member: Member, sample: int, has_ended: bool) -> None:
    state, metered_kw = member.states[0], member.tracker_states[0].seen_kw
    share = 1.0 if has_ended else metered_kw / max(state.levels_kw[0], member.tracker.min_kw / 2)
    if math.isnan(share):
        return
    for each in range(sample, DEFROST_SAMPLES if has_ended else min(sample + 1, DEFROST_SAMPLES)):
        known = state.defrost_shares[each]
        is_new = math.isnan(known)
        state.defrost_shares[each] = share if is_new else known + _LEARNING_WEIGHT * (share - known)


@jitable
def runs_flat_out(member: Member, time_s: float) -> bool:
    state = member.states[0]
    if state.errand == RACE:
        return bool(state.is_rising and time_s - state.errand_s <= state.racing_s)
    return bool(state.errand == HOT_WATER)


@jitable
def defrost_share(member: Member, time_s: float, step: int) -> float:
    """Of its power, what a defrost leaves `step` samples from now, as earlier ones did."""
    state = member.states[0]
    if state.errand != DEFROST:
        return 1.0
    sample = int((time_s - state.errand_s) // SAMPLE_S)
    now_share = state.defrost_shares[min(sample, DEFROST_SAMPLES - 1)]
    then_share = state.defrost_shares[min(sample + step, DEFROST_SAMPLES - 1)]
    if math.isnan(then_share):
        return 1.0 if math.isnan(now_share) else float(now_share)
    return float(then_share)
