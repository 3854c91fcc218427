"""Delimited text: its encoding, its separator, and its rows in blocks of bounded size."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, repeat
from typing import TextIO

import numpy as np

from heatflex.series import limits
from heatflex.series.account import Account
from heatflex.series.files.source import (
    HEAD_ROWS,
    SAMPLE_ROWS,
    TIME_KINDS,
    Block,
    Kind,
    Row,
    kind_of,
)

_BLOCK_CHARS = 2_000_000
_LONGEST_CELL_LINES = 10
_WRAPPED_ROW = re.compile(r'"(?:[^"]|""){1,5000}"')
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"), (codecs.BOM_UTF8, "utf-8"),
)  # fmt: skip


class TextFile:
    def __init__(self, account: Account, encoding: str | None) -> None:
        self._account = account
        with account.path.open("rb") as file:
            self._encoding = _detect_encoding(file.read(_BLOCK_CHARS), encoding)
        with self._open() as file:
            self._refuse_other_formats(file.read(2_000))
        with self._open() as file:
            lines = self._next_text(file, 1).split("\n")
        self._refuse_too_many_lines()
        # A spreadsheet that expected another separator saves each whole row as one quoted cell.
        self._wrapped = all(map(_WRAPPED_ROW.fullmatch, filter(None, lines[:20])))
        lines = self._unwrapped(lines)
        filled = list(islice(filter(str.strip, lines), SAMPLE_ROWS))
        self.separator = max(_SEPARATORS, key=lambda mark: _fitness(filled, mark))
        self.head = list(islice(self._rows(lines, 1), HEAD_ROWS))
        account.note("file", f"{self._encoding} text, separated by {_SEPARATORS[self.separator]}")

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        line = first_line
        with self._open() as file:
            for _ in range(first_line - 1):
                file.readline()
            while text := self._next_text(file, line):
                lines = self._unwrapped(text.removesuffix("\n").split("\n"))
                if not text.endswith("\n"):
                    self._mend_last_line(lines, line + len(lines) - 1)
                yield self._block(lines, line, width)
                line += len(lines)

    def _open(self) -> TextIO:
        return self._account.path.open(encoding=self._encoding, errors="replace")

    def _unwrapped(self, lines: list[str]) -> list[str]:
        if not self._wrapped:
            return lines
        return [line.removeprefix('"').removesuffix('"').replace('""', '"') for line in lines]

    def _next_text(self, file: TextIO, line: int) -> str:
        """About a block of text that ends with a whole row."""
        text = file.read(_BLOCK_CHARS)
        for _ in range(_LONGEST_CELL_LINES):
            rest = file.readline(limits.MAX_LINE_CHARS)
            if len(rest) == limits.MAX_LINE_CHARS:
                raise self._account.error(
                    f"the line is over the limit of {limits.MAX_LINE_CHARS:,} characters. "
                    "Save the table with one row a line.",
                    line + text.count("\n"),
                )
            text += rest
            if text.count('"') % 2 == 0:
                break
        # Loggers that lose power leave zero bytes; joined files keep their byte-order marks.
        return text.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")

    def _block(self, lines: list[str], first_line: int, width: int) -> Block:
        text = self.separator.join(lines)
        counts = set(map(str.count, lines, repeat(self.separator)))
        if counts == {width - 1} and self.separator != " " and '"' not in text:
            numbers = np.arange(first_line, first_line + len(lines), dtype=np.int32)
            return Block(numbers, text.split(self.separator), width)
        rows = list(self._rows(lines, first_line))
        for row in rows:
            if len(row.cells) > width:
                self._refuse_extra_cells(row, width)
        return Block.of(rows, width)

    def _rows(self, lines: list[str], first_line: int) -> Iterator[Row]:
        reader = csv.reader(map(_uncomment, lines), delimiter=self.separator, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                if reader.line_num - done > _LONGEST_CELL_LINES:
                    raise csv.Error
                if "".join(cells).strip():
                    yield Row(first_line + done, cells)
                done = reader.line_num
        except csv.Error:
            raise self._account.error(
                "a cell runs on and on. Close its quotation mark, or delete the line.",
                first_line + done,
            ) from None

    def _refuse_extra_cells(self, row: Row, width: int) -> None:
        is_data = any(kind_of(cell) in (*TIME_KINDS, Kind.NUMBER) for cell in row.cells[:1])
        if is_data and any(kind_of(cell) == Kind.NUMBER for cell in row.cells[width:]):
            cure = "Correct the line."
            if self.separator == ",":
                cure = "If numbers hold commas, save the file with semicolons between the cells."
            raise self._account.error(
                f"{len(row.cells)} cells, but the header has {width}. {cure}", row.line
            )

    def _mend_last_line(self, lines: list[str], line: int) -> None:
        """Drop what a copy taken in mid-write has cut off: `12` may have been `123.4`."""
        *earlier, last = lines[-21:]
        cells = {text.count(self.separator) for text in earlier}
        endings = {_decimals(text, self.separator) for text in earlier}
        if not earlier or not re.match(r"\W*\d", last):
            return
        if last.count(self.separator) < min(cells) or last.count('"') % 2:
            lines[-1] = ""
            self._account.warn("the last line is cut short, and left out.", line)
        elif len(earlier) >= 10 and len(endings) == 1 and _is_cut(last, self.separator, *endings):
            lines[-1] = last[: last.rfind(self.separator) + 1]
            self._account.warn("the last number is cut short, and counts as missing.", line)

    def _refuse_other_formats(self, start: str) -> None:
        if re.match(r'\W*(<[?!a-zA-Z]|[\[{]\s*[\[{"])', start.lstrip()[:40]):
            raise self._account.error("this is HTML, XML or JSON. Save the table as CSV or .xlsx.")
        if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > len(start) / 50:
            raise self._account.error(
                "this is neither text nor a workbook. Unpack it if it is an archive, "
                "save it as CSV or .xlsx, or name its code page with --encoding NAME"
            )

    def _refuse_too_many_lines(self) -> None:
        if self._account.path.stat().st_size <= limits.MAX_ROWS:
            return
        feeds = returns = 0
        with self._account.path.open("rb") as file:
            while piece := file.read(8 * _BLOCK_CHARS):
                feeds += int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
                returns += 0 if feeds else piece.count(b"\r")
                if max(feeds, returns) > limits.MAX_ROWS:
                    raise self._account.error(
                        f"over the limit of {limits.MAX_ROWS:,} rows. {limits.CURE}"
                    )


def _detect_encoding(start: bytes, told: str | None) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if told:
        return told
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if abs(even - odd) > len(start[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _uncomment(line: str) -> str:
    """A quotation mark in a comment opens no cell. Line ends inside a cell become spaces."""
    if line.startswith("#"):
        return line.replace('"', "")
    return line + " " if line.count('"') % 2 else line


def _fitness(lines: list[str], separator: str) -> float:
    """How well the separator cuts the last lines of the sample into stamps and numbers."""
    fitness = 0.0
    for line in lines[-20:]:
        text = io.StringIO(line[:5_000])
        cells = next(csv.reader(text, delimiter=separator, skipinitialspace=True), [])
        kinds = [kind_of(cell) for cell in cells]
        if len(kinds) > 1 and Kind.NUMBER in kinds:
            fitness += 1 + any(kind in TIME_KINDS for kind in kinds) * (separator != " ")
        elif len(kinds) > 1 and separator != " ":
            fitness += 0.5 if any(kind in TIME_KINDS for kind in kinds) else 0.01
    return fitness * (0.4 if separator == " " else 1)


def _is_cut(line: str, separator: str, usual_decimals: int) -> bool:
    return not line.endswith(separator) and _decimals(line, separator) < usual_decimals


def _decimals(line: str, separator: str) -> int:
    decimals = re.search(r"[.,](\d*)$", line.rpartition(separator)[2])
    return len(decimals[1]) if decimals else -1
