"""A plant's log: its power, its tank, and a heat meter on at least one side of the tank."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import tzinfo
from pathlib import Path

import pandas as pd

from heatflex.series import quantities as q
from heatflex.series.columns.matching import (
    HEAT_PUMP,
    Match,
    as_chosen,
    match_columns,
    match_if_clear,
    missing_column,
)
from heatflex.series.columns.tables import Tables, open_tables
from heatflex.series.kinds import heat_meters
from heatflex.series.kinds.building_log import match_rooms, with_mean_room
from heatflex.series.kinds.tank_sensors import as_layers, find_tank_sensors
from heatflex.series.notation.units import words
from heatflex.series.options import NO_OPTIONS, ReadOptions
from heatflex.series.reader import Measured, Reading, read_matches

_METERS = (q.LOGGED_DEMAND, q.HEAT_OUTPUT)
_COOLING_METERS = (q.LOGGED_COOLING, q.COOLING_OUTPUT)
_OPTIONAL = (q.BACKUP, q.SPEED, q.SOURCE, q.OUTDOOR.optional())
_AT_THE_HEAT_PUMP = re.compile(rf"{HEAT_PUMP.pattern}|\b(hp|wp|pac|condenser|kondensator)\b")


def read_plant_log(
    path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS
) -> pd.DataFrame:
    """`electric_kw`; `demand_kw`, `heat_kw` or both; and `tank_1_c` to `tank_N_c`.

    The tank's columns are equal layers from the top, wherever the sensors are. `backup_kw`,
    `speed_pct`, `source_c` and `outdoor_c` follow where the file, or the folder, has them, and
    so do the columns of a building's log.
    """
    return plant_log_in(open_tables(path, zone, options), zone, options).table


def plant_log_in(tables: Tables, zone: tzinfo, options: ReadOptions) -> Reading:
    chosen, account = options.columns, tables.account
    meters = [
        part
        for heat in (_COOLING_METERS if options.cools else _METERS)
        for part in (q.flow_meter(heat) if heat_meters.is_told_as_flow(heat, chosen) else [heat])
    ]
    quantities = [q.ELECTRIC, *meters, *_OPTIONAL]
    named = [
        match.column
        for quantity in quantities
        if quantity.name in chosen
        for match in as_chosen(tables, quantity, chosen[quantity.name])
    ]
    sensors = find_tank_sensors(tables, options, named)
    has_meter = any(chosen.get(part.name, "none").lower() != "none" for part in meters)
    extras = [e for e in (*(meters if has_meter else ()), *_OPTIONAL) if not e.required]
    extras = [extra for extra in extras if extra.name not in chosen]
    needed = [quantity for quantity in quantities if quantity not in extras]
    matches = match_columns(tables, needed, chosen, sensors.matches) + sensors.matches
    for extra in extras:
        matches += match_if_clear(tables, extra, matches)
    if not any(match.quantity in meters for match in matches):
        matches += _guessed_flow_meter(tables, chosen, matches)
    # Beside a tank, a room of any other name may be the plant room.
    matches += match_rooms(tables, options, matches, by_any_name=False)

    def derive(measured: Measured) -> Measured:
        for heat in _METERS:
            measured = heat_meters.with_heat_from_flow(measured, heat, account, options.cools)
        first = [q.ELECTRIC.name, q.LOGGED_DEMAND.name, *(m.quantity.name for m in sensors.matches)]
        return {name: measured[name] for name in (*first, "heat_kw", *measured) if name in measured}

    table = read_matches(tables, matches, zone, options, derive).table
    warned = len(account.warnings)
    table = as_layers(table, sensors, options, account)
    account.log_warnings(warned)
    return Reading(with_mean_room(table), account)


def _guessed_flow_meter(
    tables: Tables, chosen: Mapping[str, str], taken: list[Match]
) -> list[Match]:
    if not heat_meters.has_flow_meter(tables, q.LOGGED_DEMAND, taken):
        raise missing_column(
            tables,
            q.LOGGED_DEMAND,
            " or the heat pump's output with --column heat_kw=NAME:UNIT or a flow and two "
            "temperatures with --column demand_flow=NAME:UNIT --column demand_supply_c=NAME "
            "--column demand_return_c=NAME",
        )
    drawn, made = (match_columns(tables, q.flow_meter(heat), chosen, taken) for heat in _METERS)
    titles = words(" ".join(f"{match.column.header} {match.column.label}" for match in drawn))
    sides = [(q.LOGGED_DEMAND, drawn), (q.HEAT_OUTPUT, made)]
    (heat, matches), (other, others) = sides[::-1] if _AT_THE_HEAT_PUMP.search(titles) else sides
    tables.account.warn(
        f"the {heat.label} is worked out from a flow and two temperatures. Confirm them with "
        f"{heat_meters.confirming_flags(matches, heat)} or, if they measure the {other.label}, "
        f"give {heat_meters.confirming_flags(others, other)}"
    )
    return matches
