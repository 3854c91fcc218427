"""The sites of a simulated pool: made up for a trial, or read as a pool file lists them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple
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
from heatflex_twin.physics.defrost import DOWNTIME_S
from heatflex_twin.physics.heat_pump import is_frosty, mean_cop_at, power_share
from heatflex_twin.physics.parameters import PlantParameters

_HISTORY_DAYS = 28
_KEPT_DAYS = 400
_LOGGED_SHARE = 0.75
_SIZED_OVER = timedelta(days=_HISTORY_DAYS)
# Of the highest week so far. Below it, the heating is taken to be off.
_HEATING_SHARE = 0.1
_DESIGN_LOADS = (0.85, 1.0)
_SYNTHETIC_SCALES = (0.6, 1.0)
_SILENCE = np.zeros((1, 1))


class PoolSite(NamedTuple):
    site: Site
    inputs: Inputs
    """On the pool's calendar and clock. The signal comes from the pool."""
    plant: PlantParameters
    notes: tuple[str, ...]
    max_kw: float = math.inf
    """Its limit in the pool file."""


def varied_pool(
    count: int,
    files: Sequence[tuple[Path, ZoneInfo]],
    site: Site,
    start: date,
    days: int,
    seed: int = 0,
    options: ReadOptions | None = None,
    load: float = 1.0,
    plants: Mapping[str, Site] | None = None,
) -> PoolFile:
    """`count` copies of the plant of `site`, or of `plants` in turn, each with a demand of its own.

    The weeks of `files` are dealt out by lot, and none twice while another is left. Each is scaled
    so that the highest hour of the four weeks before it takes 85 to 100 % of the heat pump's
    output, times `load`. Without `files` the demand is synthetic.
    """
    noise, kinds = np.random.default_rng(seed), list((plants or {"": site}).items())
    copied = "one plant" if len(kinds) == 1 else f"{len(kinds)} plants"
    entries = [
        Entry(id=f"site-{number + 1:04}", site=kinds[number % len(kinds)][0])
        for number in range(count)
    ]
    if not files:
        scales = (load * noise.uniform(*_SYNTHETIC_SCALES, count)).round(3).tolist()
        pairs = zip(entries, scales, strict=True)
        return PoolFile(
            sites=tuple(entry.model_copy(update={"scale": scale}) for entry, scale in pairs),
            note=f"The {count} sites are copies of {copied}, on synthetic demand.",
        )

    weeks = [_weeks(*file, site, start, days, options) for file in files]
    for number, week in enumerate(_dealt(weeks, count, noise)):
        own = kinds[number % len(kinds)][1]
        output_kw = load * _output_kw(own, week.coldest_c) * noise.uniform(*_DESIGN_LOADS)
        scale = float(f"{output_kw / week.highest_kw:.4g}")
        entries[number] = entries[number].model_copy(update={**week.keys, "scale": scale})
    different = min(count, sum(map(len, weeks)))
    note = (
        f"The {count} sites are copies of {copied}, on {different} different weeks of "
        f"{', '.join(path.name for path, _ in files)}, varied in scale. "
        "They are more alike than real sites."
    )
    return PoolFile(sites=tuple(entries), note=note)


class _Week(NamedTuple):
    keys: dict[str, Any]
    """Of an `Entry` that plays it."""
    highest_kw: float
    coldest_c: float
    """Both are hourly means, of the weeks before it."""


def _dealt(weeks: Sequence[list[_Week]], count: int, noise: np.random.Generator) -> list[_Week]:
    """Each building's `weeks` by lot. Of those with a new week left, the least used gives one."""
    decks, used = [noise.permutation(len(own)) for own in weeks], [0] * len(weeks)
    dealt = []
    for _ in range(count):
        turn = min(range(len(weeks)), key=lambda n: (used[n] >= len(weeks[n]), used[n]))
        dealt.append(weeks[turn][decks[turn][used[turn] % len(weeks[turn])]])
        used[turn] += 1
    return [dealt[place] for place in noise.permutation(count)]


def _weeks(
    path: Path, zone: ZoneInfo, site: Site, start: date, days: int, options: ReadOptions | None
) -> list[_Week]:
    """Those with a history before them, a week of heating behind them and the whole run logged."""
    reading = _demand_options(site, Entry(id="any", demand=str(path)), options)
    table = read_demand(path, zone, reading)[["heat_kw", "outdoor_c"]]
    hourly = table.resample("1h").mean().tz_localize(None).sort_index()
    daily = hourly["heat_kw"].resample("1D")
    logged = (daily.count() >= 20).astype(float)
    week_kw = daily.mean().rolling(7, min_periods=5).mean().shift()
    fits = (
        (logged.rolling(_HISTORY_DAYS).mean().shift() >= _LOGGED_SHARE)
        & (logged.rolling(days).sum().shift(1 - days) == days)
        & (week_kw > _HEATING_SHARE * week_kw.expanding().max())
        & (week_kw.index.day_of_week == start.weekday())
        & (week_kw.index < week_kw.index[-1] - pd.Timedelta(days=days - 1))
    )
    if not fits.any():
        raise InputError(
            f"{path}: has no {start:%A} after a week of heating with {_HISTORY_DAYS} days of log "
            f"before it and {days} from it on. Give a longer one, or list the sites in a pool file."
        )
    own_reading = Entry(id="any", reading=site_files.as_table(reading)).reading
    keys = {"demand": str(path.resolve()), "timezone": zone.key, "reading": own_reading}
    weeks = []
    for first in fits.index[fits]:
        before = hourly[(hourly.index < first) & (hourly.index >= first - _SIZED_OVER)]
        extremes = before["heat_kw"].max(), before["outdoor_c"].min()
        weeks.append(_Week({**keys, "start": first.date()}, *extremes))
    return [week for week in weeks if week.highest_kw > 0]


def _output_kw(site: Site, outdoor_c: float) -> float:
    """What the heat pump has left for the building in that weather."""
    plant, pump = site.nameplate(), site.heat_pump
    output_kw = pump.cop * pump.max_kw
    if pump.source == "air" and not site.cools:
        cop = mean_cop_at(plant, plant.cop_reference_c, plant.cop_reference_kw, outdoor_c)
        output_kw = cop * pump.max_kw * power_share(plant, outdoor_c)
        if is_frosty(plant, outdoor_c):
            output_kw *= 1 - DOWNTIME_S / plant.defrost_cycle_s
    hot_water_kw = site.hot_water.kwh_per_day / 24 if site.hot_water.volume_l else 0.0
    return max(output_kw - hot_water_kw, output_kw / 2)


def read_sites(
    pool: PoolFile,
    common: Site,
    start: date,
    days: int,
    twin: Path | None = None,
    seed: int = 0,
    options: ReadOptions | None = None,
    plants: Mapping[str, Site] | None = None,
) -> list[PoolSite]:
    """`common` has the pool's market. With `twin`, it stands in where a site names no file.

    `plants` are site files that have been read already.
    """
    known = {"": common, **(plants or {})}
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
        own = known[entry.site] = known.get(entry.site) or load_site(entry.site)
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
        plant = load_plant(site, calibration)
        sites.append(PoolSite(site, inputs, plant, tuple(notes), entry.max_kw or math.inf))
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
