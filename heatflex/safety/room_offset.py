"""The room offset on a live plant: what the sensors say, and what the driver lets through."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from heatflex.equipment.room_band import room_band_k, room_deviation_k, room_set_back_k
from heatflex.safety.room_guard import RoomGuardState, allowed_offset_k
from heatflex.safety.sample import Sample
from heatflex.site import Site
from heatflex.site.connections import ROOM_OFFSET, SUN, room_points

_STEPS_PER_K = 100
_LONGEST_LIFE_S = 10.0
"""Of a request, however long `safety.command_timeout_s` is."""


class SensedRooms(NamedTuple):
    """In the order of `twin.habits.Activity`."""

    room_c: float
    """The mean; NaN while a sensor is lost."""
    room_offset_k: float
    """The offset in force, which is none while the PLC has the plant."""
    sun_w_per_m2: float


def sensed_rooms(site: Site, sample: Sample) -> SensedRooms:
    room_c = float(np.mean([sample.value(name) for name in room_points(site.building.sensors)]))
    is_followed = sample.values.get("remote_active", sample.value("remote_enable")) == 1
    return SensedRooms(room_c, sample.value(ROOM_OFFSET) if is_followed else 0.0, sample.value(SUN))


class RoomOffset:
    """Times are steady, but for the sample's own. Without `[building]` it writes nothing."""

    def __init__(self, site: Site) -> None:
        self._site, self._guard = site, RoomGuardState()
        self.life_s = min(site.safety.command_timeout_s, _LONGEST_LIFE_S)
        self.withheld = ""
        """Why the rooms' temperatures keep a request from being passed on."""
        self._request_k, self._requested_s = 0.0, -math.inf
        self._shown_k = math.nan
        self._band_k = self._coldest_k = self._warmest_k = math.nan

    def observe(self, sample: Sample) -> None:
        building = self._site.building
        if building.is_used:
            rooms_c = np.array([sample.value(name) for name in room_points(building.sensors)])
            set_back_k = room_set_back_k(self._site, sample.time.timestamp())
            rooms_k = room_deviation_k(self._site, rooms_c, set_back_k)
            self._coldest_k, self._warmest_k = rooms_k.min(), rooms_k.max()
            self._band_k = float(room_band_k(self._site, sample.time.timestamp()))
            self._shown_k = sample.value(ROOM_OFFSET)

    def request(self, time_s: float, offset_k: float) -> None:
        """It lapses unless repeated."""
        self._request_k, self._requested_s = offset_k, time_s

    def changes(self, time_s: float, life_s: float) -> dict[str, float]:
        """What has to be written while we hold the plant."""
        request_k = self._request_k if time_s - self._requested_s <= life_s else 0.0
        allowed_k = allowed_offset_k(
            self._guard, time_s, request_k, self._band_k, self._coldest_k, self._warmest_k
        )
        is_barred = request_k and self._band_k and not allowed_k
        self.withheld = _why_withheld(self._coldest_k) if is_barred else ""
        # Towards zero, so that rounding never leaves the band.
        return self._to(math.trunc(round(allowed_k * _STEPS_PER_K, 6)) / _STEPS_PER_K)

    def clearing(self) -> dict[str, float]:
        """What has to be written on a hand-back."""
        self.withheld = ""
        return self._to(0.0)

    def doubt(self, values: dict[str, float]) -> None:
        """Call it before a write: one whose answer is lost may have arrived all the same."""
        if ROOM_OFFSET in values:
            self._shown_k = math.nan

    def wrote(self, values: dict[str, float]) -> None:
        self._shown_k = values.get(ROOM_OFFSET, self._shown_k)

    def _to(self, offset_k: float) -> dict[str, float]:
        is_there = abs(offset_k - self._shown_k) < 0.5 / _STEPS_PER_K
        return {ROOM_OFFSET: offset_k} if self._site.building.is_used and not is_there else {}


def _why_withheld(coldest_k: float) -> str:
    if math.isnan(coldest_k):
        return "a room sensor is lost"
    return "a room was beyond its band within the last hour, and the offset would take it further"
