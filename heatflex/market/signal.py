"""Statistics of the regulation signal, learned as it arrives."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heatflex.intervals import INTERVAL_S, SAMPLE_S, SAMPLES_PER_INTERVAL
from heatflex.messages import SignalStatistics

_KEPT_INTERVALS = 14 * 96
_LONGEST_SUM = 8


class SignalMonitor:
    """Keeps a few figures for each quarter-hour of the last two weeks, never the sequence."""

    def __init__(self) -> None:
        self.intervals: deque[tuple[float, ...]] = deque(maxlen=_KEPT_INTERVALS)
        """Mean signal, its magnitude, the reserve and the miss of each finished quarter-hour."""
        self._open_index = -1
        self._open: list[NDArray[np.float64]] = []

    def observe(
        self, time_s: ArrayLike, signal: ArrayLike, reserve_kw: ArrayLike, response_kw: ArrayLike
    ) -> None:
        """Take one sample or many, at most 10 s apart. The response is power less base load."""
        indexes = np.atleast_1d(time_s) // INTERVAL_S
        samples = np.column_stack([time_s, signal, reserve_kw, response_kw]).astype(float)
        for index in np.unique(indexes):
            if index != self._open_index:
                self._close()
                self._open_index = int(index)
            self._open.append(samples[indexes == index])

    def statistics(self) -> SignalStatistics:
        if len(self.intervals) < 2 * _LONGEST_SUM:
            return SignalStatistics(intervals=len(self.intervals))
        means, magnitudes, reserves_kw, misses_kw = np.array(self.intervals).T
        totals = np.concatenate([[0.0], np.cumsum(means)])
        miss_kw, miss_per_reserve = _fit_miss(reserves_kw, misses_kw)
        return SignalStatistics(
            intervals=len(means),
            mean=means.mean(),
            sum_variance=tuple(
                np.var(totals[count:] - totals[:-count]) for count in range(1, _LONGEST_SUM + 1)
            ),
            mean_magnitude=magnitudes.mean(),
            miss_kw=miss_kw,
            miss_per_reserve=miss_per_reserve,
        )

    def _close(self) -> None:
        samples = np.concatenate([np.empty((0, 4)), *self._open])
        self._open = []
        time_s, signal, reserve_kw, response_kw = samples[~np.isnan(samples).any(axis=1)].T
        if len(signal) >= SAMPLES_PER_INTERVAL // 2:
            # As in the score, the response may come one sample late.
            late_kw = np.interp(time_s + SAMPLE_S, time_s, response_kw)
            miss_kw = np.abs(late_kw - signal * reserve_kw)
            figures = signal, np.abs(signal), reserve_kw, miss_kw
            self.intervals.append(tuple(float(values.mean()) for values in figures))


def _fit_miss(
    reserves_kw: NDArray[np.float64], misses_kw: NDArray[np.float64]
) -> tuple[float | None, float]:
    """A line through the misses; level where the reserves hardly differ."""
    held = reserves_kw > 0
    if held.sum() < _LONGEST_SUM:
        return None, 0.0
    reserves_kw, misses_kw = reserves_kw[held], misses_kw[held]
    spread = reserves_kw.var() + (0.05 * reserves_kw.mean()) ** 2
    slope = max(0.0, np.cov(reserves_kw, misses_kw, bias=True)[0, 1] / spread)
    return max(0.0, misses_kw.mean() - slope * reserves_kw.mean()), slope
