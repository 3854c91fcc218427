"""Which column holds which quantity, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from heatflex.errors import InputError
from heatflex.series.account import Account, quote, shell_word
from heatflex.series.columns.tables import Tables
from heatflex.series.files.layout import Column, listing
from heatflex.series.files.source import Kind
from heatflex.series.notation.units import HERTZ, Unit, parse_unit, words
from heatflex.series.quantities import FREQUENCY, HEAT_DEMAND, SIGNAL, SPEED, Quantity

_EXAMPLE_UNITS = {
    "frequency": "Hz, mHz",
    "power": "W, kW, MW, Btu/h, tons",
    "energy": "Wh, kWh, MWh, GJ, kBtu, therm",
    "temperature": "C, F, K",
    "price": "EUR/MWh, EUR/kWh, ct/kWh, EUR/MW/h, EUR/MW/block",
    "share": "%, pu",
    "flow": "l/s, l/min, l/h, m3/h, gal/min",
    "irradiance": "W/m2, kW/m2",
}
HEAT_PUMP = re.compile(r"heat ?pump|wa?e?rmepumpe|pompe a chaleur|varmepumpe?|warmtepomp")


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
    flag: str
    """The flag that names this match, ready to be pasted, and to take `:UNIT`."""
    is_named: bool = False
    """By the user, or by a header that is the quantity's own name."""
    unit: Unit | None = None
    """As the user gave it."""
    counting: str | None = None
    """For energy, `register` or `interval`, as the user gave it."""
    likely_unit: Unit | None = None
    """What the rest of the file suggests, for a column that states none."""


def new_match(tables: Tables, quantity: Quantity, column: Column, is_named: bool = False) -> Match:
    flag = f"--column {quantity.name}={shell_word(tables.reference(column))}"
    return Match(quantity, column, flag, is_named)


def fit(column: Column, quantity: Quantity) -> Fit:
    """By the column's header, or by the name of its file or series."""
    by_header = _fit(column, column.header, column.name, quantity)
    if not column.label:
        return by_header
    by_label = _fit(column, column.label, words(column.label), quantity)
    is_other = re.search(quantity.unlike, words(column.label)) and by_header == Fit.VAGUE
    return Fit.NONE if is_other else max(by_header, by_label if by_label > Fit.VAGUE else Fit.NONE)


def _fit(column: Column, title: str, name: str, quantity: Quantity) -> Fit:
    header = words(title)
    # Beside demand_kw, heat_kw is the heat pump's output: the user has to choose.
    is_demand = (header, quantity.label) == ("demand kw", HEAT_DEMAND.label)
    if header == words(quantity.name) or is_demand:
        return Fit.EXACT
    dimensions = {unit.dimension for unit in column.units}
    if "irradiance" not in quantity.dimensions:
        dimensions.discard("irradiance")  # Heat per floor area is to be refused for its unit.
    if column.kind not in (Kind.NUMBER, Kind.BLANK) or dimensions - set(quantity.dimensions):
        return Fit.NONE
    if re.search(quantity.unlike, name):
        return Fit.NONE
    # A heat pump's power is not heat for having the word in its name.
    name = HEAT_PUMP.sub("", name).strip()
    grouped = HEAT_PUMP.sub("", f"{words(column.above)} {name}")
    is_vague = re.fullmatch(quantity.vague, name)
    named_above = re.search(quantity.synonyms, grouped) and not re.search(quantity.unlike, grouped)
    if re.search(quantity.synonyms, name) or (is_vague and named_above):
        if not dimensions:
            return Fit.NAMED
        return Fit.NAMED_WITH_ENERGY if "energy" in dimensions else Fit.NAMED_WITH_UNIT
    is_temperature = name.startswith("temp") and "temperature" in quantity.dimensions
    return Fit.VAGUE if is_vague and (dimensions or is_temperature) else Fit.NONE


