"""Energy to power: amounts per interval, and registers that drop out, reset and roll over."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from heatflex.series.account import Account, count
from heatflex.series.columns.matching import Match
from heatflex.series.notation.timestamps import HOUR_MS
from heatflex.series.notation.units import Unit
from heatflex.series.options import ReadOptions

_REGISTER_NAME = re.compile(r"regist|cumul|kumul|counter|reading|stand\b|\bindex\b|lifetime")
_LARGEST_JUMP = 50.0
"""Times the usual high rate. Beyond it, the meter was changed or misread."""
_LARGEST_RESTART = 3.0
_LARGEST_CATCH_UP = 5.0
"""Times the usual high rate. A leap beyond it that ends a long rest was counted during the rest."""


def is_register(readings: np.ndarray, match: Match, unit: Unit, account: Account) -> bool:
    """Whether a column of energy counts up, rather than giving each interval's own amount."""
    if match.counting:
        return match.counting == "register"
    levels = without_wobble(readings[readings > 0])
    if not len(levels):
        return False
    if np.ptp(levels) == 0 < np.ptp(readings[readings > 0]):
        return True
    moves = np.diff(levels)
    rises, falls = moves[moves > 0], np.flatnonzero(moves < 0)
    if len(falls) >= max(2, len(rises) / 3):
        return False
    if _REGISTER_NAME.search(match.column.name) or _dwarfs_its_rises(levels, rises, falls):
        return True
    choices = (
        f"{match.flag}:{unit.symbol}-register for a meter that counts up, "
        f"or {match.flag}:{unit.symbol}-interval for each interval's own amount"
    )
    guess = _guess_register(levels * unit.scale, rises * unit.scale, falls)
    if guess is None:
        raise account.error(f"column {match.column} may or may not be cumulative. Give {choices}.")
    meaning = "a cumulative register" if guess else "energy per interval"
    account.warn(f"column {match.column} is read as {meaning}. To be sure, give {choices}.")
    return guess


def without_wobble(readings: np.ndarray) -> np.ndarray:
    """A register's highest reading so far, where it slips back by a digit or by a defrost's heat.

    Amounts per interval are left as they are: they fall further, or get nowhere.
    """
    rows = np.flatnonzero(readings > 0)
    levels = readings[rows]
    moves = np.diff(levels)
    if not (moves < 0).any():
        return readings
    level, sizes = float(np.median(levels)), np.abs(moves)
    digit = 10 ** np.floor(np.log10(sizes[sizes > 0].min() * 1.001))
    rise = float(np.median(moves[moves > 0])) if (moves > 0).any() else 0.0
    is_defrost = level > 100 * rise and -moves[moves < 0].sum() < moves[moves > 0].sum() / 4
    slack = max(digit * (9.5 if level > 10_000 * digit else 2.5), 3 * rise * is_defrost)
    stretches = np.cumsum(np.append(False, moves < -slack))
    highest = pd.Series(levels).groupby(stretches).cummax().to_numpy()
    gain = moves[np.abs(moves) <= level / 2].sum()
    stands_still = level >= 10_000 * digit and np.ptp(levels) <= 2.5 * digit
    stays_near = (highest - levels).max() <= slack and stretches[-1] <= 1 + len(moves) / 20
    if not stands_still and not (stays_near and gain >= 4 * slack):
        return readings
    steady = readings.copy()
    steady[rows] = levels[0] if stands_still else highest
    return steady


