"""Synthetic buildings, and short ways to ask for their forecasts."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from heatflex.forecast import Forecaster
from heatflex.intervals import PLAN_LEAD, day_start
from heatflex.site import Site

SITE = Site(timezone="Europe/Zurich")
DAY = date(2025, 2, 12)
MIDNIGHT = day_start(DAY, SITE.zone)


def site_with(**forecast):
    return Site(timezone=SITE.timezone, forecast=forecast)


def wander(noise, count, memory):
    kept = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise.standard_normal(count))


def building(days_before=35, days_after=3, day=DAY, step="1h", noise_kw=1.0, outdoor=None, seed=0):
    """1.5 kW a kelvin below 16 °C, 6 kW more in working hours, and noise that lasts 3 hours."""
    first, end = (day_start(day + timedelta(n), SITE.zone) for n in (-days_before, days_after))
    index = pd.date_range(first, end, freq=step, inclusive="left").tz_convert(SITE.zone)
    per_hour = pd.Timedelta("1h") / pd.Timedelta(step)
    noise, hour = np.random.default_rng(seed), index.hour.to_numpy()
    outdoor_c = 3 * np.cos((hour - 15) * np.pi / 12) + 3 * wander(noise, len(index), 48 * per_hour)
    outdoor_c += 2 if outdoor is None else outdoor(index)
    working = (index.day_of_week < 5) & (hour >= 7) & (hour < 18)
    heat_kw = 5 + 1.5 * (16 - outdoor_c).clip(0) + 6 * working
    heat_kw += noise_kw * wander(noise, len(index), 3 * per_hour)
    return pd.DataFrame({"heat_kw": heat_kw, "outdoor_c": outdoor_c}, index)


def ask(history, start=MIDNIGHT, intervals=96, weather="measured", forecaster=None):
    weather = history["outdoor_c"] if isinstance(weather, str) else weather
    forecaster = forecaster or Forecaster(SITE)
    return forecaster.forecast(start - PLAN_LEAD, start, intervals, history, weather)


def truth_kw(history, forecast):
    quarters = pd.date_range(forecast.start, periods=len(forecast.heat_kw), freq="15min")
    return history["heat_kw"].reindex(quarters, method="ffill").to_numpy()


def rmse_kw(history, forecast):
    return np.sqrt(np.mean((forecast.heat_kw - truth_kw(history, forecast)) ** 2))


def width_kw(forecast):
    return np.subtract(forecast.high_kw, forecast.low_kw)
