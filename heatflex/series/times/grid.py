"""Regular grids, and values that hold for a while averaged onto them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta, tzinfo

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.series import limits
from heatflex.series.notation.timestamps import DAY_MS, MINUTE_MS, SECOND_MS
from heatflex.series.times.time_zones import moment, offset_ms

_MILLISECOND = timedelta(milliseconds=1)


@dataclass(frozen=True)
class Spans:
    """Values that each hold from a start to an end, in order and without overlap."""

    starts_ms: np.ndarray
    ends_ms: np.ndarray
    values: np.ndarray

    @property
    def lengths_ms(self) -> np.ndarray:
        return self.ends_ms - self.starts_ms

    def with_values(self, values: np.ndarray) -> Spans:
        return Spans(self.starts_ms, self.ends_ms, values)

    def mean_between(self, edges_ms: np.ndarray) -> np.ndarray:
        """The time-weighted mean in each interval; NaN where less than half of it is known."""
        if np.array_equal(self.starts_ms, edges_ms[:-1]) and np.array_equal(
            self.ends_ms, edges_ms[1:]
        ):
            return self.values
        means = np.empty(len(edges_ms) - 1)
        for first in range(0, len(means), 500_000):
            edges = edges_ms[first : first + 500_001]
            means[first : first + 500_000] = self._mean_between(edges)
        return means

    def at(self, moments_ms: np.ndarray) -> np.ndarray:
        row = np.searchsorted(self.starts_ms, moments_ms, side="right") - 1
        return np.where((row >= 0) & (moments_ms < self.ends_ms[row]), self.values[row], np.nan)

    def _mean_between(self, edges: np.ndarray) -> np.ndarray:
        rows = slice(
            np.searchsorted(self.ends_ms, edges[0]), np.searchsorted(self.starts_ms, edges[-1])
        )
        cuts = np.concatenate([edges, self.starts_ms[rows], self.ends_ms[rows]])
        cuts = np.sort(cuts.clip(edges[0], edges[-1]), kind="stable")
        cuts = cuts[np.append(True, np.diff(cuts) > 0)]
        values = self.at(cuts[:-1])
        known = ~np.isnan(values)
        interval = np.searchsorted(edges, cuts[:-1][known], side="right") - 1
        lengths = np.diff(cuts)[known]
        covered = np.bincount(interval, lengths, len(edges) - 1)
        # Weights that sum to one leave a lone value exactly as it was.
        means = np.bincount(interval, values[known] * (lengths / covered[interval]), len(covered))
        inside = np.diff(edges.clip(self.starts_ms[0], self.ends_ms[-1]))
        return np.where((covered > 0) & (2 * covered >= inside), means, np.nan)


def combine(parts: Sequence[Spans], function: Callable[..., np.ndarray]) -> Spans:
    """`function` of the parts' values, moment by moment. It sees NaN where a part has a gap."""
    first = parts[0]
    if all(
        np.array_equal(part.starts_ms, first.starts_ms)
        and np.array_equal(part.ends_ms, first.ends_ms)
        for part in parts
    ):
        return first.with_values(function(*(part.values for part in parts)))
    cuts = np.unique(np.concatenate([edge for p in parts for edge in (p.starts_ms, p.ends_ms)]))
    return Spans(cuts[:-1], cuts[1:], function(*(part.at(cuts[:-1]) for part in parts)))


