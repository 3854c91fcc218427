"""How far the rooms may stray from their set point, by the building's clock."""

from __future__ import annotations

from datetime import date, datetime, time
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heatflex.site import Site
from heatflex.site.building import BandPeriod
from heatflex.site.forecasting import Forecasting


def room_band_k(site: Site, times_s: ArrayLike) -> NDArray[np.float64]:
    """The band at each Unix time, to either side of the set point. 0 without `[building]`."""
    return _by_clock(site, times_s, "band_k", site.building.band_k * site.building.is_used)


def room_set_back_k(site: Site, times_s: ArrayLike) -> NDArray[np.float64]:
    """What the room control itself adds to the set point: negative while heating."""
    return -site.warming_sign * _by_clock(site, times_s, "set_back_k", 0.0)


def room_deviation_k(site: Site, room_c: ArrayLike, set_back_k: ArrayLike) -> NDArray[np.float64]:
    """From the set point. Rooms take hours to follow a set-back, so all of their way there is 0."""
    above_k = np.subtract(room_c, site.building.set_point_c)
    return above_k - np.clip(above_k, np.minimum(set_back_k, 0.0), np.maximum(set_back_k, 0.0))


def _by_clock(site: Site, times_s: ArrayLike, key: str, usual_k: float) -> NDArray[np.float64]:
    building, times_s = site.building, np.asarray(times_s, float)
    if not building.is_used or all(getattr(own, key) == usual_k for own in building.periods):
        return np.full(times_s.shape, usual_k)
    minutes, places = np.unique(times_s // 60, return_inverse=True)
    zone = site.zone
    periods = (_period_at(site, datetime.fromtimestamp(60 * minute, zone)) for minute in minutes)
    kelvins = [getattr(period, key) if period else usual_k for period in periods]
    return np.array(kelvins, float)[places].reshape(times_s.shape)


def _period_at(site: Site, moment: datetime) -> BandPeriod | None:
    for period in reversed(site.building.periods):
        if _covers(period, moment.time()) and (
            period.days == "all"
            or (period.days == "off") == _is_day_off(site.timezone, site.forecast, moment.date())
        ):
            return period
    return None


def _covers(period: BandPeriod, clock: time) -> bool:
    if period.start < period.end:
        return period.start <= clock < period.end
    return clock >= period.start or clock < period.end


@lru_cache(maxsize=1024)
def _is_day_off(timezone: str, settings: Forecasting, day: date) -> bool:
    from heatflex.site.calendar import Calendar  # The holidays are slow to load.

    return bool(Calendar(Site(timezone=timezone, forecast=settings)).days_off([day])[0])
