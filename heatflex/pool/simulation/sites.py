"""The sites of a simulated pool: made up for a trial, or read as a pool file lists them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from heatflex import site_files
from heatflex.errors import InputError
from heatflex.intervals import day_start
from heatflex.market.tariff import Tariff, read_tariff
from heatflex.pool.file import Entry, PoolFile
from heatflex.series import ReadOptions, read_demand
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site, change_site, load_site
from heatflex.twin import load_plant
from heatflex_twin.physics.parameters import PlantParameters

_HISTORY_DAYS = 28
_KEPT_DAYS = 400
_COLD_WEEK_SHARE = 0.7
_DESIGN_LOADS = (0.85, 1.0)
_SYNTHETIC_SCALES = (0.6, 1.0)
_SILENCE = np.zeros((1, 1))


class PoolSite(NamedTuple):
    site: Site
    inputs: Inputs
    """On the pool's calendar and clock. The signal comes from the pool."""
    plant: PlantParameters
    notes: tuple[str, ...]


def varied_pool(
    count: int,
    files: Sequence[tuple[Path, ZoneInfo]],
    site: Site,
    start: date,
    days: int,
    seed: int = 0,
    options: ReadOptions | None = None,
    load: float = 1.0,
) -> PoolFile:
    """`count` copies of the plant of `site`, on the demand of `files` in turn, or a synthetic one.

    Each gets a date of its own in a cold week, on the weekday of `start`. It is scaled so that
    the highest hours of that week and of the run take 85 to 100 % of the heat pump's output,
    times `load`.
    """
    noise, names = np.random.default_rng(seed), [f"site-{n + 1:04}" for n in range(count)]
    if not files:
        scales = (load * noise.uniform(*_SYNTHETIC_SCALES, count)).round(3)
        entries = [Entry(id=name, scale=scale) for name, scale in zip(names, scales, strict=True)]
        note = f"The {count} sites are copies of one plant, on synthetic demand."
        return PoolFile(sites=tuple(entries), note=note)

    readings = [
        _demand_options(site, Entry(id="any", demand=str(path)), options) for path, _ in files
    ]
    tables = [read_demand(*file, own) for file, own in zip(files, readings, strict=True)]
    hourly = [table["heat_kw"].resample("1h").mean() for table in tables]
    dates = [
        _cold_dates(kw, start, days, path) for kw, (path, _) in zip(hourly, files, strict=True)
    ]
    capacity_kw = load * site.heat_pump.cop * site.heat_pump.max_kw
    entries = []
    for number, name in enumerate(names):
        turn = number % len(files)
        path, zone = files[turn]
        first = dates[turn][noise.integers(len(dates[turn]))]
        begin, end = (day_start(first + timedelta(days=day), zone) for day in (-7, days))
        design_kw = hourly[turn].tz_convert("UTC")[begin:end].quantile(0.98)
        scale = float(f"{capacity_kw / design_kw * noise.uniform(*_DESIGN_LOADS):.4g}")
        demand = str(path.resolve())
        reading = site_files.as_table(readings[turn])
        entries.append(
            Entry(
                id=name, demand=demand, reading=reading, timezone=zone.key, scale=scale, start=first
            )
        )
    note = (
        f"The {count} sites are copies of one plant, on the demand of "
        f"{', '.join(path.name for path, _ in files)}, varied in scale and date. "
        "They are more alike than real sites."
    )
    return PoolFile(sites=tuple(entries), note=note)


def _cold_dates(hourly_kw: pd.Series, start: date, days: int, path: Path) -> list[date]:
    """Days with a history before them, a cold week behind them and the whole run logged."""
    daily = hourly_kw.tz_localize(None).resample("1D")
    logged = (daily.count() >= 20).astype(float)
    week_kw = daily.mean().rolling(7, min_periods=5).mean().shift()
    fits = (
        (logged.cumsum().shift() >= _HISTORY_DAYS)
        & (logged.rolling(days).sum().shift(1 - days) == days)
        & (week_kw >= _COLD_WEEK_SHARE * week_kw.max())
        & (week_kw > 0)
        & (week_kw.index.day_of_week == start.weekday())
        & (week_kw.index < week_kw.index[-1] - pd.Timedelta(days=days - 1))
    )
    if not fits.any():
        raise InputError(
            f"{path}: has no {start:%A} in a cold week with {_HISTORY_DAYS} logged days before it "
            f"and {days} from it on. Give a longer file, or list the sites in a pool file."
        )
    return list(fits.index[fits].date)


