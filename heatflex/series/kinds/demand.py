"""Heat demand and weather."""

from __future__ import annotations

from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path

import pandas as pd

from heatflex.series.columns.matching import Match, best_columns, match_columns, missing_column
from heatflex.series.columns.tables import Tables, open_tables
from heatflex.series.kinds import heat_meters
from heatflex.series.options import NO_OPTIONS, ReadOptions
from heatflex.series.quantities import COOLING_DEMAND, HEAT_DEMAND, OUTDOOR, flow_meter
from heatflex.series.reader import Measured, Reading, read_matches, read_series

DEMAND_COLUMNS = [HEAT_DEMAND.name, OUTDOOR.name]


def read_demand(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """`heat_kw` and `outdoor_c` at the file's step. Without a temperature, `outdoor_c` is NaN.

    With `options.cools`, `heat_kw` is the heat that is to be taken out of the building.
    """
    reading = demand_in(open_tables(path, zone, options), zone, options)
    if COOLING_DEMAND.name in reading.table and not options.cools:
        raise reading.account.error(
            "holds a cooling demand, and the plant heats. For a chiller, set heat_pump.duty = "
            '"cooling" in the site file'
        )
    table = reading.table.rename(columns={COOLING_DEMAND.name: HEAT_DEMAND.name})
    return table.reindex(columns=DEMAND_COLUMNS)


def names_cooling(tables: Tables, options: ReadOptions) -> bool:
    is_told = COOLING_DEMAND.name in options.columns
    return is_told or bool(best_columns(tables.columns, COOLING_DEMAND)[1])


def read_weather(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """`outdoor_c` at the file's step."""
    return read_series(path, [OUTDOOR], zone, options).table


def demand_in(
    tables: Tables,
    zone: tzinfo,
    options: ReadOptions,
    more: Callable[[list[Match]], list[Match]] = lambda taken: [],
) -> Reading:
    """The first column is `cooling_kw` for a site that cools, or where the file has no heat.

    `more` matches further columns, given those that are taken.
    """
    is_told = heat_meters.is_told_as_flow(HEAT_DEMAND, options.columns)
    has_meter = HEAT_DEMAND.name in options.columns or best_columns(tables.columns, HEAT_DEMAND)[1]
    by_flow = is_told or (not has_meter and heat_meters.has_flow_meter(tables, HEAT_DEMAND))
    heat = flow_meter(HEAT_DEMAND) if by_flow else [HEAT_DEMAND]
    if names_cooling(tables, options) and not is_told and (options.cools or not has_meter):
        matches = match_columns(tables, [COOLING_DEMAND, OUTDOOR.optional()], options.columns)
        return read_matches(tables, matches + more(matches), zone, options)
    if options.cools and not (by_flow or has_meter):
        raise missing_column(tables, COOLING_DEMAND)
    matches = match_columns(tables, [*heat, OUTDOOR.optional()], options.columns)
    if by_flow and not is_told:
        label = (COOLING_DEMAND if options.cools else HEAT_DEMAND).label
        tables.account.warn(
            f"the {label} is worked out from a flow and two temperatures. Confirm them with "
            + heat_meters.confirming_flags(matches, HEAT_DEMAND)
        )
    elif options.cools and not is_told and HEAT_DEMAND.name not in options.columns:
        flag = matches[0].flag.replace(HEAT_DEMAND.name, COOLING_DEMAND.name, 1)
        tables.account.warn(
            f"no column is named as cooling, so {matches[0].column} is read as the cooling "
            f"demand. Confirm it with {flag}"
        )

    def derive(measured: Measured) -> Measured:
        return heat_meters.with_heat_from_flow(measured, HEAT_DEMAND, tables.account, options.cools)

    reading = read_matches(tables, matches + more(matches), zone, options, derive)
    names = {HEAT_DEMAND.name: COOLING_DEMAND.name} if options.cools else {}
    return Reading(reading.table.rename(columns=names), reading.account)
