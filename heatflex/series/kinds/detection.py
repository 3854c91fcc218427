"""Telling which kind a file is, from its columns and from what the user named."""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path

from heatflex.series import quantities as q
from heatflex.series.columns.matching import Fit, best_columns, fit, match_columns
from heatflex.series.columns.tables import Tables, open_tables
from heatflex.series.files.layout import Column
from heatflex.series.files.source import Kind
from heatflex.series.kinds.building_log import building_log_in, is_building_log
from heatflex.series.kinds.demand import demand_in, names_cooling
from heatflex.series.kinds.heat_meters import has_flow_meter, is_told_as_flow
from heatflex.series.kinds.plant_log import plant_log_in
from heatflex.series.kinds.prices import prices_in
from heatflex.series.kinds.signal import signal_files
from heatflex.series.kinds.tank_sensors import tank_columns
from heatflex.series.notation.numbers import parse_number
from heatflex.series.options import NO_OPTIONS, SPECIAL_COLUMNS, ReadOptions
from heatflex.series.reader import Reading, read_matches

_Read = Callable[[Tables, tzinfo, ReadOptions], Reading]
DEMAND, PLANT_LOG, PRICES = "heat demand", "a plant log", "prices"
COOLING, BUILDING_LOG = "cooling demand", "a building's log"
SIGNAL, FREQUENCY = "a regulation signal", "a grid frequency"
WEATHER = "outdoor temperature, and no heat demand (--column heat_kw=NAME:UNIT)"
_ROOMS_TOO = "and rooms, which only `calibrate` reads (--column room_c=NAME shows how)"
_OF_A_DEMAND = {
    quantity.name
    for quantity in (q.HEAT_DEMAND, q.COOLING_DEMAND, q.OUTDOOR, *q.flow_meter(q.HEAT_DEMAND))
}
_OF_PRICES = {quantity.name for quantity in (q.PRICE, q.UP_PRICE, q.DOWN_PRICE)}


