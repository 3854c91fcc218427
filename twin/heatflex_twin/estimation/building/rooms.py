"""How much of the rooms' temperature is our doing.

A sensor has an error of its own, the sun warms, and a set-back cools: none of that is heat that we
stored or owe. Our part lies between the offset, if the room control did all that it was asked, and
the mass's pull, if it could do nothing. The sensor says where in between, as far as it is to be
trusted. It loses that trust by often lying outside, and the offset and the meter then count.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from heatflex_twin.estimation.building.model import FURNITURE_LAG_H, Thermal

STEP_H = 0.25

_FURNITURE_FOLLOWS = -math.expm1(-STEP_H / FURNITURE_LAG_H)
_SLOWEST_CONTROL_H = 2.0
_TRUSTED_DISTURBANCE_K, _DISTURBANCE_MEMORY_H = 0.05, 24.0
# So slowly that the usual reading outlasts a sunny day or a night's set-back.
_USUAL_FOLLOWS_H, _USUAL_REACH_K = 6.0, 0.2
_SET_BACK_K = 0.3
_NO_HEAT_K = 0.03
"""Heat that would lift the air by less counts as none."""


class Quarter(NamedTuple):
    """Means of a quarter-hour; NaN where nothing was measured."""

    room_c: float
    offset_k: float
    heat_kw: float
    starved_share: float
    """Of the time, that in which the tank was too cold for the building."""
    outdoor_c: float
    sun_w_per_m2: float


class Effect(NamedTuple):
    air_k: float
    heat_kw: float
    is_clear: bool
    """Whether heat and air show the building, and not a valve that is shut anyway."""


@dataclass
class Rooms:
    mass_k: float = 0.0
    furniture_k: float = 0.0
    surplus_kh: float = 0.0
    usual_c: float = math.nan
    """What the sensors read without an offset."""
    disturbance_k2: float = 0.0
    """The mean square of what no offset explains."""
    slow_offset_k: float = 0.0
    """As the slowest room control would follow it."""
    demand_kw: float = 0.0
    """The latest, without our part."""

    def follow(self, thermal: Thermal, share: float, seen: Quarter) -> Effect:
        """Advance by a quarter-hour. `share` of the metered buildings takes the offset."""
        offset_k = 0.0 if math.isnan(seen.offset_k) else seen.offset_k
        storing_kw_per_k = thermal.storing_kw_per_k(STEP_H)
        quick_kw_per_k = thermal.air_kwh_per_k * _FURNITURE_FOLLOWS / STEP_H
        air_kw_per_k = thermal.heat_loss_kw_per_k + storing_kw_per_k + quick_kw_per_k
        free_k = (storing_kw_per_k * self.mass_k + quick_kw_per_k * self.furniture_k) / air_kw_per_k
        asked_kw = air_kw_per_k * (offset_k - free_k)
        their_heat_kw = share * seen.heat_kw + (1 - share) * min(asked_kw, 0.0)
        is_shut = their_heat_kw < _NO_HEAT_K * air_kw_per_k

        air_k, trust = offset_k, 0.0
        if is_shut:
            air_k = min(free_k, max(offset_k, free_k - share * self.demand_kw / air_kw_per_k))
        if not math.isnan(seen.room_c):
            sensed_k, outside_k = self._read(seen, offset_k, free_k)
            trust = 1 / (1 + self.disturbance_k2 / _TRUSTED_DISTURBANCE_K**2)
            if is_shut and abs(outside_k) > _SET_BACK_K:
                air_k = free_k
            elif is_shut:
                air_k += trust * (min(sensed_k, free_k) - air_k)
            else:
                air_k += trust * (sensed_k - air_k)

        heat_kw = air_kw_per_k * (air_k - free_k)
        self.mass_k += (air_k - self.mass_k) * -math.expm1(-STEP_H / thermal.mass_lag_h)
        self.furniture_k += (air_k - self.furniture_k) * _FURNITURE_FOLLOWS
        self.surplus_kh += air_k * STEP_H
        self.slow_offset_k += (offset_k - self.slow_offset_k) * STEP_H / _SLOWEST_CONTROL_H
        if not math.isnan(seen.heat_kw):
            self.demand_kw = max(seen.heat_kw - heat_kw, 0.0)
        return Effect(air_k, heat_kw, not is_shut or (trust > 0.5 and air_k < free_k - _NO_HEAT_K))

    def _read(self, seen: Quarter, offset_k: float, free_k: float) -> tuple[float, float]:
        """The sensed deviation in two parts: what can be ours, and the rest."""
        if math.isnan(self.usual_c):
            self.usual_c = seen.room_c - offset_k
        sensed_k, reach_k = seen.room_c - self.usual_c, (offset_k, free_k, self.slow_offset_k)
        # Rooms that cool because the tank is cold are our doing, however far they fall.
        lowest_k = -math.inf if seen.starved_share > 0 else min(reach_k)
        ours_k = min(max(sensed_k, lowest_k), max(reach_k))
        outside_k = sensed_k - ours_k
        pull_k = min(max(outside_k, -_USUAL_REACH_K), _USUAL_REACH_K)
        self.usual_c += pull_k * STEP_H / _USUAL_FOLLOWS_H
        self.disturbance_k2 += (outside_k**2 - self.disturbance_k2) * STEP_H / _DISTURBANCE_MEMORY_H
        return ours_k, outside_k
