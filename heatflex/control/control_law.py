"""One step of the tracker: making the compressor follow base load plus signal.

`control` is plain Python on plain records. An agent calls it as it stands; the simulation
compiles the very same function into its inner loop.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from heatflex.control import (
    band_watch,
    make_up,
    oil_return,
    sg_ready,
    signal_trend,
    staging,
)
from heatflex.control.band_watch import AS_PLANNED, HIGHEST, OFF, observe, verdict
from heatflex.control.schedule import (
    Schedule,
    coming_step_kw,
    is_reserve_at_stake,
    reserve_for_kw,
    reserve_left_s,
    starts_early,
)
from heatflex.control.settings import TrackerSettings
from heatflex.equipment.commands import POWER, POWER_LIMIT, SG_READY, SPEED
from heatflex.equipment.stages import fewest_stages, note_seen, thermostat_stage
from heatflex.equipment.switching import is_running, locked_for_s
from heatflex.equipment.thermostat import calls_for_heat, load_share
from heatflex.intervals import INTERVAL_S
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.heat_pump import line_power_kw, line_speed_pct

PERIOD_S = 0.5

_METER_FILTER_S = 4.0
_HYSTERESIS_PCT = 0.15
# A charge that began later than this into its interval would run on into the next.
_HOT_WATER_WINDOW_S = 180.0

STATE = np.dtype(
    [
        ("on", "?"),
        ("seen_running", "?"),
        ("has_seen", "?"),
        ("switched_s", "f8"),
        ("integral_pct", "f8"),
        ("set_pct", "f8"),
        ("expected_kw", "f8"),
        ("surprise_kw", "f8"),
        ("base_kw", "f8"),
        ("reserve_kw", "f8"),
        ("target_kw", "f8"),
        ("overruling", "i8"),
        ("overruled_until_s", "f8"),
        ("wants_hot_water", "?"),
        ("seen_kw", "f8"),
        ("seen_pct", "f8"),
        ("seen_c", "f8"),
        ("seen_busy", "?"),
        *band_watch.FIELDS,
        *signal_trend.FIELDS,
        *make_up.FIELDS,
        *oil_return.FIELDS,
        ("backup_set_kw", "f8"),  # These three are `backup_law`'s.
        ("backup_tank_c", "f8"),
        ("given_up_until_s", "f8"),
        ("is_blocked", "?"),  # By a grid limit; see `limit_law`.
        *staging.FIELDS,
        *sg_ready.FIELDS,
    ],
    align=True,
)


@jitable
def control(
    settings: TrackerSettings,
    state: Any,
    schedule: Schedule,
    time_s: float,
    signal: float,
    electric_kw: float,
    speed_pct: float,
    tank_c: float,
    busy: bool = False,
) -> float:
    """One step: update `state` and return the speed set point. A missing input is NaN.

    A `busy` unit defrosts or makes hot water. It counts as running, and holds no reserve.
    """
    note_readings(state, electric_kw, speed_pct, tank_c, busy)
    _notice_switch(settings, state, time_s, speed_pct, busy)
    if settings.feeds_forward and settings.way == SPEED and not settings.stages:
        oil_return.notice(state, time_s, math.nan if busy else speed_pct, settings.response_s)
    is_watched = observe(settings.watch, state, time_s, electric_kw, tank_c, busy) and not busy
    if busy:  # Its power says nothing about the map.
        electric_kw = math.nan
    request = 0.0 if math.isnan(signal) else min(1.0, max(-1.0, signal))
    index = math.floor((time_s - schedule.start_s) / INTERVAL_S)
    if 0 <= index < len(schedule.on):
        wanted = schedule.on[index]
        is_early = time_s - schedule.start_s - index * INTERVAL_S < _HOT_WATER_WINDOW_S
        state.wants_hot_water = schedule.hot_water[index] and is_early
        if state.wants_hot_water:
            at_stake = is_reserve_at_stake(settings, schedule, index)
            state.wants_hot_water = band_watch.bears_charge(settings.watch, state, at_stake)
        state.base_kw = schedule.base_kw[index]
        state.reserve_kw = reserve_for_kw(schedule, index, request)
    else:
        state.wants_hot_water = False
        wanted = _thermostat(settings, state, tank_c)
    runs = wanted or starts_early(settings, schedule, time_s, index)
    if state.asked_stage != staging.AS_PLANNED:
        runs = wanted = state.asked_stage > 0
    overruling = AS_PLANNED
    if is_watched:
        overruling = _overrule(
            settings, state, time_s, runs, is_reserve_at_stake(settings, schedule, index)
        )
    runs = busy or (runs if overruling == AS_PLANNED else overruling != OFF)
    if settings.stages:
        note_seen(settings, state, time_s, speed_pct, busy)
        runs = runs or fewest_stages(settings, state, time_s) > 0
    _switch(settings, state, time_s, runs and not state.is_blocked)
    is_standing = not state.on or (state.has_seen and not state.seen_running)
    if busy or is_standing or time_s < state.overruled_until_s:
        state.reserve_kw = 0.0
    state.wants_hot_water |= band_watch.tops_up_cylinder(settings.watch, state)

    if settings.stages:
        wanted_kw = _without_signal_kw(settings, state, wanted, overruling)
        return staging.command_pct(settings, state, time_s, wanted_kw)
    if settings.way == SG_READY:
        state.target_kw = _without_signal_kw(settings, state, wanted, overruling)
        return sg_ready.command_pct(settings, state, time_s, tank_c)
    if settings.way == POWER and settings.feeds_forward and speed_pct > 0:
        # The unit finds the speed itself, so only the set point tells what power to expect.
        is_free = settings.min_speed_pct < speed_pct < settings.max_speed_pct
        speed_pct = _within_limits(settings, state.set_pct) if is_free else math.nan
    elif settings.way == POWER_LIMIT:
        speed_pct = math.nan
    if not state.on:
        state.target_kw = 0.0
        return 0.0
    if overruling != AS_PLANNED:
        state.target_kw = _overruled_kw(settings, state, overruling == HIGHEST)
        return _feed_forward(settings, state, state.target_kw, electric_kw, speed_pct)
    # Equation 1. Before an early start's interval, or held on by the minimum time, it idles.
    state.target_kw = state.base_kw + request * state.reserve_kw if wanted else settings.min_kw
    if not settings.feeds_forward:
        return _pi(settings, state, electric_kw, speed_pct)
    aim_kw = state.target_kw + coming_step_kw(settings, schedule, time_s, index, request)
    races = state.oil_length_s > 0 and not settings.watch.is_pooled  # A pool makes up for it.
    if settings.lead_s > 0 or races:
        coming = request
        if settings.lead_s > 0:
            coming = signal_trend.signal_ahead(state, time_s, PERIOD_S, request, settings.lead_s)
        make_up.note_answer(state, time_s, PERIOD_S, request, electric_kw, settings.response_s)
        coming = make_up.corrected(state, coming, reserve_left_s(schedule, time_s, index))
        aim_kw += (coming - request) * state.reserve_kw
    if races and state.reserve_kw > 0:
        room_kw = settings.max_speed_kw - state.target_kw
        aim_kw -= oil_return.dip_kw(state, room_kw, settings.ramp_kw_per_s, settings.response_s)
    return _feed_forward(settings, state, aim_kw, electric_kw, speed_pct)


@jitable
def note_readings(
    state: Any, electric_kw: float, speed_pct: float, tank_c: float, busy: bool
) -> None:
    """A pool's member makes its reports from them."""
    state.seen_kw, state.seen_pct, state.seen_c = electric_kw, speed_pct, tank_c
    state.seen_busy = busy


