"""The course of a member whose speed can be set: its plan, with ramps that it can keep."""

from __future__ import annotations

from heatflex.control.band_watch import AS_PLANNED, HIGHEST
from heatflex.control.member import errands
from heatflex.control.member.records import Member, interval_of
from heatflex.intervals import INTERVAL_S, SAMPLE_S
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.heat_pump import line_power_kw

# The rest of the ramp is left for the pool's offsets.
_RAMP_SHARE = 0.5
# A ramp that began sooner would be announced before the plan for its end has come.
_LONGEST_LEAD_S = 200.0
# An offset is taken back over this time before a stop, so that the others can take it on.
_HAND_OVER_S = 20.0


@jitable
def reach_kw(member: Member) -> tuple[float, float]:
    """The power at the lowest and the highest speed, as the meter shows it in this weather."""
    tracker = member.tracker
    trim_pct = member.tracker_states[0].integral_pct if tracker.feeds_forward else 0.0
    return (
        line_power_kw(tracker, tracker.min_speed_pct - trim_pct),
        line_power_kw(tracker, tracker.max_speed_pct - trim_pct),
    )


@jitable
def percent_kw(member: Member) -> float:
    """The smallest move: set points are whole percents."""
    tracker = member.tracker
    span_pct = tracker.max_speed_pct - tracker.min_speed_pct
    return (tracker.max_speed_kw - tracker.min_speed_kw) / span_pct


@jitable
def set_course(member: Member, time_s: float) -> None:
    """Move the levels on by a sample, and find the room around them."""
    settings, tracker = member.settings, member.tracker
    state, law = member.states[0], member.tracker_states[0]
    lowest_kw, highest_kw = reach_kw(member)
    released_s = state.switched_s + state.start_delay_s + settings.start_hold_s
    is_forced = law.overruling != AS_PLANNED or state.errand in (errands.HOT_WATER, errands.RACE)
    move_kw = tracker.ramp_kw_per_s * SAMPLE_S * (1.0 if is_forced else _RAMP_SHARE)
    levels_kw = state.levels_kw
    levels_kw[0] = min(highest_kw, max(lowest_kw, levels_kw[1]))
    for step in range(1, settings.ahead + 1):
        then_s, before_kw = time_s + step * SAMPLE_S, levels_kw[step - 1]
        if state.stage and then_s <= released_s:
            levels_kw[step] = lowest_kw
            continue
        if not state.stage:
            is_stopping = then_s < state.switched_s + state.stop_delay_s + 6 * tracker.power_lag_s
            levels_kw[step] = before_kw if is_stopping else lowest_kw
            continue
        if law.overruling == HIGHEST or errands.runs_flat_out(member, then_s - time_s):
            aim_kw, move_kw = highest_kw, tracker.ramp_kw_per_s * SAMPLE_S
        elif law.overruling != AS_PLANNED:
            aim_kw = tracker.min_kw
        else:
            aim_kw = _planned_kw(member, then_s)
        aim_kw = min(highest_kw, max(lowest_kw, aim_kw))
        levels_kw[step] = before_kw + min(move_kw, max(-move_kw, aim_kw - before_kw))

    # A set point holds for a sample, and shows on the meter after the unit's delay.
    late = min(settings.ahead - 1e-6, tracker.response_s / SAMPLE_S + 0.5)
    step = int(late)
    state.drive_kw = levels_kw[step] + (levels_kw[step + 1] - levels_kw[step]) * (late - step)
    if is_forced or errands.runs_flat_out(member, late * SAMPLE_S):
        state.drive_kw = _planned_kw(member, time_s)
    if (
        state.takes_offsets
        and state.errand == errands.NONE
        and released_s <= time_s + tracker.response_s
        and state.next_s - time_s > _HAND_OVER_S
    ):
        top_kw = highest_kw - (tracker.max_speed_kw - tracker.max_kw)
        state.room_kw[0] = max(0.0, top_kw - state.drive_kw)
        state.room_kw[1] = max(
            0.0, state.drive_kw - lowest_kw - tracker.min_kw + tracker.min_speed_kw
        )


@jitable
def _planned_kw(member: Member, time_s: float) -> float:
    """The base load to head for. A ramp keeps out of a quarter-hour with a reserve."""
    plan, tracker = member.plan, member.tracker
    index = interval_of(plan, time_s)
    if index < 0:
        return tracker.min_kw
    if not plan.on[index]:
        is_leaving = member.states[0].next_s < time_s + 2 * _HAND_OVER_S + SAMPLE_S
        if is_leaving and index > 0 and plan.on[index - 1]:
            return float(plan.base_kw[index - 1])
    now_kw = plan.base_kw[index] if plan.on[index] else tracker.min_kw
    following = index + 1
    if following < len(plan.on) and plan.on[following]:
        is_held, will_be_held = plan.reserve_kw[index] > 0, plan.reserve_kw[following] > 0
        share = 0.5 if is_held == will_be_held else 1.0 if will_be_held else 0.0
        ramp_s = abs(plan.base_kw[following] - now_kw) / tracker.ramp_kw_per_s / _RAMP_SHARE
        if plan.start_s + following * INTERVAL_S - time_s < min(share * ramp_s, _LONGEST_LEAD_S):
            return float(plan.base_kw[following])
    return float(now_kw)
