"""Price files: of electricity, and of reserves, where up and down may each have their own."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import pandas as pd

from heatflex.series.columns import selection
from heatflex.series.columns.matching import Match, best_columns, fit, match_columns, new_match
from heatflex.series.columns.tables import Table, Tables, open_tables
from heatflex.series.files.layout import Column
from heatflex.series.files.source import Kind
from heatflex.series.notation.units import words
from heatflex.series.options import NO_OPTIONS, ReadOptions
from heatflex.series.quantities import DOWN_PRICE, PRICE, UP_PRICE
from heatflex.series.reader import Measured, Reading, read_matches
from heatflex.series.times.grid import combine
from heatflex.series.values.prices import currencies_of, market_unit

# The grid's directions: up is more generation, which a heat pump gives by consuming less.
_UP = re.compile(r"\b(pos|positive?|up|upp|op|opp|upwards?|regup|hausse|ylos|raise)\b")
_DOWN = re.compile(r"\b(neg|negative?|down|dn|ned|downwards?|regdn|regdown|baisse|alas|lower)\b")


def read_prices(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> pd.DataFrame:
    """`price_per_mwh`, in the file's currency and at its shortest step.

    Where the file prices the two directions of a reserve apart, `up_per_mwh` and `down_per_mwh`
    follow, and `price_per_mwh` is their mean.
    """
    return price_reading(path, zone, options).table


def price_reading(path: Path | str, zone: tzinfo, options: ReadOptions) -> Reading:
    return prices_in(open_tables(path, zone, options), zone, options)


def prices_in(tables: Tables, zone: tzinfo, options: ReadOptions) -> Reading:
    # Electricity has one price. Two directions there are imbalance prices, to choose from.
    may_differ = options.role != "prices"
    if may_differ and (parts := _directions_by_row(tables, zone, options)):
        tables = Tables(tables.account, parts)
        up = _price_match(Tables(tables.account, parts[:1]), options)
        down = next(column for column in parts[1].columns if column.index == up.column.index)
        matches = [replace(up, quantity=UP_PRICE), replace(up, quantity=DOWN_PRICE, column=down)]
    else:
        matches = _directions_by_column(tables, options) if may_differ else []
    matches = matches or [_price_match(tables, options)]
    matches = [replace(match, likely_unit=market_unit(match.column)) for match in matches]
    return read_matches(tables, matches, zone, options, _with_mean)


def _price_match(tables: Tables, options: ReadOptions) -> Match:
    rivals = _in_currency(best_columns(tables.columns, PRICE)[1], options.currency)
    if PRICE.name in options.columns or len(rivals) != 1 or len(tables.columns) == 1:
        return match_columns(tables, [PRICE], options.columns)[0]
    others = [new_match(tables, PRICE, c) for c in tables.columns if c is not rivals[0]]
    return match_columns(tables, [PRICE], options.columns, taken=others)[0]


def _in_currency(columns: list[Column], currency: str | None) -> list[Column]:
    """Of one price in several currencies, the site's."""
    return [c for c in columns if (currency or "").upper() in currencies_of(c)] or columns


def _directions_by_row(tables: Tables, zone: tzinfo, options: ReadOptions) -> list[Table]:
    """The table of the up rows and that of the down rows, if a column tells them apart."""
    table = tables.tables[0]
    for column in table.layout.columns if len(tables.tables) == 1 else ():
        if column.kind == Kind.TEXT and _direction(column.sample[0]):
            labels = selection.labels_in(table.layout, column)
            groups = {
                side: [label for label in labels if _direction(label) == side]
                for side in ("up", "down")
            }
            if all(groups.values()):
                layouts = selection.split_rows(table.layout, column, groups).values()
                return [Table.of(selection.labelled(own, ""), zone, options) for own in layouts]
    return []


def _directions_by_column(tables: Tables, options: ReadOptions) -> list[Match]:
    sides = (UP_PRICE, DOWN_PRICE)
    chosen = dict(options.columns)
    if not any(side.name in chosen for side in sides):
        if PRICE.name in chosen:
            return []
        exact = [c for side in sides for c in tables.columns if c.header == side.name]
        priced = [c for c in tables.columns if fit(c, PRICE) and c.kind == Kind.NUMBER]
        rivals = exact or _in_currency(best_columns(priced, PRICE)[1], options.currency)
        by_side = {_direction(f"{column.header} {column.label}"): column for column in rivals}
        if len(rivals) != 2 or set(by_side) != {"up", "down"}:
            return []
        return [
            new_match(tables, q, by_side[s]) for q, s in zip(sides, ("up", "down"), strict=True)
        ]
    return match_columns(tables, [replace(side, required=True) for side in sides], chosen)


def _direction(text: str) -> str | None:
    is_up, is_down = (bool(side.search(words(text))) for side in (_UP, _DOWN))
    return None if is_up == is_down else "up" if is_up else "down"


def _with_mean(measured: Measured) -> Measured:
    if PRICE.name in measured:
        return measured
    (match, up), (_, down) = measured.values()
    mean = combine([up, down], lambda up, down: (up + down) / 2)
    return {PRICE.name: (replace(match, quantity=PRICE), mean), **measured}
