"""The tracker under a grid limit, which may come in the middle of a plan."""

from __future__ import annotations

import math
from typing import Any

from heatflex.control.backup_law import give_up_reserve
from heatflex.control.schedule import Schedule
from heatflex.control.settings import TrackerSettings
from heatflex.equipment.grid_limit import limited_pct
from heatflex.intervals import INTERVAL_S
from heatflex_twin.compiled import jitable


@jitable
def keep_to_limit(
    settings: TrackerSettings,
    state: Any,
    schedule: Schedule,
    time_s: float,
    speed_pct: float,
    limit_kw: float,
) -> float:
    """The last part of a step. A reserve whose top is out of reach is given up."""
    state.is_blocked = limit_kw < settings.power.min_speed_kw
    if math.isinf(limit_kw):
        return speed_pct
    index = math.floor((time_s - schedule.start_s) / INTERVAL_S)
    if state.reserve_kw > 0:
        more_kw = schedule.reserve_kw[index] + schedule.skew_kw[index]
        if state.base_kw + more_kw + schedule.heater_reserve_kw[index] > limit_kw + 1e-6:
            give_up_reserve(state, time_s)
    most_kw = limit_kw if settings.backup.electric_per_heat or not state.is_blocked else 0.0
    state.base_kw, state.target_kw = min(state.base_kw, most_kw), min(state.target_kw, most_kw)
    return limited_pct(settings.power, speed_pct, limit_kw)
