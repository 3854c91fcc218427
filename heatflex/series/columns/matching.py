"""Which column holds which quantity, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from heatflex.series.account import Account, quote
from heatflex.series.columns.time_columns import TimeColumns
from heatflex.series.files.layout import Column, Layout, listing
from heatflex.series.files.source import Kind
from heatflex.series.notation.units import Unit, parse_unit, words
from heatflex.series.quantities import FREQUENCY, HEAT_DEMAND, SIGNAL, Quantity

ACROSS = "values"
"""Stands for all value columns of a table that has dates or times across its header."""
_EXAMPLE_UNITS = {
    "frequency": "Hz, mHz",
    "power": "W, kW, MW",
    "energy": "Wh, kWh, MWh, GJ",
    "temperature": "C, F, K",
    "price": "EUR/MWh, EUR/kWh, ct/kWh",
    "share": "%, pu",
}
_HEAT_PUMP = re.compile(r"heat ?pump|wa?e?rmepumpe|pompe a chaleur|varmepumpe?|warmtepomp")


class Fit(IntEnum):
    NONE = 0
    VAGUE = 1
    NAMED = 2
    NAMED_WITH_ENERGY = 3
    NAMED_WITH_UNIT = 4
    EXACT = 5


@dataclass(frozen=True)
class Match:
    quantity: Quantity
    column: Column
    unit: Unit | None = None
    """As the user gave it."""
    counting: str | None = None
    """For energy, `register` or `interval`, as the user gave it."""

    @property
    def flag(self) -> str:
        name = self.column.header or str(self.column.index + 1)
        plain = re.fullmatch(r"[\w.-]{1,60}", name)
        return f"--column {self.quantity.name}={name if plain else quote(name)}"


def value_columns(layout: Layout, time_columns: TimeColumns) -> list[Column]:
    if time_columns.across:
        return [Column(time_columns.across[0].index, ACROSS, time_columns.across[0].sample)]
    return [
        column
        for column in layout.columns
        if column not in time_columns.columns and (column.header or column.sample)
    ]


def fit(column: Column, quantity: Quantity) -> Fit:
    header = words(column.header)
    # Beside demand_kw, heat_kw is the heat pump's output: the user has to choose.
    if header == words(quantity.name) or (header, quantity.label) == (
        "demand kw",
        HEAT_DEMAND.label,
    ):
        return Fit.EXACT
    dimensions = {unit.dimension for unit in column.units}
    if column.kind not in (Kind.NUMBER, Kind.BLANK) or dimensions - set(quantity.dimensions):
        return Fit.NONE
    if re.search(quantity.unlike, column.name):
        return Fit.NONE
    # A heat pump's power is not heat for having the word in its name.
    name = _HEAT_PUMP.sub("", column.name).strip()
    grouped = _HEAT_PUMP.sub("", f"{words(column.above)} {name}")
    is_vague = re.fullmatch(quantity.vague, name)
    named_above = re.search(quantity.synonyms, grouped) and not re.search(quantity.unlike, grouped)
    if re.search(quantity.synonyms, name) or (is_vague and named_above):
        if not dimensions:
            return Fit.NAMED
        return Fit.NAMED_WITH_ENERGY if "energy" in dimensions else Fit.NAMED_WITH_UNIT
    return Fit.VAGUE if is_vague and (dimensions or column.name.startswith("temp")) else Fit.NONE


def match_columns(
    layout: Layout,
    time_columns: TimeColumns,
    quantities: Sequence[Quantity],
    chosen: dict[str, str],
) -> list[Match]:
    """A match for each quantity that the file has. `chosen` holds the user's `NAME[:UNIT]`."""
    columns = value_columns(layout, time_columns)
    matches = {
        quantity.name: _as_chosen(layout, time_columns, quantity, chosen[quantity.name])
        for quantity in quantities
        if quantity.name in chosen
    }
    best = {q.name: max((fit(c, q) for c in columns), default=Fit.NONE) for q in quantities}
    for quantity in sorted(quantities, key=lambda quantity: -best[quantity.name]):
        if quantity.name not in matches:
            taken = [match.column for match in matches.values() if match]
            free = [column for column in columns if column not in taken]
            matches[quantity.name] = _best_match(free, quantity, layout.account)
    for quantity in quantities:
        if quantity.required and not matches[quantity.name]:
            raise layout.account.error(
                f"no column is known as the {quantity.label}. Of {listing(columns) or 'none'}, "
                f"name it with --column {quantity.name}=NAME:UNIT."
            )
    return [match for quantity in quantities if (match := matches[quantity.name])]


