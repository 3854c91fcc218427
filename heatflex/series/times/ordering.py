"""Rows in the order of time, one for each moment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from heatflex.series.account import Account, count
from heatflex.series.columns.matching import Match
from heatflex.series.columns.scan import Rows
from heatflex.series.columns.time_columns import TimeColumns
from heatflex.series.notation.timestamps import DAY_MS
from heatflex.series.options import ReadOptions, parse_zone
from heatflex.series.quantities import FREQUENCY, SIGNAL
from heatflex.series.times.date_order import choose_date_order, wall_clock_ms
from heatflex.series.times.time_zones import to_utc_ms


@dataclass
class OrderedRows:
    times_ms: np.ndarray
    lines: np.ndarray
    values: list[np.ndarray]
    marks_end: bool = False


def order_rows(
    rows: Rows,
    time_columns: TimeColumns,
    matches: Sequence[Match],
    zone: tzinfo,
    options: ReadOptions,
) -> OrderedRows:
    account = rows.account
    is_signal = matches[0].quantity in (SIGNAL, FREQUENCY)
    if rows.undated and not is_signal:
        raise account.error(
            "the stamps have no date. Add one, or name its column: --column timestamp=DATE+TIME"
        )
    wall_ms = wall_clock_ms(rows, options.date_order or choose_date_order([rows], is_signal))
    moves = np.diff(wall_ms)
    if np.count_nonzero(moves < 0) > np.count_nonzero(moves > 0):
        account.note("rows", "newest first")
        rows, wall_ms = rows.take(slice(None, None, -1)), wall_ms[::-1]
    del moves
    marks_end = not (is_signal or time_columns.gives_starts) and _marks_end(
        rows, time_columns, options
    )
    zone_name = options.file_timezone or time_columns.zone_name
    utc_ms, exists = to_utc_ms(
        rows, wall_ms, parse_zone(zone_name) if zone_name else zone, marks_end
    )
    if not exists.any():
        raise account.error("no stamp exists in this time zone. Set --file-timezone ZONE")
    if not exists.all():
        rows, utc_ms = rows.take(exists), utc_ms[exists]
    ordered = in_order(OrderedRows(utc_ms, rows.lines, rows.values), account)
    ordered.marks_end = marks_end
    return ordered


def _marks_end(rows: Rows, time_columns: TimeColumns, options: ReadOptions) -> bool:
    marks_end = options.stamps == "end" if options.stamps else time_columns.marks_end
    time_ms = rows.stamps["time_ms"]
    rows.account.note(
        "time", f"a stamp marks the {'end' if marks_end else 'start'} of its interval (--stamps)"
    )
    if not options.stamps and not marks_end and time_ms.min() > 0 and time_ms.max() == DAY_MS:
        rows.account.warn(
            "days end with 24:00, read as the next midnight. If each stamp marks the end of its "
            "interval, set --stamps end",
            rows.lines[time_ms.argmax()],
        )
    return marks_end


def in_order(ordered: OrderedRows, account: Account) -> OrderedRows:
    """Sort, and merge the rows that share a stamp: the last value counts."""
    if (np.diff(ordered.times_ms) > 0).all():
        return ordered
    order = np.argsort(ordered.times_ms, kind="stable")
    times_ms, lines = ordered.times_ms[order], ordered.lines[order]
    firsts = np.flatnonzero(np.append(True, np.diff(times_ms) > 0))
    merged, differ = [], np.zeros(len(firsts), bool)
    for unsorted in ordered.values:
        values = unsorted[order]
        differ |= np.fmax.reduceat(values, firsts) > np.fmin.reduceat(values, firsts)
        latest = np.maximum.reduceat(np.where(np.isnan(values), -1, np.arange(len(values))), firsts)
        merged.append(np.where(latest < 0, np.nan, values[latest]))
    if len(firsts) < len(times_ms):
        account.note("rows", f"{count(len(times_ms) - len(firsts), 'repeated stamp')} merged")
    if differ.any():
        first = firsts[differ.argmax()]
        what = f"line {lines[first]} has the same stamp with another value"
        if differ.mean() > 0.5:
            raise account.error(
                f"{what}, as have most. Export one series with the full time of day (seconds, "
                "AM or PM), or name the time's columns with --column timestamp=DATE+TIME",
                lines[first + 1],
            )
        account.warn(
            f"{what}. At {count(differ.sum(), 'such stamp')} the later row counts. "
            "If the clock went back there, name the zone with --file-timezone ZONE",
            lines[first + 1],
        )
    return OrderedRows(times_ms[firsts], lines[firsts], merged)
