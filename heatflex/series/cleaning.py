"""Numbers that are no measurements: placeholders, and values that cannot be."""

from __future__ import annotations

import numpy as np

from heatflex.series.account import Account, count
from heatflex.series.matching import Match
from heatflex.series.units import Unit

_NEAR_K = 3.0
_NEAR_SHARE = 0.25


def drop_placeholders(
    values: np.ndarray, match: Match, unit: Unit, told: tuple[float, ...], account: Account
) -> None:
    """Blank, in place, the numbers that a dead sensor leaves."""
    suspect = np.isin(values, match.quantity.placeholders + told)
    if not suspect.any():
        return
    others = values[~suspect]
    for number in np.unique(values[suspect]):
        rows = values == number
        if number in told or not _is_measured(number, int(rows.sum()), others, unit):
            values[rows] = np.nan
            account.note(
                match.quantity.name,
                f"{number:.10g} is a dead sensor's placeholder: {count(rows.sum(), 'row')} missing",
            )


def _is_measured(number: float, times: int, others: np.ndarray, unit: Unit) -> bool:
    """A true 999 kW or -40 °C has other readings close by, and is about as common as they are."""
    reach = _NEAR_K if unit.dimension == "temperature" else _NEAR_SHARE * abs(number)
    near = others[np.abs(others - number) <= reach]
    return len(near) > 0 and times <= max(2, 3 * np.unique(near, return_counts=True)[1].max())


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
