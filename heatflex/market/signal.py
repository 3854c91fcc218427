"""Statistics of the regulation signal, learned as it arrives."""

from __future__ import annotations

from collections import deque
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heatflex.intervals import INTERVAL_S, SAMPLE_S, SAMPLES_PER_INTERVAL
from heatflex.messages import SignalStatistics

_KEPT_INTERVALS = 14 * 96
_LONGEST_SUM = 8
# With more than a day behind them, the statistics hardly move within an hour.
_SETTLED_INTERVALS, _REUSED_INTERVALS = 96, 4


class SignalMonitor:
    """Keeps a few figures for each quarter-hour of the last two weeks, never the sequence."""

    def __init__(self) -> None:
        self.intervals: deque[tuple[float, ...]] = deque(maxlen=_KEPT_INTERVALS)
        """Mean signal, its magnitude, the reserve and the miss of each finished quarter-hour."""
        self._open_index = -1
        self._open: list[NDArray[np.float64]] = []
        self._columns = np.empty((4, 0))
        """`intervals` as an array, which takes too long to make anew every quarter-hour."""
        self._latest, self._closed_since = SignalStatistics(), 0

    def observe(
        self, time_s: ArrayLike, signal: ArrayLike, reserve_kw: ArrayLike, response_kw: ArrayLike
    ) -> None:
        """Take one sample or many, at most 10 s apart. The response is power less base load."""
        samples = np.array([time_s, signal, reserve_kw, response_kw], float).reshape(4, -1)
        indexes = samples[0] // INTERVAL_S
        changes = ((indexes[1:] != indexes[:-1]).nonzero()[0] + 1).tolist()
        for first, end in pairwise([0, *changes, len(indexes)] if len(indexes) else []):
            index = indexes[first]
            if index != self._open_index:
                self._close()
                self._open_index = int(index)
            self._open.append(samples[:, first:end])

    def statistics(self) -> SignalStatistics:
        if self._latest.intervals < _SETTLED_INTERVALS or self._closed_since >= _REUSED_INTERVALS:
            self._latest, self._closed_since = self._fresh_statistics(), 0
        return self._latest

    def _fresh_statistics(self) -> SignalStatistics:
        if len(self.intervals) < 2 * _LONGEST_SUM:
            return SignalStatistics(intervals=len(self.intervals))
        if self._columns.shape[1] != len(self.intervals):  # Some were restored.
            self._columns = np.array(self.intervals).T.copy()
        means, magnitudes, reserves_kw, misses_kw = self._columns
        mean = _mean(means)
        totals = np.concatenate([[0.0], (means - mean).cumsum()])
        miss_kw, miss_per_reserve = _fit_miss(reserves_kw, misses_kw)
        return SignalStatistics(
            intervals=len(means),
            mean=mean,
            sum_variance=_sum_variances(totals),
            mean_magnitude=_mean(magnitudes),
            miss_kw=miss_kw,
            miss_per_reserve=miss_per_reserve,
        )

    def _close(self) -> None:
        samples = np.concatenate([np.empty((4, 0)), *self._open], axis=1)
        self._open = []
        if np.count_nonzero(missing := np.isnan(samples)):
            samples = samples[:, ~missing.any(axis=0)]
        time_s, signal, reserve_kw, response_kw = samples
        if len(signal) < SAMPLES_PER_INTERVAL // 2:
            return
        # As in the score, the response may come one sample late.
        late_kw = np.interp(time_s + SAMPLE_S, time_s, response_kw)
        miss_kw = np.abs(late_kw - signal * reserve_kw)
        figures = np.add.reduce([signal, np.abs(signal), reserve_kw, miss_kw], axis=1) / len(signal)
        earlier = self._columns if self._columns.shape[1] == len(self.intervals) else None
        self.intervals.append(tuple(figures.tolist()))
        self._closed_since += 1
        if earlier is not None:
            self._columns = np.concatenate([earlier, figures[:, None]], axis=1)[
                :, -_KEPT_INTERVALS:
            ]


def _sum_variances(totals: NDArray[np.float64]) -> list[float]:
    """Of the sums over 1, 2, ... quarter-hours. `totals` is their running total."""
    firsts, lasts = totals[:_LONGEST_SUM].tolist(), totals[-_LONGEST_SUM:].tolist()
    variances = []
    for count in range(1, _LONGEST_SUM + 1):
        sums = totals[count:] - totals[:-count]
        mean = (sum(lasts[-count:]) - sum(firsts[:count])) / len(sums)
        variances.append(max(0.0, float(sums.dot(sums)) / len(sums) - mean**2))
    return variances


def _mean(values: NDArray[np.float64]) -> float:
    """Several times as quick as numpy's, on so few."""
    return float(np.add.reduce(values)) / len(values)


def _fit_miss(
    reserves_kw: NDArray[np.float64], misses_kw: NDArray[np.float64]
) -> tuple[float | None, float]:
    """A line through the misses; level where the reserves hardly differ."""
    held = reserves_kw > 0
    reserves_kw, misses_kw = reserves_kw[held], misses_kw[held]
    if len(reserves_kw) < _LONGEST_SUM:
        return None, 0.0
    usual_kw = _mean(reserves_kw)
    beyond_kw = reserves_kw - usual_kw
    spread = beyond_kw @ beyond_kw + len(beyond_kw) * (0.05 * usual_kw) ** 2
    slope = max(0.0, float(beyond_kw @ misses_kw / spread))
    return max(0.0, _mean(misses_kw) - slope * usual_kw), slope
