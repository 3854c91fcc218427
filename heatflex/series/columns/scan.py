"""One pass over a file: the stamps and numbers of the wanted columns, still in its own terms."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from heatflex.series import limits
from heatflex.series.account import Account, count, quote
from heatflex.series.columns import mixing
from heatflex.series.columns.matching import Match, settle_unit
from heatflex.series.columns.status import find_status, find_unit_column, warn_of_unknown_codes
from heatflex.series.columns.tables import Table
from heatflex.series.files.source import Block
from heatflex.series.notation.numbers import NumberColumn, parse_number, proven_marks
from heatflex.series.notation.timestamp_formats import Form
from heatflex.series.notation.timestamps import parse_stamps
from heatflex.series.notation.units import Unit, parse_unit, words
from heatflex.series.options import ReadOptions

_LONGEST_FOOTER = 30
_SUMMARY = re.compile(
    r"\b(sub ?)?(total|sum|gesamt|somm|suma|average|avg|mean|mittel|durchschn|moyenne|min|max)"
)


@dataclass(frozen=True)
class Rows:
    account: Account
    lines: np.ndarray
    stamps: np.ndarray
    values: list[np.ndarray]
    """One array a match, in the unit beside it."""
    units: list[Unit]

    @property
    def undated(self) -> bool:
        return bool((self.stamps["form"] == Form.TIME_ONLY).all())

    def has_value(self) -> np.ndarray:
        return np.logical_or.reduce([~np.isnan(values) for values in self.values])

    def take(self, rows: np.ndarray | slice) -> Rows:
        values = [values[rows] for values in self.values]
        return replace(self, lines=self.lines[rows], stamps=self.stamps[rows], values=values)


def scan(table: Table, matches: Sequence[Match], options: ReadOptions) -> Rows:
    layout, account = table.layout, table.layout.account
    table.refuse_mixed(whole_file=False)
    numbers = [NumberColumn(m.column.header or m.quantity.name, options.decimal) for m in matches]
    sources = [_ValueCells(table, match, options) for match in matches]
    for number, source in zip(numbers, sources, strict=True):
        number.unit = source.first_unit
    others, labels = _OtherRows(account), mixing.label_columns(layout, table.time)
    keys: dict[int, set[str]] = {c.index: set() for c in labels if mixing.is_named_as_key(c)}
    all_lines, all_stamps, total = [], [], 0
    for block, texts, columns in _pieces(table, sources):
        stamps, lines = parse_stamps(texts), block.lines
        readable = stamps["form"] != Form.UNREADABLE
        if not readable.all():
            for row in np.flatnonzero(~readable).tolist():
                others.add(int(lines[row]), texts[row], block.row(row), [c[row] for c in columns])
            stamps, lines = stamps[readable], lines[readable]
            columns = [list(compress(cells, readable)) for cells in columns]
        for index, names in keys.items():
            names.update(compress(block.column(index), readable.tolist()))
        others.refuse_before(int(lines[-1]) if len(lines) else 0)
        for number, cells in zip(numbers, columns, strict=True):
            number.add(cells, lines)
        all_lines.append(lines)
        all_stamps.append(stamps)
        if (total := total + len(lines)) > limits.MAX_ROWS:
            raise account.error(f"over the limit of {limits.MAX_ROWS:,} rows. {limits.CURE}")
    others.finish(total)
    stamps = np.concatenate(all_stamps)
    if labels and (any(len(names) > 1 for names in keys.values()) or mixing.may_be_mixed(stamps)):
        table.refuse_mixed()
    for source in sources:
        source.finish(account)
    marks = set().union(*(number.marks for number in numbers)) or proven_marks(
        cell for column in layout.columns[:200] for cell in column.sample[:50]
    )
    units = [settle_unit(m, n.unit, account) for m, n in zip(matches, numbers, strict=True)]
    for number, unit in zip(numbers, units, strict=True):
        number.thousands_are_likely = unit.scale < 0.01
    values = [number.finish(marks, layout.source.separator, account) for number in numbers]
    return Rows(account, np.concatenate(all_lines), stamps, values, units)


class _ValueCells:
    """The cells of one match, less those that a status column calls bad."""

    def __init__(self, table: Table, match: Match, options: ReadOptions) -> None:
        layout = table.layout
        self._match = match
        self._statuses = find_status(layout, match.column, options.columns.get("status"))
        for status in self._statuses:
            warn_of_unknown_codes(layout, match.column, status)
        self._units = find_unit_column(layout, layout.columns[match.column.index])
        self.first_unit = parse_unit(self._units.sample[0]) if self._units else None
        self._bad_rows = 0
        self._first_bad = ""
        self._first_bad_line = 0

    def of(self, block: Block, index: int | None = None) -> list[str]:
        cells = block.column(self._match.column.index if index is None else index)
        if self._units:
            cells = self._in_the_first_unit(cells, block.column(self._units.index))
        for status in self._statuses:
            said = block.column(status.column.index)
            if bad := set(filter(status.is_bad, set(said))):
                rows = [row for row, word in enumerate(said) if word in bad and cells[row]]
                if rows and not self._bad_rows:
                    self._first_bad = f"column {status.column} says {quote(said[rows[0]])}"
                    self._first_bad_line = int(block.lines[rows[0]])
                self._bad_rows += len(rows)
                cells = [
                    "" if word in bad else cell for cell, word in zip(cells, said, strict=True)
                ]
        return cells

    def finish(self, account: Account) -> None:
        if self._bad_rows:
            account.warn(
                f"{self._first_bad}, so {self._match.quantity.name} is missing in "
                f"{count(self._bad_rows, 'such row')}. To keep them, give --column status=none",
                self._first_bad_line,
            )

    def _in_the_first_unit(self, cells: list[str], units: list[str]) -> list[str]:
        """A cell in another unit than the first row's says so itself from here on."""
        first = self._match.column.below
        if not {unit.strip() for unit in set(units)} - {first, ""}:
            return cells
        return [
            cell if unit.strip() in (first, "") or not cell else f"{cell} {unit}"
            for cell, unit in zip(cells, units, strict=True)
        ]


