"""A building's log: its rooms, its heat and the weather."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import partial

import pandas as pd

from heatflex.series import quantities as q
from heatflex.series.columns.matching import (
    Fit,
    Match,
    as_chosen,
    fit,
    match_columns,
    match_if_clear,
    missing_column,
    new_match,
)
from heatflex.series.columns.tables import Tables
from heatflex.series.kinds.demand import demand_in
from heatflex.series.kinds.tank_sensors import tank_columns
from heatflex.series.notation.units import CELSIUS
from heatflex.series.options import ReadOptions
from heatflex.series.reader import Reading

_OWN_NAME = re.compile(r"room(_\d+)?_c")


def is_building_log(tables: Tables, options: ReadOptions) -> bool:
    """Whether it has rooms, and no tank."""
    has_tank = tank_columns(tables.columns) or any(map(q.TANK_NAME.fullmatch, options.columns))
    return not has_tank and bool(match_rooms(tables, options))


def match_rooms(
    tables: Tables, options: ReadOptions, taken: Sequence[Match] = (), by_any_name: bool = True
) -> list[Match]:
    """The rooms, each as a quantity of its own, and with them sun and offset."""
    if q.ROOM.name in options.columns:
        rooms = as_chosen(tables, q.ROOM, options.columns[q.ROOM.name])
    else:
        rooms = [
            new_match(tables, q.ROOM, column)
            for column in tables.columns
            if all(column is not match.column for match in taken)
            and fit(column, q.ROOM) >= Fit.NAMED
            and (by_any_name or _OWN_NAME.fullmatch(column.label or column.header))
        ]
    matches = [
        replace(match, quantity=replace(q.ROOM, name=f"room_{number}_c"))
        for number, match in enumerate(rooms, start=1)
    ]
    if not rooms:
        return []
    if q.SUN.name in options.columns:
        matches += as_chosen(tables, q.SUN, options.columns[q.SUN.name])
    else:
        matches += match_if_clear(tables, q.SUN, [*taken, *matches])
    # Its K are a difference, which has no zero at -273 °C.
    offsets = match_columns(tables, [q.ROOM_OFFSET], {}, [*taken, *matches])
    return matches + [replace(match, unit=CELSIUS) for match in offsets]


def with_mean_room(table: pd.DataFrame) -> pd.DataFrame:
    """`room_c` in place of the rooms. A missing one is taken to differ from the rest as usual."""
    names = [name for name in table if _OWN_NAME.fullmatch(name)]
    if not names:
        return table
    rooms_c = table[names].dropna(axis=1, how="all")
    together_c = rooms_c.dropna() if len(rooms_c.dropna()) else rooms_c
    usual_k = together_c.mean() - together_c.mean().mean()
    return table.drop(columns=names).assign(room_c=(rooms_c - usual_k).mean(axis=1))


def building_log_in(tables: Tables, zone: tzinfo, options: ReadOptions) -> Reading:
    """`heat_kw`, `outdoor_c` and `room_c`; `sun_w_per_m2` and `room_offset_k` where it has them."""
    if named := options.columns.get(q.LOGGED_DEMAND.name):
        options = replace(options, columns={**options.columns, q.HEAT_DEMAND.name: named})
    table = demand_in(tables, zone, options, partial(match_rooms, tables, options)).table
    if q.OUTDOOR.name not in table:
        raise missing_column(tables, q.OUTDOOR)
    table = table.rename(columns={q.COOLING_DEMAND.name: q.HEAT_DEMAND.name})
    return Reading(with_mean_room(table), tables.account)
