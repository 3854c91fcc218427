"""Telling from the rows whether one value column holds several series, and what keeps them apart.

A column of labels keeps series apart if its labels run side by side in time. One that merely
describes a single series, such as a weekday or a tariff period, has one label after another.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatflex.series.columns.status import holds_units, is_status
from heatflex.series.columns.time_columns import TimeColumns
from heatflex.series.files.layout import Column, Layout
from heatflex.series.files.source import Block, Kind
from heatflex.series.notation.numbers import parse_number
from heatflex.series.notation.timestamp_formats import Form
from heatflex.series.notation.timestamps import HOUR_MS, likeliest_ms, parse_stamps

_CLOCK_CHANGE_MS = 2 * HOUR_MS
_COMPARED_ROWS = 5_000
_NAMES_A_SERIES = re.compile(
    r"(entity|sensor|meter|point|tag|device|series|topic|variable|parameter)( id| name)?|field"
)
_DESCRIBES_A_ROW = re.compile(r"\b(mode|modus|state|betrieb\w*|dst|summer|repeated|offset|tz)\b")
_COUNTS_SERIES = re.compile(r"\b(id|no|nr|number|nummer|channel|kanal|address|instance)\b")
_STATES = {"on", "off", "ein", "aus", "true", "false", "yes", "no", "am", "pm", "0", "1"}


@dataclass(frozen=True)
class SeriesKey:
    column: Column
    labels: list[str]
    """In the order of the file."""


def label_columns(layout: Layout, time: TimeColumns) -> list[Column]:
    """The columns that could name series: words, or whole numbers that recur."""
    others = [c for c in layout.columns if c not in time.columns and c not in time.across]
    value = _value_column(layout, time)
    return [
        column
        for column in others
        if column is not value
        and column is not time.offsets
        and len(column.sample) >= 0.9 * len(layout.head)
        and (column.kind == Kind.TEXT or _recurs(column))
        and not is_status(column)
    ]


def is_named_as_key(column: Column) -> bool:
    is_label = column.kind == Kind.TEXT or column.name.endswith(" id")
    return is_label and _NAMES_A_SERIES.fullmatch(column.name) is not None


def may_be_mixed(stamps: np.ndarray) -> bool:
    """Whether stamps recur or turn back more than a clock change explains."""
    steps = np.diff(likeliest_ms(stamps))
    if not len(steps):
        return False
    turns_back = (steps * np.sign(np.median(steps)) < -_CLOCK_CHANGE_MS).any()
    return bool(turns_back or np.count_nonzero(steps == 0) > max(2, len(steps) / 1000))


def find_series_key(layout: Layout, time: TimeColumns, blocks: Iterable[Block]) -> SeriesKey | None:
    candidates, value = label_columns(layout, time), _value_column(layout, time)
    if not candidates or value is None:
        return None
    moments_ms, (values, *labels) = _gather(time, [value, *candidates], blocks)
    if not len(moments_ms):
        return None
    steps_ms, found = np.diff(moments_ms), []
    is_even = bool(steps_ms.any()) and (steps_ms == steps_ms[0]).all()
    for column, cells in zip(candidates, labels, strict=True):
        if is_even and column.kind != Kind.TEXT and not is_named_as_key(column):
            continue
        codes, distinct = pd.factorize(cells)
        names = list(dict.fromkeys(filter(None, map(str.strip, distinct))))
        if len(names) > 1 and _keeps_apart(column, codes, moments_ms, values):
            left = pd.DataFrame({"code": codes, "ms": moments_ms}).duplicated().sum()
            plainness = column.kind != Kind.TEXT, holds_units(column), max(map(len, names))
            found.append(((left, *plainness, column.index), SeriesKey(column, names)))
    return min(found, key=lambda ranked: ranked[0])[1] if found else None


def _value_column(layout: Layout, time: TimeColumns) -> Column | None:
    """The liveliest column stands for the values."""
    others = [c for c in layout.columns if c not in time.columns and c.kind == Kind.NUMBER]
    others = others or [c for c in layout.columns if c.name in ("state", "value")]
    return max(others[::-1], key=lambda column: len(set(column.sample)), default=None)


def _recurs(column: Column) -> bool:
    distinct = set(column.sample)
    is_whole = not column.units and all(map(str.isdigit, distinct))
    return is_whole and (len(distinct) <= len(column.sample) / 2 or is_named_as_key(column))


def _gather(
    time: TimeColumns, columns: list[Column], blocks: Iterable[Block]
) -> tuple[np.ndarray, list[np.ndarray]]:
    stamps, cells = [], []
    for block in blocks:
        own = parse_stamps(time.texts(block))
        readable = own["form"] != Form.UNREADABLE
        stamps.append(own[readable])
        cells.append([_shared(block.column(column.index))[readable] for column in columns])
    if not sum(map(len, stamps)):
        return np.zeros(0), [np.zeros(0)] * len(columns)
    joined = [np.concatenate(parts) for parts in zip(*cells, strict=True)]
    return likeliest_ms(np.concatenate(stamps)), joined


def _shared(cells: list[str]) -> np.ndarray:
    """Equal cells as one object, so that millions of labels fit in memory."""
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    return distinct[codes]


def _keeps_apart(
    column: Column, codes: np.ndarray, moments_ms: np.ndarray, values: np.ndarray
) -> bool:
    if is_named_as_key(column):
        return True
    counts = np.bincount(codes)
    if _DESCRIBES_A_ROW.search(column.name) or len(counts) > len(codes) / 2:
        return False
    others = len(codes) - counts.max()
    order = np.argsort(moments_ms, kind="stable")
    switches, steps_ms = np.diff(codes[order]) != 0, np.diff(moments_ms[order])
    shared = switches & (steps_ms == 0)
    if shared.sum() > others / 4:
        # Exports that overlap agree on their values, and a clock change repeats one hour only.
        rows = np.flatnonzero(shared)
        differ = (values[order[rows]] != values[order[rows + 1]]).mean() > 0.2
        is_lasting = np.ptp(moments_ms[order[rows]]) > _CLOCK_CHANGE_MS or others > len(codes) / 5
        clashes = pd.DataFrame({"code": codes, "ms": moments_ms}).duplicated().sum()
        resolves = column.kind == Kind.TEXT or clashes <= len(codes) / 20 or len(counts) <= 3
        return bool(differ and is_lasting and resolves)
    is_clock_change = switches.any() and np.ptp(moments_ms[order[1:][switches]]) <= HOUR_MS
    if switches.sum() < 4 or (is_clock_change and np.ptp(moments_ms) > _CLOCK_CHANGE_MS):
        return False
    if np.count_nonzero(np.diff(codes)) <= min(2 * len(counts), switches.sum() / 2):
        return True  # One series after the other, each over the same period.
    if {cell.lower() for cell in column.sample} <= _STATES or switches.sum() < 0.8 * others:
        return False
    rows = order[:_COMPARED_ROWS]
    # A number, such as a stage, may change with the value in every row of a single series.
    by_values = column.kind == Kind.TEXT or _COUNTS_SERIES.search(column.name) is not None
    return _are_unlike(codes[rows], moments_ms[rows], values[rows] if by_values else None)


def _are_unlike(codes: np.ndarray, moments_ms: np.ndarray, cells: np.ndarray | None) -> bool:
    """Whether each label's own rows are smoother, or more even in time, than all together."""
    numbers = [None] * len(codes) if cells is None else map(parse_number, cells)
    values = [number.value if number else np.nan for number in numbers]
    rows = pd.DataFrame({"value": values, "s": moments_ms / 1000})
    together, apart = rows.diff().abs(), rows.groupby(codes).diff().abs()
    switches = np.diff(codes, prepend=codes[0]) != 0
    jump, own_jump = together["value"][switches].median(), apart["value"].median()
    if _evenness(together["s"]) > 0.8:
        return bool(switches.mean() > 0.9 and jump > 5 * own_jump)
    is_each_even = (
        len(codes) >= 6 * len(set(codes))
        and (apart["s"].groupby(codes).apply(_evenness) > 0.8).all()
    )
    return bool(jump > 1.5 * own_jump or is_each_even)


def _evenness(steps_s: pd.Series) -> float:
    steps_s = steps_s.dropna()
    return float(((steps_s - steps_s.median()).abs() <= 0.1 * steps_s.median()).mean())
