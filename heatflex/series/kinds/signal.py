"""Regulation signals: whole days at 2 s, by the file's own time of day."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from heatflex.errors import InputError
from heatflex.series import limits
from heatflex.series.account import Account
from heatflex.series.columns.matching import Match, match_columns
from heatflex.series.columns.scan import Rows
from heatflex.series.columns.tables import open_tables
from heatflex.series.files.folder import data_files
from heatflex.series.files.layout import open_layout
from heatflex.series.notation.timestamps import DAY_MS, UNIX_TIME
from heatflex.series.options import NO_OPTIONS, ReadOptions
from heatflex.series.quantities import FREQUENCY, SIGNAL, Quantity
from heatflex.series.reader import read_rows
from heatflex.series.times.date_order import choose_date_order, wall_clock_ms
from heatflex.series.times.grid import Spans
from heatflex.series.times.ordering import OrderedRows, in_order
from heatflex.series.times.sampling import find_sampling, snap
from heatflex.series.times.time_zones import offsets_ms
from heatflex.series.values.cleaning import keep_plausible
from heatflex.series.values.frequency import require_nominal
from heatflex.series.values.spans import convert

_TICKS_MS = np.arange(0, DAY_MS, 2_000)


def read_signal(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> np.ndarray:
    """The days of a file or a folder in date order, shaped (days, 43200), in the operator's sign.

    A day is NaN where the file has no value. `zone` gives Unix stamps their time of day.
    """
    return _read_days(Path(path), SIGNAL, zone, options)


def read_frequency(path: Path | str, zone: tzinfo, options: ReadOptions = NO_OPTIONS) -> np.ndarray:
    """As `read_signal`, for the grid's frequency in Hz, which a file may give as a deviation."""
    return _read_days(Path(path), FREQUENCY, zone, options)


def _read_days(path: Path, quantity: Quantity, zone: tzinfo, options: ReadOptions) -> np.ndarray:
    files = [_read_file(file, quantity, zone, options) for file in signal_files(path)]
    order = options.date_order or choose_date_order([rows for _, rows in files], True)
    days: dict[tuple[int, int], np.ndarray] = {}
    for number, (match, rows) in enumerate(files, 1):
        spans = _spans(match, rows, order, zone, options)
        for day in _days_of(spans):
            # Files without dates follow one another by name.
            key = (number if rows.undated else 0, int(day))
            values = spans.at(day * DAY_MS + _TICKS_MS)
            if key in days and (np.abs(days[key] - values) > 0).sum() > 1:
                rows.account.warn("an earlier file has other values for these times; they count.")
            days[key] = np.where(np.isnan(days[key]), values, days[key]) if key in days else values
            if len(days) > limits.MAX_SIGNAL_DAYS:
                raise InputError(
                    f"{path}: over the limit of {limits.MAX_SIGNAL_DAYS:,} signal days. Use fewer."
                )
        rows.account.log_warnings()
    known = [days[key] for key in sorted(days) if not np.isnan(days[key]).all()]
    if not known:
        raise Account(path, role=options.role).error(
            f"the {quantity.label} has no values. Set --column {quantity.name}=NAME"
        )
    return np.array(known)


def signal_files(path: Path) -> list[Path]:
    return data_files(path, Account(path)) if path.is_dir() else [path]


def _read_file(
    path: Path, quantity: Quantity, zone: tzinfo, options: ReadOptions
) -> tuple[Match, Rows]:
    own = options if options.role else _meant_here(path, options)
    tables = open_tables(path, zone, own)
    match = match_columns(tables, [quantity], own.columns)[0]
    return match, read_rows(tables.table_of(match.column), [match], own)


def _meant_here(path: Path, options: ReadOptions) -> ReadOptions:
    """A program may hand over the options of its demand. Those that cannot fit are passed over."""
    columns = dict(options.columns)
    if stamp := columns.get("timestamp"):
        layout = open_layout(Account(path), options)
        if not all(layout.find(name) for name in re.sub(":[a-z]+$", "", stamp).split("+")):
            del columns["timestamp"]
    missing = tuple(number for number in options.missing if abs(number) > 1)
    return replace(options, columns=columns, decimal=None, missing=missing)


def _spans(match: Match, rows: Rows, order: str, zone: tzinfo, options: ReadOptions) -> Spans:
    wall_ms = wall_clock_ms(rows, order)
    if (unix := rows.stamps["offset_min"] == UNIX_TIME).any():
        wall_ms[unix] += offsets_ms(wall_ms[unix], zone)
    values = convert(rows.values[0], rows.units[0], match, options, rows.account)
    keep_plausible(values, rows.lines, match, rows.account)
    if match.quantity == FREQUENCY and options.nominal_hz:
        require_nominal(values, options.nominal_hz, rows.account)
    ordered = in_order(OrderedRows(wall_ms, rows.lines, [values]), rows.account)
    times_ms = snap(ordered.times_ms, find_sampling(ordered.times_ms).step_ms, 0)
    ends_ms = times_ms + find_sampling(times_ms).hold_ms
    # A last row at midnight closes its day; it does not open the next.
    before_gap = np.append(ends_ms[:-1] < times_ms[1:], len(times_ms) > 1)
    keep = ~(before_gap & (times_ms % DAY_MS == 0))
    keep[0] = True
    return Spans(times_ms[keep], ends_ms[keep], ordered.values[0][keep])


def _days_of(spans: Spans) -> np.ndarray:
    # The last value may reach a moment into a day that the file does not cover.
    return np.unique(spans.starts_ms[~np.isnan(spans.values)] // DAY_MS)
