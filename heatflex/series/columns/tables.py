"""What a path holds, as tables of one series each: a file, a folder, or a long file's parts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from pathlib import Path

from heatflex.series.account import Account, quote, shell_word
from heatflex.series.columns import mixing, selection
from heatflex.series.columns.status import find_unit_column, is_status
from heatflex.series.columns.time_columns import TimeColumns
from heatflex.series.columns.time_search import find_time_columns
from heatflex.series.files.folder import data_files
from heatflex.series.files.layout import (
    Column,
    Layout,
    columns_called,
    listing,
    open_layout,
)
from heatflex.series.files.source import Block, Kind
from heatflex.series.notation.units import words
from heatflex.series.options import SPECIAL_COLUMNS, ReadOptions

ACROSS = "values"
"""Stands for all value columns of a table that has dates or times across its header."""
_MOST_TABLES = 500
_CURRENCY = re.compile(r"currency( code)?|wa?e?hrung|valuta|devise")
_SAYS_NOTHING = re.compile(r"|(object |present |point )?(values?|state|wert|messwert|valeur|mean)")


@dataclass(frozen=True, eq=False)
class Table:
    layout: Layout
    time: TimeColumns
    may_mix: bool
    """False if the user says that all rows are one series."""

    @classmethod
    def of(cls, layout: Layout, zone: tzinfo, options: ReadOptions) -> Table:
        may_mix = options.columns.get("series", "").lower() != "none"
        return cls(layout, find_time_columns(layout, zone, options), may_mix)

    @cached_property
    def columns(self) -> list[Column]:
        """Those that can hold values."""
        if self.time.across:
            first = next(iter(self.time.across))
            return [Column(first.index, ACROSS, first.sample, label=first.label)]
        others = [c for c in self.layout.columns if c not in self.time.columns]
        others = [self._described(c) for c in others if c.header or c.sample]
        if not any(column.label for column in self.layout.columns):
            return others
        # A file's or a series' name says what its numbers are, not what stands beside them.
        keys = {index for index, _ in self.layout.kept}
        numbers = [c for c in others if c.kind == Kind.NUMBER and c.index not in keys]
        numbers = [column for column in numbers if not is_status(column)]
        return [column for column in numbers if _is_value(column)] or numbers

    def refuse_mixed(self, whole_file: bool = True) -> None:
        if not self.may_mix:
            return
        layout = self.layout
        if not whole_file:
            varies = any(len(set(c.sample)) > 1 for c in mixing.label_columns(layout, self.time))
            head = [Block.of(layout.head, len(layout.columns))] if varies else []
            if not mixing.find_series_key(layout, self.time, head):
                return
        if key := mixing.find_series_key(layout, self.time, layout.blocks()):
            name = shell_word(selection.name_of(layout, key.column))
            raise layout.account.error(
                f"column {key.column} shows that the rows mix several series: "
                f"{selection.label_list(key.labels)}. Pick one, as with "
                f"{selection.where_flag(layout, key.column, key.labels)} or read each as a column "
                f"of that name with --column series={name}"
            )

    def split(
        self, column: Column, groups: dict[str, list[str]], zone: tzinfo, options: ReadOptions
    ) -> list[Table]:
        if len(groups) > _MOST_TABLES:
            raise self.layout.account.error(
                f"column {column} names over the limit of {_MOST_TABLES} series. Pick some, as "
                f"with {selection.where_flag(self.layout, column, list(groups))}"
            )
        layouts = selection.split_rows(self.layout, column, groups).values()
        return [Table.of(layout, zone, options) for layout in layouts]

    def _described(self, column: Column) -> Column:
        """With the unit, currency and name that other columns give it in every row."""
        if column.kind != Kind.NUMBER:
            return column
        if units := find_unit_column(self.layout, column):
            column = replace(column, below=units.sample[0])
        currency = next((c for c in self.layout.columns if _CURRENCY.fullmatch(c.name)), None)
        if currency and currency.sample and not column.above:
            column = replace(column, above=currency.sample[0])
        if not column.label and _SAYS_NOTHING.fullmatch(column.name):
            names = [c.sample[0] for c in self._constant_labels]
            column = replace(column, label=min(names, key=len)) if names else column
        return column

    @cached_property
    def _constant_labels(self) -> list[Column]:
        kept = {index for index, _ in self.layout.kept}
        return [
            column
            for column in self.layout.columns
            if (column.index in kept or mixing.is_named_as_key(column))
            and column.kind == Kind.TEXT
            and len(set(column.sample)) == 1
        ]


@dataclass(frozen=True)
class Tables:
    account: Account
    tables: Sequence[Table]

    @cached_property
    def columns(self) -> list[Column]:
        return [column for table in self.tables for column in table.columns]

    def table_of(self, column: Column) -> Table:
        return next(table for table in self.tables if column in table.columns)

    def called(self, name: str) -> list[Column]:
        """By header or number; by the name of its file or series; or as `LABEL/HEADER`."""
        name = name.strip()
        if len(self.tables) == 1 and (found := columns_called(self.columns, name)):
            return found
        labels = list(dict.fromkeys(column.label for column in self.columns if column.label))
        for label in labels:
            if name.startswith(f"{label}/"):
                own = [column for column in self.columns if column.label == label]
                return columns_called(own, name[len(label) + 1 :])
        named = [label for label in labels if label in (name, Path(name).stem)]
        if not named and (found := columns_called(self.columns, name)):
            return found
        named = named or selection.labels_called(labels, name)
        return [column for column in self.columns if column.label in named]

    def reference(self, column: Column) -> str:
        """What a flag can call the column."""
        own = selection.name_of(self.table_of(column).layout, column)
        own = ACROSS if column.header == ACROSS else own
        names = [own] if len(self.tables) == 1 else [column.label, own]
        fitting = (name for name in names if self.called(name) == [column])
        return next(fitting, f"{column.label}/{own}")


def open_tables(path: Path | str, zone: tzinfo, options: ReadOptions) -> Tables:
    account = Account(Path(path), role=options.role)
    if not account.path.is_dir():
        return Tables(account, _series_in(open_layout(account, options), zone, options))
    files = data_files(account.path, account)
    if len(files) > _MOST_TABLES:
        raise account.error(f"the folder has over the limit of {_MOST_TABLES} files. Use fewer.")
    layouts = [selection.labelled(open_layout(account.about(f), options), f.stem) for f in files]
    account.note("file", f"a folder of {len(files)} files")
    tables = []
    for layout in layouts:
        where = {k: v for k, v in options.where.items() if columns_called(layout.columns, k)}
        tables.append(Table.of(selection.select_rows(layout, where), zone, options))
    return Tables(account, tables)


def _series_in(layout: Layout, zone: tzinfo, options: ReadOptions) -> list[Table]:
    layout = selection.select_rows(layout, options.where)
    chosen = options.columns.get("series", "")
    table = Table.of(layout, zone, options)
    for special in ("series", "status"):
        name = options.columns.get(special, "none")
        if name.lower() != "none" and not layout.find(name):
            raise layout.account.error(
                f"no column {quote(name)}. Of {listing(layout.columns)}, name one with "
                f"--column {special}=NAME"
            )
    if not table.may_mix:
        return [table]
    key = layout.find(chosen) if chosen else _key_with_several_picked(table, options)
    if key:
        labels = selection.labels_in(layout, key)
    elif not (found := _series_named_as_columns(table, options)):
        return [table]
    else:
        key, labels = found
    return table.split(key, {label: [label] for label in labels}, zone, options)


def _key_with_several_picked(table: Table, options: ReadOptions) -> Column | None:
    """Values that the user picked one by one are series, unless they follow one another."""
    if all(isinstance(values, str) or len(values) == 1 for values in options.where.values()):
        return None
    key = mixing.find_series_key(table.layout, table.time, table.layout.blocks())
    several = [name for name, v in options.where.items() if not isinstance(v, str) and len(v) > 1]
    return table.layout.find(several[0]) if key else None


def _series_named_as_columns(table: Table, options: ReadOptions) -> tuple[Column, list[str]] | None:
    """As in `--column heat_kw=sensor.heat:W`, where `sensor.heat` is a cell, not a header."""
    plain = Tables(table.layout.account, [table])
    wanted: list[str] = []
    for quantity, choice in options.columns.items():
        if quantity not in SPECIAL_COLUMNS and choice.lower() != "none":
            spellings = [choice, choice.rpartition(":")[0]]
            spellings += [part for whole in spellings for part in whole.split("+") if "+" in whole]
            if not any(columns_called(plain.columns, name) for name in spellings if name):
                wanted += filter(None, spellings)
    best: tuple[Column, list[str]] | None = None
    for column in mixing.label_columns(table.layout, table.time) if wanted else ():
        labels = selection.labels_in(table.layout, column)
        named = {label for name in wanted for label in selection.labels_called(labels, name)}
        if named and (best is None or (not set(best[1]) & set(wanted) and named & set(wanted))):
            best = column, [label for label in labels if label in named]
    return best


def _is_value(column: Column) -> bool:
    return bool(column.header) and _SAYS_NOTHING.fullmatch(words(column.name)) is not None