def read_any(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> Reading:
    """Read a file as the kind that its columns and the options show it to be."""
    tables = open_tables(path, zone, options)
    kind = kind_of_file(tables, options)
    facts = dict(tables.account.facts)
    tables.account.facts.clear()
    tables.account.facts.update({"holds": [kind], **facts})
    if kind in (DEMAND, COOLING) and is_building_log(tables, options):
        tables.account.note("holds", _ROOMS_TOO)
    readers: dict[str, _Read] = {DEMAND: demand_in, PLANT_LOG: plant_log_in, PRICES: prices_in}
    readers |= {COOLING: demand_in, BUILDING_LOG: building_log_in}
    if kind in readers:
        return readers[kind](tables, zone, options)
    quantity = {SIGNAL: q.SIGNAL, FREQUENCY: q.FREQUENCY, WEATHER: q.OUTDOOR}[kind]
    return read_matches(tables, match_columns(tables, [quantity], options.columns), zone, options)


def files_to_read(path: Path, zone: tzinfo, options: ReadOptions) -> list[Path]:
    """A folder is one log, with a file for each sensor, or else holds files of their own."""
    files = signal_files(path)
    if not path.is_dir():
        return files
    told = set(options.columns) - {*SPECIAL_COLUMNS, q.SIGNAL.name, q.FREQUENCY.name}
    if told:
        return [path]
    if kind_of_file(open_tables(files[0], zone, options), options) in (SIGNAL, FREQUENCY):
        return files
    return [path] if kind_of_file(open_tables(path, zone, options), options) == PLANT_LOG else files


def kind_of_file(tables: Tables, options: ReadOptions) -> str:
    columns = tables.columns

    def has(quantity: q.Quantity, at_least: Fit = Fit.VAGUE) -> bool:
        return quantity.name in options.columns or best_columns(columns, quantity)[0] >= at_least

    told = set(options.columns) - set(SPECIAL_COLUMNS)
    for names, kind in (({"frequency_hz"}, FREQUENCY), ({"signal"}, SIGNAL), (_OF_PRICES, PRICES)):
        if told & names:
            return kind
    # Unless the user names them, rooms do not make a demand file into anything else.
    if q.ROOM.name in told and is_building_log(tables, options):
        return BUILDING_LOG
    if told - _OF_A_DEMAND or options.sensors_from or options.sensor_heights:
        return PLANT_LOG
    if tank_columns(columns) and has(q.ELECTRIC):
        has_heat = has(q.HEAT_OUTPUT) or has_flow_meter(tables, q.HEAT_OUTPUT)
        has_heat |= has(q.COOLING_OUTPUT) and bool(options.cools)
        drawn = q.LOGGED_COOLING if options.cools else q.LOGGED_DEMAND
        if has(drawn) or (has_heat and (not told or has(q.ELECTRIC, Fit.NAMED))):
            return PLANT_LOG
    # A market's demand in MW stands beside its prices.
    if not told and has(q.PRICE, Fit.NAMED) and _is_a_markets(tables):
        return PRICES
    no_heat = options.columns.get(q.HEAT_DEMAND.name, "").lower() == "none"
    has_heat = has(q.HEAT_DEMAND, Fit.NAMED_WITH_ENERGY if told else Fit.VAGUE) and not no_heat
    is_cooling = q.COOLING_DEMAND.name in told or (not told and names_cooling(tables, options))
    if has_heat or is_cooling:
        return COOLING if options.cools or not has_heat else DEMAND
    if is_told_as_flow(q.HEAT_DEMAND, options.columns) or has_flow_meter(tables, q.HEAT_DEMAND):
        return WEATHER if no_heat else DEMAND
    if not told and _is_frequency(columns):
        return FREQUENCY
    # aFRR in a header names the signal, unless it is that reserve's price.
    signals = [c for c in columns if fit(c, q.SIGNAL) >= Fit.NAMED and not fit(c, q.PRICE)]
    if not told and (signals or (_is_bare_signal(columns) and not has(q.PRICE))):
        return SIGNAL
    if not told and has(q.PRICE):
        return PRICES
    return WEATHER if has(q.OUTDOOR) and (told or not _may_hide_heat(columns)) else DEMAND


def _is_a_markets(tables: Tables) -> bool:
    fitting, heat = best_columns(tables.columns, q.HEAT_DEMAND)
    in_mw = all(unit.symbol == "MW" for column in heat for unit in column.units)
    is_heat = fitting == Fit.EXACT or any(re.search(q.HEAT_OUTPUT.synonyms, c.name) for c in heat)
    return bool(heat) and in_mw and not is_heat


def _numbers(columns: list[Column]) -> list[float]:
    """Those of the only column that has any."""
    numeric = [column for column in columns if column.kind == Kind.NUMBER]
    cells = numeric[0].sample if len(numeric) == 1 else []
    return [number.value for cell in cells if (number := parse_number(cell))]


def _is_frequency(columns: list[Column]) -> bool:
    if not (values := _numbers(columns)):
        return False
    (column,) = (column for column in columns if column.kind == Kind.NUMBER)
    if fit(column, q.FREQUENCY) >= Fit.NAMED or any(
        u.dimension == "frequency" for u in column.units
    ):
        return not fit(column, q.PRICE)
    is_near = [
        sum(abs(value - hz) < 0.5 for value in values) > 0.95 * len(values) for hz in (50, 60)
    ]
    is_named = max(fit(column, q.OUTDOOR), fit(column, q.PRICE)) >= Fit.NAMED
    return any(is_near) and len(set(values)) > 2 and not column.units and not is_named


def _is_bare_signal(columns: list[Column]) -> bool:
    if len(columns) != 1 or columns[0].units or fit(columns[0], q.OUTDOOR):
        return False
    values = _numbers(columns)
    return any(values) and all(abs(value) <= 1 for value in values)


def _may_hide_heat(columns: list[Column]) -> bool:
    """Whether a column that is not understood could be the heat demand."""
    others = [c for c in columns if c.kind == Kind.NUMBER and not fit(c, q.OUTDOOR)]
    if any(unit.dimension in q.HEAT_DEMAND.dimensions for c in others for unit in c.units):
        return True
    bare = [c for c in others if not c.units and not re.search(q.OUTDOOR.unlike, c.name)]
    # Where most measurements state a unit, those without are states and flags.
    return bool(bare) and len(others) - len(bare) < len(bare) / 2
