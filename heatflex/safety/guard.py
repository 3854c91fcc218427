"""The driver's last word on every set point: speed limits, tank limits and minimum times."""

from __future__ import annotations

import math
from typing import NamedTuple

from pydantic import BaseModel

from heatflex.site import Site

_SETTLE_S = 30.0


class Switching(BaseModel):
    """What the guard has to remember across a restart."""

    running: bool | None = None
    edge_s: float = 0.0
    """When the compressor was last seen to start or stop."""
    seen_s: float = 0.0
    ordered: bool = False
    order_s: float | None = None
    """When we last told it to start or stop."""


class Verdict(NamedTuple):
    speed_pct: float
    limit: str = ""
    """The rule that changed the request, if one did."""


class Guard:
    """Where the compressor's past is unknown, it counts as having just switched."""

    def __init__(self, site: Site, switching: Switching | None = None) -> None:
        self._pump, self._tank = site.heat_pump, site.tank
        self._margin_k = site.safety.tank_margin_k
        self.switching = switching or Switching()
        self._too_cold = self._too_hot = False

    def observe(self, time_s: float, speed_pct: float, tank_c: float) -> None:
        """Take the measured speed and the mean tank temperature; NaN for a bad one."""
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
            past.running, past.edge_s = speed_pct > 0, time_s
        past.seen_s = time_s

    def allow(self, time_s: float, request_pct: float) -> Verdict:
        """The set point that may go to the plant in place of `request_pct`."""
        pump = self._pump
        verdict = self._within_limits(request_pct)
        on, since_s = self._state(time_s)
        if on and not verdict.speed_pct and time_s - since_s < pump.min_on_s:
            return Verdict(pump.min_speed_pct, "minimum on time")
        if not on and verdict.speed_pct and time_s - since_s < pump.min_off_s:
            return Verdict(0.0, "minimum off time")
        return verdict

    def wrote(self, time_s: float, speed_pct: float) -> None:
        """Note a set point that went to the plant, whose effect shows only after the dead time."""
        if (speed_pct > 0) != self._state(time_s)[0]:
            self.switching.ordered, self.switching.order_s = speed_pct > 0, time_s

    def _within_limits(self, request_pct: float) -> Verdict:
        pump = self._pump
        if self._too_hot:
            return Verdict(0.0, "tank too hot" if request_pct else "")
        if self._too_cold and request_pct != pump.max_speed_pct:
            return Verdict(pump.max_speed_pct, "tank too cold")
        speed_pct = min(max(request_pct, pump.min_speed_pct), pump.max_speed_pct)
        speed_pct = speed_pct if request_pct > 0 else 0.0
        return Verdict(speed_pct, "" if speed_pct == request_pct else "speed limit")

    def _state(self, time_s: float) -> tuple[bool, float]:
        """On or off, and since when."""
        past = self.switching
        if past.running is None:
            return False, time_s
        unanswered_from_s = max(past.edge_s, time_s - self._pump.dead_time_s - _SETTLE_S)
        if past.order_s is not None and unanswered_from_s <= past.order_s <= time_s:
            return past.ordered, past.order_s
        return past.running, past.edge_s
