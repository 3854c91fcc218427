"""What a member will draw if it is cut off. The pool then cannot hear its meter."""

from __future__ import annotations

import math
from typing import Any

from heatflex.control.member.records import SILENT_S, STILL_K_PER_S, Member, interval_of
from heatflex.control.member.switches import early_start_s, notice_s, stage_kw
from heatflex.control.pool_messages import LATER_SPELLS
from heatflex.equipment.cycling import Cycle
from heatflex.intervals import INTERVAL_S
from heatflex_twin.compiled import jitable

_PROMISED_S = 5400.0
# On top of the minimum times, which count from when a switch is seen.
_SPARE_S = 30.0


@jitable
def forget(report: Any) -> None:
    for spell in range(LATER_SPELLS):
        report.later_kw[spell] = report.later_s[spell] = math.nan


@jitable
def tell_plan(member: Member, time_s: float, report: Any) -> None:
    """A modulating unit goes on with its plan, a spell for each quarter-hour."""
    plan, state = member.plan, member.states[0]
    first = interval_of(plan, time_s)
    for spell in range(min(LATER_SPELLS, len(plan.on) - first)):
        index = first + spell
        is_on = plan.on[index] if spell else state.stage > 0
        end_s = plan.start_s + (index + 1) * INTERVAL_S
        if index + 1 < len(plan.on) and is_on != plan.on[index + 1]:
            end_s += state.stop_delay_s if is_on else state.start_delay_s - early_start_s(member)
        running_kw = max(plan.base_kw[index], member.tracker.min_kw)
        report.later_kw[spell], report.later_s[spell] = is_on * running_kw, end_s - time_s


@jitable
def promise_cycle(
    member: Member, time_s: float, cycle: Cycle, tank_c: float, draw_k_per_s: float, report: Any
) -> None:
    """A fixed-speed unit names the switches that its thermostat is about to make."""
    state, law, tracker = member.states[0], member.tracker_states[0], member.tracker
    low_kw, high_kw = cycle.lower_kw, cycle.lower_kw + cycle.step_kw
    is_high = stage_kw(member, state.stage, 0) > low_kw + cycle.step_kw / 2
    state.promised_stage, state.promised_high = state.stage - is_high, is_high
    gain = member.settings.k_per_kw_s
    rise = max(gain * high_kw - draw_k_per_s, STILL_K_PER_S)
    fall = max(draw_k_per_s - gain * low_kw, STILL_K_PER_S)
    run_s, pause_s = tracker.min_on_s + _SPARE_S, tracker.min_off_s + _SPARE_S
    if is_high:
        due_s = max(law.added_s + run_s, time_s + (cycle.off_c - tank_c) / rise)
    else:
        due_s = max(law.dropped_s + pause_s, time_s + (tank_c - cycle.on_c) / fall)
    due_s = min(state.next_s, max(due_s, time_s + 2 * SILENT_S + notice_s(member, not is_high)))
    swing_k = cycle.off_c - cycle.on_c
    for spell in range(LATER_SPELLS):
        state.promised_s[spell] = due_s
        delay_s = tracker.power_lag_s + (state.stop_delay_s if is_high else state.start_delay_s)
        report.later_kw[spell] = high_kw if is_high else low_kw
        report.later_s[spell] = min(_PROMISED_S, due_s + delay_s - time_s)
        is_high = not is_high
        due_s += max(run_s, swing_k / rise) if is_high else max(pause_s, swing_k / fall)


@jitable
def promised_stage(state: Any, time_s: float) -> int:
    """What a unit that is cut off has said it will run at that time; -1 if nothing."""
    if time_s >= min(state.ordered_s + _PROMISED_S, state.promised_s[-1]):
        return -1
    is_high = bool(state.promised_high)
    for spell in range(LATER_SPELLS):
        is_high ^= state.promised_s[spell] <= time_s
    return int(state.promised_stage + is_high)
