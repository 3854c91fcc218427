"""The driver's last word on every set point: speed limits, tank limits and minimum times.

Where the compressor's past is unknown, it counts as having just switched. Give the guard steady
time: a wall clock that is set forward would shorten the minimum times.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum

from heatflex.equipment import stages
from heatflex.equipment.switching import is_running, locked_for_s
from heatflex.safety.limits import Measured, SafetyLimits
from heatflex.wording import for_cooling
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.stages import stage_at

_SETTLE_S = 30.0
_ORDER_LIFE_S = 150.0
"""Longer than it takes to find a speed sensor stuck."""
_BLIND_S = 60.0
_DEMAND_MEMORY_S = 300.0


class Limit(IntEnum):
    """The rule that changed a request."""

    NONE = 0
    SPEED_LIMIT = 1
    MINIMUM_ON_TIME = 2
    MINIMUM_OFF_TIME = 3
    TANK_TOO_HOT = 4
    TANK_TOO_COLD = 5
    TANK_TOO_COLD_FOR_A_PAUSE = 6
    GRID_LIMIT = 7
    TANK_NEAR_FREEZING = 20
    """The interlock's own rule, which alone outranks the minimum run."""

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", " ") if self else ""

    @classmethod
    def from_text(cls, text: str) -> Limit:
        return next(
            (limit for limit in cls if text in (limit.text, for_cooling(limit.text))), cls.NONE
        )


@dataclass
class GuardState(stages.StageLocks):
    is_known: bool = False
    """Whether the compressor has been seen at all."""
    running: bool = False
    edge_s: float = 0.0
    """When it was last seen to start or stop."""
    is_assumed: bool = False
    """The switch was not watched, and may have come well before `edge_s`."""
    seen_s: float = 0.0
    ordered: bool = False
    order_s: float = math.nan
    """When we last told it to start or stop."""
    too_cold: bool = False
    too_hot: bool = False
    tank_c: float = math.nan
    demand_kw: float = 0.0
    demand_s: float = -math.inf


@jitable
def overrides_tracker(limit: Limit) -> bool:
    """The other limits merely trim what the tracker asks for."""
    of_band = Limit.TANK_TOO_HOT <= limit <= Limit.TANK_TOO_COLD_FOR_A_PAUSE
    return of_band or limit == Limit.TANK_NEAR_FREEZING


@jitable
def observe(limits: SafetyLimits, state: GuardState, time_s: float, seen: Measured) -> None:
    tank_c = state.tank_c = seen.tank_c
    if not math.isnan(seen.demand_kw):
        weight = min(1.0, abs(time_s - state.demand_s) / _DEMAND_MEMORY_S)
        state.demand_kw += weight * (seen.demand_kw - state.demand_kw)
        state.demand_s = time_s
    if not math.isnan(tank_c):
        state.too_cold = tank_c < limits.min_c - (0.0 if state.too_cold else limits.margin_k)
        state.too_hot = tank_c > limits.max_c + (0.0 if state.too_hot else limits.margin_k)
    if math.isnan(seen.speed_pct):
        return
    running, unseen_s = is_running(state.running, seen.speed_pct, seen.busy), time_s - state.seen_s
    may_have_cycled = unseen_s > max(_SETTLE_S, min(limits.min_on_s, limits.min_off_s))
    clock_went_back = time_s < state.edge_s
    if not state.is_known or state.running != running or may_have_cycled or clock_went_back:
        state.is_assumed = not (state.is_known and 0 <= unseen_s <= _BLIND_S)
        state.is_known, state.running, state.edge_s = True, running, time_s
        if limits.stages and state.is_assumed:
            stages.assume_just_switched(limits, state, time_s, seen.speed_pct)
    if limits.stages:
        stages.note_seen(limits, state, time_s, seen.speed_pct, seen.busy)
    state.seen_s = time_s


@jitable
def needs_thermostat(limits: SafetyLimits, state: GuardState, time_s: float) -> bool:
    """Whether a pause that we merely assume keeps a cool tank from being heated."""
    on, since_s = _on_since(limits, state, time_s)
    could_start = not on or state.stage < limits.stages
    is_paused = could_start and locked_for_s(limits, False, time_s - since_s) > 0
    return is_paused and state.is_assumed and _coolness(limits, state) > 0


