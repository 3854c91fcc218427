"""One logged column as measurements: in its quantity's unit, each with the time that it holds."""

from __future__ import annotations

import numpy as np

from heatflex.series.account import Account
from heatflex.series.columns.matching import Match
from heatflex.series.columns.time_columns import TimeColumns
from heatflex.series.notation.timestamps import HOUR_MS
from heatflex.series.notation.units import Unit
from heatflex.series.options import ReadOptions
from heatflex.series.quantities import SPEED
from heatflex.series.times.grid import Spans
from heatflex.series.times.ordering import OrderedRows
from heatflex.series.times.sampling import find_sampling
from heatflex.series.values import cleaning, holding, prices, registers

_FULL_SPEED_HZ = 100.0
_LEAST_DRAWS = 3


def to_spans(
    rows: OrderedRows,
    place: int,
    match: Match,
    unit: Unit,
    time: TimeColumns,
    options: ReadOptions,
    account: Account,
) -> Spans:
    if unit.dimension == "flow":
        _zero_between_draws(rows.values[place], match, account)
    logged = logged_rows(rows.values[place])
    times_ms, values, lines = rows.times_ms[logged], rows.values[place][logged], rows.lines[logged]
    name = match.quantity.name
    counts_up = unit.dimension == "energy" and registers.is_register(values, match, unit, account)
    if counts_up:
        account.note(name, "a cumulative register: power is its rise to the next reading")
        spans, lines = _register_spans(times_ms, values, lines, match, time, options, account)
    else:
        spans = _held_spans(times_ms, values, rows.marks_end, match, unit, time, options, account)
        if unit.dimension == "energy":
            account.note(name, "energy per interval, turned into mean power")
            spans = spans.with_values(values / (spans.lengths_ms / HOUR_MS))
    spans = spans.with_values(convert(spans.values, unit, match, options, account))
    if unit.dimension == "price":
        spans = spans.with_values(
            prices.per_hour(
                spans.values, spans.lengths_ms, match, unit, bool(time.block_ms), account
            )
        )
        prices.check_prices(spans.values, match, unit, options.currency, account)
    dips = cleaning.defrost_dips(spans, match, account)
    cleaning.keep_plausible(spans.values, lines, match, account, dips)
    if "power" in match.quantity.dimensions:
        cleaning.drop_spikes(spans.values, lines, match, account)
    if not counts_up:
        cleaning.drop_frozen(spans, lines, match, options.frozen_hours, account)
    return spans


def logged_rows(values: np.ndarray) -> np.ndarray | slice:
    """The rows in which a column was logged: all, unless it has a slower step of its own."""
    known = ~np.isnan(values)
    if known.sum() >= 12 and (known[1:] & known[:-1]).sum() < known.sum() / 20:
        return known
    return slice(None)


def convert(
    values: np.ndarray, unit: Unit, match: Match, options: ReadOptions, account: Account
) -> np.ndarray:
    scale = unit.scale * match.quantity.scale
    if match.quantity is SPEED and unit.dimension == "frequency":
        full_hz = options.full_speed_hz or _FULL_SPEED_HZ
        account.note(SPEED.name, f"{full_hz:g} Hz count as 100 % (--full-speed-hz)")
        scale *= 100 / full_hz
    return values * scale + unit.shift


def _held_spans(
    times_ms: np.ndarray,
    values: np.ndarray,
    marks_end: bool,
    match: Match,
    unit: Unit,
    time: TimeColumns,
    options: ReadOptions,
    account: Account,
) -> Spans:
    if marks_end:
        return Spans(times_ms - find_sampling(-times_ms[::-1]).hold_ms[::-1], times_ms, values)
    sampling = find_sampling(times_ms)
    hold_ms = sampling.hold_ms
    # An amount belongs to its own interval, however long the log is silent afterwards.
    if unit.dimension != "energy" or options.hold_hours:
        hold_ms = holding.stated_hold_ms(times_ms, hold_ms, time, options)
    if unit.dimension not in ("temperature", "price") and options.hold_hours is None:
        name = match.quantity.name
        hold_ms = holding.with_zeros_held(
            times_ms, hold_ms, values, sampling, time.is_on_change, name, account
        )
    return Spans(times_ms, times_ms + hold_ms, values)


def _register_spans(
    times_ms: np.ndarray,
    readings: np.ndarray,
    lines: np.ndarray,
    match: Match,
    time: TimeColumns,
    options: ReadOptions,
    account: Account,
) -> tuple[Spans, np.ndarray]:
    """Also the line of each span, since a rest that the log leaves out becomes one of its own."""
    hold_ms = find_sampling(times_ms).hold_ms
    readings = registers.without_wobble(readings)
    rests = registers.unlogged_rests(times_ms, hold_ms, readings)
    if len(rests):
        account.note(match.quantity.name, "the register rests while the log is silent")
        rises_at_ms = times_ms[rests + 1] - hold_ms[rests]
        hold_ms = np.insert(hold_ms, rests, rises_at_ms - times_ms[rests])
        times_ms = np.insert(times_ms, rests + 1, rises_at_ms)
        readings, lines = (np.insert(own, rests + 1, own[rests]) for own in (readings, lines))
    ends_ms = times_ms + holding.stated_hold_ms(times_ms, hold_ms, time, options)
    rates = registers.register_rates(times_ms, readings, lines, match, options, account)
    rates[:-1][ends_ms[:-1] < times_ms[1:]] = np.nan
    return Spans(times_ms, ends_ms, rates), lines


def _zero_between_draws(flows: np.ndarray, match: Match, account: Account) -> None:
    """Some rigs log a flow only while water runs: it is never 0, and mostly blank."""
    blank = np.isnan(flows)
    draws = np.count_nonzero(np.diff(blank, prepend=True) & ~blank)
    is_slower = not isinstance(logged_rows(flows), slice)
    if blank.mean() > 0.5 and draws >= _LEAST_DRAWS and not is_slower and not (flows == 0).any():
        account.warn(
            f"column {match.column} is never 0, and blank between {draws} draws. "
            "A blank counts as no flow."
        )
        flows[blank] = 0.0
