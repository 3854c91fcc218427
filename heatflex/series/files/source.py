"""A file as rows of text cells, whatever holds them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import compress
from typing import Protocol

import numpy as np

from heatflex.series.notation.numbers import means_nothing, parse_number
from heatflex.series.notation.timestamp_formats import Form, format_of

HEAD_ROWS = 2_000
SAMPLE_ROWS = 300


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""


@dataclass(frozen=True)
class Block:
    """Consecutive rows, all cut or padded to `width` cells, in one flat list."""

    lines: np.ndarray
    cells: list[str]
    width: int

    def column(self, index: int) -> list[str]:
        return self.cells[index :: self.width]

    def row(self, index: int) -> list[str]:
        return self.cells[index * self.width : (index + 1) * self.width]

    def select(self, kept: Sequence[bool]) -> Block:
        cells = compress(self.cells, np.repeat(kept, self.width).tolist())
        return Block(self.lines[np.array(kept, bool)], list(cells), self.width)

    @classmethod
    def of(cls, rows: Sequence[Row], width: int) -> Block:
        padding = [""] * width
        cells = [cell for row in rows for cell in (row.cells + padding)[:width]]
        return cls(np.array([row.line for row in rows], np.int32), cells, width)


class Source(Protocol):
    head: list[Row]
    """The first rows that are not blank."""
    separator: str

    def blocks(self, first_line: int, width: int) -> Iterator[Block]: ...


class Kind(Enum):
    BLANK = "blank"
    NUMBER = "number"
    DATE = "date"
    TIME = "time"
    STAMP = "date and time"
    TEXT = "text"


TIME_KINDS = (Kind.DATE, Kind.TIME, Kind.STAMP)


def kind_of(cell: str) -> Kind:
    if means_nothing(cell):
        return Kind.BLANK
    if parse_number(cell):
        return Kind.NUMBER
    spelling = format_of(cell) if re.search("[0-9]", cell) else None
    if spelling is None:
        return Kind.TEXT
    if spelling.form == Form.TIME_ONLY:
        return Kind.TIME
    return Kind.STAMP if spelling.time else Kind.DATE


def looks_like_data(kinds: Sequence[Kind]) -> bool:
    numbers = kinds.count(Kind.NUMBER)
    return numbers >= 2 or (numbers == 1 and any(kind in TIME_KINDS for kind in kinds))
