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
    building, times_s = site.building, np.asarray(times_s, float)
    if not building.is_used or not building.periods:
        return np.full(times_s.shape, building.band_k if building.is_used else 0.0)
    minutes, places = np.unique(times_s // 60, return_inverse=True)
    zone = site.zone
    bands_k = [_band_at_k(site, datetime.fromtimestamp(60 * minute, zone)) for minute in minutes]
    return np.array(bands_k, float)[places].reshape(times_s.shape)


def _band_at_k(site: Site, moment: datetime) -> float:
    for period in reversed(site.building.periods):
        if _covers(period, moment.time()) and (
            period.days == "all"
            or (period.days == "off") == _is_day_off(site.timezone, site.forecast, moment.date())
        ):
            return period.band_k
    return site.building.band_k


def _covers(period: BandPeriod, clock: time) -> bool:
    if period.start < period.end:
        return period.start <= clock < period.end
    return clock >= period.start or clock < period.end


@lru_cache(maxsize=1024)
def _is_day_off(timezone: str, settings: Forecasting, day: date) -> bool:
    from heatflex.site.calendar import Calendar  # The holidays are slow to load.

    return bool(Calendar(Site(timezone=timezone, forecast=settings)).days_off([day])[0])
