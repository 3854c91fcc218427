"""One pass over a file: the stamps and numbers of the wanted columns, still in its own terms."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from heatflex.series import limits
from heatflex.series.account import Account, count, quote
from heatflex.series.columns.matching import Match, settle_unit
from heatflex.series.columns.time_columns import TimeColumns, stamps_across
from heatflex.series.files.layout import Layout
from heatflex.series.files.source import Block, Kind
from heatflex.series.notation.numbers import NumberColumn, parse_number, proven_marks
from heatflex.series.notation.timestamp_formats import Form
from heatflex.series.notation.timestamps import parse_stamps
from heatflex.series.notation.units import Unit, words
from heatflex.series.options import ReadOptions

_LONGEST_FOOTER = 30
_SUMMARY = re.compile(
    r"\b(sub ?)?(total|sum|gesamt|somm|suma|average|avg|mean|mittel|durchschn|moyenne|min|max)"
)
_SERIES_KEY = re.compile(
    r"(entity|sensor|meter|point|tag|device|series|topic|variable|parameter)( id| name)?|field"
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


def scan(
    layout: Layout, time_columns: TimeColumns, matches: Sequence[Match], options: ReadOptions
) -> Rows:
    account = layout.account
    numbers = [NumberColumn(m.column.header or m.quantity.name, options.decimal) for m in matches]
    others = _OtherRows(layout)
    all_lines, all_stamps, total = [], [], 0
    for block, texts, columns in _pieces(layout, time_columns, matches):
        stamps, lines = parse_stamps(texts), block.lines
        readable = stamps["form"] != Form.UNREADABLE
        if not readable.all():
            for row in np.flatnonzero(~readable).tolist():
                others.add(int(lines[row]), texts[row], block.row(row), [c[row] for c in columns])
            stamps, lines = stamps[readable], lines[readable]
            columns = [list(compress(cells, readable)) for cells in columns]
        others.check_series(block, readable)
        others.refuse_before(int(lines[-1]) if len(lines) else 0)
        for number, cells in zip(numbers, columns, strict=True):
            number.add(cells, lines)
        all_lines.append(lines)
        all_stamps.append(stamps)
        if (total := total + len(lines)) > limits.MAX_ROWS:
            raise account.error(f"over the limit of {limits.MAX_ROWS:,} rows. {limits.CURE}")
    others.finish(total)
    marks = set().union(*(number.marks for number in numbers)) or proven_marks(
        cell for column in layout.columns[:200] for cell in column.sample[:50]
    )
    units = [settle_unit(m, n.unit, account) for m, n in zip(matches, numbers, strict=True)]
    for number, unit in zip(numbers, units, strict=True):
        number.thousands_are_likely = unit.scale < 0.01
    return Rows(
        account,
        np.concatenate(all_lines),
        np.concatenate(all_stamps),
        [number.finish(marks, layout.source.separator, account) for number in numbers],
        units,
    )


def _pieces(
    layout: Layout, time_columns: TimeColumns, matches: Sequence[Match]
) -> Iterator[tuple[Block, list[str], list[list[str]]]]:
    """Blocks with their stamps, and the cells of each match."""
    for block in layout.source.blocks(layout.first_line, len(layout.columns)):
        texts = time_columns.texts(block)
        for column in time_columns.across:
            yield block, stamps_across(time_columns, texts, column), [block.column(column.index)]
        if not time_columns.across:
            yield block, texts, [block.column(match.column.index) for match in matches]


class _OtherRows:
    """Tells totals, remarks and footers, which are left out, from data with a damaged stamp."""

    def __init__(self, layout: Layout) -> None:
        self._account = layout.account
        self._skipped: set[int] = set()
        self._damaged: dict[int, str] = {}
        self._unstamped: list[int] = []
        self._series: dict[int, set[str]] = {
            column.index: set()
            for column in layout.columns
            if _SERIES_KEY.fullmatch(column.name)
            and (column.kind == Kind.TEXT or column.name.endswith(" id"))
        }

    def add(self, line: int, stamp: str, row: list[str], values: list[str]) -> None:
        is_remark = row[0].lstrip().startswith("#") or not any(map(parse_number, values))
        if is_remark or _SUMMARY.search(words(" ".join([stamp, row[0]]))):
            self._skipped.add(line)
        elif stamp.strip():
            self._damaged.setdefault(line, stamp)
        else:
            self._unstamped.append(line)

    def check_series(self, block: Block, readable: np.ndarray) -> None:
        for index, names in self._series.items():
            names.update(filter(None, compress(block.column(index), readable)))
            if len(names) > 1:
                first, second = sorted(names)[:2]
                raise self._account.error(
                    f"column {index + 1} shows that the rows mix several series, such as "
                    f"{quote(first)} and {quote(second)}. Export one, or give each a column."
                )

    def refuse_before(self, last_data_line: int) -> None:
        if self._damaged:
            line, stamp = min(self._damaged.items())
            if line < last_data_line or len(self._damaged) > _LONGEST_FOOTER:
                raise self._account.error(
                    f"{quote(stamp)} is no date and time. Write it like 2024-01-31 13:00, "
                    "delete the line, or name the right column with --column timestamp=NAME.",
                    line,
                )

    def finish(self, rows: int) -> None:
        if not rows:
            self.refuse_before(2**31)
            raise self._account.error("no row has a date and time. Set --column timestamp=NAME.")
        self._account.note("rows", f"{rows:,} read")
        if self._skipped:
            what = count(len(self._skipped), "line")
            self._account.note("rows", f"{what} of totals or remarks, from {min(self._skipped)}")
        if lost := {*self._damaged, *self._unstamped}:
            self._account.warn(
                f"left out {count(len(lost), 'row')} with numbers but no date and time.", min(lost)
            )
