"""Numbers that are no measurements: placeholders, frozen meters, and values that cannot be."""

from __future__ import annotations

import numpy as np

from heatflex.series.account import Account, count
from heatflex.series.columns.matching import Match
from heatflex.series.notation.timestamps import DAY_MS, HOUR_MS, MINUTE_MS
from heatflex.series.notation.units import Unit
from heatflex.series.times.grid import Spans
from heatflex.series.times.sampling import duration_text

_NEAR_K = 3.0
_NEAR_SHARE = 0.25
_SPIKE = 100
_LEAST_SPIKE_KW = 500.0
"""Below it, a short run after a long standby would count as a spike."""
_LONGEST_DEFROST_MS = 30 * MINUTE_MS
_LEAST_FROZEN_ROWS = 12
_STANDBY_SHARE = 0.1
"""Of the usual peak. So small a power may rest for good."""
_CHANCE = 1e-6


def drop_placeholders(
    values: np.ndarray, match: Match, unit: Unit, told: tuple[float, ...], account: Account
) -> None:
    """Blank, in place, the numbers that a dead sensor leaves."""
    suspect = np.isin(values, match.quantity.placeholders + told)
    if not suspect.any():
        return
    sound = np.flatnonzero(~suspect & ~np.isnan(values))
    for number in np.unique(values[suspect]):
        rows = np.flatnonzero(values == number)
        if number not in told:
            rows = rows[~_are_measured(number, rows, values[sound], sound, unit)]
        if len(rows):
            values[rows] = np.nan
            account.note(
                match.quantity.name,
                f"{number:.10g} is a dead sensor's placeholder: {count(len(rows), 'row')} missing",
            )


def _are_measured(
    number: float, rows: np.ndarray, others: np.ndarray, other_rows: np.ndarray, unit: Unit
) -> np.ndarray:
    """A true 999 kW or -40 °C lies beside a like reading, and is about as common as those."""
    reach = _NEAR_K if unit.dimension == "temperature" else _NEAR_SHARE * abs(number)
    near = np.abs(others - number) <= reach
    if not near.any() or len(rows) > 3 * np.unique(others[near], return_counts=True)[1].max():
        return np.zeros(len(rows), bool)
    after = np.searchsorted(other_rows, rows)
    return near[np.maximum(after - 1, 0)] | near[np.minimum(after, len(near) - 1)]


def drop_spikes(power_kw: np.ndarray, lines: np.ndarray, match: Match, account: Account) -> None:
    """Blank, in place, lone values that dwarf both their neighbours and all usual peaks."""
    positive = power_kw[power_kw > 0]
    if len(positive) < 4:
        return
    tall = power_kw > max(_SPIKE * np.quantile(positive, 0.99, method="lower"), _LEAST_SPIKE_KW)
    lone = tall & ~np.append(tall[1:], False) & ~np.append(False, tall[:-1])
    if lone.any():
        account.warn(
            f"{power_kw[lone][0]:.6g} kW in column {match.column} is over {_SPIKE} times the "
            f"usual peak; {count(lone.sum(), 'such row')} missing.",
            lines[lone.argmax()],
        )
        power_kw[lone] = np.nan


def defrost_dips(spans: Spans, match: Match, account: Account) -> np.ndarray | None:
    """The rows in which a defrost takes heat back: short, and of the size of the usual heat."""
    quantity, heat_kw = match.quantity, spans.values
    if not quantity.dips_in_defrost or not (below := heat_kw < quantity.low - quantity.noise).any():
        return None
    if not (heat_kw > 0).any() or below.mean() > 1 / 3:
        return None
    firsts, ends = _runs(below)
    deepest_kw = np.minimum.reduceat(np.where(below, heat_kw, 0), firsts)
    # A quarter-hour's mean is seldom negative, so one alone is more likely a fault.
    longest_row_ms = (15 if len(firsts) >= 3 else 10) * MINUTE_MS
    is_dip = (
        (spans.ends_ms[ends - 1] - spans.starts_ms[firsts] <= _LONGEST_DEFROST_MS)
        & (spans.lengths_ms[firsts] <= longest_row_ms)
        & (deepest_kw >= -2 * np.quantile(heat_kw[heat_kw > 0], 0.99))
    )
    if is_dip.any():
        account.note(quantity.name, f"{count(is_dip.sum(), 'dip')} below 0 kept, as of a defrost")
    dips = np.zeros(len(heat_kw), bool)
    dips[below] = np.repeat(is_dip, ends - firsts)
    return dips