@jitable
def allow(
    limits: SafetyLimits, state: GuardState, time_s: float, request_pct: float
) -> tuple[float, Limit]:
    """The set point that may go to the plant in place of `request_pct`."""
    speed_pct, limit = _allow_as_a_whole(limits, state, time_s, request_pct)
    if not limits.stages:
        return speed_pct, limit
    staged_pct = stages.allowed_pct(limits, state, time_s, speed_pct)
    held = stage_at(limits.stages, staged_pct) - stage_at(limits.stages, speed_pct)
    if held:
        limit = Limit.MINIMUM_ON_TIME if held > 0 else Limit.MINIMUM_OFF_TIME
    return staged_pct, limit


@jitable
def _allow_as_a_whole(
    limits: SafetyLimits, state: GuardState, time_s: float, request_pct: float
) -> tuple[float, Limit]:
    speed_pct, limit = _within_limits(limits, state, request_pct)
    on, since_s = _on_since(limits, state, time_s)
    if on == (speed_pct > 0):
        return speed_pct, limit
    if locked_for_s(limits, on, time_s - since_s):
        return (
            (limits.min_speed_pct, Limit.MINIMUM_ON_TIME) if on else (0.0, Limit.MINIMUM_OFF_TIME)
        )
    if on and _pause_would_chill(limits, state):
        span_pct = limits.max_speed_pct - limits.min_speed_pct
        speed_pct = limits.min_speed_pct + math.floor(_coolness(limits, state) * span_pct)
        return speed_pct, Limit.TANK_TOO_COLD_FOR_A_PAUSE
    return speed_pct, limit


@jitable
def must_run(limits: SafetyLimits, state: GuardState, time_s: float) -> bool:
    on, since_s = _on_since(limits, state, time_s)
    return on and locked_for_s(limits, on, time_s - since_s) > 0


@jitable
def wrote(limits: SafetyLimits, state: GuardState, time_s: float, speed_pct: float) -> None:
    """Note a set point that went to the plant, whose effect shows only after the dead time."""
    if (speed_pct > 0) != _on_since(limits, state, time_s)[0]:
        state.ordered, state.order_s = speed_pct > 0, time_s
    if limits.stages:
        stages.note_told(limits, state, time_s, speed_pct)


@jitable
def _coolness(limits: SafetyLimits, state: GuardState) -> float:
    """From 0 to 1 as the tank falls from cool to the band's lower limit."""
    way = (limits.cool_c - state.tank_c) / (limits.cool_c - limits.min_c)
    return 0.0 if math.isnan(way) else min(1.0, max(0.0, way))


@jitable
def _pause_would_chill(limits: SafetyLimits, state: GuardState) -> bool:
    """A stop cannot be taken back before the minimum off time is over."""
    boiler_kw = 0.0 if limits.backup.electric_per_heat else limits.backup.heat_kw
    fall_k = max(0.0, state.demand_kw - boiler_kw) * limits.min_off_s / limits.capacity_kj_per_k
    return state.tank_c < min(limits.max_c, limits.min_c - limits.margin_k + fall_k)


@jitable
def _within_limits(
    limits: SafetyLimits, state: GuardState, request_pct: float
) -> tuple[float, Limit]:
    if state.too_hot:
        return 0.0, Limit.TANK_TOO_HOT if request_pct else Limit.NONE
    if state.too_cold and request_pct != limits.max_speed_pct:
        return limits.max_speed_pct, Limit.TANK_TOO_COLD
    speed_pct = min(max(request_pct, limits.min_speed_pct), limits.max_speed_pct)
    speed_pct = speed_pct if request_pct > 0 else 0.0
    return speed_pct, Limit.NONE if speed_pct == request_pct else Limit.SPEED_LIMIT


@jitable
def _on_since(limits: SafetyLimits, state: GuardState, time_s: float) -> tuple[bool, float]:
    """On or off, and since when. An order that is yet to be answered counts as carried out."""
    if not state.is_known:
        return False, time_s
    if max(state.edge_s, time_s - limits.dead_time_s - _ORDER_LIFE_S) <= state.order_s <= time_s:
        return state.ordered, state.order_s
    return state.running, state.edge_s
