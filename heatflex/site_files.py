"""A site's input files: each with its own reading options, and held against the site."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.series import ReadOptions, read_demand, read_frequency, read_signal
from heatflex.series.columns.tables import open_tables
from heatflex.series.kinds.building_log import building_log_in, is_building_log
from heatflex.series.kinds.demand import names_cooling
from heatflex.series.kinds.plant_log import plant_log_in
from heatflex.series.run_options import MAIN_ROLES, options_by_role
from heatflex.site import Site, change_site
from heatflex.site.cooling import DEMAND_COLUMN, Duty
from heatflex.site.reading import FileReading
from heatflex.wording import worded

log = logging.getLogger(__name__)

PRICE_KEYS = {
    "prices": "electricity_prices",
    "reserve-prices": "reserve_prices",
    "reserve-down-prices": "reserve_down_prices",
}
"""The role of each price file, and the key under `[market]` that names it."""
# Times the heat pump's largest output. Watts that are read as kW are several hundred times it.
_IMPOSSIBLE, _TOO_MUCH, _TOO_LITTLE = 100, 2, 0.01
_DAYS_TO_TELL_DUTY, _HEATING_CORRELATION = 14, -0.7


class Misfit(NamedTuple):
    message: str
    is_impossible: bool


def price_paths(site: Site) -> dict[str, Path]:
    named = {role: getattr(site.market, key) for role, key in PRICE_KEYS.items()}
    return {role: Path(name) for role, name in named.items() if name}


def share_out(
    site: Site, options: ReadOptions | None, paths: Mapping[str, Path | None]
) -> ReadOptions:
    """A run's options with each put to its file. `paths` are its files but the prices, by role."""
    files = {role: Path(path) for role, path in paths.items() if path} | price_paths(site)
    require_roles(options or ReadOptions(), list(files))
    return by_file(site, options, files)


def split_off(
    options: ReadOptions, role: str, path: Path | None
) -> tuple[ReadOptions, ReadOptions]:
    """The options for the other files, and those for one that is read apart, if it is given."""
    own = {role: options.files[role]} if path and role in options.files else {}
    others = {other: given for other, given in options.files.items() if other not in own}
    return replace(options, files=others), ReadOptions(files=own)


def require_roles(options: ReadOptions, roles: Sequence[str]) -> None:
    """Refuse options for a file that the command does not read."""
    if unread := [role for role in options.files if role not in roles]:
        raise InputError(
            f"A reading flag is for {unread[0]}, and this command takes them only for "
            f"{', '.join(roles) or 'files that it is given'}. Drop it, or put it into the site "
            "file under [reading]."
        )


def options_for(
    site: Site, options: ReadOptions | None, role: str, paths: Mapping[str, Path]
) -> ReadOptions:
    """The options of the file with `role` among `paths`: the site's, with the run's on top."""
    return stored_options(site, role).overlaid(by_file(site, options, paths).files[role])


def stored_options(site: Site, role: str) -> ReadOptions:
    key = "signal" if role == "frequency" else role.replace("-", "_")
    own = as_options(getattr(site.reading, key, None), f"reading.{key}")
    # A forecast is no meter's reading, and may well be flat for hours.
    frozen_hours = 0 if role == "forecast" else own.frozen_hours
    prefix = "" if role in MAIN_ROLES else role
    own = replace(own, cools=site.cools or None)
    return replace(own, role=prefix, currency=site.market.currency, frozen_hours=frozen_hours)


def as_options(table: FileReading | None, source: str) -> ReadOptions:
    try:
        return ReadOptions(**dict(table or {}))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def as_table(options: ReadOptions) -> FileReading | None:
    given = {
        key: value for key, value in options.given().items() if key in FileReading.model_fields
    }
    return FileReading(**given) if given else None


def with_price_options(site: Site, options: ReadOptions) -> Site:
    """`site` with a run's options for its price files, so that agents read them alike."""
    paths = price_paths(site)
    tables = {role: as_table(options_for(site, options, role, paths)) for role in paths}
    changes = {
        f"reading.{role.replace('-', '_')}": table for role, table in tables.items() if table
    }
    return change_site(site, changes)


def with_key_for_flags(message: str) -> str:
    """For a file that only the site file names: say where a suggested flag goes instead."""
    for role in (*PRICE_KEYS, "weather"):
        if f" {role}:" in message:
            key = role.replace("-", "_")
            return f"{message} (in the site file, as a key under [reading.{key}])."
    return message


def read_heat_demand(
    path: Path,
    site: Site,
    options: ReadOptions | None,
    role: str = "demand",
    duty: Duty = "heating",
) -> pd.DataFrame:
    """The demand as plans and simulations take it: never below zero.

    `duty` is that of a reversible unit. The days of its other season are left blank.
    """
    own = site.in_duty(duty)
    table = read_demand(path, site.zone, options_for(own, options, role, {role: path}))
    if site.cooling.first_day:
        days = pd.Index(table.index.date)
        season = [day for day in days.unique() if site.cooling.duty_on(day) == duty]
        table["heat_kw"] = table["heat_kw"].where(days.isin(season))
    if own.cools:
        _refuse_heating(table, path)
    return without_dips(table)


