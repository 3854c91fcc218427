"""Heat demand and weather."""

from __future__ import annotations

from datetime import tzinfo
from pathlib import Path

import pandas as pd

from heatflex.series.columns.matching import best_columns, match_columns
from heatflex.series.columns.tables import Tables, open_tables
from heatflex.series.kinds import heat_meters
from heatflex.series.options import NO_OPTIONS, ReadOptions
from heatflex.series.quantities import HEAT_DEMAND, OUTDOOR, flow_meter
from heatflex.series.reader import Reading, read_matches, read_series

DEMAND_COLUMNS = [HEAT_DEMAND.name, OUTDOOR.name]


def read_demand(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """`heat_kw` and `outdoor_c` at the file's step. Without a temperature, `outdoor_c` is NaN."""
    reading = demand_in(open_tables(path, zone, options), zone, options)
    return reading.table.reindex(columns=DEMAND_COLUMNS)


def read_weather(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """`outdoor_c` at the file's step."""
    return read_series(path, [OUTDOOR], zone, options).table


def demand_in(tables: Tables, zone: tzinfo, options: ReadOptions) -> Reading:
    is_told = heat_meters.is_told_as_flow(HEAT_DEMAND, options.columns)
    has_meter = HEAT_DEMAND.name in options.columns or best_columns(tables.columns, HEAT_DEMAND)[1]
    by_flow = is_told or (not has_meter and heat_meters.has_flow_meter(tables, HEAT_DEMAND))
    heat = flow_meter(HEAT_DEMAND) if by_flow else [HEAT_DEMAND]
    matches = match_columns(tables, [*heat, OUTDOOR.optional()], options.columns)
    if by_flow and not is_told:
        tables.account.warn(
            "the heat demand is worked out from a flow and two temperatures. Confirm them with "
            + heat_meters.confirming_flags(matches, HEAT_DEMAND)
        )
    return read_matches(
        tables,
        matches,
        zone,
        options,
        lambda measured: heat_meters.with_heat_from_flow(measured, HEAT_DEMAND, tables.account),
    )