@jitable
def resume(state: Any, switched_s: float) -> None:
    """Someone else has run the compressor. Go on from where it is, and keep its minimum times."""
    state.has_seen = state.on = False
    state.switched_s, state.watched_s = switched_s, -math.inf
    state.set_pct = state.surprise_kw = state.overruled_until_s = 0.0
    state.overruling = AS_PLANNED
    oil_return.forget_set_points(state)


@jitable
def _overrule(
    settings: TrackerSettings, state: Any, time_s: float, runs: bool, at_stake: bool
) -> int:
    """A reserve that is given up stays so for its interval, and so does the power in its place."""
    ruling = verdict(settings.watch, state, runs, at_stake, time_s - state.switched_s)
    if ruling != AS_PLANNED or (runs and not state.on and _is_paused(settings, state, time_s)):
        state.overruled_until_s = (time_s // INTERVAL_S + 1) * INTERVAL_S
    elif runs and state.on and state.overruling != OFF and time_s < state.overruled_until_s:
        ruling = state.overruling
    state.overruling = ruling
    return ruling


@jitable
def _overruled_kw(settings: TrackerSettings, state: Any, is_highest: bool) -> float:
    lowest_kw, highest_kw = settings.min_kw, settings.max_kw
    if settings.watch.charge_s:  # Around a charge, the tank needs the headroom for tracking too.
        lowest_kw = min(lowest_kw, settings.min_speed_kw)
        highest_kw = max(highest_kw, settings.max_speed_kw)
    if not is_highest:
        return lowest_kw
    return max(highest_kw, state.base_kw) if state.backup_kw else highest_kw


@jitable
def _without_signal_kw(
    settings: TrackerSettings, state: Any, wanted: bool, overruling: int
) -> float:
    if not state.on:
        return 0.0
    if overruling == HIGHEST:
        return settings.max_kw
    if overruling != AS_PLANNED or not wanted:
        return settings.min_kw
    return staging.power_kw(state, state.asked_stage) if state.asked_stage > 0 else state.base_kw


@jitable
def _is_paused(settings: TrackerSettings, state: Any, time_s: float) -> bool:
    return locked_for_s(settings, False, time_s - state.switched_s) > 0


@jitable
def _notice_switch(
    settings: TrackerSettings, state: Any, time_s: float, speed_pct: float, busy: bool
) -> None:
    """Minimum times count from what the compressor did, a cut-out included."""
    if math.isnan(speed_pct):
        return
    running = is_running(state.seen_running or not state.has_seen, speed_pct, busy)
    if not state.has_seen:
        state.on = running
        state.integral_pct = 0.0 if settings.feeds_forward else speed_pct
        state.expected_kw = line_power_kw(settings, speed_pct) if running else 0.0
    elif running != state.seen_running:
        state.on = running
        state.switched_s = time_s
    state.has_seen = True
    state.seen_running = running


@jitable
def _thermostat(settings: TrackerSettings, state: Any, tank_c: float) -> bool:
    wanted = calls_for_heat(settings.thermostat, state.on, tank_c)
    load = load_share(settings.thermostat, tank_c)
    state.base_kw = settings.min_kw + load * (settings.max_kw - settings.min_kw) if wanted else 0.0
    if wanted and settings.stages:
        stage = thermostat_stage(settings.thermostat, settings.stages, state.stage, tank_c)
        state.base_kw = staging.power_kw(state, stage)
    state.reserve_kw = 0.0
    return wanted


@jitable
def _switch(settings: TrackerSettings, state: Any, time_s: float, wanted: bool) -> None:
    if wanted != state.on and not locked_for_s(settings, state.on, time_s - state.switched_s):
        state.on = wanted
        state.switched_s = time_s
        state.expected_kw = 0.0
        if not settings.feeds_forward:
            state.integral_pct = settings.min_speed_pct


@jitable
def _pi(settings: TrackerSettings, state: Any, electric_kw: float, speed_pct: float) -> float:
    error_kw = 0.0 if math.isnan(electric_kw) else state.target_kw - electric_kw
    free_pct = state.integral_pct + settings.kp * error_kw
    set_pct = _within_limits(settings, free_pct)
    # The paper's two anti-windup rules: at a speed limit, and while the ramp lags behind.
    pushing_limit = (free_pct - set_pct) * error_kw > 0
    lagging = abs(set_pct - speed_pct) > settings.windup_limit_pct
    if not pushing_limit and not lagging:
        state.integral_pct += settings.ki * error_kw * PERIOD_S
    return _within_limits(settings, math.floor(set_pct + 0.5))


@jitable
def _feed_forward(
    settings: TrackerSettings, state: Any, aim_kw: float, electric_kw: float, speed_pct: float
) -> float:
    """The speed comes from the twin's map, and the PI corrects only the map's error.

    That error is measured against the speed that the compressor really has. Ramps and whole-percent
    steps therefore neither wind the integrator up nor make it hunt.
    """
    if speed_pct > 0 and not math.isnan(electric_kw):
        steady_kw = line_power_kw(settings, speed_pct - state.integral_pct)
        state.expected_kw += (steady_kw - state.expected_kw) * _fading(settings.power_lag_s)
        error_kw = state.expected_kw - electric_kw
        state.surprise_kw += (error_kw - state.surprise_kw) * _fading(_METER_FILTER_S)
        reach_pct = settings.max_speed_pct - settings.min_speed_pct
        trim_pct = state.integral_pct + settings.ki * state.surprise_kw * PERIOD_S
        state.integral_pct = min(reach_pct, max(-reach_pct, trim_pct))
    free_pct = line_speed_pct(settings, aim_kw)
    free_pct += state.integral_pct + settings.kp * state.surprise_kw
    if abs(free_pct - state.set_pct) > 0.5 + _HYSTERESIS_PCT:
        state.set_pct = math.floor(free_pct + 0.5)
    return _within_limits(settings, state.set_pct)


@jitable
def _fading(lag_s: float) -> float:
    return 1 - math.exp(-PERIOD_S / lag_s)


@jitable
def _within_limits(settings: TrackerSettings, speed_pct: float) -> float:
    return min(settings.max_speed_pct, max(settings.min_speed_pct, speed_pct))
