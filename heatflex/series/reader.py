"""The general reader, which takes matched columns through the stages to a regular table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from heatflex.series import limits
from heatflex.series.account import Account, count
from heatflex.series.columns.matching import Match, match_columns, missing_column
from heatflex.series.columns.scan import Rows, scan
from heatflex.series.columns.tables import Table, Tables, open_tables
from heatflex.series.files.layout import listing
from heatflex.series.notation.timestamps import DAY_MS, SECOND_MS
from heatflex.series.notation.units import FAHRENHEIT
from heatflex.series.options import NO_OPTIONS, ReadOptions
from heatflex.series.quantities import ELECTRIC, FREQUENCY, OUTDOOR, Quantity
from heatflex.series.times.grid import Spans, combine, find_origin_ms, finest_step_ms, make_grid
from heatflex.series.times.ordering import OrderedRows, order_rows
from heatflex.series.times.sampling import duration_text, find_sampling, snap
from heatflex.series.times.time_zones import moment
from heatflex.series.values.cleaning import drop_placeholders
from heatflex.series.values.frequency import add_nominal
from heatflex.series.values.spans import logged_rows, to_spans

Measured = dict[str, tuple[Match, Spans]]
"""By the quantity's name."""
_US_UNITS = ("Btu", "MBH", "ton", "therm", "Dth", "gal")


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
    """Read the quantities from a text file, a workbook or a folder. Doubts are logged."""
    tables = open_tables(path, zone, options)
    if not (matches := match_columns(tables, quantities, options.columns)):
        raise missing_column(tables, quantities[0])
    return read_matches(tables, matches, zone, options)


def read_matches(
    tables: Tables,
    matches: Sequence[Match],
    zone: tzinfo,
    options: ReadOptions,
    derive: Callable[[Measured], Measured] | None = None,
) -> Reading:
    """The first match sets the step. `derive` makes the table's columns from those measured."""
    account = tables.account
    matches = _with_likely_units(tables, matches)
    spans: dict[int, Spans] = {}
    grids: list[tuple[int, int]] = []
    for table in dict.fromkeys(tables.table_of(match.column) for match in matches):
        own = {n: match for n, match in enumerate(matches) if match.column in table.columns}
        if table.time.elapsed and not options.elapsed_from and matches[0].quantity != ELECTRIC:
            raise account.error(
                "the time is elapsed, with no date. Say when it began, as with "
                "--elapsed-from 2024-01-31T00:00"
            )
        found, grid = _read_table(
            table, list(own.values()), zone, options, grids[0][1] if grids else None
        )
        spans |= zip(own, found, strict=True)
        grids.append(grid)
    measured = _by_quantity(matches, [spans[n] for n in range(len(matches))])
    table = _on_grid(derive(measured) if derive else measured, *grids[0], zone, account)
    used = [match.column for match in matches]
    if unused := [column for column in tables.columns if column not in used]:
        account.note("not used", listing(unused))
    account.log_warnings()
    return Reading(table, account)


def read_rows(table: Table, matches: Sequence[Match], options: ReadOptions) -> Rows:
    """The matches' numbers as the file has them, less what stands for a dead sensor."""
    rows = scan(table, matches, options)
    for match, values, unit in zip(matches, rows.values, rows.units, strict=True):
        stated = match.unit or match.column.units
        in_unit = f"in {unit.symbol}" if stated else f"taken to be in {unit.symbol}"
        rows.account.note(match.quantity.name, f"column {match.column}, {in_unit}")
        if match.quantity == FREQUENCY:
            add_nominal(values, match, unit, options.nominal_hz, rows.account)
        drop_placeholders(values, match, unit, options.missing, rows.account)
    return rows


def _with_likely_units(tables: Tables, matches: Sequence[Match]) -> list[Match]:
    """A bare temperature is in °F where the file has US units, and no °C."""
    units = [match.unit for match in matches if match.unit]
    units += [unit for column in tables.columns for unit in column.units]
    others = [unit for unit in units if unit.dimension == "temperature" and unit != FAHRENHEIT]
    is_us = FAHRENHEIT in units or any(name in unit.symbol for unit in units for name in _US_UNITS)
    return [
        replace(match, likely_unit=FAHRENHEIT)
        if is_us and not others and "temperature" in match.quantity.dimensions
        else match
        for match in matches
    ]


