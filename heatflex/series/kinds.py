"""The kinds of file that heatflex reads, and telling which kind a file is."""

from __future__ import annotations

import re
from datetime import tzinfo
from pathlib import Path

import pandas as pd

from heatflex.series import quantities as q
from heatflex.series.columns.matching import Fit, fit, value_columns
from heatflex.series.files.layout import Column, Layout
from heatflex.series.files.source import Kind
from heatflex.series.notation.numbers import parse_number
from heatflex.series.options import NO_OPTIONS, ReadOptions
from heatflex.series.reader import Reading, open_file, read_series, read_table

DEMAND = (q.HEAT_DEMAND, q.OUTDOOR.optional())
DEMAND_COLUMNS = [quantity.name for quantity in DEMAND]


def read_demand(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """`heat_kw` and `outdoor_c` at the file's step. Without a temperature, `outdoor_c` is NaN."""
    return read_series(path, DEMAND, zone, options).table.reindex(columns=DEMAND_COLUMNS)


def read_weather(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """`outdoor_c` at the file's step."""
    return read_series(path, [q.OUTDOOR], zone, options).table


def read_prices(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """`price_per_mwh`, in the file's currency and at its step."""
    return read_series(path, [q.PRICE], zone, options).table


def read_plant_log(
    path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS
) -> pd.DataFrame:
    """`electric_kw`, `demand_kw` and `tank_1_c` to `tank_N_c`, counted from the top.

    `heat_kw`, `speed_pct`, `source_c` and `outdoor_c` follow where the file has them.
    """
    layout, time_columns = open_file(path, options)
    return read_table(layout, time_columns, _plant_log(layout, options), zone, options).table


def read_any(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> Reading:
    """Read a file as the kind that its columns and the options show it to be."""
    layout, time_columns = open_file(path, options)
    columns = value_columns(layout, time_columns)
    kind, quantities = _kind_of_file(layout, columns, options)
    layout.account.facts = {"holds": [kind], **layout.account.facts}
    return read_table(layout, time_columns, quantities, zone, options)


def _tank_sensors(layout: Layout, options: ReadOptions) -> int:
    named = [q.TANK_NAME.fullmatch(name) for name in options.columns]
    found = [q.TANK_HEADER.search(column.name) for column in layout.columns]
    return max((int(match[1]) for match in named + found if match), default=0)


def _plant_log(layout: Layout, options: ReadOptions) -> list[q.Quantity]:
    tank = map(q.tank_sensor, range(1, max(_tank_sensors(layout, options), 1) + 1))
    optional = (q.HEAT_OUTPUT, q.SPEED, q.SOURCE, q.OUTDOOR.optional())
    return [q.ELECTRIC, q.LOGGED_DEMAND, *tank, *optional]


def _kind_of_file(
    layout: Layout, columns: list[Column], options: ReadOptions
) -> tuple[str, list[q.Quantity]]:
    def has(quantity: q.Quantity, at_least: Fit = Fit.VAGUE) -> bool:
        return quantity.name in options.columns or any(
            fit(column, quantity) >= at_least for column in columns
        )

    told = set(options.columns) - {"timestamp"}
    if _tank_sensors(layout, options) and has(q.ELECTRIC, Fit.NAMED) and has(q.LOGGED_DEMAND):
        return "a plant log", _plant_log(layout, options)
    if q.FREQUENCY.name in told:
        return "a grid frequency", [q.FREQUENCY]
    if q.SIGNAL.name in told:
        return "a regulation signal", [q.SIGNAL]
    if q.PRICE.name in told:
        return "prices", [q.PRICE]
    no_heat = options.columns.get(q.HEAT_DEMAND.name, "").lower() == "none"
    if has(q.HEAT_DEMAND, Fit.NAMED_WITH_ENERGY if told else Fit.VAGUE) and not no_heat:
        return "heat demand", list(DEMAND)
    if not told and len(columns) == 1 and has(q.FREQUENCY, Fit.NAMED):
        return "a grid frequency", [q.FREQUENCY]
    if not told and (has(q.SIGNAL, Fit.NAMED) or _is_bare_signal(columns)):
        return "a regulation signal", [q.SIGNAL]
    if not told and has(q.PRICE):
        return "prices", [q.PRICE]
    if has(q.OUTDOOR) and (told or not _may_hide_heat(columns)):
        return "outdoor temperature, and no heat demand (--column heat_kw=NAME:UNIT)", [q.OUTDOOR]
    return "heat demand", list(DEMAND)


def _is_bare_signal(columns: list[Column]) -> bool:
    if len(columns) != 1 or columns[0].units or fit(columns[0], q.OUTDOOR):
        return False
    values = [number.value for cell in columns[0].sample if (number := parse_number(cell))]
    return any(values) and all(abs(value) <= 1 for value in values)


def _may_hide_heat(columns: list[Column]) -> bool:
    """Whether a column that is not understood could be the heat demand."""
    others = [c for c in columns if c.kind == Kind.NUMBER and not fit(c, q.OUTDOOR)]
    if any(unit.dimension in q.HEAT_DEMAND.dimensions for c in others for unit in c.units):
        return True
    bare = [c for c in others if not c.units and not re.search(q.OUTDOOR.unlike, c.name)]
    # Where most measurements state a unit, those without are states and flags.
    return bool(bare) and len(others) - len(bare) < len(bare) / 2
