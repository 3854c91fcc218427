"""The grid operator's limit has the last word, even over a cold tank."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from heatflex.equipment.backup import allowed_kw
from heatflex.equipment.grid_limit import drawn_kw, finishing_pct, limited_backup_kw, limited_pct
from heatflex.equipment.stages import fewest_stages
from heatflex.safety import guard
from heatflex.safety.guard import Limit
from heatflex.safety.limits import Measured, SafetyLimits
from heatflex_twin.compiled import jitable

_FILTER_S = 120.0
# Less than this share of the lowest power is the meter's noise, or the lag behind a ramp.
_NEGLIGIBLE_SHARE = 0.01


@dataclass
class GridGuardState:
    limit_kw: float = math.inf
    excess_kw: float = 0.0
    """How much more the compressor draws than the site file says."""
    metered_s: float = math.inf


@jitable
def observe(limits: SafetyLimits, state: GridGuardState, time_s: float, seen: Measured) -> None:
    step_s, state.metered_s, state.limit_kw = time_s - state.metered_s, time_s, seen.limit_kw
    if 0 < step_s < _FILTER_S and seen.speed_pct > 0 and not math.isnan(seen.electric_kw):
        excess_kw = seen.electric_kw - drawn_kw(limits.power, seen.speed_pct)
        state.excess_kw += (excess_kw - state.excess_kw) * step_s / _FILTER_S


@jitable
def allow(
    limits: SafetyLimits, state: Any, time_s: float, request_pct: float
) -> tuple[float, Limit]:
    """`guard.allow`, within the limit. `state` is both a `GridGuardState` and a `GuardState`."""
    speed_pct, limit = guard.allow(limits, state, time_s, request_pct)
    within_pct = limited_pct(limits.power, speed_pct, _usable_kw(limits, state))
    if within_pct == speed_pct:
        return speed_pct, limit
    must_run = guard.must_run(limits, state, time_s)
    least_pct = finishing_pct(limits.power, fewest_stages(limits, state, time_s), must_run)
    if within_pct < least_pct:
        return min(speed_pct, least_pct), Limit.MINIMUM_ON_TIME
    return within_pct, limit if guard.overrides_tracker(limit) else Limit.GRID_LIMIT


@jitable
def allow_backup_kw(limits: SafetyLimits, state: Any, request_kw: float, speed_pct: float) -> float:
    """What a second source may be asked for, beside a compressor that is told `speed_pct`."""
    asked_kw = allowed_kw(limits.backup, request_kw, state.tank_c, limits.max_c)
    usable_kw = _usable_kw(limits, state) if speed_pct > 0 else state.limit_kw
    return limited_backup_kw(limits.power, limits.backup, asked_kw, speed_pct, usable_kw)


@jitable
def _usable_kw(limits: SafetyLimits, state: GridGuardState) -> float:
    """The limit in terms of the site file's powers."""
    is_notable = state.excess_kw > _NEGLIGIBLE_SHARE * limits.min_speed_kw
    return state.limit_kw - (state.excess_kw if is_notable else 0.0)
