"""A fixed-speed member: a thermostat whose switches the pool may bring forward or put off."""

from __future__ import annotations

import math
from typing import Any

from heatflex.control.band_watch import is_watching
from heatflex.control.member.outlook import promise_cycle, promised_stage
from heatflex.control.member.records import (
    SILENT_S,
    STILL_K_PER_S,
    Member,
    interval_of,
    is_sold_soon,
)
from heatflex.control.member.switches import announce, notice_s, stage_kw
from heatflex.control.pool_messages import EASING_S
from heatflex.equipment.cycling import cycle_of
from heatflex.equipment.stages import fewest_stages, most_stages
from heatflex.intervals import SAMPLE_S
from heatflex_twin.compiled import jitable

_DAY_S = 86400.0
_MOST_SPARE_STARTS = 3.0
# The draw may grow by this much during a pause.
_DRAW_MARGIN = 1.1
# The pool cannot count on a start that takes longer.
_LATEST_START_S = 60.0


@jitable
def set_course(member: Member, time_s: float, report: Any) -> None:
    """Announce a switch that can wait no longer, and report those that the pool may make."""
    settings, tracker, plan = member.settings, member.tracker, member.plan
    state, law, watch = member.states[0], member.tracker_states[0], tracker.watch
    index, gain, stage = interval_of(plan, time_s), settings.k_per_kw_s, state.stage
    mean_kw, tank_c, draw = plan.base_kw[index], law.seen_c, plan.base_kw[index] * gain
    if is_watching(watch, law):
        tank_c, draw = law.tank_c, max(0.0, law.draw_k_per_s)
    higher, lower = min(stage + 1, tracker.stages), max(stage - 1, 0)
    now_kw = stage_kw(member, stage, 0)
    more_kw, less_kw = stage_kw(member, higher, 0), stage_kw(member, lower, 0)
    rise = gain * now_kw - draw
    is_sold = is_sold_soon(plan, index)
    cycle = cycle_of(tracker, law.stages_kw, watch.min_c, watch.max_c, gain, mean_kw, is_sold)
    earned = (1 / cycle.thermostat_s + settings.extra_starts_per_day / _DAY_S) * SAMPLE_S
    spare = min(_MOST_SPARE_STARTS, max(-_MOST_SPARE_STARTS, state.spare_starts + earned))
    state.spare_starts = report.spare_starts = spare

    run_k = (gain * more_kw - draw) * (tracker.min_on_s + watch.heat_lag_s)
    pause_k = (_DRAW_MARGIN * draw - gain * less_kw) * (tracker.min_off_s + state.start_delay_s)
    can_start, can_stop = tank_c + run_k <= cycle.warmest_c, tank_c - pause_k >= cycle.coldest_c
    start_due_s = (tank_c - cycle.on_c) / max(-rise, STILL_K_PER_S)
    stop_due_s = (cycle.off_c - tank_c) / max(rise, STILL_K_PER_S)
    if math.isinf(state.next_s):
        start_s, stop_s = time_s + notice_s(member, True), time_s + notice_s(member, False)
        promised = promised_stage(state, start_s) if time_s - state.ordered_s > SILENT_S else -1
        is_timed = time_s - state.ordered_s <= SILENT_S or promised >= 0
        has_slack = is_timed and plan.reserve_kw[index] > 0
        on_c = cycle.coldest_c if has_slack else cycle.on_c
        off_c = cycle.off_c if can_stop and not has_slack else cycle.warmest_c
        started_c = tank_c + rise * (start_s + state.start_delay_s - time_s)
        stopped_c = tank_c + rise * (stop_s + state.stop_delay_s + watch.heat_lag_s - time_s)
        is_cold = started_c <= on_c and (rise <= 0 or stage == 0)
        starts = is_cold or (can_start and promised > stage)
        stops = (stopped_c >= off_c and rise >= 0) or (can_stop and 0 <= promised < stage)
        if starts and not law.is_blocked and stage < most_stages(tracker, law, start_s):
            announce(state, higher, start_s)
        elif stops and stage > fewest_stages(tracker, law, stop_s):
            announce(state, lower, stop_s)
    if time_s - state.ordered_s <= SAMPLE_S:
        promise_cycle(member, time_s, cycle, tank_c, draw, report)

    if state.start_delay_s > _LATEST_START_S or not tracker.feeds_forward:
        return
    report.mean_kw = plan.base_kw[max(index, interval_of(plan, time_s + EASING_S))]
    if not state.takes_offsets or state.awaits_switch:
        return
    if can_start and not law.is_blocked and stage < most_stages(tracker, law, time_s):
        report.start_kw, report.start_due_s = more_kw - now_kw, start_due_s
    if can_stop and stage > fewest_stages(tracker, law, time_s):
        report.stop_kw, report.stop_due_s = now_kw - less_kw, stop_due_s
