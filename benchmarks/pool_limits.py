"""The precision that idealised pools reach on the Nordic frequency, as a guide to the real ones.

python -m benchmarks.pool_limits

Each is fitted to the very day that it is scored on, and has no noise, defrosts or tanks.
"""

from __future__ import annotations

import math
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.measuring import SHARED
from heatflex.intervals import SAMPLE_S
from heatflex.pool.offers import Array

SOLD_KW, UNIT_KW, UNITS = 200.0, 10.0, 300
_LAG_S, _DEAD_TIME_S = 6.0, 2.0
_SECONDS_BACK = (0, 1, 2, 4, 6, 8, 11, 14, 18, 22, 28, 34, 42, 50, 60, 80, 100, 150)


def precision(request: Array, response: Array) -> float:
    """The mean of the hours, for a response that is read one sample after each request."""
    miss, size = (np.abs(own).reshape(24, -1).mean(axis=1) for own in (response - request, request))
    return float(np.mean(1 - miss / size))


def late_pool(signal: Array, delay_s: int) -> float:
    """It shows any order in full after `delay_s`, and orders the best linear forecast."""
    known = np.column_stack([np.roll(signal, delay_s - SAMPLE_S + s) for s in _SECONDS_BACK])
    known, request = known[::SAMPLE_S], signal[::SAMPLE_S]
    return precision(request, known @ np.linalg.lstsq(known, request, rcond=None)[0])


def switched_pool(
    signal: Array, band_kw: float, quick_share: float, trend: float
) -> tuple[float, float]:
    """Starts a unit and day, and precision, if a unit is always free to switch."""
    request_kw, rises_kw = (
        SOLD_KW * own[::SAMPLE_S] for own in (signal, signal - np.roll(signal, 4))
    )
    lasting_kw = pd.Series(request_kw).ewm(alpha=0.15).mean().to_numpy()
    aims_kw = lasting_kw + quick_share * (request_kw - lasting_kw) + trend * rises_kw
    kept, unseen = math.exp(-SAMPLE_S / _LAG_S), math.exp(-(SAMPLE_S - _DEAD_TIME_S) / _LAG_S)
    level_kw, coming_kw, switches, shown_kw = 0.0, 0.0, 0, []
    for aim_kw in aims_kw.tolist():
        coming_kw *= kept
        gap_kw = aim_kw - level_kw + coming_kw
        steps = round(gap_kw / UNIT_KW) if abs(gap_kw) > band_kw else 0
        level_kw, coming_kw = level_kw + steps * UNIT_KW, coming_kw + steps * UNIT_KW * unseen
        switches += abs(steps)
        shown_kw.append(level_kw - coming_kw)
    return switches / 2 / UNITS, precision(request_kw, np.array(shown_kw))


def main() -> None:
    hertz = pd.read_csv(SHARED / "data/frequency/nordic.csv")["frequency_hz"].to_numpy()
    signal = np.clip((hertz - 50) / 0.1, -1, 1)
    for delay_s in (12, 17, 23):
        print(f"An answer after {delay_s} s: precision {late_pool(signal, delay_s):.2f}")
    rules = product((5, 7, 9, 11, 13), (0.5, 0.6, 0.7, 0.8, 0.9, 1.0), (0.0, 0.2, 0.4))
    tried = [switched_pool(signal, *rule) for rule in rules]
    for most in (16, 19, 22):
        best = max(reached for starts, reached in tried if starts <= most)
        print(f"At most {most} starts a unit and day: precision {best:.2f}")


if __name__ == "__main__":
    main()
