"""The tracker's hand on a second source. It follows each step of `control_law.control`.

The source gives what the plan says, and more as the tank nears its lower limit. An electric heater
is on the meter, so under a reserve it keeps to the plan, or else the reserve is given up.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatflex.control.band_watch import AS_PLANNED, HIGHEST
from heatflex.control.schedule import Schedule
from heatflex.control.settings import TrackerSettings
from heatflex.equipment.backup import SecondSource
from heatflex.intervals import INTERVAL_S
from heatflex.messages import Plan
from heatflex_twin.compiled import jitable

_FILTER_SHARE = 0.5 / 30
"""Of each half second, for a filter of 30 s."""
_LONGEST_STEP_S = 15.0
_GIVE_UP_K = 0.5
"""Below its lower limit, where a heater's heat is worth more than the reserve."""


def planned_backup_kw(plan: Plan) -> NDArray[np.float64]:
    """Two rows, with an entry an interval: the source's heat, and a heater's reserve."""
    rows_kw = np.zeros((2, len(plan.on)))
    if plan.backup:
        rows_kw[0], rows_kw[1] = plan.backup.heat_kw, plan.backup.reserve_kw or 0.0
    return rows_kw


@jitable
def steer_backup(
    settings: TrackerSettings,
    state: Any,
    schedule: Schedule,
    time_s: float,
    signal: float,
    tank_c: float,
    backup_kw: float,
    busy: bool,
) -> None:
    """Set `state.backup_set_kw`, and add a heater to the state's base load, reserve and target."""
    source, index = settings.backup, math.floor((time_s - schedule.start_s) / INTERVAL_S)
    state.backup_kw = state.backup_set_kw if math.isnan(backup_kw) else backup_kw
    if source.heat_kw == 0 or not 0 <= index < len(schedule.on):
        state.backup_set_kw = state.cover_kw = 0.0  # Without a plan it is the PLC's.
        return
    # The top stays warm enough in a sagging tank only while the compressor feeds it.
    sag_k = source.sag_k if state.seen_running and not busy else 0.0
    above_k = _filtered_c(state, tank_c) - settings.watch.min_c + sag_k
    planned_kw, own_reserve_kw = schedule.backup_kw[index], schedule.heater_reserve_kw[index]
    state.backup_set_kw = max(planned_kw, _holding_kw(source, above_k))
    if source.electric_per_heat == 0:
        state.cover_kw = settings.backup_available_kw
        return

    if above_k < -_GIVE_UP_K and state.reserve_kw + own_reserve_kw > 0:
        give_up_reserve(state, time_s)
    if own_reserve_kw > 0 and state.overruling not in (AS_PLANNED, HIGHEST):
        give_up_reserve(state, time_s)
    if busy or not state.seen_running or 0 < state.given_up_until_s - time_s <= INTERVAL_S:
        own_reserve_kw = 0.0
    if state.reserve_kw + own_reserve_kw > 0:
        request = 0.0 if math.isnan(signal) else min(1.0, max(-1.0, signal))
        # What the band watch adds to the compressor comes off the heater.
        swing_kw = request * own_reserve_kw + state.base_kw - state.target_kw
        swing_kw = swing_kw if own_reserve_kw > 0 else 0.0
        state.backup_set_kw = max(0.0, planned_kw + swing_kw / source.electric_per_heat)
        state.base_kw += planned_kw * source.electric_per_heat
    else:
        state.base_kw += state.backup_set_kw * source.electric_per_heat
    state.reserve_kw += own_reserve_kw
    state.target_kw += state.backup_set_kw * source.electric_per_heat
    # The compressor's heat is cheaper, so the watch is to count on no more than is planned.
    # It looks before this does, and so needs the next interval's figure a step early.
    coming = math.floor((time_s + _LONGEST_STEP_S - schedule.start_s) / INTERVAL_S)
    state.cover_kw = max(planned_kw, schedule.backup_kw[min(coming, len(schedule.on) - 1)])


@jitable
def give_up_reserve(state: Any, time_s: float) -> None:
    """The compressor's and a heater's, for the rest of the interval."""
    state.given_up_until_s = state.overruled_until_s = (time_s // INTERVAL_S + 1) * INTERVAL_S
    state.reserve_kw = 0.0


@jitable
def _filtered_c(state: Any, tank_c: float) -> float:
    if abs(tank_c - state.backup_tank_c) < 1:
        state.backup_tank_c += (tank_c - state.backup_tank_c) * _FILTER_SHARE
    elif not math.isnan(tank_c):
        state.backup_tank_c = tank_c
    return math.nan if math.isnan(tank_c) else state.backup_tank_c


@jitable
def _holding_kw(source: SecondSource, above_k: float) -> float:
    share = 1 - above_k / source.range_k
    return source.heat_kw * min(1.0, share) if share > 0 else 0.0