def _best_match(columns: list[Column], quantity: Quantity, account: Account) -> Match | None:
    fits = [(fit(column, quantity), column) for column in columns]
    best = max((found for found, _ in fits), default=Fit.NONE)
    if best == Fit.NONE:
        numeric = [column for column in columns if column.kind == Kind.NUMBER]
        # A signal's range is check enough on a column that is the only one.
        return (
            Match(quantity, numeric[0])
            if quantity in (SIGNAL, FREQUENCY) and len(numeric) == 1
            else None
        )
    rivals = [column for found, column in fits if found == best]
    rivals = [column for column in rivals if column.kind != Kind.BLANK] or rivals
    if len(rivals) > 1:
        raise account.error(
            f"the columns {listing(rivals)} could each be the {quantity.label}. "
            f"Choose one with --column {quantity.name}=NAME."
        )
    match = Match(quantity, rivals[0])
    if best == Fit.VAGUE:
        account.warn(
            f"column {match.column} is taken as the {quantity.label}. "
            f"Confirm it with {match.flag}, or name another."
        )
    return match


def _as_chosen(
    layout: Layout, time_columns: TimeColumns, quantity: Quantity, choice: str
) -> Match | None:
    def find(name: str) -> Column | None:
        if time_columns.across:
            return value_columns(layout, time_columns)[0] if name == ACROSS else None
        return layout.find(name.strip())

    name, _, suffix = choice.rpartition(":")
    spelt = re.fullmatch(r"(.*?)(?:-(register|interval))?", suffix.strip(), re.DOTALL)
    unit, counting = (parse_unit(spelt[1]), spelt[2]) if spelt else (None, None)
    if not (name and unit and find(name)) and (column := find(choice)):
        return Match(quantity, column)
    if choice.lower() == "none":
        return None
    if not (column := find(name)):
        raise layout.account.error(
            f"no column {quote(name or choice)} for --column {quantity.name}. "
            f"It has {listing(value_columns(layout, time_columns))}."
        )
    if unit is None or unit.dimension not in quantity.dimensions:
        raise layout.account.error(
            f"--column {quantity.name}: {quote(suffix)} is no unit of the {quantity.label}. "
            f"Use one of {_examples(quantity)}."
        )
    return Match(quantity, column, unit, counting)


def settle_unit(match: Match, cell_unit: Unit | None, account: Account) -> Unit:
    """The unit of a column's numbers: the user's, the file's, or the only usual one."""
    quantity = match.quantity
    stated = match.column.units + ([cell_unit] if cell_unit else [])
    cure = f"Give it with {match.flag}:UNIT, where UNIT is one of {_examples(quantity)}."
    if cell_unit and cell_unit.dimension in quantity.dimensions:
        return cell_unit
    if match.unit:
        return match.unit
    if len({(unit.dimension, unit.scale, unit.shift) for unit in stated}) > 1:
        symbols = " and ".join(dict.fromkeys(unit.symbol for unit in stated))
        raise account.error(f"column {match.column} states the units {symbols}. {cure}")
    unit = stated[0] if stated else quantity.usual_unit
    if unit is None:
        raise account.error(f"column {match.column} does not state its unit. {cure}")
    if unit.dimension not in quantity.dimensions:
        raise account.error(f"column {match.column} is in {unit.symbol}, the wrong unit. {cure}")
    return unit


def _examples(quantity: Quantity) -> str:
    return ", ".join(_EXAMPLE_UNITS[dimension] for dimension in quantity.dimensions)
