"""The general reader: from a file to a regular table of the quantities asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from heatflex.series import limits
from heatflex.series.account import Account, count
from heatflex.series.columns.matching import Match, match_columns, value_columns
from heatflex.series.columns.scan import Rows, scan
from heatflex.series.columns.time_columns import TimeColumns, find_time_columns
from heatflex.series.files.layout import Layout, listing, open_table
from heatflex.series.notation.timestamps import DAY_MS, HOUR_MS, SECOND_MS
from heatflex.series.notation.units import Unit
from heatflex.series.options import NO_OPTIONS, ReadOptions
from heatflex.series.quantities import OUTDOOR, Quantity
from heatflex.series.times.grid import Spans, local_midnight_ms, make_grid
from heatflex.series.times.ordering import OrderedRows, order_rows
from heatflex.series.times.sampling import duration_text, find_sampling, snap
from heatflex.series.times.time_zones import moment
from heatflex.series.values.cleaning import drop_placeholders, drop_spikes, keep_plausible
from heatflex.series.values.registers import is_register, register_rates


@dataclass(frozen=True)
class Reading:
    table: pd.DataFrame
    """A column for each quantity found, on a regular index of interval starts. Gaps are NaN."""
    account: Account
    """What was understood; `str` gives it as text."""


def read_series(
    path: Path | str,
    quantities: Sequence[Quantity],
    zone: tzinfo,
    options: ReadOptions = NO_OPTIONS,
) -> Reading:
    """Read the quantities from a text file or a workbook. Doubts are logged as warnings."""
    return read_table(*open_file(path, options), quantities, zone, options)


def open_file(path: Path | str, options: ReadOptions) -> tuple[Layout, TimeColumns]:
    layout = open_table(Account(Path(path)), options)
    return layout, find_time_columns(layout, options.columns.get("timestamp"))


def read_rows(
    layout: Layout, time_columns: TimeColumns, quantities: Sequence[Quantity], options: ReadOptions
) -> tuple[list[Match], Rows]:
    matches = match_columns(layout, time_columns, quantities, dict(options.columns))
    if not matches:
        raise layout.account.error("no column is known. Name one with --column QUANTITY=NAME:UNIT.")
    rows = scan(layout, time_columns, matches, options)
    for match, values, unit in zip(matches, rows.values, rows.units, strict=True):
        stated = match.unit or match.column.units
        in_unit = f"in {unit.symbol}" if stated else f"taken to be in {unit.symbol}"
        layout.account.note(match.quantity.name, f"column {match.column}, {in_unit}")
        drop_placeholders(values, match, unit, options.missing, layout.account)
    return matches, rows


def read_table(
    layout: Layout,
    time_columns: TimeColumns,
    quantities: Sequence[Quantity],
    zone: tzinfo,
    options: ReadOptions,
) -> Reading:
    account = layout.account
    matches, rows = read_rows(layout, time_columns, quantities, options)
    units = rows.units
    ordered = order_rows(rows, time_columns, matches, zone, options)
    del rows
    leading_ms = ordered.times_ms[_logged(ordered.values[0])]
    sampling = find_sampling(leading_ms)
    step_ms = min(max(sampling.step_ms, SECOND_MS), DAY_MS)
    account.note("step", sampling.summary)
    _check_span(ordered, step_ms, zone, account)
    origin_ms = _origin_ms(leading_ms, step_ms, zone)
    ordered.times_ms = snap(ordered.times_ms, step_ms, origin_ms)
    spans = [
        _spans(ordered, place, match, units[place], account) for place, match in enumerate(matches)
    ]
    first_ms = min(int(span.starts_ms[0]) for span in spans)
    last_ms = max(max(s.starts_ms[-1] + 1, s.ends_ms[-1] - step_ms + 1) for s in spans)
    index, edges_ms = make_grid(first_ms, int(last_ms), step_ms, origin_ms, zone)
    columns = {
        m.quantity.name: s.mean_between(edges_ms) for m, s in zip(matches, spans, strict=True)
    }
    table = pd.DataFrame(columns, index=index, copy=False)
    account.note("step", f"{count(len(index), 'interval')} of {duration_text(step_ms)}")
    account.note("step", f"from {index[0].isoformat()} to {index[-1].isoformat()}")
    for match in matches:
        _summarise(columns[match.quantity.name], match, step_ms, account)
    used = [match.column for match in matches]
    if unused := [column for column in value_columns(layout, time_columns) if column not in used]:
        account.note("not used", listing(unused))
    account.log_warnings()
    return Reading(table, account)


def _logged(values: np.ndarray) -> np.ndarray | slice:
    """The rows in which a column was logged: all, unless it has a slower step of its own."""
    known = ~np.isnan(values)
    if known.sum() >= 12 and (known[1:] & known[:-1]).sum() < known.sum() / 20:
        return known
    return slice(None)


def _origin_ms(times_ms: np.ndarray, step_ms: int, zone: tzinfo) -> int:
    """A point of the grid: local midnight, unless the file keeps steadily to another phase."""
    midnight_ms = local_midnight_ms(times_ms[0], zone)
    sample = times_ms[:: len(times_ms) // 10_000 + 1]
    phases, counts = np.unique((sample - midnight_ms) % step_ms, return_counts=True)
    phase = int(phases[counts.argmax()])
    is_steady = counts.max() >= 0.9 * len(sample) and phase % SECOND_MS == 0
    return midnight_ms + phase * is_steady


def _check_span(ordered: OrderedRows, step_ms: int, zone: tzinfo, account: Account) -> None:
    first, last = ordered.times_ms[[0, -1]]
    if (last - first) // step_ms >= limits.MAX_ROWS:
        raise account.error(
            f"{moment(first, zone).date()} (line {ordered.lines[0]}) to "
            f"{moment(last, zone).date()} (line {ordered.lines[-1]}) at a step of "
            f"{duration_text(step_ms)} is over the limit of {limits.MAX_ROWS:,} rows. "
            "Correct the stamp that is wrong, or export a shorter period."
        )
    for row, neighbour in ((0, 1), (-1, -2)) if len(ordered.lines) > 3 else ():
        if abs(ordered.times_ms[row] - ordered.times_ms[neighbour]) > 400 * DAY_MS:
            account.warn("this stamp is years from all others. Check it.", ordered.lines[row])


def _spans(ordered: OrderedRows, place: int, match: Match, unit: Unit, account: Account) -> Spans:
    """One column in its quantity's unit, with the time for which each value holds."""
    logged = _logged(ordered.values[place])
    times_ms, values = ordered.times_ms[logged], ordered.values[place][logged]
    name = match.quantity.name
    counts_up = unit.dimension == "energy" and is_register(values, match, unit, account)
    if ordered.marks_end and not counts_up:
        starts_ms, ends_ms = times_ms - find_sampling(-times_ms[::-1]).hold_ms[::-1], times_ms
    else:
        starts_ms, ends_ms = times_ms, times_ms + find_sampling(times_ms).hold_ms
    if counts_up:
        account.note(name, "a cumulative register: power is its rise to the next reading")
        values = register_rates(times_ms, values, name, account)
        values[:-1][ends_ms[:-1] < times_ms[1:]] = np.nan
    elif unit.dimension == "energy":
        account.note(name, "energy per interval, turned into mean power")
        values = values / ((ends_ms - starts_ms) / HOUR_MS)
    values = convert(values, unit, match.quantity)
    keep_plausible(values, ordered.lines[logged], match, account)
    if "power" in match.quantity.dimensions:
        drop_spikes(values, ordered.lines[logged], match, account)
    return Spans(starts_ms, ends_ms, values)


def convert(values: np.ndarray, unit: Unit, quantity: Quantity) -> np.ndarray:
    return values * (unit.scale * quantity.scale) + unit.shift


def _summarise(values: np.ndarray, match: Match, step_ms: int, account: Account) -> None:
    name, missing = match.quantity.name, np.isnan(values)
    if missing.all():
        what = f"column {match.column} has no usable value for the {match.quantity.label}."
        if match.quantity.required:
            raise account.error(f"{what} Name another with --column {name}=NAME:UNIT.")
        account.warn(what)
        return
    known = values[~missing]
    account.note(name, f"{known.min():.6g} to {known.max():.6g}, mean {known.mean():.6g}")
    if name == OUTDOOR.name and known.mean() > 30 and not (match.unit or match.column.units):
        account.warn(f"column {match.column} is hot for °C. If it is in °F, give {match.flag}:F.")
    if missing.any():
        turns = np.flatnonzero(np.diff(missing, prepend=False, append=False))
        longest = duration_text(int((turns[1::2] - turns[::2]).max()) * step_ms)
        gaps = count(len(turns) // 2, "gap")
        account.note(name, f"{missing.mean():.1%} missing in {gaps}, the longest {longest}")