def drop_frozen(
    spans: Spans, lines: np.ndarray, match: Match, told_h: float | None, account: Account
) -> None:
    """Blank, in place, a reading that rests for hours in a column that otherwise moves."""
    after_h, values = match.quantity.frozen_after_h, spans.values
    if after_h is None or told_h == 0 or not (repeats := values[1:] == values[:-1]).any():
        return
    firsts, lasts = _runs(repeats)
    lengths_ms = spans.ends_ms[lasts] - spans.starts_ms[firsts]
    is_long = lengths_ms >= (told_h or after_h) * HOUR_MS
    if not is_long.any():
        return
    is_idle = values[firsts] == 0
    if "power" in match.quantity.dimensions and told_h is None:
        is_idle |= np.abs(values[firsts]) < _STANDBY_SHARE * np.nanquantile(values, 0.99)
    rests = lasts - firsts
    is_frozen = is_long & ~is_idle
    if told_h is None:
        # How likely so many repeats are, going by how often the other rows repeat.
        moves = np.count_nonzero(np.abs(np.diff(values)) > 0)
        usual_rests = rests[~is_long & ~is_idle].sum()
        repeat_share = (usual_rests + 1) / (usual_rests + moves + 2)
        is_frozen &= (rests >= _LEAST_FROZEN_ROWS - 1) & (
            repeat_share**rests * len(values) < _CHANCE
        )
        is_days = lengths_ms >= DAY_MS
        stands_out = is_days & (rests > 5 * rests[~is_days & ~is_idle].max(initial=0))
        is_lively = (moves >= _LEAST_FROZEN_ROWS * (1 + is_long.sum())) & (
            stands_out | (repeat_share < 0.5)
        )
        # A level that the file comes back to is a limit or a set point.
        levels, visits = np.unique(values[firsts[rests >= 2]], return_counts=True)
        is_frozen &= is_lively & ~np.isin(values[firsts], levels[visits > 2])
    if is_frozen.any():
        first = firsts[is_frozen][0]
        account.warn(
            f"column {match.column} is frozen at {values[first]:.6g} for "
            f"{duration_text(int(lengths_ms[is_frozen][0]))}; "
            f"{count(is_frozen.sum(), 'such spell')} missing. "
            "If it is right, give --frozen-hours 0",
            lines[first],
        )
    for first, last in zip(firsts[is_frozen], lasts[is_frozen], strict=True):
        values[first : last + 1] = np.nan


def _runs(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of marked rows begins, and the row after its last."""
    turns = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return turns[::2], turns[1::2]


def keep_plausible(
    values: np.ndarray,
    lines: np.ndarray,
    match: Match,
    account: Account,
    exempt: np.ndarray | None = None,
) -> None:
    """Blank, in place, what lies outside the quantity's range. Too much of it is a wrong unit."""
    quantity = match.quantity
    judged = True if exempt is None else ~exempt
    outside = (values < quantity.low - quantity.noise) | (values > quantity.high + quantity.noise)
    outside &= judged
    if outside.any():
        row = int(outside.argmax())
        what = (
            f"{quantity.name} = {values[row]:.6g} from column {match.column} is outside "
            f"{quantity.low:g} to {quantity.high:,.10g}"
        )
        cure = (
            f"Check its sign, give its unit with {match.flag}:UNIT or name a placeholder with "
            "--missing NUMBER"
        )
        is_common = outside.sum() > np.count_nonzero(~np.isnan(values)) / 4
        varies = len(np.unique(values[outside])) > 3
        if quantity.name == "signal" or (is_common and varies):
            raise account.error(f"{what}. {cure}", lines[row])
        account.warn(f"{what}; {count(outside.sum(), 'such row')} missing. {cure}", lines[row])
        values[outside] = np.nan
    np.clip(values, quantity.low, quantity.high, out=values, where=judged)
