"""Whether the plant's own state lets us run it: the interlock's part that needs no connection."""

from __future__ import annotations

import math
from dataclasses import dataclass

from heatflex.safety import grid_guard, guard, response, room_guard
from heatflex.safety.limits import Measured, SafetyLimits
from heatflex_twin.compiled import jitable

CAUSES = (
    "",
    "the compressor stopped by itself",
    "the compressor did not start",
    "the compressor did not stop",
    "the compressor does not follow its speed set point",
    "power, speed or tank temperature is not measured",
    "the tank has stayed too cold",
    "the tank is cool, and only the thermostat knows how long the pause has been",
    "the compressor has yet to follow its thermostat",
)
"""By the result of `obstacle`. The compressor's faults come first, in the order of `response`."""
NONE, UNMEASURED, STAYS_COLD, UNKNOWN_PAUSE, UNSETTLED = 0, 5, 6, 7, 8

# Longer than a minimum pause, after which the guard has the compressor at full speed.
_COLD_PATIENCE_S = 1800.0


@dataclass
class SafetyState(
    guard.GuardState, response.ResponseState, room_guard.RoomGuardState, grid_guard.GridGuardState
):
    holding: bool = False
    """Whether we have the plant, or have asked for it."""
    cold_since_s: float = math.inf


@jitable
def observe(limits: SafetyLimits, state: SafetyState, time_s: float, seen: Measured) -> None:
    guard.observe(limits, state, time_s, seen)
    response.observe(limits, state, time_s, seen)
    grid_guard.observe(limits, state, time_s, seen)
    state.cold_since_s = min(state.cold_since_s, time_s) if state.too_cold else math.inf


@jitable
def obstacle(limits: SafetyLimits, state: SafetyState, time_s: float, seen: Measured) -> int:
    """Why the PLC has to have the plant, as an index of `CAUSES`."""
    if math.isnan(seen.electric_kw + seen.speed_pct + seen.tank_c):
        return UNMEASURED
    if state.fault != response.ANSWERS:
        return state.fault
    is_ours = state.holding and seen.remote_active != 0
    is_settled = is_ours or _follows_thermostat(limits, seen)
    if not is_settled and seen.command_pct > 0:
        return UNSETTLED  # Named first, since a cold tank is then only the consequence.
    if time_s - state.cold_since_s > _COLD_PATIENCE_S:
        return STAYS_COLD
    if guard.needs_thermostat(limits, state, time_s):
        return UNKNOWN_PAUSE
    return NONE if is_settled else UNSETTLED


@jitable
def _follows_thermostat(limits: SafetyLimits, seen: Measured) -> bool:
    """Where the PLC does not show its command, a cool tank stands for a call for heat."""
    running = seen.speed_pct > 0
    if math.isnan(seen.command_pct):
        is_called = running or seen.tank_c < limits.thermostat_on_c
    else:
        is_called = seen.command_pct > 0
    return is_called == running and power_fits_speed(limits, seen.electric_kw, seen.speed_pct)


@jitable
def power_fits_speed(limits: SafetyLimits, electric_kw: float, speed_pct: float) -> bool:
    """Whether both tell the same about whether the compressor runs."""
    share = electric_kw / limits.min_speed_kw
    return math.isnan(share + speed_pct) or (share > 0.2 if speed_pct else share < 0.6)


@jitable
def held(limits: SafetyLimits, state: SafetyState, time_s: float, speed_pct: float) -> None:
    """Note that `speed_pct` went to the plant."""
    state.holding, state.asked_pct = True, speed_pct
    guard.wrote(limits, state, time_s, speed_pct)


@jitable
def released(state: SafetyState) -> None:
    state.holding, state.asked_pct = False, math.nan