def read_sites(
    pool: PoolFile,
    common: Site,
    start: date,
    days: int,
    twin: Path | None = None,
    seed: int = 0,
    options: ReadOptions | None = None,
) -> list[PoolSite]:
    """`common` has the pool's market. With `twin`, it stands in where a site names no file."""

    demands: dict[str, pd.DataFrame] = {}
    tariffs: dict[str, Tariff] = {}

    def demand_of(site: Site, entry: Entry, zone: ZoneInfo) -> pd.DataFrame:
        key = repr((entry.demand, entry.reading, site.reading.demand, zone))
        if key not in demands:
            table = read_demand(entry.demand, zone, _demand_options(site, entry, options))
            demands[key] = site_files.without_dips(table)
        site_files.check_demand(demands[key]["heat_kw"] * entry.scale, site, Path(entry.demand))
        return demands[key]

    def tariff_of(site: Site, entry: Entry) -> Tariff:
        if (key := repr((site.market, site.reading))) not in tariffs:
            paths = {"demand": Path(entry.demand)} if entry.demand else {}
            own = site_files.by_file(site, options, paths | site_files.price_paths(site))
            tariffs[key] = read_tariff(site, start, own)
        return tariffs[key]

    sites = []
    for number, entry in enumerate(pool.sites):
        own = load_site(entry.site) if entry.site else common
        site, first = _in_pool(own, entry.id, common, pool), entry.start or start
        zone = ZoneInfo(entry.timezone or own.timezone) if entry.demand else site.zone
        if entry.demand:
            table = demand_of(site, entry, zone)
        else:
            table = synthetic_inputs(site, days + 2, seed + number, first).demand
        scaled = table.assign(heat_kw=table["heat_kw"] * entry.scale)
        source = f"{entry.id}, {entry.demand or 'synthetic demand'}"
        logged = Inputs(scaled, _SILENCE, first, zone, source, not entry.demand)
        notes = logged.check(logged.day_start(days))
        inputs = replace(_moved(logged, start, days, site.zone), tariff=tariff_of(site, entry))
        inputs.check(inputs.day_start(days))
        calibration = Path(entry.twin) if entry.twin else None if entry.site else twin
        sites.append(PoolSite(site, inputs, load_plant(site, calibration), tuple(notes)))
    return sites


def _demand_options(site: Site, entry: Entry, options: ReadOptions | None) -> ReadOptions:
    """The site file's, the pool file's on top of them, and the run's on top of both."""
    paths = {"demand": Path(entry.demand)} | site_files.price_paths(site)
    listed = site_files.as_options(entry.reading, f"{entry.id}, reading")
    given = site_files.by_file(site, options, paths).files["demand"]
    return site_files.stored_options(site, "demand").overlaid(listed).overlaid(given)


def _in_pool(site: Site, name: str, common: Site, pool: PoolFile) -> Site:
    shared = ("product", "reserve_per_mwh", "reserve_prices", "reserve_down_prices")
    changes = {f"market.{key}": getattr(common.market, key) for key in shared}
    changes |= {f"reading.{key}": getattr(common.reading, key) for key in shared[2:]}
    changes["market.replay_prices"] = site.market.replay_prices or common.market.replay_prices
    if (pay := pool.planning_pay_per_mwh) is not None:
        changes |= {"market.reserve_per_mwh": pay} | {f"market.{key}": "" for key in shared[2:]}
    return change_site(
        site, changes | {"market.pooled": True, "id": name, "timezone": common.timezone}
    )


def _moved(inputs: Inputs, start: date, days: int, zone: ZoneInfo) -> Inputs:
    """The demand laid over the pool's days, without what no forecast will look at."""
    first = inputs.day_start()
    table = inputs.demand.tz_convert("UTC")
    table = table.loc[first - timedelta(days=_KEPT_DAYS) : first + timedelta(days=days + 3)]
    table = table.set_axis(table.index + (day_start(start, zone) - first)).tz_convert(zone)
    return replace(inputs, demand=table, start=start, zone=zone)