def _read_table(
    table: Table, matches: list[Match], zone: tzinfo, options: ReadOptions, origin_ms: int | None
) -> tuple[list[Spans], tuple[int, int]]:
    """The spans of each match, and the step and origin of the grid that suits the first.

    With the `origin_ms` of an earlier table, stamps that are a moment off its grid move onto it.
    """
    rows = read_rows(table, matches, options)
    account, units = rows.account, rows.units
    ordered = order_rows(rows, table.time, matches, zone, options)
    del rows
    leading_ms = ordered.times_ms[logged_rows(ordered.values[0])]
    sampling = find_sampling(leading_ms)
    step_ms = min(max(sampling.step_ms, SECOND_MS), DAY_MS)
    account.note("step", sampling.summary)
    _check_span(ordered, step_ms, zone, account)
    if origin_ms is None:
        origin_ms = find_origin_ms(leading_ms, step_ms, zone)
    ordered.times_ms = snap(ordered.times_ms, step_ms, origin_ms)
    spans = [
        to_spans(ordered, place, match, units[place], table.time, options, account)
        for place, match in enumerate(matches)
    ]
    if units[0].dimension == "price":
        step_ms, origin_ms = finest_step_ms(spans[0], step_ms, origin_ms)
    return spans, (step_ms, origin_ms)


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


def _by_quantity(matches: Sequence[Match], spans: Sequence[Spans]) -> Measured:
    """Columns that the user joined with `+`: powers and flows add up, and the rest is averaged."""
    measured = {}
    for name in dict.fromkeys(match.quantity.name for match in matches):
        places = [n for n, match in enumerate(matches) if match.quantity.name == name]
        match = matches[places[0]]
        parts = 1 if {"power", "flow"} & {*match.quantity.dimensions} else len(places)
        own = [spans[n] for n in places]
        joined = (
            combine(own, lambda *values, parts=parts: sum(values) / parts) if own[1:] else own[0]
        )
        measured[name] = match, joined
    return measured


def _on_grid(
    measured: Measured, step_ms: int, origin_ms: int, zone: tzinfo, account: Account
) -> pd.DataFrame:
    spans = [own for _, own in measured.values()]
    first_ms = min(int(own.starts_ms[0]) for own in spans)
    last_ms = int(max(max(s.starts_ms[-1] + 1, s.ends_ms[-1] - step_ms + 1) for s in spans))
    if (last_ms - first_ms) // step_ms > limits.MAX_ROWS:
        raise account.error(
            f"{moment(first_ms, zone).date()} to {moment(last_ms, zone).date()} at a step of "
            f"{duration_text(step_ms)} is over the limit of {limits.MAX_ROWS:,} rows. {limits.CURE}"
        )
    index, edges_ms = make_grid(first_ms, last_ms, step_ms, origin_ms, zone)
    columns = {name: own.mean_between(edges_ms) for name, (_, own) in measured.items()}
    account.note("step", f"{count(len(index), 'interval')} of {duration_text(step_ms)}")
    account.note("step", f"from {index[0].isoformat()} to {index[-1].isoformat()}")
    for name, (match, _) in measured.items():
        _summarise(columns[name], name, match, step_ms, account)
    return pd.DataFrame(columns, index=index, copy=False)


def _summarise(values: np.ndarray, name: str, match: Match, step_ms: int, account: Account) -> None:
    missing = np.isnan(values)
    if missing.all():
        what = f"column {match.column} has no usable value for the {match.quantity.label}."
        if match.quantity.required:
            cure = f"Name another with {match.flag.partition('=')[0]}=NAME:UNIT"
            raise account.error(f"{what} {cure}")
        account.warn(what)
        return
    known = values[~missing]
    account.note(name, f"{known.min():.6g} to {known.max():.6g}, mean {known.mean():.6g}")
    is_bare = not (match.unit or match.column.units or match.likely_unit)
    if name == OUTDOOR.name and known.mean() > 30 and is_bare:
        account.warn(f"column {match.column} is hot for °C. If it is in °F, give {match.flag}:F")
    if missing.any():
        turns = np.flatnonzero(np.diff(missing, prepend=False, append=False))
        longest = duration_text(int((turns[1::2] - turns[::2]).max()) * step_ms)
        gaps = count(len(turns) // 2, "gap")
        account.note(name, f"{missing.mean():.1%} missing in {gaps}, the longest {longest}")
