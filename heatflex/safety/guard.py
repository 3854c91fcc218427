"""The driver's last word on every set point: speed limits, tank limits and minimum times."""

from __future__ import annotations

import math
from typing import NamedTuple

from pydantic import BaseModel

from heatflex.site import Site

_SETTLE_S = 30.0
_ORDER_LIFE_S = 150.0
"""Longer than it takes to find a speed sensor stuck."""
_BLIND_S = 60.0
_DEMAND_MEMORY_S = 300.0
_COOL_SHARE = 0.2
WATER_KJ_PER_L_K = 4.18


class Switching(BaseModel):
    """What the guard has to remember across a restart."""

    running: bool | None = None
    edge_s: float = 0.0
    """When the compressor was last seen to start or stop."""
    is_assumed: bool = False
    """The switch was not watched, and may have come well before `edge_s`."""
    seen_s: float = 0.0
    ordered: bool = False
    order_s: float | None = None
    """When we last told it to start or stop."""


class AllowedSpeed(NamedTuple):
    speed_pct: float
    limit: str = ""
    """The rule that changed the request, if one did."""


class Guard:
    """Where the compressor's past is unknown, it counts as having just switched.

    Give it steady time: a wall clock that is set forward would shorten the minimum times.
    """

    def __init__(self, site: Site, switching: Switching | None = None) -> None:
        self._pump, self._tank = site.heat_pump, site.tank
        self._margin_k = site.safety.tank_margin_k
        self.switching = switching or Switching()
        self._too_cold = self._too_hot = False
        self._tank_c = math.nan
        self._demand_kw, self._demand_s = 0.0, -math.inf

    def observe(
        self, time_s: float, speed_pct: float, tank_c: float, demand_kw: float = math.nan
    ) -> None:
        """Take measured speed, mean tank temperature and the building's draw; NaN for a bad one."""
        self._tank_c = tank_c
        if not math.isnan(demand_kw):
            weight = min(1.0, abs(time_s - self._demand_s) / _DEMAND_MEMORY_S)
            self._demand_kw += weight * (demand_kw - self._demand_kw)
            self._demand_s = time_s
        if not math.isnan(tank_c):
            self._too_cold = tank_c < self._tank.min_c - (0 if self._too_cold else self._margin_k)
            self._too_hot = tank_c > self._tank.max_c + (0 if self._too_hot else self._margin_k)
        if math.isnan(speed_pct):
            return
        past = self.switching
        shortest_s = max(_SETTLE_S, min(self._pump.min_on_s, self._pump.min_off_s))
        may_have_cycled = time_s - past.seen_s > shortest_s
        clock_went_back = time_s < past.edge_s
        if past.running != (speed_pct > 0) or may_have_cycled or clock_went_back:
            past.is_assumed = past.running is None or not 0 <= time_s - past.seen_s <= _BLIND_S
            past.running, past.edge_s = speed_pct > 0, time_s
        past.seen_s = time_s

    def forget(self) -> None:
        """What was seen of the compressor has turned out to be wrong."""
        self.switching.running = None

    def needs_thermostat(self, time_s: float) -> bool:
        """Whether a pause that we merely assume keeps a cool tank from being heated."""
        on, since_s = self._state(time_s)
        is_locked = not on and time_s - since_s < self._pump.min_off_s
        return is_locked and self.switching.is_assumed and self._coolness() > 0

    def allow(self, time_s: float, request_pct: float) -> AllowedSpeed:
        """The set point that may go to the plant in place of `request_pct`."""
        pump = self._pump
        verdict = self._within_limits(request_pct)
        on, since_s = self._state(time_s)
        if on and not verdict.speed_pct and time_s - since_s < pump.min_on_s:
            return AllowedSpeed(pump.min_speed_pct, "minimum on time")
        if on and not verdict.speed_pct and self._pause_would_chill():
            span_pct = pump.max_speed_pct - pump.min_speed_pct
            speed_pct = pump.min_speed_pct + math.floor(self._coolness() * span_pct)
            return AllowedSpeed(speed_pct, "tank too cold for a pause")
        if not on and verdict.speed_pct and time_s - since_s < pump.min_off_s:
            return AllowedSpeed(0.0, "minimum off time")
        return verdict

    def wrote(self, time_s: float, speed_pct: float) -> None:
        """Note a set point that went to the plant, whose effect shows only after the dead time."""
        if (speed_pct > 0) != self._state(time_s)[0]:
            self.switching.ordered, self.switching.order_s = speed_pct > 0, time_s

    def _coolness(self) -> float:
        """From 0 to 1 as the tank falls through the lowest fifth of its band."""
        share = (self._tank_c - self._tank.min_c) / (self._tank.max_c - self._tank.min_c)
        return 0.0 if math.isnan(share) else min(1.0, max(0.0, 1 - share / _COOL_SHARE))

    def _pause_would_chill(self) -> bool:
        """A stop cannot be taken back before the minimum off time is over."""
        tank = self._tank
        fall_k = self._demand_kw * self._pump.min_off_s / (WATER_KJ_PER_L_K * tank.volume_l)
        return self._tank_c < min(tank.max_c, tank.min_c - self._margin_k + fall_k)

    def _within_limits(self, request_pct: float) -> AllowedSpeed:
        pump = self._pump
        if self._too_hot:
            return AllowedSpeed(0.0, "tank too hot" if request_pct else "")
        if self._too_cold and request_pct != pump.max_speed_pct:
            return AllowedSpeed(pump.max_speed_pct, "tank too cold")
        speed_pct = min(max(request_pct, pump.min_speed_pct), pump.max_speed_pct)
        speed_pct = speed_pct if request_pct > 0 else 0.0
        return AllowedSpeed(speed_pct, "" if speed_pct == request_pct else "speed limit")

    def _state(self, time_s: float) -> tuple[bool, float]:
        """On or off, and since when."""
        past = self.switching
        if past.running is None:
            return False, time_s
        unanswered_from_s = max(past.edge_s, time_s - self._pump.dead_time_s - _ORDER_LIFE_S)
        if past.order_s is not None and unanswered_from_s <= past.order_s <= time_s:
            return past.ordered, past.order_s
        return past.running, past.edge_s
