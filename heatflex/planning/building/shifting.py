"""From messages to the building's plan, and from that to the demand that the tank will see."""

from __future__ import annotations

from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.intervals import INTERVAL_S, intervals_between, intervals_to_midnight
from heatflex.market.product import market_zone
from heatflex.messages import BuildingState, Forecast, Offer, Plan, PlantState
from heatflex.planning.building.storage import Task, plan_storage, storing_kw_per_k
from heatflex.planning.building.task import pose_task, trust
from heatflex.planning.posing import per_interval
from heatflex.planning.problem import Array
from heatflex.site import Site

_INTERVAL_H = INTERVAL_S / 3600
_HOUR = 3600 // INTERVAL_S
# Beyond this many hours, a step of the plan is two hours long.
_HOURLY_H = 12
# A bid leaves part of the band to later plans, which absorb the forecast's errors in it.
_BID_BAND_SHARE = 0.8
_ERRORS_LEFT_SHARE = 0.5
# A reserve fails by an error of about this many deviations, which lasts for about so many hours.
_FAILING_SIGMAS, _FAILING_H = 4.0, 3.0
# Within the hour, offsets are planned anew before a reserve begins or ends, and with the tank this
# near an end of its band.
_NEAR_SHARE = 0.05


class Shift(NamedTuple):
    """By quarter-hour. Without a building, the offsets are empty."""

    forecast: Forecast
    """With `heat_kw` added."""
    offset_k: tuple[float, ...] = ()
    heat_kw: tuple[float, ...] = ()

    def added_to(self, plan: Plan) -> Plan:
        if not self.offset_k:
            return plan
        count = len(plan.on)
        shift = {"room_offset_k": self.offset_k[:count], "shifted_kw": self.heat_kw[:count]}
        return plan.model_copy(update=shift)


class BuildingPlanner:
    """Chooses the room offsets. Bidder and dispatcher then serve the demand that results."""

    def __init__(self) -> None:
        self._start: datetime | None = None
        self._offset_k: Array = np.zeros(0)
        self._band_k: Array = np.zeros(0)
        self._held_kw: tuple[float, ...] = ()

    def for_bid(
        self, site: Site, forecast: Forecast, state: PlantState, award: Offer | None, open_from: int
    ) -> Shift:
        """From the interval `open_from` on, reserves are still to be sold."""
        if not (site.building.is_used and state.building):
            return Shift(forecast)
        firsts = _first_intervals(forecast, len(forecast.heat_kw) // _HOUR)
        task = pose_task(site, forecast, state, award, open_from, firsts)
        offset_k = _by_interval_k(task._replace(band_k=task.band_k * _BID_BAND_SHARE), is_bid=True)
        return _shift(site, forecast, state, offset_k, _each_interval(task, task.band_k))

    def for_dispatch(
        self, site: Site, forecast: Forecast, state: PlantState, award: Offer
    ) -> Shift:
        if not (site.building.is_used and state.building):
            return Shift(forecast)
        start, held_kw = forecast.start, award.since(forecast.start).reserve_kw
        age = intervals_between(self._start, start) if self._start else -1
        is_fresh = 0 <= age <= _since_hour(start) and self._held_kw[age:] == held_kw
        is_due = _is_pressed(site, state) or any(held_kw[:1]) != any(held_kw[1:2])
        if not is_fresh or age >= len(self._offset_k) or is_due:
            open_from = max(len(held_kw), intervals_to_midnight(start, market_zone(site)))
            firsts = _first_intervals(forecast, _HOURLY_H)
            task = pose_task(site, forecast, state, award, open_from, firsts)
            self._offset_k = _by_interval_k(task, is_bid=False)
            self._band_k = _each_interval(task, task.band_k)
            self._start, self._held_kw, age = start, held_kw, 0
        offset_k, band_k = (
            per_interval(kelvins[age:].tolist(), len(forecast.heat_kw))
            for kelvins in (self._offset_k, self._band_k)
        )
        return _shift(site, forecast, state, offset_k, band_k)


def _is_pressed(site: Site, state: PlantState) -> bool:
    low_c, high_c = (state.min_c_ahead or (site.tank.min_c,))[0], site.tank.max_c
    near_k = _NEAR_SHARE * (high_c - low_c)
    return not low_c + near_k < state.tank_c < high_c - near_k


def _by_interval_k(task: Task, is_bid: bool) -> Array:
    offset_k = plan_storage(task, in_whole_blocks=is_bid).offset_k
    return _each_interval(task, offset_k.round(2))


def _each_interval(task: Task, by_step: Array) -> Array:
    return by_step.repeat(np.rint(task.hours / _INTERVAL_H).astype(int))


def _since_hour(start: datetime) -> int:
    return round(start.timestamp() / INTERVAL_S) % _HOUR


def _first_intervals(forecast: Forecast, hourly_h: int) -> NDArray[np.int64]:
    """Of each step: quarter-hours up to a full hour, `hourly_h` hours, and then pairs of hours."""
    count, hour = len(forecast.heat_kw), _HOUR - _since_hour(forecast.start)
    coarse = hour + hourly_h * _HOUR
    firsts = np.r_[0:hour, hour:coarse:_HOUR, coarse : count : 2 * _HOUR]
    return firsts[firsts < count]


def _shift(
    site: Site, forecast: Forecast, state: PlantState, offset_k: Array, band_k: Array
) -> Shift:
    """Later plans absorb part of an error, but no more than the band leaves them room for."""
    building, demand_kw = state.building, np.array(forecast.heat_kw)
    assert building is not None
    offset_k = offset_k * building.is_seen
    heat_kw = _shifted_kw(building, offset_k, site.building.share * demand_kw)
    shifted = {"heat_kw": tuple((demand_kw + heat_kw).tolist())}
    if forecast.day_ahead_std_kw:
        left = 1 - trust(building) * (1 - _ERRORS_LEFT_SHARE)
        std_kw = per_interval(forecast.day_ahead_std_kw, len(heat_kw))
        kw_per_k = building.heat_loss_kw_per_k + storing_kw_per_k(building, _FAILING_H)
        spare_kw = kw_per_k * np.maximum(band_k - offset_k, 0.0)
        left_kw = np.maximum(std_kw * left, std_kw - spare_kw / _FAILING_SIGMAS)
        std_kw = np.hypot(left_kw, building.doubt_share * heat_kw * _ERRORS_LEFT_SHARE)
        shifted["day_ahead_std_kw"] = tuple(std_kw.tolist())
    return Shift(
        forecast.model_copy(update=shifted), tuple(offset_k.tolist()), tuple(heat_kw.tolist())
    )


def _shifted_kw(building: BuildingState, offset_k: Array, movable_kw: Array) -> Array:
    """A room control can hold back no more than the demand."""
    loss, mass_k = building.heat_loss_kw_per_k, building.mass_k
    storing = float(storing_kw_per_k(building, _INTERVAL_H))
    quick, air_k = building.air_kwh_per_k / _INTERVAL_H, building.offset_k
    taken = storing * _INTERVAL_H / (building.time_constant_h * loss)
    shifted_kw = []
    for asked_k, most_kw in zip(offset_k.tolist(), movable_kw.tolist(), strict=True):
        given_back_kw = storing * mass_k + quick * air_k
        shifted_kw.append(max(-most_kw, (loss + storing + quick) * asked_k - given_back_kw))
        air_k = (shifted_kw[-1] + given_back_kw) / (loss + storing + quick)
        mass_k += taken * (air_k - mass_k)
    return np.array(shifted_kw)
