"""What is tapped from a simulated hot-water cylinder: a user's file, or synthetic draws."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.series import ReadOptions
from heatflex.simulation.inputs import Inputs
from heatflex.site import Site
from heatflex.site_files import read_heat_demand

# A quarter of the draws are showers, and the rest are taps.
_SHOWER_SHARE, _SHOWER_KWH, _SHOWER_MINUTES, _TAP_KWH = 0.25, 1.4, 6, 0.15
_DAY_MINUTES = 1440
_MOST_DAYS = 733


def with_logged_draws(
    inputs: Inputs, site: Site, path: Path | None, options: ReadOptions | None = None
) -> Inputs:
    if path is None:
        return inputs
    if not site.hot_water.volume_l:
        raise InputError(
            f"--hot-water {path}: the site has no cylinder. "
            "Give hot_water.volume_l and hot_water.kwh_per_day in the site file."
        )
    draws_kw = read_heat_demand(path, site, options, "hot-water")["heat_kw"]
    return replace(inputs, hot_water_kw=draws_kw, hot_water_source=str(path))


def with_draws(inputs: Inputs, site: Site, seed: int) -> Inputs:
    """Synthetic ones, with morning and evening peaks, where a cylinder has no logged draws."""
    if not site.hot_water.volume_l or inputs.hot_water_kw is not None:
        return inputs
    days = min(_MOST_DAYS, max(0, (inputs.demand.index[-1] - inputs.day_start()).days) + 2)
    index = pd.date_range(inputs.day_start(), periods=days * _DAY_MINUTES, freq="min")
    local = index.tz_convert(inputs.zone)
    shape = _daily_shape(local.hour.to_numpy() + local.minute.to_numpy() / 60)
    mean_kwh = _SHOWER_SHARE * _SHOWER_KWH + (1 - _SHOWER_SHARE) * _TAP_KWH
    rate = shape / shape.mean() * site.hot_water.kwh_per_day / mean_kwh / _DAY_MINUTES
    showers, taps = (
        np.random.default_rng([seed, kind]).poisson(rate * share)
        for kind, share in ((4, _SHOWER_SHARE), (5, 1 - _SHOWER_SHARE))
    )
    lasting = np.convolve(showers, np.full(_SHOWER_MINUTES, _SHOWER_KWH / _SHOWER_MINUTES))
    draws_kw = 60 * (lasting[: len(index)] + _TAP_KWH * taps)
    return replace(inputs, hot_water_kw=pd.Series(draws_kw, index))


def _daily_shape(hour: np.ndarray) -> np.ndarray:
    morning, evening = np.exp(-(((hour - 7.25) / 1.3) ** 2)), np.exp(-(((hour - 20) / 2.0) ** 2))
    return 0.05 + 0.25 * ((hour >= 6) & (hour < 23)) + morning + 0.7 * evening
