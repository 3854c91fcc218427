"""A member's starts and stops: announced before they are made, and timed as they come."""

from __future__ import annotations

import math
from typing import Any

from heatflex.control.band_watch import AS_PLANNED, LOWEST, OFF, is_watching, verdict
from heatflex.control.member.errands import DEFROST
from heatflex.control.member.records import Member, in_samples_s, interval_of, is_sold_soon
from heatflex.control.staging import power_kw
from heatflex.equipment.switching import locked_for_s
from heatflex.intervals import INTERVAL_S, PLAN_LEAD_S, SAMPLE_S
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.stages import stage_at

# Switches are spread over these times. A start into a reserve may only come sooner than planned.
_START_SPREAD_S, _LATE_START_SPREAD_S = 180.0, 60.0
# The planner counts a pause from the stop, and takes one that is a minute late for too short.
_EARLY_STOP_S, _LATE_STOP_S = 40.0, 30.0
_LONGEST_STOP_S = 90.0
_LEAST_TIMING_WEIGHT = 0.25


@jitable
def notice_s(member: Member, is_start: bool) -> float:
    """How long a switch has to wait, so that the meter shows it only in an open sample."""
    state = member.states[0]
    delay_s = state.start_delay_s if is_start else state.stop_delay_s
    return max(0.0, (member.settings.ahead - 1) * SAMPLE_S - in_samples_s(delay_s))


@jitable
def announce(state: Any, stage: int, time_s: float) -> None:
    state.next_stage, state.next_s = stage, in_samples_s(time_s)


@jitable
def switch(state: Any, stage: int, time_s: float, is_timed: bool) -> None:
    state.spare_starts -= max(0, stage - state.stage)
    state.stage_before, state.stage, state.switched_s = state.stage, stage, time_s
    state.next_stage, state.next_s, state.awaits_switch = stage, math.inf, is_timed


@jitable
def announce_planned_switch(member: Member, time_s: float) -> None:
    """Of a modulating unit. What the band watch would overrule is not announced."""
    state, law, tracker = member.states[0], member.tracker_states[0], member.tracker
    plan, lot, is_on = member.plan, member.settings.lot, state.stage > 0
    soonest_s = time_s + notice_s(member, not is_on)
    index = interval_of(plan, soonest_s)
    # The control law has yet to make a switch that is due in this very sample.
    switched_s = max(law.switched_s, state.switched_s)
    if index < 0 or locked_for_s(tracker, is_on, soonest_s - switched_s) > 0:
        return
    if not is_on:
        if law.is_blocked:
            return
        if not _is_wanted(member, soonest_s):
            if _fills_tank(member):
                announce(state, 1, soonest_s + lot * _START_SPREAD_S)
            return
        # A start that a new plan has only just brought would fall together with the others'.
        is_sudden = plan.on[index] or _is_wanted(member, soonest_s - 2 * SAMPLE_S)
        is_owed = is_sold_soon(plan, index)
        wait_s = lot * _LATE_START_SPREAD_S if is_sudden and not is_owed else 0.0
    else:
        early_s = 0.0 if plan.reserve_kw[index] > 0 else _EARLY_STOP_S
        if _is_wanted(member, soonest_s + early_s):
            return
        wait_s = lot * (early_s + _LATE_STOP_S) if plan.on[index] or not early_s else 0.0
    if is_watching(tracker.watch, law):
        ruling = verdict(tracker.watch, law, not is_on, False, time_s - law.switched_s)
        if ruling != AS_PLANNED and (ruling != OFF) == is_on:
            return
    announce(state, 1 - state.stage, soonest_s + wait_s)


@jitable
def _fills_tank(member: Member) -> bool:
    """Whether the band watch would start a run for a surge. It leaves the moment to the member."""
    watch, law = member.tracker.watch, member.tracker_states[0]
    if not (watch.fills_when_quiet and is_watching(watch, law)):
        return False
    return verdict(watch, law, True, False, math.inf) == LOWEST


@jitable
def _is_wanted(member: Member, time_s: float) -> bool:
    plan, tracker = member.plan, member.tracker
    index = interval_of(plan, time_s)
    if index < 0 or plan.on[index]:
        return index >= 0
    following = index + 1
    if following >= len(plan.on) or not plan.on[following]:
        return False
    lead_s = early_start_s(member)
    if plan.reserve_kw[following] == 0 and following > plan.firm_index:
        # The next plan comes too late for the notice, so the one in force has to be trusted.
        if notice_s(member, True) == 0:
            return False
        lead_s -= max(0.0, tracker.early_start_s - PLAN_LEAD_S)
    return plan.start_s + following * INTERVAL_S - time_s <= lead_s