def _pieces(
    table: Table, sources: Sequence[_ValueCells]
) -> Iterator[tuple[Block, list[str], list[list[str]]]]:
    """Blocks with their stamps, and the cells of each match."""
    time = table.time
    for block in table.layout.blocks():
        texts = time.texts(block)
        for column in time.across:
            yield block, time.texts_across(texts, column), [sources[0].of(block, column.index)]
        if not time.across:
            yield block, texts, [source.of(block) for source in sources]


class _OtherRows:
    """Tells totals, remarks and footers, which are left out, from data with a damaged stamp."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._skipped: set[int] = set()
        self._damaged: dict[int, str] = {}
        self._unstamped: list[int] = []

    def add(self, line: int, stamp: str, row: list[str], values: list[str]) -> None:
        is_remark = row[0].lstrip().startswith("#") or not any(map(parse_number, values))
        if is_remark or _SUMMARY.search(words(" ".join([stamp, row[0]]))):
            self._skipped.add(line)
        elif stamp.strip():
            self._damaged.setdefault(line, stamp)
        else:
            self._unstamped.append(line)

    def refuse_before(self, last_data_line: int) -> None:
        if self._damaged:
            line, stamp = min(self._damaged.items())
            if line < last_data_line or len(self._damaged) > _LONGEST_FOOTER:
                raise self._account.error(
                    f"{quote(stamp)} is no date and time. Write it like 2024-01-31 13:00, "
                    "delete the line, or name the right column with --column timestamp=NAME",
                    line,
                )

    def finish(self, rows: int) -> None:
        if not rows:
            self.refuse_before(2**31)
            raise self._account.error("no row has a date and time. Set --column timestamp=NAME")
        self._account.note("rows", f"{rows:,} read")
        if self._skipped:
            what = count(len(self._skipped), "line")
            self._account.note("rows", f"{what} of totals or remarks, from {min(self._skipped)}")
        if lost := {*self._damaged, *self._unstamped}:
            self._account.warn(
                f"left out {count(len(lost), 'row')} with numbers but no date and time.", min(lost)
            )
