"""A member's two steps: every 10 s it reports, and at any time it takes an order."""

from __future__ import annotations

import math
from typing import Any

from heatflex.control.band_watch import AS_PLANNED
from heatflex.control.member import errands, modulating, outlook, stepped, switches
from heatflex.control.member.records import SILENT_S, Member, interval_of
from heatflex.equipment.commands import POWER_LIMIT, SG_READY
from heatflex.intervals import SAMPLE_S
from heatflex_twin.compiled import jitable


@jitable
def decides_itself(member: Member) -> bool:
    """A unit that is only given a limit or two contacts can announce no course."""
    return member.tracker.way in (SG_READY, POWER_LIMIT)


@jitable
def make_report(member: Member, time_s: float, is_obeyed: bool, report: Any) -> None:
    """At the start of a sample: set the course, and fill in a row of `pool_messages.REPORT`."""
    settings, tracker, plan = member.settings, member.tracker, member.plan
    state, law = member.states[0], member.tracker_states[0]
    index = interval_of(plan, time_s)
    is_ours = is_obeyed and index >= 0
    per_heat = tracker.backup.electric_per_heat
    report.time_s, report.electric_kw = time_s, law.seen_kw + per_heat * law.backup_kw
    report.delay_s, report.ramp_kw_per_s = tracker.response_s, tracker.ramp_kw_per_s
    state.room_kw[0] = state.room_kw[1] = report.start_kw = report.stop_kw = 0.0
    report.mean_kw = report.next_base_kw = math.nan
    outlook.forget(report)
    if decides_itself(member):
        report.base_kw, report.holds = law.base_kw, is_obeyed and law.reserve_kw > 0
        state.held_kw[0] = state.held_kw[1] = law.reserve_kw
        return

    switches.keep_up(member, time_s)
    errands.notice(member, time_s)
    if not is_ours or law.seen_busy:  # A busy unit takes no stop.
        state.next_stage, state.next_s = state.stage, math.inf
    elif time_s >= state.next_s:
        switches.switch(state, state.next_stage, time_s, True)
    is_free = is_ours and not law.seen_busy and not math.isnan(law.seen_kw)
    is_free = is_free and law.overruling == AS_PLANNED and time_s >= law.overruled_until_s
    is_able = is_free and (tracker.stages > 0 or (state.stage > 0 and law.seen_running))
    reserve_kw, skew_kw = (plan.reserve_kw[index], plan.skew_kw[index]) if is_able else (0.0, 0.0)
    heater_kw = plan.heater_reserve_kw[index] if is_able else 0.0
    reserve_kw += heater_kw
    state.held_kw[0], state.held_kw[1] = reserve_kw + skew_kw, reserve_kw - skew_kw
    # Filling the tank for a surge, or helping with a heater, waits while offsets are taken.
    has_spare_room = not tracker.watch.fills_when_quiet and per_heat == 0
    state.takes_offsets = is_able and (reserve_kw > 0 or has_spare_room)
    report.holds = reserve_kw > 0

    if not tracker.stages:
        # However small an offset, the compressor has to ramp through a whole percent for it.
        report.delay_s += 2 / 3 * modulating.percent_kw(member) / tracker.ramp_kw_per_s
        if is_ours and math.isinf(state.next_s) and not law.seen_busy:
            switches.announce_planned_switch(member, time_s)
        modulating.set_course(member, time_s)
        if is_ours:
            outlook.tell_plan(member, time_s, report)
    elif is_ours:
        state.levels_kw[0] = switches.stage_kw(member, state.stage, 0)
        stepped.set_course(member, time_s, report)
        is_steered = time_s - state.ordered_s <= SILENT_S and not math.isnan(report.mean_kw)
        report.holds = report.holds and is_steered
    if is_ours and time_s >= state.next_s:
        switches.switch(state, state.next_stage, time_s, True)
    report.more_kw, report.less_kw = state.room_kw[0] + heater_kw, state.room_kw[1] + heater_kw
    report.mean_kw += per_heat * law.backup_set_kw

    for step in range(settings.ahead + 1):
        if is_ours:
            running_kw = switches.switched_kw(member, time_s, step)
            report.course_kw[step] = running_kw * errands.defrost_share(member, time_s, step)
            report.course_kw[step] += per_heat * _backup_kw(member, time_s, step, report.holds)
        else:
            report.course_kw[step] = report.electric_kw if report.electric_kw > 0 else 0.0
    report.base_kw = report.course_kw[0]
    if is_ours and index + 1 < len(plan.on):
        report.next_base_kw = plan.base_kw[index + 1] + per_heat * plan.backup_kw[index + 1]
    write_course(member, time_s)


@jitable
def _backup_kw(member: Member, time_s: float, step: int, holds: bool) -> float:
    """A second source's heat: as planned, or what it gives beyond that without a reserve."""
    plan, set_kw = member.plan, member.tracker_states[0].backup_set_kw
    index = interval_of(plan, time_s)
    then = max(index, interval_of(plan, time_s + step * SAMPLE_S - 1))
    is_helping = not holds and set_kw > plan.backup_kw[index] and plan.heater_reserve_kw[index] == 0
    return float(max(set_kw if is_helping else 0.0, plan.backup_kw[then]))


@jitable
def take_switch(member: Member, time_s: float, switch: int, report: Any) -> None:
    """The pool's order, if the last report allowed it. It is taken once."""
    if (switch > 0 and report.start_kw > 0) or (switch < 0 and report.stop_kw > 0):
        state = member.states[0]
        switches.switch(state, state.stage + (1 if switch > 0 else -1), time_s, True)
        report.start_kw = report.stop_kw = 0.0
        write_course(member, time_s)


@jitable
def take_offset(
    member: Member, time_s: float, signal: float, offset_kw: float, report: Any
) -> float:
    """The control law's signal: a share of the room. An older pool sends `signal` alone."""
    state = member.states[0]
    if math.isnan(signal) or decides_itself(member):
        return signal
    if math.isnan(offset_kw):
        offset_kw = signal * state.held_kw[1 if signal < 0 else 0]
    else:
        state.ordered_s = time_s
    room_kw = report.less_kw if offset_kw < 0 else report.more_kw
    return min(1.0, max(-1.0, offset_kw / room_kw)) if room_kw > 0 else 0.0


@jitable
def write_course(member: Member, time_s: float) -> None:
    """Into this interval and the next, so that the control law makes no move ahead of them."""
    tracker, state, course = member.tracker, member.states[0], member.course
    index = interval_of(member.plan, time_s)
    if index < 0 or decides_itself(member):
        return
    if tracker.stages:
        base_kw = switches.stage_kw(member, state.stage, 0)
    else:
        # Members at the same base load would all take the next whole percent at once.
        base_kw = state.drive_kw + (member.settings.lot - 0.5) * modulating.percent_kw(member)
    more_kw, less_kw = state.room_kw[0], state.room_kw[1]
    for each in range(index, min(index + 2, len(course.on))):
        course.on[each], course.base_kw[each] = state.stage > 0, base_kw if state.stage else 0.0
        course.reserve_kw[each], course.skew_kw[each] = (
            (more_kw + less_kw) / 2,
            (more_kw - less_kw) / 2,
        )
