"""Cells to numbers: decimal marks, thousands, signs, units in the cell, and words for nothing."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatflex.series.account import Account, count, quote
from heatflex.series.notation.units import Unit, parse_unit

MARKS = {"point": ".", "comma": ","}
_LARGEST = 1e30
"""Beyond it lie infinity and the largest floats, which controllers write for a fault."""
_OTHER = {".": ",", ",": "."}
_NOTHING = re.compile(
    r"[\W_]*|#.*|[+-]?(nan|inf|infinity)|n[./]? ?[aevd]\.?|k\.? ?a\.?|null|none|nil|nat|\\n|x+"
    r"|missing|unknown|unavailable|undefined|no ?data|bad|err(or)?|invalid|fault|offline|fehler",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<open>\()?[€$£]? ?(?P<sign>[+-])? ?[€$£]? ?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)"
    r"(?P<exponent>[eE][+-]?\d{1,3})?(?P<minus>-)?(?(open)\)) ?(?P<unit>[^\d.,].{0,15})?"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_UNDECIDED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"\d*(?:([.,])\d*)?")
_TYPOGRAPHY = str.maketrans("−–‐‑’`\u202f", "----'' ")


class Number(NamedTuple):
    value: float
    proves: str = ""
    """The decimal mark that this spelling shows."""
    undecided: str = ""
    """A mark that may be decimal, as `value` takes it, or stand between thousands."""
    unit: Unit | None = None


def means_nothing(cell: str) -> bool:
    return _NOTHING.fullmatch(cell.strip()) is not None


def parse_number(cell: str) -> Number | None:
    text = unicodedata.normalize("NFKC", cell.strip()[:80]).translate(_TYPOGRAPHY)
    parts = _NUMBER.fullmatch(text.lstrip("='").strip('"'))
    if not parts:
        return None
    unit = parse_unit(parts["unit"]) if parts["unit"] else None
    if parts["unit"] and not unit and parts["unit"] not in "€$£":
        return None
    digits, proves, undecided = parts["digits"], "", ""
    if not parts["exponent"] and (lone := _UNDECIDED.fullmatch(digits)):
        undecided = lone[1]
    elif not parts["exponent"] and (grouped := _GROUPED.fullmatch(digits)):
        digits, proves = digits.replace(grouped[1], ""), grouped[2] or _OTHER.get(grouped[1], "")
    elif plain := _PLAIN.fullmatch(digits):
        proves = plain[1] or ""
    else:
        return None
    value = float(digits.replace(",", ".") + (parts["exponent"] or ""))
    negative = parts["sign"] == "-" or parts["open"] or parts["minus"]
    return Number(-value if negative else value, proves, undecided, unit)


def proven_marks(cells: Iterable[str]) -> set[str]:
    return {number.proves for cell in cells if (number := parse_number(cell))} - {""}


@dataclass(frozen=True)
class _Cell:
    line: int
    text: str


class NumberColumn:
    """Gathers one column block by block. What `1.234` means is settled when all of it is seen."""

    def __init__(self, name: str, decimal: str | None) -> None:
        self.name = name
        self.thousands_are_likely = False
        """As in watts, which few write to three decimals."""
        self.marks: set[str] = set()
        self.unit: Unit | None = None
        """The first that a cell states. Cells in other units are converted to it."""
        self._told = MARKS.get(decimal or "")
        self._values: list[np.ndarray] = []
        self._undecided: list[np.ndarray] = []
        self._first_undecided: dict[str, _Cell] = {}
        self._first_unreadable: _Cell | None = None
        self._unreadable = 0
        self._has_whole_numbers = False

    def add(self, cells: Sequence[str], lines: np.ndarray) -> None:
        values = np.full(len(cells), np.nan)
        undecided = np.zeros(len(cells), np.uint8)
        done = 0
        # Cell by cell until the decimal mark is known; then only what `float` cannot read.
        while done < len(cells) and not self._mark() and _has_mark(cells[done : done + 1000]):
            end = min(done + 1000, len(cells))
            self._read_each(cells, lines, range(done, end), values, undecided)
            done = end
        values[done:] = self._read_plain(cells[done:])
        failed = np.flatnonzero(~np.isfinite(values[done:])) + done
        left = [row for row in failed.tolist() if cells[row]]
        self._read_each(cells, lines, left, values, undecided)
        self._values.append(values)
        self._undecided.append(undecided)

    def finish(self, file_marks: set[str], separator: str, account: Account) -> np.ndarray:
        """The values. `file_marks` are the decimal marks that the file's other cells show."""
        values, undecided = np.concatenate(self._values), np.concatenate(self._undecided)
        self._values, self._undecided = [], []
        for mark, cell in self._first_undecided.items():
            if not self._is_decimal(mark, cell, file_marks, separator, account):
                values[undecided == ord(mark)] *= 1000
                account.note("file", f"{mark!r} stands between thousands")
        if (self._mark() or "".join(file_marks)) == ",":
            account.note("file", "decimal comma")
        values[np.abs(values) > _LARGEST] = np.nan
        if first := self._first_unreadable:
            what = f"{quote(first.text)} in column {quote(self.name)} is no number"
            if self._unreadable > np.isfinite(values).sum():
                raise account.error(f"{what}. Correct it, or name another column.", first.line)
            account.warn(f"{what}; {count(self._unreadable, 'such cell')} missing.", first.line)
        return values

    def _mark(self) -> str | None:
        return self._told or (next(iter(self.marks)) if len(self.marks) == 1 else None)

    def _read_plain(self, cells: Sequence[str]) -> np.ndarray:
        mark = self._mark()
        if mark != ".":
            self._has_whole_numbers |= mark is None and any(map(str.isdigit, cells))
            # A mark that is not known to be decimal must fail here.
            swap = str.maketrans(".,\n", "?.?" if mark else "???")
            cells = "\0".join(cells).translate(swap).split("\0") if cells else []
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return np.array([_float_or_nan(cell) for cell in cells])

    def _read_each(
        self,
        cells: Sequence[str],
        lines: np.ndarray,
        rows: Iterable[int],
        values: np.ndarray,
        undecided: np.ndarray,
    ) -> None:
        known: dict[str, Number | None] = {}
        for row in rows:
            cell = cells[row]
            if cell not in known:
                known[cell] = self._read_one(cell, int(lines[row]))
            if number := known[cell]:
                values[row], undecided[row] = number.value, ord(number.undecided or "\0")
            else:
                values[row] = np.nan
                self._unreadable += 1
                self._first_unreadable = self._first_unreadable or _Cell(int(lines[row]), cell)

    def _read_one(self, cell: str, line: int) -> Number | None:
        number = parse_number(cell)
        if number is None:
            return Number(math.nan) if means_nothing(cell) else None
        if number.proves:
            self.marks.add(number.proves)
        elif number.undecided:
            self._first_undecided.setdefault(number.undecided, _Cell(line, cell))
        else:
            self._has_whole_numbers = True
        self.unit = self.unit or number.unit
        if number.unit and self.unit and number.unit != self.unit:
            if number.unit.dimension != self.unit.dimension:
                return None
            base = number.value * number.unit.scale + number.unit.shift
            return number._replace(value=(base - self.unit.shift) / self.unit.scale)
        return number

    def _is_decimal(
        self, mark: str, cell: _Cell, file_marks: set[str], separator: str, account: Account
    ) -> bool:
        if self._mark():
            return mark == self._mark()
        if not self.marks and mark == "." and separator == ",":
            return True
        if not self.marks and len(file_marks) == 1:
            return mark in file_marks
        doubt = f"{quote(cell.text)} in column {quote(self.name)} may have decimals or thousands"
        if self.marks or self._has_whole_numbers or self.thousands_are_likely or mark == separator:
            raise account.error(
                f"{doubt}. Name the decimal mark with --decimal point or --decimal comma",
                cell.line,
            )
        other = "comma" if mark == "." else "point"
        account.warn(f"{doubt}; read as decimals. For thousands, set --decimal {other}", cell.line)
        return True


def _has_mark(cells: Sequence[str]) -> bool:
    text = "".join(cells)
    return "." in text or "," in text


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
