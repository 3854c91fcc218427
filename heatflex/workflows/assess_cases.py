"""What an assessment plays: which days, and which plants."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.site import Site, change_site
from heatflex.site.file import require_workable, restated_site
from heatflex.site.following import SIZED_KEYS
from heatflex_twin.physics.parameters import PlantParameters

HISTORY_DAYS = 8
"""A week to learn from, and the day that leads up to the first one counted."""
_LOGGED_SHARE = 0.8
_HEATING_SHARE = 0.05
_LONGEST_STRETCH = 14


class Stretch(NamedTuple):
    """Days in a row. The day before them is played too, and not counted."""

    first: date
    days: int


def season_days(
    heat_kw: pd.Series, source: str, start: date | None = None, days: int | None = None
) -> list[date]:
    """The logged heating days of the `days` from `start`; by default of the file's last year."""
    daily = heat_kw.groupby(heat_kw.index.date)
    rows_per_day = pd.Timedelta(days=1) / pd.Timedelta(heat_kw.index.freq)
    is_logged = daily.count() >= _LOGGED_SHARE * rows_per_day
    is_ready = is_logged & is_logged.shift(fill_value=False) & (is_logged.cumsum() > HISTORY_DAYS)
    # A file may end in the middle of its last day.
    is_ready &= is_ready.index < (heat_kw.index[-1] + heat_kw.index.freq).date()
    mean_kw = daily.mean()[is_ready]
    if len(mean_kw):
        first = start or mean_kw.index[-1] - timedelta(days=(days or 365) - 1)
        mean_kw = mean_kw[[0 <= (day - first).days < (days or 365) for day in mean_kw.index]]
    season = list(mean_kw.index[mean_kw > max(0.0, _HEATING_SHARE * mean_kw.quantile(0.95))])
    if not season:
        raise InputError(
            f"{source}: covers {heat_kw.index[0]:%Y-%m-%d} to {heat_kw.index[-1]:%Y-%m-%d}, and "
            f"has no heating day to assess. That takes {HISTORY_DAYS} logged days before it. "
            "Give a longer file, or change --start and --days."
        )
    return season


def spread_sample(season: Sequence[date], count: int) -> list[date]:
    """The middle day of each of `count` equal parts of the season."""
    count = min(count, len(season))
    return [season[int(place)] for place in (np.arange(count) + 0.5) * len(season) / count]


def stretches(days: Sequence[date]) -> list[Stretch]:
    found = []
    for _, run in groupby(enumerate(days), lambda pair: pair[1].toordinal() - pair[0]):
        row = [day for _, day in run]
        for first in range(0, len(row), _LONGEST_STRETCH):
            found.append(Stretch(row[first], min(_LONGEST_STRETCH, len(row) - first)))
    return found


def with_nameplate(
    site: Site, cop: float | None, min_kw: float | None, max_kw: float | None
) -> Site:
    """`site` with another heat pump. Powers that are not given keep their proportions."""
    pump = site.heat_pump
    if cop is not None:
        site = change_site(site, {"heat_pump.cop": cop}, "--cop")
    if min_kw is None and max_kw is None:
        return site
    if pump.stages_kw:
        raise InputError("--min-kw and --max-kw are for an inverter. Change heat_pump.stages_kw.")
    high_kw = pump.max_kw if max_kw is None else max_kw
    size = high_kw / pump.max_kw
    low_kw = pump.min_kw * size if min_kw is None else min_kw
    if not 0 < low_kw < high_kw < np.inf:
        raise InputError(
            f"--min-kw {low_kw:g} and --max-kw {high_kw:g}: give the lowest and the highest "
            "electric power of the running compressor, both above 0."
        )
    powers_kw = {"heat_pump.min_kw": low_kw, "heat_pump.max_kw": high_kw}
    # Whether it can work depends on the tank, so `with_tank` checks that.
    return restated_site(site, powers_kw, "--min-kw and --max-kw", left_out=SIZED_KEYS)


def with_tank(site: Site, plant: PlantParameters, volume_l: float) -> tuple[Site, PlantParameters]:
    """Belief and truth with a tank of the same shape, whose loss goes with its surface."""
    checked = change_site(site, {"tank.volume_l": volume_l}, "--tank-l")
    require_workable(checked, "--tank-l")
    size = volume_l / site.tank.volume_l
    surface = size ** (2 / 3)
    return (
        change_site(checked, {"tank.loss_w_per_k": site.tank.loss_w_per_k * surface}),
        plant._replace(volume_l=plant.volume_l * size, loss_w_per_k=plant.loss_w_per_k * surface),
    )


def with_product(site: Site, product: str) -> Site:
    """The site's own pay is for its own product."""
    if product == site.market.product:
        return site
    changes = {
        "product": product,
        "reserve_per_mwh": None,
        "reserve_prices": "",
        "reserve_down_prices": "",
    }
    return change_site(site, {f"market.{key}": value for key, value in changes.items()})