def match_columns(
    tables: Tables,
    quantities: Sequence[Quantity],
    chosen: Mapping[str, str],
    taken: Sequence[Match] = (),
) -> list[Match]:
    """Matches for each quantity that the file has. `chosen` holds the user's `NAME[:UNIT]`."""
    matches = {
        quantity.name: as_chosen(tables, quantity, chosen[quantity.name])
        for quantity in quantities
        if quantity.name in chosen
    }
    columns = tables.columns
    best = {q.name: max((fit(c, q) for c in columns), default=Fit.NONE) for q in quantities}
    for quantity in sorted(quantities, key=lambda quantity: -best[quantity.name]):
        if quantity.name not in matches:
            used = [match.column for found in (taken, *matches.values()) for match in found]
            free = [column for column in columns if column not in used]
            matches[quantity.name] = _best_match(tables, free, quantity)
    for quantity in quantities:
        if quantity.required and not matches[quantity.name]:
            raise missing_column(tables, quantity)
    return [match for quantity in quantities for match in matches[quantity.name]]


def match_if_clear(tables: Tables, quantity: Quantity, taken: Sequence[Match]) -> list[Match]:
    """A guess at a column that the log can do without never stands in the way of reading it."""
    free = [c for c in tables.columns if all(c is not match.column for match in taken)]
    best, rivals = best_columns(free, quantity)
    if not rivals:
        return []
    match = new_match(tables, quantity, rivals[0], best == Fit.EXACT)
    has_unit = match.column.units or (quantity.usual_unit and not match.column.unknown_unit)
    if len(rivals) == 1 and has_unit:
        return match_columns(tables, [quantity], {}, taken)
    tables.account.warn(
        f"the {quantity.label} is left out, though {listing(rivals)} may hold it. To read it, "
        f"name it as with {match.flag}{'' if has_unit else ':UNIT'}"
    )
    return []


def missing_column(tables: Tables, quantity: Quantity, or_else: str = "") -> InputError:
    for table in tables.tables:
        table.refuse_mixed()
    return tables.account.error(
        f"no column is known as the {quantity.label}. Of {listing(tables.columns) or 'none'}, "
        f"name it with --column {quantity.name}=NAME:UNIT{or_else}"
    )


def best_columns(columns: Sequence[Column], quantity: Quantity) -> tuple[Fit, list[Column]]:
    fits = [(fit(column, quantity), column) for column in columns]
    best = max((found for found, _ in fits), default=Fit.NONE)
    rivals = [column for found, column in fits if found == best > Fit.NONE]
    return best, [column for column in rivals if column.kind != Kind.BLANK] or rivals


def _best_match(tables: Tables, columns: list[Column], quantity: Quantity) -> list[Match]:
    best, rivals = best_columns(columns, quantity)
    if not rivals:
        numeric = [column for column in columns if column.kind == Kind.NUMBER]
        # A signal's range is check enough on a column that is the only one.
        is_only = quantity in (SIGNAL, FREQUENCY) and len(numeric) == 1
        return [new_match(tables, quantity, numeric[0])] if is_only else []
    match = new_match(tables, quantity, rivals[0], best == Fit.EXACT)
    if len(rivals) > 1:
        none = "" if quantity.required else f" or none with --column {quantity.name}=none"
        raise tables.account.error(
            f"the columns {listing(rivals)} could each be the {quantity.label}. "
            f"Choose one, as with {match.flag}{none}"
        )
    if best == Fit.VAGUE:
        tables.account.warn(
            f"column {match.column} is taken as the {quantity.label}. "
            f"Confirm it with {match.flag} or name another."
        )
    return [match]


