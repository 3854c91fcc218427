"""Seeded synthetic inputs, for the demo and for tests. Nothing here is measured."""

from __future__ import annotations

from datetime import date, timedelta

import numpy as np
import pandas as pd

from heatflex.intervals import day_start
from heatflex.market.product import product_of
from heatflex.market.tariff import read_tariff
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.synthetic_signal import synthetic_signal_for, wander
from heatflex.site import Site

DEMO_START, SUMMER_START = date(2025, 1, 20), date(2025, 7, 21)
_HISTORY_DAYS = 42
_SIGNAL_DAYS = 3
_SUMMER_WARMER_K = 26.0


def synthetic_inputs(site: Site, days: int = 3, seed: int = 0, start: date | None = None) -> Inputs:
    """A building that loads the plant to about three quarters, in winter or in summer."""
    start = start or (SUMMER_START if site.cools else DEMO_START)
    duty = site.duty_on(start)
    change_over, site = site.cooling.change_over(start), site.in_duty(duty)
    weather, habits, grid = np.random.default_rng(seed).spawn(3)
    first, last = (
        day_start(start + timedelta(days=offset), site.zone)
        for offset in (-_HISTORY_DAYS, days + 2)
    )
    index = pd.date_range(first, last, freq="15min", inclusive="left").tz_convert(site.zone)
    hour = index.hour.to_numpy() + index.minute.to_numpy() / 60

    daily_c = 2.5 * np.cos((hour - 15) * np.pi / 12)
    outdoor_c = 1.0 + daily_c + 2.0 * wander(weather, len(index), memory_steps=200)
    morning = np.exp(-(((hour - np.where(index.day_of_week < 5, 7, 9)) / 1.5) ** 2))
    evening = np.exp(-(((hour - 19) / 2.5) ** 2))
    load = 0.70 + 0.022 * (1 - outdoor_c) + 0.10 * morning + 0.08 * evening
    if site.cools:
        outdoor_c += _SUMMER_WARMER_K
        busy = np.exp(-(((hour - 14) / 4) ** 2)) * np.where(index.day_of_week < 5, 1.0, 0.4)
        load = 0.66 + 0.022 * (outdoor_c - 1 - _SUMMER_WARMER_K) + 0.12 * busy
    load += 0.035 * wander(habits, len(index), memory_steps=10)
    capacity_kw = site.heat_pump.cop * site.heat_pump.max_kw
    demand = pd.DataFrame(
        {"heat_kw": capacity_kw * np.maximum(load, 0), "outdoor_c": outdoor_c}, index=index
    )
    signal_days = synthetic_signal_for(product_of(site), grid, _SIGNAL_DAYS)
    source, tariff = "the synthetic demand", read_tariff(site, start)
    return Inputs(
        demand,
        signal_days,
        start,
        site.zone,
        source,
        synthetic=True,
        tariff=tariff,
        duty=duty,
        change_over=change_over,
    )