def find_origin_ms(times_ms: np.ndarray, step_ms: int, zone: tzinfo) -> int:
    """A point of the grid: local midnight, unless the file keeps steadily to another phase."""
    midnight_ms = local_midnight_ms(times_ms[0], zone)
    sample = times_ms[:: len(times_ms) // 10_000 + 1]
    phases, counts = np.unique((sample - midnight_ms) % step_ms, return_counts=True)
    phase = int(phases[counts.argmax()])
    is_steady = counts.max() >= 0.9 * len(sample) and phase % SECOND_MS == 0
    return midnight_ms + phase * is_steady


def finest_step_ms(spans: Spans, step_ms: int, origin_ms: int) -> tuple[int, int]:
    """The step and origin of a grid on which no value is averaged with its neighbour."""
    if step_ms >= DAY_MS and spans.lengths_ms.min() > DAY_MS / 2:
        return step_ms, origin_ms
    # Stamps that are a moment late still stand for their round time.
    starts_ms = np.rint(spans.starts_ms / MINUTE_MS).astype(np.int64) * MINUTE_MS
    common_ms = int(np.gcd.reduce(np.append(np.diff(starts_ms), step_ms)))
    if common_ms >= 5 * MINUTE_MS:
        return common_ms, int(starts_ms[0]) if common_ms < step_ms else origin_ms
    return min(step_ms, 15 * MINUTE_MS), origin_ms


def local_midnight_ms(utc_ms: int, zone: tzinfo) -> int:
    """The midnight before, by the offset in force at that moment."""
    return int(utc_ms - (utc_ms + offset_ms(utc_ms, zone)) % DAY_MS)


def make_grid(
    first_ms: int, end_ms: int, step_ms: int, origin_ms: int, zone: tzinfo
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The starts of the intervals that cover a period, and all their edges in Unix ms."""
    if step_ms == DAY_MS and origin_ms == local_midnight_ms(origin_ms, zone):
        first, last = moment(first_ms, zone).date(), moment(end_ms - 1, zone).date()
        days = pd.date_range(first, last + timedelta(days=1), freq="D", unit="ns")
        edges = days.tz_localize(zone, np.ones(len(days), bool), nonexistent="shift_forward")
        return pd.DatetimeIndex(edges[:-1], freq="infer", name="timestamp"), unix_ms(edges)
    first_ms -= (first_ms - origin_ms) % step_ms
    edges_ms = np.arange(first_ms, end_ms + step_ms, step_ms)
    index = pd.date_range(
        pd.Timestamp(first_ms, unit="ms", tz="UTC"),
        periods=len(edges_ms) - 1,
        freq=pd.Timedelta(milliseconds=step_ms),
        name="timestamp",
        unit="ns",
    )
    return index.tz_convert(zone), edges_ms


def unix_ms(index: pd.DatetimeIndex) -> np.ndarray:
    return index.as_unit("ms").asi8


def resample(table: pd.DataFrame, step: timedelta) -> pd.DataFrame:
    """A regular table on another step, on a grid that starts from local midnight.

    Each new value is the time-weighted mean of the old, so energy is kept, and a shorter step
    holds values. Temperatures (`*_c`) are interpolated onto a shorter step instead. An interval
    of which less than half is known is NaN.
    """
    step_ms = step // _MILLISECOND
    if step_ms <= 0:
        raise ValueError(f"the step must be positive, not {step}")
    if not len(table):
        return table.copy()
    starts, zone = unix_ms(table.index), table.index.tz
    own_ms = _own_step_ms(table.index)
    following = np.append(starts[1:], starts[-1] + own_ms)
    ends = np.where(following - starts < 1.5 * own_ms, following, starts + own_ms)
    if (ends[-1] - starts[0]) // step_ms > limits.MAX_ROWS:
        raise InputError(
            f"{table.index[0]} to {table.index[-1]} at a step of {step} is over the limit of "
            f"{limits.MAX_ROWS:,} rows. {limits.CURE}"
        )
    index, edges = make_grid(
        int(starts[0]), int(ends[-1]), step_ms, local_midnight_ms(starts[0], zone), zone
    )
    columns = {}
    for name in table.columns:
        spans = Spans(starts, ends, table[name].to_numpy(float))
        columns[name] = spans.mean_between(edges)
        if str(name).endswith("_c") and step_ms < own_ms:
            columns[name] = _interpolated(spans, edges, columns[name])
    return pd.DataFrame(columns, index=index)


def _own_step_ms(index: pd.DatetimeIndex) -> int:
    if len(index) > 1:
        return int(np.median(np.diff(unix_ms(index[:1000]))))
    if index.freq is None:
        return 15 * MINUTE_MS
    return int((index[0] + index.freq - index[0]) // _MILLISECOND)


def _interpolated(spans: Spans, edges_ms: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Straight lines between the middles of the intervals; beside a gap the value is held."""
    middles = (edges_ms[:-1] + edges_ms[1:]) / 2
    lines = np.interp(middles, (spans.starts_ms + spans.ends_ms) / 2, spans.values)
    return np.where(np.isnan(lines) | np.isnan(held), held, lines)
