"""What was known at a moment. No other module of the forecaster is handed the history frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from heatflex.intervals import INTERVAL_S

Floats = NDArray[np.float64]

DAY_S = 86400
HEATING_LIMIT_C = 15.0
LONGEST_BRIDGED_GAP_S = 6 * 3600
PLAUSIBLE_OUTDOOR_C = (-70.0, 60.0)
_TICKS_PER_S = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# A daily row lasts 25 hours when the clocks go back.
_LONGEST_ROW_STEPS = 25 / 24


@dataclass(frozen=True)
class Trace:
    """Values that each hold for a step from their stamp: views of a frame, so cheap to cut."""

    stamps: NDArray[np.int64]
    values: Floats
    ticks_per_s: int = 1
    step_s: float = INTERVAL_S

    @classmethod
    def of(cls, series: pd.Series | None) -> Trace:
        if series is None or series.empty:
            return cls(np.empty(0, np.int64), np.empty(0))
        index = series.index
        if not isinstance(index, pd.DatetimeIndex) or index.tz is None:
            raise ValueError("History and weather need an index of zone-aware times.")
        stamps, ticks_per_s = index.asi8, _TICKS_PER_S[index.unit]
        steps_s = np.sort(np.diff(stamps[:16])) / ticks_per_s
        if len(steps_s) and steps_s[0] <= 0:
            raise ValueError("History and weather need times that rise.")
        step_s = steps_s[len(steps_s) // 2] if len(steps_s) else _lone_step_s(index)
        return cls(stamps, series.to_numpy(float), ticks_per_s, float(step_s))

    def ended_by(self, time_s: float) -> Trace:
        """The rows whose interval is over at `time_s`."""
        begun = self._rows_through(time_s)
        if 0 < begun < len(self.stamps) and self.step_s > DAY_S / 2:
            # Local days differ in length, so only the next stamp tells when one ends.
            return self._rows(0, begun - 1)
        return self._rows(0, self._rows_through(time_s - self.step_s))

    def after(self, time_s: float) -> Trace:
        return self._rows(self._rows_through(time_s), len(self.stamps))

    def between(self, first_s: float, last_s: float) -> Trace:
        """The rows stamped after `first_s` and up to `last_s`."""
        return self._rows(self._rows_through(first_s), self._rows_through(last_s))

    @property
    def starts_s(self) -> Floats:
        return self.stamps / self.ticks_per_s

    @property
    def days_with_values(self) -> float:
        return np.count_nonzero(np.isfinite(self.values)) * self.step_s / DAY_S

    def _rows_through(self, time_s: float) -> int:
        return int(self.stamps.searchsorted(int(time_s * self.ticks_per_s), side="right"))

    def _rows(self, first: int, end: int) -> Trace:
        return Trace(self.stamps[first:end], self.values[first:end], self.ticks_per_s, self.step_s)


@dataclass(frozen=True)
class Known:
    """The logged rows whose interval has ended."""

    heat_kw: Trace
    outdoor_c: Trace

    @classmethod
    def of(cls, history: pd.DataFrame) -> Known:
        """All of its rows, until `earlier` has cut them."""
        return cls(Trace.of(history.get("heat_kw")), Trace.of(history.get("outdoor_c")))

    def earlier(self, time_s: float) -> Known:
        return Known(self.heat_kw.ended_by(time_s), self.outdoor_c.ended_by(time_s))

    def since(self, time_s: float) -> Known:
        return Known(self.heat_kw.after(time_s), self.outdoor_c.after(time_s))


def _lone_step_s(index: pd.DatetimeIndex) -> float:
    return ((index[0] + index.freq) - index[0]).total_seconds() if index.freq else INTERVAL_S


def mean_powers(power: Trace, edges_s: Floats) -> Floats:
    """Mean power between neighbouring edges; NaN where less than half of that time is logged."""
    power = power.between(edges_s[0] - 2 * power.step_s, edges_s[-1])
    if not len(power.values):
        return np.full(len(edges_s) - 1, np.nan)
    starts_s = power.starts_s
    row_edges_s = np.concatenate([starts_s, starts_s[-1:] + power.step_s])
    logged = np.isfinite(power.values)
    logged_s = np.minimum(row_edges_s[1:] - starts_s, power.step_s * _LONGEST_ROW_STEPS) * logged

    def between_edges(by_row: Floats) -> Floats:
        totals = np.interp(edges_s, row_edges_s, np.concatenate([[0.0], by_row.cumsum()]))
        return totals[1:] - totals[:-1]

    covered_s = between_edges(logged_s)
    energy = between_edges(np.where(logged & (power.values > 0), power.values, 0.0) * logged_s)
    return energy / np.where(covered_s >= (edges_s[1:] - edges_s[:-1]) / 2, covered_s, np.nan)


def temperatures_at(outdoor: Trace, times_s: Floats) -> Floats:
    """Straight lines between the middles of the rows; NaN outside them and in long gaps."""
    reach_s = max(LONGEST_BRIDGED_GAP_S, outdoor.step_s * _LONGEST_ROW_STEPS)
    outdoor = outdoor.between(times_s[0] - 2 * reach_s, times_s[-1] + reach_s)
    lowest_c, highest_c = PLAUSIBLE_OUTDOOR_C
    plausible = (outdoor.values >= lowest_c) & (outdoor.values <= highest_c)
    if not plausible.any():
        return np.full(len(times_s), np.nan)
    middles_s = outdoor.starts_s[plausible] + outdoor.step_s / 2
    fence_s = np.concatenate(([-np.inf], middles_s, [np.inf]))
    following = fence_s.searchsorted(times_s)
    since_s, until_s = times_s - fence_s[following - 1], fence_s[following] - times_s
    covered = (since_s + until_s <= reach_s) | (np.minimum(since_s, until_s) <= outdoor.step_s / 2)
    return np.where(covered, np.interp(times_s, middles_s, outdoor.values[plausible]), np.nan)