@jitable
def early_start_s(member: Member) -> float:
    return member.tracker.early_start_s + member.settings.lot * _START_SPREAD_S


@jitable
def keep_up(member: Member, time_s: float) -> None:
    """Take over a switch that the watch, the PLC or the unit made, and time each that we can."""
    state, law, tracker = member.states[0], member.tracker_states[0], member.tracker
    stage = law.stage if tracker.stages else int(law.on)
    if not state.stops_timed:  # A stop shows no sooner than any other order.
        state.stop_delay_s = tracker.response_s - tracker.power_lag_s
    if law.has_seen and stage != state.stage:
        told_s = time_s - SAMPLE_S / 2 if tracker.stages else law.switched_s
        switch(state, stage, told_s, seen_stage(member) != stage)
    if not state.awaits_switch or state.errand == DEFROST or math.isnan(law.seen_kw):
        state.awaits_switch = False
    elif seen_stage(member) == state.stage:
        _time_switch(member, time_s)


@jitable
def seen_stage(member: Member) -> int:
    law, stages = member.tracker_states[0], member.tracker.stages
    if math.isnan(law.seen_pct):
        return int(member.states[0].stage)
    return stage_at(stages, law.seen_pct) if stages else int(law.seen_pct > 0)


@jitable
def _time_switch(member: Member, time_s: float) -> None:
    """The power lags behind a switch, so how far it has come tells when that was."""
    state, law = member.states[0], member.tracker_states[0]
    from_kw = stage_kw(member, state.stage_before, 0)
    way = (law.seen_kw - from_kw) / (stage_kw(member, state.stage, 0) - from_kw)
    delay_s = time_s - state.switched_s
    delay_s = max(0.0, delay_s + member.tracker.power_lag_s * math.log(1 - min(0.9, max(0.0, way))))
    if state.stage > state.stage_before:
        state.starts_timed += 1
        state.start_delay_s += (delay_s - state.start_delay_s) * weight_of(state.starts_timed)
    else:
        state.stops_timed += 1
        state.stop_delay_s += (delay_s - state.stop_delay_s) * weight_of(state.stops_timed)
    state.awaits_switch = False


@jitable
def weight_of(count: int) -> float:
    return max(_LEAST_TIMING_WEIGHT, 1 / count)


@jitable
def stage_kw(member: Member, stage: int, step: int) -> float:
    """The steady power `step` samples from now."""
    if stage == 0:
        return 0.0
    if member.tracker.stages:
        return power_kw(member.tracker_states[0], stage)
    return float(member.states[0].levels_kw[step])


@jitable
def switched_kw(member: Member, time_s: float, step: int) -> float:
    """What the meter shows `step` samples from now, with the last and the announced switch."""
    state, then_s = member.states[0], time_s + step * SAMPLE_S
    before_kw, now_kw = (
        stage_kw(member, state.stage_before, step),
        stage_kw(member, state.stage, step),
    )
    is_start = state.stage > state.stage_before
    shown = _shown_share(member, is_start, then_s - state.switched_s)
    if state.awaits_switch and _shown_share(member, is_start, time_s - state.switched_s) > 0.9:
        # It is overdue. A start may take minutes, but a stop hardly twice as long as so far.
        waited_s = time_s - state.switched_s
        is_due = not is_start and waited_s < _LONGEST_STOP_S and step * SAMPLE_S >= waited_s
        shown = 1.0 if is_due else 0.0
    coming = _shown_share(member, state.next_stage > state.stage, then_s - state.next_s)
    next_kw = stage_kw(member, state.next_stage, step)
    return before_kw + (now_kw - before_kw) * shown + (next_kw - now_kw) * coming


@jitable
def _shown_share(member: Member, is_start: bool, since_s: float) -> float:
    state, lag_s = member.states[0], member.tracker.power_lag_s
    since_s -= state.start_delay_s if is_start else state.stop_delay_s
    return 0.0 if since_s <= 0 else 1.0 if since_s > 10 * lag_s else 1 - math.exp(-since_s / lag_s)
