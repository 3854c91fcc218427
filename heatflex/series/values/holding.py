"""For how long a value holds where no row follows in time: logs written on change, and blocks."""

from __future__ import annotations

import math

import numpy as np

from heatflex.series.account import Account, count
from heatflex.series.columns.time_columns import TimeColumns
from heatflex.series.notation.timestamps import DAY_MS, HOUR_MS
from heatflex.series.options import ReadOptions
from heatflex.series.times.sampling import LONGEST_HOLD_MS, Sampling, duration_text

_LONGEST_REST_MS = 250 * DAY_MS
"""A summer without heating."""


def stated_hold_ms(
    times_ms: np.ndarray, hold_ms: np.ndarray, time: TimeColumns, options: ReadOptions
) -> np.ndarray:
    """`hold_ms`, as far as neither the user nor the file says otherwise."""
    if options.hold_hours is None and not time.block_ms and not time.is_on_change:
        return hold_ms
    distances = np.diff(times_ms)
    if options.hold_hours is not None:
        longest_ms = round(options.hold_hours * HOUR_MS)
        return np.minimum(np.append(distances, hold_ms[-1]), longest_ms)
    if block_ms := time.block_ms:
        # The block in which the clock goes back is an hour longer.
        own_ms = np.where(distances <= block_ms + HOUR_MS, distances, block_ms)
        return np.append(own_ms, block_ms)
    return np.append(np.where(distances <= LONGEST_HOLD_MS, distances, hold_ms[:-1]), hold_ms[-1])


def with_zeros_held(
    times_ms: np.ndarray,
    hold_ms: np.ndarray,
    values: np.ndarray,
    sampling: Sampling,
    is_on_change: bool,
    name: str,
    account: Account,
) -> np.ndarray:
    """A meter that is logged on change writes one zero, and then nothing until it starts again."""
    zeros = np.flatnonzero(values[:-1] == 0)
    silences_ms = times_ms[zeros + 1] - times_ms[zeros]
    is_silent = silences_ms > hold_ms[zeros]
    if not is_silent.any() or (not is_on_change and (values[zeros + 1] == 0).mean() > 0.3):
        return hold_ms
    rows, silences_ms = zeros[is_silent], silences_ms[is_silent]
    distances = np.diff(times_ms)
    like_silences = np.count_nonzero(
        distances >= max(np.median(silences_ms) / 2, 1.5 * sampling.step_ms)
    )
    is_habit = len(rows) >= 2 and len(rows) >= like_silences / 2
    longest_ms = _LONGEST_REST_MS if is_on_change or is_habit else DAY_MS * (not sampling.is_even)
    held = silences_ms <= longest_ms
    if held.any():
        account.note(name, f"a zero holds through {count(held.sum(), 'silence')} of the log")
    if not held.all() and not sampling.is_even:
        length_ms = int(silences_ms.max())
        account.warn(
            f"a zero is followed by {duration_text(length_ms)} without a row, which counts as a "
            f"gap. If the plant was off, give --hold-hours {math.ceil(length_ms / HOUR_MS)}"
        )
    hold_ms = hold_ms.copy()
    hold_ms[rows[held]] = silences_ms[held]
    return hold_ms
