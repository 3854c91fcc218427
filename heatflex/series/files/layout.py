"""Where a file's table begins, and what its columns are called."""

from __future__ import annotations

import re
import stat
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from heatflex.series import limits
from heatflex.series.account import Account, quote
from heatflex.series.files.source import (
    SAMPLE_ROWS,
    TIME_KINDS,
    Block,
    Kind,
    Row,
    Source,
    kind_of,
    looks_like_data,
)
from heatflex.series.files.text_file import TextFile
from heatflex.series.files.workbook import SIGNATURES, Workbook
from heatflex.series.notation.numbers import parse_number
from heatflex.series.notation.units import Header, Unit, parse_unit, split_header, words
from heatflex.series.options import ReadOptions

TIME_NAME = re.compile(
    r"time|date|stamp|datum|zeit|\bts\b|\bdt\b|epoch|unix|\butc\b|period|interval|\bmtu\b|horodat"
    r"|heure|fecha|hora|\bdata\b|\bora\b|tijd|\btid|dato|aika|czas|start|last changed|year|jahr"
)
_HEADER_ROWS = 6


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    header: str
    sample: list[str]
    """Its first cells that are not empty."""
    above: str = ""
    below: str = ""
    """What further header rows say, such as a group's name or a unit."""
    label: str = ""
    """What its series is called in a long file, or its file in a folder."""

    @cached_property
    def kind(self) -> Kind:
        cells = self.sample[:: len(self.sample) // 40 + 1]
        kinds = Counter(kind for cell in cells if (kind := kind_of(cell)) != Kind.BLANK)
        # Midnight is often written as a bare date.
        if kinds[Kind.STAMP] > kinds[Kind.DATE] / 2:
            kinds[Kind.STAMP] += kinds.pop(Kind.DATE, 0)
        return kinds.most_common(1)[0][0] if kinds else Kind.BLANK

    @property
    def name(self) -> str:
        return self._header.name

    @property
    def unknown_unit(self) -> str:
        return self._header.unknown_unit

    @cached_property
    def units(self) -> list[Unit]:
        """All that are stated: in the header rows and the first cell, or else in the label."""
        first = parse_number(self.sample[0]) if self.sample else None
        others = [parse_unit(self.above), parse_unit(self.below), first.unit if first else None]
        stated = [*self._header.units, *filter(None, others)]
        # A label that ends in a letter, as `meter_c` does, may merely count.
        by_label = split_header(self.label).units
        is_clear = len(by_label) == 1 and (by_label[0].dimension != "temperature" or re.search(
            "(?i)°|deg|temp|tank|outdoor|source|supply|return", self.label
        ))  # fmt: skip
        return stated or list(by_label if is_clear else ())

    @cached_property
    def _header(self) -> Header:
        return split_header(self.header)

    def __str__(self) -> str:
        own = quote(self.header) if self.header else f"{self.index + 1} (unnamed)"
        return f"{own} of {quote(self.label)}" if self.label else own


@dataclass(frozen=True)
class Layout:
    source: Source
    columns: list[Column]
    first_line: int
    account: Account
    head: list[Row]
    """The first rows of data."""
    kept: tuple[tuple[int, frozenset[str]], ...] = ()
    """Only rows count that have, in each of these columns, one of these cells."""

    def blocks(self) -> Iterator[Block]:
        for block in self.source.blocks(self.first_line, len(self.columns)):
            for index, cells in self.kept:
                block = block.select([cell.strip() in cells for cell in block.column(index)])
            if len(block.lines):
                yield block

    def with_rows(self, column: Column, cells: frozenset[str], head: list[Row]) -> Layout:
        """The rows that have one of `cells` in `column`. `head` holds the first of them."""
        columns = [replace(own, sample=_sample(head, own.index)) for own in self.columns]
        return replace(self, columns=columns, head=head, kept=(*self.kept, (column.index, cells)))

    def find(self, name: str) -> Column | None:
        """The column that a user means: by its header, its header without the unit, or number."""
        found = columns_called(self.columns, name)
        if len(found) > 1:
            numbers = " and ".join(str(column.index + 1) for column in found)
            raise self.account.error(
                f"columns {numbers} are all called {quote(name)}. Use the number."
            )
        return found[0] if found else None


def columns_called(columns: Sequence[Column], name: str) -> list[Column]:
    folded, spoken = name.casefold(), words(name)
    for matches in (
        lambda column: column.header == name,
        lambda column: column.header.casefold() == folded,
        lambda column: spoken and words(column.header) == spoken,
        lambda column: spoken and column.name == spoken,
        lambda column: spoken and words(re.sub(r"[\[(].*", "", column.header)) == spoken,
        lambda column: spoken and f"[{folded}]" in column.header.casefold(),
        lambda column: str(column.index + 1) == name,
    ):
        if found := [column for column in columns if matches(column)]:
            return found
    return []


def _sample(rows: list[Row], index: int) -> list[str]:
    return [cell for row in rows if (cell := row.cell(index))]


def listing(columns: Sequence[Column]) -> str:
    shown = ", ".join(map(str, columns[:25]))
    return shown + (f" and {len(columns) - 25} more" if len(columns) > 25 else "")


def open_layout(account: Account, options: ReadOptions) -> Layout:
    source = _open(account, options)
    sample = source.head[:SAMPLE_ROWS]
    kinds = [[kind_of(cell) for cell in row.cells[:200]] for row in sample]
    first = _first_data_row(kinds, account)
    while first > 1 and _is_damaged_data(sample[first - 1], kinds[first - 1], kinds[first]):
        first -= 1
    data = source.head[first:]
    above = sample[max(first - _HEADER_ROWS, 0) : first]
    place = _header_place(above, data[0])
    header = _header_cells(above[place], data[0], source.separator) if above else []
    width = len(header) or max(len(row.cells) for row in data)
    if all(len(row.cells) == width + 1 and not row.cell(width) for row in data[:5]):
        width += 1
    account.note("file", f"header in line {above[place].line}" if above else "no header")
    columns = [
        Column(
            index,
            header[index] if index < len(header) else "",
            _sample(data, index),
            above=above[place - 1].cell(index) if place and len(above[place - 1].cells) > 1 else "",
            below=_below(above[place + 1 :], index),
        )
        for index in range(min(width, 2_000))
    ]
    return Layout(source, columns, data[0].line, account, data)


def _open(account: Account, options: ReadOptions) -> Source:
    try:
        status = account.path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise account.error("this is a folder or a device, not a file. Name the file itself.")
        if status.st_size > limits.MAX_FILE_BYTES:
            raise account.error(
                f"{status.st_size / 1e9:.1f} GB is over the size limit of "
                f"{limits.MAX_FILE_BYTES / 1e9:g} GB. {limits.CURE}"
            )
        with account.path.open("rb") as file:
            is_workbook = file.read(4) in SIGNATURES
        if is_workbook:
            return Workbook(account, options.sheet)
        return TextFile(account, options.encoding)
    except OSError as error:
        raise account.error(f"cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeError:
        raise account.error("is not in that encoding. Name another with --encoding NAME") from None


def _first_data_row(kinds: list[list[Kind]], account: Account) -> int:
    if not kinds:
        raise account.error("the file is empty. Export it again.")
    data = [row for row in kinds if looks_like_data(row)]
    data = data or [row for row in kinds if len(row) > 1 and row[0] in TIME_KINDS]
    if not data:
        raise account.error(
            "no data rows with a time and a number. "
            "The table needs a header such as timestamp,heat_kw and rows below it."
        )
    # Details above the table can hold dates and numbers too, but not in the table's pattern.
    usual = Counter(map(_time_places, reversed(data))).most_common(1)[0][0]
    model = next(row for row in reversed(data) if _time_places(row) == usual)
    numeric = [place for place, kind in enumerate(model) if kind == Kind.NUMBER]
    fitting = [index for index, row in enumerate(kinds) if _fits(row, usual, numeric)]
    for index in fitting:
        if not any(_is_header(row, model) for row in kinds[index + 1 : index + 4]):
            return index
        if index and _is_header(kinds[index - 1], model):
            return index
    return fitting[0]


def _is_damaged_data(row: Row, kinds: list[Kind], below: list[Kind]) -> bool:
    """Like the data below it, but for a stamp that cannot be read."""
    return (
        Kind.NUMBER in kinds
        and len(kinds) == len(below)
        and all(
            own == other or (other in TIME_KINDS and row.cell(place)[:1].isdigit())
            for place, (own, other) in enumerate(zip(kinds, below, strict=True))
        )
    )


def _time_places(kinds: list[Kind]) -> tuple[int, ...]:
    return tuple(place for place, kind in enumerate(kinds) if kind in TIME_KINDS)


def _fits(row: list[Kind], time_places: tuple[int, ...], numeric: list[int]) -> bool:
    values = [row[place] for place in numeric if place < len(row)]
    if not time_places:
        return values.count(Kind.NUMBER) > values.count(Kind.TEXT)
    if not set(time_places) & set(_time_places(row)) or len(row) < 2:
        return False
    if any(kind in TIME_KINDS for kind in values):
        return False
    return row[0] != Kind.TEXT or Kind.NUMBER in values


def _is_header(row: list[Kind], model: list[Kind]) -> bool:
    filled = len(model) - model.count(Kind.BLANK)
    return row.count(Kind.TEXT) >= filled and not {Kind.NUMBER, *TIME_KINDS} & set(row)


def _header_place(rows: list[Row], data: Row) -> int:
    """Of the rows above the data, the one that names the columns; the lowest among equals."""
    needed = max(place for place, cell in enumerate(data.cells) if cell.strip()) + 1

    def fitness(place: int) -> tuple[bool, bool, bool, int, int]:
        cells = [cell for cell in rows[place].cells if cell.strip()]
        names = {cell for cell in cells if not parse_unit(cell) and not parse_number(cell)}
        times = [kind_of(cell) in TIME_KINDS for cell in cells]
        is_detail = len(cells) == 2 and times == [False, True] and place < len(rows) - 1
        is_wide = len(rows[place].cells) >= needed - 1 and not is_detail
        names_time = any(TIME_NAME.search(words(cell)) for cell in names if len(cell) < 40)
        is_plain = len(names) > 1 and not rows[place].cell(0).startswith("#")
        return is_wide, names_time and len(cells) > 1, is_plain, min(len(names), needed), place

    return max(range(len(rows)), key=fitness, default=0)


def _header_cells(header: Row, data: Row, separator: str) -> list[str]:
    cells = [" ".join(cell.split()) for cell in header.cells]
    cells[0] = cells[0].lstrip("# ")
    if separator == " ":
        cells = [cell for cell in cells if cell]
        # The space inside a stamp has split it in two.
        if len(cells) == sum(map(bool, data.cells)) - 1 and kind_of(data.cell(1)) == Kind.TIME:
            cells.insert(1, "time")
    return cells


def _below(rows: list[Row], index: int) -> str:
    cells = [row.cell(index) for row in rows]
    return next((cell for cell in cells if parse_unit(cell)), " ".join(cells).strip())
