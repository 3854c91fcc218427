"""What a unit does on its own, and what that will draw."""

from __future__ import annotations

import math
from typing import Any

from heatflex.control import oil_return
from heatflex.control.member.records import DEFROST_SAMPLES, Member
from heatflex.intervals import SAMPLE_S
from heatflex_twin.compiled import jitable

NONE, DEFROST, HOT_WATER, RACE = range(4)
"""In a race the compressor runs faster than it is told, as it does to return its oil."""

_RACE_END_PCT = 1.0
# A unit that may do either is making hot water if it still draws power after this long.
_TELLING_S = 40.0
_LEARNING_WEIGHT = 0.2


@jitable
def notice(member: Member, time_s: float) -> None:
    settings, state, law = member.settings, member.states[0], member.tracker_states[0]
    errand, since_s, speed_pct = state.errand, time_s - state.errand_s, law.seen_pct
    if not law.seen_busy:
        errand = _race(member)
    elif errand not in (DEFROST, HOT_WATER):
        errand = DEFROST if settings.defrosts and law.seen_running else HOT_WATER
    elif since_s == _TELLING_S and settings.makes_hot_water and speed_pct > 0:
        errand = HOT_WATER
    if state.errand == DEFROST and errand != HOT_WATER:
        _learn_defrost(member, int(since_s // SAMPLE_S), errand != DEFROST)
    if errand != state.errand:
        state.errand, state.errand_s = errand, time_s


@jitable
def _race(member: Member) -> int:
    """It lasts until the speed is back at its set point."""
    state, law, tracker = member.states[0], member.tracker_states[0], member.tracker
    if not law.seen_running:
        return NONE
    if _races(law, 0.0) or _races(law, tracker.response_s):
        return RACE
    if state.errand == RACE:
        return RACE if law.race_pct > 0 or law.seen_pct - law.set_pct > _RACE_END_PCT else NONE
    return NONE


@jitable
def _races(law: Any, ahead_s: float) -> bool:
    """Whether the readings will show the compressor heading for its top speed by then."""
    if law.race_pct > 0 and (
        law.oil_length_s == 0 or law.run_s + ahead_s <= law.race_from_s + law.oil_length_s
    ):
        return True
    return bool(0 <= oil_return.ends_in_s(law) - ahead_s < law.oil_length_s)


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
def runs_flat_out(member: Member, ahead_s: float) -> bool:
    return bool(member.states[0].errand == HOT_WATER) or _races(member.tracker_states[0], ahead_s)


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
