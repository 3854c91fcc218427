"""Cells to dates and times as the file writes them, for many rows at once."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from heatflex.series.notation.timestamp_formats import (
    DIGITS_TO_ZERO,
    Form,
    Span,
    TimestampFormat,
    format_of,
)

SECOND_MS = 1_000
MINUTE_MS = 60_000
HOUR_MS = 3_600_000
DAY_MS = 86_400_000
NO_OFFSET = -32768
UNIX_TIME = 32767
"""In place of an offset: the stamp is in UTC, but says nothing of the writer's clock."""

STAMP = np.dtype(
    [("form", "i1"), ("date", "i2", 3), ("time_ms", "i4"), ("offset_min", "i2")], align=True
)
DATE_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
"""The places of year, month and day."""
_FIRST_YEAR, _END_YEAR = 1700, 2250
_MONTH_STARTS = (
    np.arange(f"{_FIRST_YEAR}-01", f"{_END_YEAR}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int32)
)
_NUMBER_SHAPE = re.compile(r"\s*0+([.,]0*)?([eE]\+?0+)?\s*")
_SERIAL_OF_1970 = 25_569
_SERIAL_DAYS = (29_221, 73_051)  # 1980 to 2100
_UNIX_S = (3e8, 4.2e9)  # 1979 to 2103


def parse_stamps(cells: Sequence[str]) -> np.ndarray:
    """One `STAMP` a cell. The date's three numbers keep their order until the file settles it."""
    stamps = np.zeros(len(cells), STAMP)
    if not cells:
        return stamps
    text = "\n".join(cells) + "\n"
    if text.count("\n") != len(cells):
        return parse_stamps([cell.replace("\n", " ") for cell in cells])
    codes = np.frombuffer(text.encode("utf-32-le", "replace"), np.uint32)
    starts = np.append(0, np.flatnonzero(codes == ord("\n"))[:-1] + 1)
    for shape, rows in _by_shape(text, len(cells)):
        if _NUMBER_SHAPE.fullmatch(shape) and not _is_compact_date(shape):
            stamps[rows] = _from_numbers([cells[row] for row in rows])
        elif pattern := format_of(shape):
            stamps[rows] = _from_digits(_Digits(codes, starts[rows]), pattern)
    return stamps


def has_open_order(stamps: np.ndarray) -> np.ndarray:
    return (stamps["form"] == Form.OPEN_ORDER) | (stamps["form"] == Form.DOTTED)


def days_since_1970(stamps: np.ndarray, order: str) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970, and whether each date exists."""
    is_open, date = has_open_order(stamps), stamps["date"]
    year, month, day = (
        np.where(is_open, date[:, place], date[:, fixed]).astype(np.int32)
        for fixed, place in enumerate(DATE_ORDERS[order])
    )
    year = np.where(year < 100, (year + 30) % 100 + 1970, year)
    exists = (year >= _FIRST_YEAR) & (year < _END_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(exists, (year - _FIRST_YEAR) * 12 + month - 1, 0)
    days = _MONTH_STARTS[months] + day - 1
    return days, exists & (days < _MONTH_STARTS[months + 1])


def likeliest_ms(stamps: np.ndarray) -> np.ndarray:
    """Moments that are good enough to sort rows by, before date order and zone are settled."""
    orders = DATE_ORDERS if has_open_order(stamps).any() else ["ymd"]
    readings = (days_since_1970(stamps, order) for order in orders)
    days, _ = max(readings, key=lambda reading: (reading[1].sum(), -np.ptp(reading[0])))
    offset_min = stamps["offset_min"].astype(np.int64)
    offset_min[(offset_min == NO_OFFSET) | (offset_min == UNIX_TIME)] = 0
    return days.astype(np.int64) * DAY_MS + stamps["time_ms"] - offset_min * MINUTE_MS


def _by_shape(text: str, rows: int) -> Iterator[tuple[str, np.ndarray]]:
    shapes = text.translate(DIGITS_TO_ZERO)
    first = shapes[: shapes.index("\n") + 1]
    if len(shapes) == len(first) * rows and shapes == first * rows:
        yield first[:-1], np.arange(rows)
        return
    labels, distinct = pd.factorize(np.array(shapes.split("\n")[:-1], dtype=object))
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    yield from zip(distinct, groups, strict=True)


def _is_compact_date(shape: str) -> bool:
    return shape.strip() in ("0" * 8, "0" * 12, "0" * 14)


class _Digits:
    """Reads the number at one place in all stamps of one shape."""

    def __init__(self, codes: np.ndarray, starts: np.ndarray) -> None:
        self._codes, self._starts = codes, starts
        self.rows = len(starts)

    def at(self, span: Span) -> np.ndarray:
        number = np.zeros(self.rows, np.int32)
        for place in range(*span):
            number = number * 10 + (self._codes[self._starts + place].view(np.int32) - ord("0"))
        return number

    def padded(self, spans: list[Span], length: int) -> list[np.ndarray]:
        zero = np.zeros(self.rows, np.int32)
        return [self.at(span) for span in spans[:length]] + [zero] * (length - len(spans))


def _from_digits(digits: _Digits, pattern: TimestampFormat) -> np.ndarray:
    stamps = np.zeros(digits.rows, STAMP)
    for place, part in enumerate(pattern.date):
        stamps["date"][:, place] = part if isinstance(part, int) else digits.at(part)
    time_ms, possible = _time_of_day(digits, pattern)
    for place, part in enumerate(pattern.date):
        if not isinstance(part, int) and part[1] - part[0] == 4:
            possible &= stamps["date"][:, place] >= 100
    offset_min = _offset_min(digits, pattern, time_ms)
    possible &= (offset_min == NO_OFFSET) | (np.abs(offset_min) <= 14 * 60)
    stamps["time_ms"], stamps["offset_min"] = time_ms, offset_min
    stamps["form"] = np.where(possible, pattern.form, Form.UNREADABLE)
    return stamps


def _time_of_day(digits: _Digits, pattern: TimestampFormat) -> tuple[np.ndarray, np.ndarray]:
    hour, minute, second = digits.padded(pattern.time, 3)
    possible = (minute < 60) & (second <= 60)
    if pattern.afternoon is not None:
        possible &= (hour <= 12) | pattern.afternoon
        hour = np.where(hour > 12, hour, hour % 12 + 12 * pattern.afternoon)
    time_ms = hour * HOUR_MS + minute * MINUTE_MS + second * SECOND_MS
    for start, end in pattern.time[3:]:
        places = min(end - start, 3)
        time_ms += digits.at((start, start + places)) * 10 ** (3 - places)
    return time_ms, possible & (time_ms <= DAY_MS)


def _offset_min(digits: _Digits, pattern: TimestampFormat, time_ms: np.ndarray) -> np.ndarray:
    if pattern.offset:
        hours, minutes = digits.padded(pattern.offset, 2)
        size_min = hours * 60 + minutes
        # An offset stays as the time moves on; the end of an interval moves with it.
        lengths = np.unique((size_min - time_ms // MINUTE_MS) % 1440)
        moves = len(np.unique(size_min)) > 2 or (len(lengths) == 1 and 0 < lengths[0] <= 60)
        if not (pattern.offset_may_be_end and moves):
            return pattern.offset_sign * size_min
    named = pattern.named_offset_min
    return np.full(digits.rows, NO_OFFSET if named is None else named)


def _from_numbers(cells: list[str]) -> np.ndarray:
    """Spreadsheet serial days, Unix time in s, ms, µs or ns, or YYYYMMDDHH."""
    numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
    if all(
        re.fullmatch(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d([01]\d|2[0-4])", c.strip()) for c in cells
    ):
        return parse_stamps([cell.strip() + "00" for cell in cells])
    moment_ms = np.zeros(len(numbers), np.int64)
    serial = (numbers >= _SERIAL_DAYS[0]) & (numbers < _SERIAL_DAYS[1])
    moment_ms[serial] = np.rint((numbers[serial] - _SERIAL_OF_1970) * 86_400) * SECOND_MS
    for per_second in (1, 1e3, 1e6, 1e9):
        unix = (numbers >= _UNIX_S[0] * per_second) & (numbers < _UNIX_S[1] * per_second)
        moment_ms[unix] = np.rint(numbers[unix] / per_second * SECOND_MS)
    days = pd.DatetimeIndex(moment_ms.astype("datetime64[ms]"))
    stamps = np.zeros(len(numbers), STAMP)
    stamps["form"] = np.where(moment_ms > 0, Form.YEAR_FIRST, Form.UNREADABLE)
    stamps["date"] = np.column_stack([days.year, days.month, days.day])
    stamps["time_ms"] = moment_ms % DAY_MS
    stamps["offset_min"] = np.where(serial, NO_OFFSET, UNIX_TIME)
    return stamps
