"""The driver's rules for a plant that cools: against freezing, and for a change of duty."""

from __future__ import annotations

import math

from heatflex.intervals import INTERVAL_S, PLAN_LEAD_S
from heatflex.safety.sample import Sample
from heatflex.site import Site
from heatflex.site.connections import COOLING_MODE, tank_points
from heatflex.site.cooling import Duty

UNKNOWN_DUTY = f"{COOLING_MODE} is not read, so the unit's duty is unknown"
CHANGING_OVER = "the unit changes its duty, and the tank has yet to settle in its new band"
OTHER_DUTY = "the tank's temperature is that of the other duty"

_THAWED_K = 2.0
_SETTLING_S = INTERVAL_S + PLAN_LEAD_S
"""By then no plan of the old duty is left."""


class FreezeWatch:
    """The tank's mean hides a freezing bottom, so this goes by the coldest sensor."""

    def __init__(self) -> None:
        self.is_freezing = False

    def observe(self, site: Site, sample: Sample) -> None:
        """`site` is in its present duty."""
        names = tank_points(site.tank.sensors) if site.cools else ()
        coldest_c = min((sample.values.get(name, math.inf) for name in names), default=math.inf)
        margin_k = _THAWED_K if self.is_freezing else 0.0
        self.is_freezing = coldest_c <= site.heat_pump.cutout_c + margin_k


class DutyWatch:
    """Which duty the unit has. The PLC reverses it, and takes the tank to its other band.

    Full speed in the wrong duty would drive the tank ever further from the band that heatflex
    aims at. So heatflex stays away until the tank itself shows that both mean the same.
    """

    def __init__(self, site: Site, duty: Duty | None, is_changing: bool) -> None:
        self._site, self.duty, self.is_changing = site, duty, is_changing
        self._since_s = math.nan
        self.cause = ""
        """Why the PLC has to have the plant."""

    def observe(self, steady_s: float, sample: Sample) -> None:
        site = self._site
        if site.heat_pump.duty != "reversible":
            self.duty, self.is_changing = site.heat_pump.duty, False
            return
        told = self._told(sample)
        if told and told != self.duty:
            self.is_changing, self.duty, self._since_s = self.duty is not None, told, steady_s
        elif not self._since_s <= steady_s:
            self._since_s = steady_s
        # How far the tank is from each band's near end. A curve's lowest value is what counts.
        tank_c = sample.mean_tank_c(site.tank.sensors)
        lacks_k = min((site.tank.min_c, *site.heating_curve.supply_c)) - tank_c
        exceeds_k = tank_c - site.cooling.max_c
        own_k, other_k = (exceeds_k, lacks_k) if self.duty == "cooling" else (lacks_k, exceeds_k)
        if own_k <= 0 and steady_s - self._since_s >= _SETTLING_S:
            self.is_changing = False
        causes = {
            UNKNOWN_DUTY: not told,
            CHANGING_OVER: self.is_changing,
            OTHER_DUTY: other_k < own_k,
        }
        self.cause = next((cause for cause, holds in causes.items() if holds), "")

    def _told(self, sample: Sample) -> Duty | None:
        if dated := self._site.cooling.duty_on(sample.time.astimezone(self._site.zone).date()):
            return dated
        if COOLING_MODE not in sample.values:
            return None
        return "cooling" if sample.values[COOLING_MODE] else "heating"