def read_history(path: Path, site: Site, options: ReadOptions) -> pd.DataFrame:
    """Past demand as the agents take it: `heat_kw`, `cooling_kw` or both, and `outdoor_c`."""
    duties = [duty_of(path, site, options, None)]
    if site.heat_pump.duty == "reversible":
        duties.append("heating" if duties[0] == "cooling" else "cooling")
    columns: dict[str, pd.Series] = {}
    for duty in duties:
        # Without dates, only a column's name tells the duties apart.
        if columns and not site.cooling.first_day and not _names_cooling(path, site, options):
            break
        try:
            table = read_heat_demand(path, site, options, duty=duty)
        except InputError:
            if not columns:
                raise
            break
        check_demand(table["heat_kw"], site.in_duty(duty), path)
        columns[DEMAND_COLUMN[duty]] = table["heat_kw"]
    return pd.DataFrame(columns).assign(outdoor_c=table["outdoor_c"])


def _names_cooling(demand: Path, site: Site, options: ReadOptions | None) -> bool:
    own = options_for(site, options, "demand", {"demand": demand})
    return names_cooling(open_tables(demand, site.zone, own), own)


def _refuse_heating(table: pd.DataFrame, path: Path) -> None:
    daily = table.resample("1D").mean().dropna()
    if len(daily) < _DAYS_TO_TELL_DUTY or not daily.std().all():
        return
    if daily["heat_kw"].corr(daily["outdoor_c"]) < _HEATING_CORRELATION:
        raise InputError(
            f"{path}: the demand falls as it gets warmer outdoors, so it is a heat demand, and "
            "the plant cools. Give the cooling demand, or correct heat_pump.duty."
        )


def duty_of(demand: Path, site: Site, options: ReadOptions | None, day: date | None) -> Duty:
    """A reversible unit goes by its dates, or by the file's larger demand on `day`, or ever."""
    if site.heat_pump.duty != "reversible":
        return site.heat_pump.duty
    if day and (dated := site.cooling.duty_on(day)):
        return dated
    if not _names_cooling(demand, site, options):
        return "heating"
    own = options_for(site, options, "demand", {"demand": demand})
    cooling_kw = read_demand(demand, site.zone, replace(own, cools=True))["heat_kw"]
    try:
        heat_kw = read_demand(demand, site.zone, own)["heat_kw"]
    except InputError:
        return "cooling"
    days = slice(str(day), str(day)) if day else slice(None)
    return "cooling" if cooling_kw.loc[days].sum() > heat_kw.loc[days].sum() else "heating"


def read_site_log(path: Path, site: Site, options: ReadOptions) -> pd.DataFrame:
    """A plant's log, or a building's, which has no `electric_kw`."""
    require_roles(options, ["log"])
    own = options_for(site, options, "log", {"log": path})
    tables = open_tables(path, site.zone, own)
    read = building_log_in if is_building_log(tables, own) else plant_log_in
    return read(tables, site.zone, own).table


def read_signal_days(
    path: Path,
    site: Site,
    options: ReadOptions | None,
    nominal_hz: float | None,
    role: str = "signal",
) -> np.ndarray:
    """The operator's signal, or with `nominal_hz` the frequency of a grid that runs at it."""
    own = replace(options_for(site, options, role, {role: path}), nominal_hz=nominal_hz)
    return (read_frequency if nominal_hz else read_signal)(path, site.zone, own)


def without_dips(table: pd.DataFrame) -> pd.DataFrame:
    """Heat that a defrost takes back is set off against the rows that follow, so energy is kept."""
    heat_kw = table["heat_kw"]
    if not (heat_kw < 0).any():
        return table
    owed = np.maximum.accumulate(np.append(0.0, heat_kw.fillna(0.0).cumsum()))
    return table.assign(heat_kw=np.where(heat_kw.isna(), np.nan, np.diff(owed)))


def check_demand(heat_kw: pd.Series, site: Site, path: Path, scale: float | None = None) -> None:
    """Refuse a demand that cannot be this plant's, and warn of an unlikely one.

    `scale` is the factor that is already in `heat_kw`, where the command has a flag for one.
    """
    if misfit := demand_misfit(heat_kw, site, path, scale):
        if misfit.is_impossible:
            raise InputError(misfit.message)
        log.warning(misfit.message)


def demand_misfit(
    heat_kw: pd.Series, site: Site, path: Path, scale: float | None = None
) -> Misfit | None:
    drawn_kw, most_kw = heat_kw[heat_kw > 0], site.heat_pump.cop * site.heat_pump.max_kw
    usual_kw, peak_kw = drawn_kw.median(), drawn_kw.quantile(0.99)
    if not (
        usual_kw - site.backup.heat_kw > _TOO_MUCH * most_kw or peak_kw < _TOO_LITTLE * most_kw
    ):
        return None
    unit, column = worded("heat pump", site.heat_pump.duty), "cooling" if site.cools else "heat"
    message = (
        f"{path}: the demand is usually {usual_kw:,.6g} kW, but the {unit} gives "
        f"{most_kw:,.4g} kW. Describe your plant in the site file, or give the unit with "
        f"--column {column}_kw=NAME:UNIT"
    )
    if scale:
        message += f" or fit the demand to it with --demand-scale {scale * most_kw / peak_kw:.3g}"
    return Misfit(message, usual_kw - site.backup.heat_kw > _IMPOSSIBLE * most_kw)


def by_file(site: Site, options: ReadOptions | None, paths: Mapping[str, Path]) -> ReadOptions:
    """As `share_out`, for some of a run's files. Options that are shared out stay as they are."""
    stored = {role: stored_options(site, role) for role in paths}
    return ReadOptions(files=options_by_role(options or ReadOptions(), paths, stored, site.zone))