def as_chosen(tables: Tables, quantity: Quantity, choice: str) -> list[Match]:
    """The user's `NAME[:UNIT]`. Names that are joined by `+` give a match each."""

    def find(names: str) -> list[Column]:
        parts = [names] if tables.called(names) else names.split("+")
        found = [_one_called(tables, quantity, part) for part in parts if part.strip()]
        return [column for column in found if column] * all(found)

    name, _, suffix = choice.rpartition(":")
    spelt = re.fullmatch(r"(.*?)(?:-(register|interval))?", suffix.strip(), re.DOTALL)
    unit, counting = (parse_unit(spelt[1]), spelt[2]) if spelt else (None, None)
    if choice.lower() == "none" and not any(c.header.lower() == "none" for c in tables.columns):
        return []
    if not (name and unit and find(name)) and (columns := find(choice)):
        return _named(tables, quantity, columns)
    if not (columns := find(name)):
        raise tables.account.error(
            f"no column {quote(name or choice)} holds the {quantity.label}. Of "
            f"{listing(tables.columns)}, name it with --column {quantity.name}=NAME:UNIT"
        )
    matches = _named(tables, quantity, columns)
    if unit is None or unit.dimension not in quantity.dimensions:
        raise tables.account.error(
            f"{quote(suffix)} is no unit of the {quantity.label}. {_unit_cure(matches[0])}"
        )
    return [replace(match, unit=unit, counting=counting) for match in matches]


def _named(tables: Tables, quantity: Quantity, columns: list[Column]) -> list[Match]:
    names = shell_word("+".join(map(tables.reference, columns)))
    return [Match(quantity, c, f"--column {quantity.name}={names}", True) for c in columns]


def _one_called(tables: Tables, quantity: Quantity, name: str) -> Column | None:
    found = tables.called(name)
    if len({column.label for column in found}) > 1:
        found = best_columns(found, quantity)[1] or found
    if len(found) > 1:
        raise tables.account.error(
            f"{quote(name)} can mean each of the columns {listing(found)}. "
            f"Choose one, as with {new_match(tables, quantity, found[0]).flag}"
        )
    return found[0] if found else None


def settle_unit(match: Match, cell_unit: Unit | None, account: Account) -> Unit:
    """The unit of a column's numbers: the cells', the user's, the file's, or the only usual one."""
    quantity, column = match.quantity, match.column
    if cell_unit and cell_unit.dimension in quantity.dimensions:
        if match.unit and _size(match.unit) != _size(cell_unit):
            account.warn(
                f"the cells of column {column} state {cell_unit.symbol}, which counts in place of "
                f"{match.unit.symbol}."
            )
        return cell_unit
    if match.unit:
        return match.unit
    stated, cure = column.units + ([cell_unit] if cell_unit else []), _unit_cure(match)
    if len(set(map(_size, stated))) > 1:
        symbols = " and ".join(dict.fromkeys(unit.symbol for unit in stated))
        raise account.error(f"column {column} states the units {symbols}. {cure}")
    if column.unknown_unit and not stated:
        raise account.error(
            f"column {column} has the unknown unit {quote(column.unknown_unit)}. {cure}"
        )
    usual = HERTZ if quantity is SPEED and "freq" in column.name else quantity.usual_unit
    unit = stated[0] if stated else match.likely_unit or usual
    if unit is None:
        raise account.error(f"column {column} does not state its unit. {cure}")
    if unit.dimension not in quantity.dimensions:
        raise account.error(f"column {column} is in {unit.symbol}, the wrong unit. {cure}")
    if not stated and match.likely_unit:
        account.warn(
            f"column {column} states no unit, and is taken to be in {unit.symbol}. "
            f"Confirm it with {match.flag}:{shell_word(unit.symbol.lstrip('°'))} or give another."
        )
    return unit


def _size(unit: Unit) -> tuple[str, float, float]:
    return unit.dimension, unit.scale, unit.shift


def _unit_cure(match: Match) -> str:
    examples = ", ".join(_EXAMPLE_UNITS[dimension] for dimension in match.quantity.dimensions)
    return f"Give it with {match.flag}:UNIT where UNIT is one of {examples}."