def unlogged_rests(times_ms: np.ndarray, hold_ms: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """The rows after which the log is silent, while the register rises by no more than a step's."""
    distances = np.diff(times_ms)
    rows = np.flatnonzero(distances > hold_ms[:-1])
    if not len(rows):
        return rows
    high_rate = _high_rate(readings, distances / HOUR_MS)
    rises = readings[rows + 1] - readings[rows]
    is_small = (rises >= 0) & (rises <= 1.2 * high_rate * hold_ms[rows] / HOUR_MS)
    # One or two absent rows with little heat in them are a gap like any other.
    is_long = (distances[rows] > 3 * hold_ms[rows]) | (rises == 0)
    return rows[is_small & is_long & (readings[rows] > 0) & (np.isfinite(high_rate) | (rises == 0))]


def _dwarfs_its_rises(levels: np.ndarray, rises: np.ndarray, falls: np.ndarray) -> bool:
    # A slow wave has few falls too, but they come in a row.
    if not len(rises) or len(falls) > max(1, len(rises) / 8) or (np.diff(falls) == 1).any():
        return False
    return bool(np.median(levels) > 100 * np.median(rises))


def _guess_register(levels_kwh: np.ndarray, rises: np.ndarray, falls: np.ndarray) -> bool | None:
    """For a column that mostly rises, or stands still. None where no guess is safe."""
    if not len(rises):
        return False if levels_kwh[0] < 1000 else None
    restart_kwh = np.maximum(_LARGEST_RESTART * np.quantile(rises, 0.9), levels_kwh[falls] / 4)
    other_falls = np.count_nonzero(levels_kwh[falls + 1] > restart_kwh)
    if other_falls >= max(3, len(rises) / 30):
        return False
    return True if len(rises) >= 4 and other_falls <= len(rises) / 100 else None


def register_rates(
    times_ms: np.ndarray,
    readings: np.ndarray,
    lines: np.ndarray,
    match: Match,
    options: ReadOptions,
    account: Account,
) -> np.ndarray:
    """The rise an hour from each reading to the next; NaN where either is in doubt."""
    readings = np.where(readings < 0, np.nan, readings)
    hours = np.diff(times_ms) / HOUR_MS
    high_rate = _high_rate(readings, hours)
    dropouts = _blank_false_zeros(readings, times_ms, high_rate) + _blank_spikes(readings)
    dropouts += _blank_excursions(readings, _LARGEST_RESTART * high_rate * hours)
    rises = np.diff(readings)
    rollovers = _mend_rollovers(rises, readings, _LARGEST_RESTART * high_rate * hours)
    rates = rises / hours
    frozen_h = options.frozen_hours
    frozen_h = match.quantity.frozen_after_h if frozen_h is None else frozen_h
    if frozen_h and (first := _blank_frozen(rates, times_ms, high_rate, frozen_h)) is not None:
        account.warn(
            f"the register in column {match.column} is frozen for hours and then leaps, so that "
            "time is missing. If it did rest, give --frozen-hours 0",
            lines[first],
        )
    broken = (rates < 0) | (rates > _LARGEST_JUMP * high_rate)
    rates[broken] = np.nan
    for number, noun, outcome in (
        (dropouts, "dropout", "missing"),
        (rollovers, "rollover", "counted through"),
        (int(broken.sum()), "reset", "missing, as is any leap"),
    ):
        if number:
            account.note(match.quantity.name, f"{count(number, noun)} of the register: {outcome}")
    return np.append(rates, np.nan)


def _blank_frozen(
    rates: np.ndarray, times_ms: np.ndarray, high_rate: float, least_h: float
) -> int | None:
    """Blank each long rest that a leap makes up for. Gives the first one's row."""
    leaps = np.flatnonzero((rates[1:] > _LARGEST_CATCH_UP * high_rate) & (rates[:-1] == 0)) + 1
    if not len(leaps):
        return None
    moving = np.append(-1, np.flatnonzero(rates != 0))
    firsts = moving[np.searchsorted(moving, leaps) - 1] + 1
    is_long = times_ms[leaps] - times_ms[firsts] >= least_h * HOUR_MS
    for first, leap in zip(firsts[is_long], leaps[is_long], strict=True):
        rates[first : leap + 1] = np.nan
    return int(firsts[is_long][0]) if is_long.any() else None


def _high_rate(readings: np.ndarray, hours: np.ndarray) -> float:
    rates = np.diff(np.where(readings > 0, readings, np.nan)) / hours
    rising = rates[rates > 0]
    return float(np.quantile(rising, 0.9, method="lower")) if len(rising) else np.inf


def _blank_false_zeros(readings: np.ndarray, times_ms: np.ndarray, high_rate: float) -> int:
    """A zero is true only if the count goes on from zero, not from where it was."""
    zeros, counting = np.flatnonzero(readings == 0), np.flatnonzero(readings > 0)
    if not len(zeros) or not len(counting):
        return 0
    place = np.searchsorted(counting, zeros)
    after = counting[np.minimum(place, len(counting) - 1)]
    before = np.where(place > 0, readings[counting[place - 1]], np.inf)
    last_zero = zeros[np.maximum(np.searchsorted(zeros, after) - 1, 0)]
    hours = (times_ms[after] - times_ms[last_zero]) / HOUR_MS
    starts_anew = (place < len(counting)) & (readings[after] < before)
    reach = 10 * (high_rate if np.isfinite(high_rate) else 0.0) * np.abs(hours)
    false = zeros[~(starts_anew & (readings[after] <= reach))]
    readings[false] = np.nan
    return len(false)


def _blank_spikes(readings: np.ndarray) -> int:
    """Blank single readings that stand above or below both of their neighbours."""
    rows = np.flatnonzero(~np.isnan(readings))
    before, own, after = readings[rows[:-2]], readings[rows[1:-1]], readings[rows[2:]]
    spikes = rows[1:-1][(before <= after) & ((own < before) | (own > after)) & (own > 0)]
    readings[spikes] = np.nan
    return len(spikes)


def _blank_excursions(readings: np.ndarray, largest: np.ndarray) -> int:
    """Blank readings between a fall and the leap that undoes it, or the other way round."""
    rises = np.diff(readings)
    breaks = np.flatnonzero((rises < 0) | (rises > largest))
    away, back = breaks[:-1], breaks[1:]
    stood_still = np.abs(readings[back] - readings[away + 1]) <= largest[away]
    undone = ((rises[away] < 0) != (rises[back] < 0)) & (readings[back + 1] >= readings[away])
    chosen = stood_still & undone & (np.abs(rises[away]) > largest[away])
    for first, last in zip(away[chosen] + 1, back[chosen], strict=True):
        readings[first : last + 1] = np.nan
    return int((back - away)[chosen].sum())


def _mend_rollovers(rises: np.ndarray, readings: np.ndarray, largest: np.ndarray) -> int:
    """Count through where the register ran out of digits or bits."""
    falls = np.flatnonzero(rises < 0)
    top = readings[falls]
    mended = 0
    for full in (10 ** np.ceil(np.log10(top)), np.where(top < 2**16, 2.0**16, 2.0**32)):
        through = rises[falls] + full
        # A counter that is reset each day can end near a round number by chance.
        fits = (rises[falls] < 0) & (through <= largest[falls]) & (largest[falls] < full / 10)
        rises[falls[fits]] = through[fits]
        mended += int(fits.sum())
    return mended
