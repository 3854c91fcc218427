"""Numbers that are no measurements: placeholders, and values that cannot be."""

from __future__ import annotations

import numpy as np

from heatflex.series.account import Account, count
from heatflex.series.columns.matching import Match
from heatflex.series.notation.units import Unit

_NEAR_K = 3.0
_NEAR_SHARE = 0.25
_SPIKE = 100
_LEAST_SPIKE_KW = 500.0
"""Below it, a short run after a long standby would count as a spike."""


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


def keep_plausible(values: np.ndarray, lines: np.ndarray, match: Match, account: Account) -> None:
    """Blank, in place, what lies outside the quantity's range. Too much of it is a wrong unit."""
    quantity = match.quantity
    outside = (values < quantity.low - quantity.noise) | (values > quantity.high + quantity.noise)
    if outside.any():
        row = int(outside.argmax())
        what = (
            f"{quantity.name} = {values[row]:.6g} from column {match.column} is outside "
            f"{quantity.low:g} to {quantity.high:,.10g}"
        )
        cure = f"Check its sign and unit ({match.flag}:UNIT), or name a placeholder with --missing."
        is_common = outside.sum() > np.count_nonzero(~np.isnan(values)) / 4
        varies = len(np.unique(values[outside])) > 3
        if quantity.name == "signal" or (is_common and varies):
            raise account.error(f"{what}. {cure}", lines[row])
        account.warn(f"{what}; {count(outside.sum(), 'such row')} missing. {cure}", lines[row])
        values[outside] = np.nan
    np.clip(values, quantity.low, quantity.high, out=values)
