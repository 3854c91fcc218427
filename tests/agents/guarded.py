"""The guard's functions around one state."""

import math

from heatflex.safety import guard
from heatflex.safety.interlock import Switching
from heatflex.safety.limits import Measured, limits_of


class Guard:
    def __init__(self, site, switching=None):
        self._given = limits_of(site), (switching or Switching()).restored()

    @property
    def switching(self):
        stored = Switching()
        stored.update(self._given[1])
        return stored

    def observe(self, time_s, speed_pct, tank_c, demand_kw=math.nan):
        seen = Measured(math.nan, speed_pct, math.nan, tank_c, demand_kw, 1.0)
        guard.observe(*self._given, time_s, seen)

    def allow(self, time_s, request_pct):
        speed_pct, limit = guard.allow(*self._given, time_s, request_pct)
        return speed_pct, limit.text

    def wrote(self, time_s, speed_pct):
        guard.wrote(*self._given, time_s, speed_pct)
