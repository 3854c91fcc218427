"""A grid frequency that is logged as its deviation, or comes from another grid."""

from __future__ import annotations

import re

import numpy as np

from heatflex.series.account import Account
from heatflex.series.columns.matching import Match
from heatflex.series.notation.units import Unit

_DEVIATION = re.compile(r"deviat|delta|abweich|ecart|avvik|afvig|poikkeama|\bd ?f\b|δ")
_USUAL_NOMINAL_HZ = 50.0
_LARGEST_DEVIATION_HZ = 1.0
"""Of a recording's median. A grid sheds load before it is that far off for a second."""


def add_nominal(
    values: np.ndarray, match: Match, unit: Unit, nominal_hz: float | None, account: Account
) -> None:
    """Turn a deviation, in place, into the frequency. Bare numbers near 0 may be a signal."""
    is_frequency = match.unit or match.column.units or _DEVIATION.search(match.column.name)
    moving = np.abs(values[np.abs(values) > 0])
    if is_frequency and len(moving) and np.median(moving) * unit.scale < _LARGEST_DEVIATION_HZ:
        nominal_hz = nominal_hz or _USUAL_NOMINAL_HZ
        account.note(match.quantity.name, f"a deviation from {nominal_hz:g} Hz")
        values += nominal_hz / unit.scale


def require_nominal(frequency_hz: np.ndarray, nominal_hz: float, account: Account) -> None:
    known = frequency_hz[~np.isnan(frequency_hz)]
    if len(known) and abs((usual_hz := np.median(known)) - nominal_hz) > _LARGEST_DEVIATION_HZ:
        raise account.error(
            f"the frequency is about {usual_hz:.1f} Hz, but the product's nominal_hz is "
            f"{nominal_hz:g}. Give a recording of that grid, or a product file for this one."
        )
