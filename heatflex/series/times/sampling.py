"""How often a file was logged, and so how long each row holds and where the gaps are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from heatflex.series.notation.timestamps import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS

_QUARTER_HOUR_MS = 15 * MINUTE_MS
_ROUND_STEPS_MS = np.array(
    [n * SECOND_MS for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [n * MINUTE_MS for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [n * HOUR_MS for n in (1, 2, 3, 4, 6, 8, 12, 24)]
)
_JITTER = 0.12
_RUN = 6
"""So many equal distances in a row are a step of their own, not gaps."""
LONGEST_HOLD_MS = 12 * HOUR_MS


@dataclass(frozen=True)
class Sampling:
    step_ms: int
    """The commonest step; for a log on change, a round step that resolves it."""
    hold_ms: np.ndarray
    """How long each row holds: until the next, or one step if a gap follows."""
    summary: str
    is_even: bool = True
    """Whether the rows keep to a step, or to several in turn."""


def find_sampling(times_ms: np.ndarray) -> Sampling:
    """`times_ms` must rise strictly."""
    distances = np.diff(times_ms)
    if not len(distances):
        return Sampling(_QUARTER_HOUR_MS, np.array([_QUARTER_HOUR_MS]), "one row, taken as 15 min")
    if (distances == distances[0]).all():
        step = int(distances[0])
        return Sampling(step, np.broadcast_to(step, len(times_ms)), duration_text(step))
    rounded = _rounded(distances)
    in_runs = _in_runs(rounded)
    if (usual := _usual_step(rounded, in_runs)) is not None:
        return _stepped(distances, rounded, (rounded == usual) | in_runs, usual)
    median = float(np.median(distances))
    if np.mean(np.abs(distances / median - 1) < 0.4) >= 0.75:
        step = int(_ROUND_STEPS_MS[np.abs(np.log(_ROUND_STEPS_MS / median)).argmin()])
        summary = f"about {duration_text(step)}, unevenly"
        return _uneven(times_ms, rounded, in_runs, step, 1.7 * median, summary)
    fitting = _ROUND_STEPS_MS[: np.searchsorted(_ROUND_STEPS_MS, median, side="right")]
    step = int(min(fitting.max(initial=SECOND_MS), _QUARTER_HOUR_MS))
    longest = max(min(10 * np.quantile(distances, 0.9), LONGEST_HOLD_MS), 3 * median)
    longest = MINUTE_MS * np.ceil(longest / MINUTE_MS)
    summary = f"logged on change; a value holds for up to {duration_text(int(longest))}"
    return _uneven(times_ms, rounded, in_runs, step, longest, summary)


def _rounded(distances: np.ndarray) -> np.ndarray:
    """Distances without their jitter."""
    middles = np.sqrt(_ROUND_STEPS_MS[1:] * 1.0 * _ROUND_STEPS_MS[:-1])
    nearest = _ROUND_STEPS_MS[np.searchsorted(middles, distances)]
    rounded = np.where(np.abs(distances - nearest) <= 0.05 * nearest, nearest, distances)
    is_month = (distances > 27 * DAY_MS) & (distances < 32 * DAY_MS)
    long = distances > 1.5 * DAY_MS
    rounded[long] = np.rint(distances[long] / DAY_MS) * DAY_MS
    rounded[is_month] = 31 * DAY_MS
    return rounded


def _usual_step(rounded: np.ndarray, in_runs: np.ndarray) -> int | None:
    """The step of a file that has one."""
    sizes, counts = np.unique(rounded, return_counts=True)
    commonest, shortest = int(sizes[counts.argmax()]), int(sizes[0])
    on_one_grid = not (sizes % shortest).any()
    # With many rows missing, a gap can be commoner than the step itself.
    if on_one_grid and not in_runs.any() and counts[0] >= counts.max() / 2 and shortest > MINUTE_MS:
        return shortest
    is_regular = ((rounded == commonest) | in_runs).mean() >= 0.6
    return commonest if is_regular or (on_one_grid and commonest == shortest) else None


def _in_runs(rounded: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(np.diff(rounded, prepend=-1))
    lengths = np.diff(starts, append=len(rounded))
    is_run = lengths >= _RUN
    is_run[[0, -1]] |= lengths[[0, -1]] >= _RUN - 2
    return np.repeat(is_run, lengths)


def _stepped(
    distances: np.ndarray, rounded: np.ndarray, regular: np.ndarray, step: int
) -> Sampling:
    """Rows at one step, or at several in turn. Each row is judged by the steps around it."""
    steps = rounded[regular]
    odd = np.flatnonzero(~regular)
    place = odd - np.arange(len(odd))
    before, after = steps[np.maximum(place - 1, 0)], steps[np.minimum(place, len(steps) - 1)]
    hold = np.append(distances, steps[-1])
    is_gap = distances[odd] > 1.5 * np.where(rounded[odd] == after, after, before)
    hold[odd[is_gap]] = before[is_gap]
    sizes = [duration_text(int(size)) for size in np.unique(steps)[::-1]]
    return Sampling(step, hold, sizes[0] if len(sizes) == 1 else f"mixed: {', '.join(sizes[:6])}")


def _uneven(
    times_ms: np.ndarray,
    rounded: np.ndarray,
    in_runs: np.ndarray,
    step: int,
    longest_ms: float,
    summary: str,
) -> Sampling:
    """Rows without a step. A stretch of them may still have a long one, as hourly statistics do."""
    distances = np.diff(times_ms)
    hold = np.where(distances > longest_ms, step, distances)
    for size in np.unique(rounded[in_runs & (rounded > longest_ms)]).tolist():
        rows = np.flatnonzero((rounded == size) & (in_runs | (times_ms[:-1] % size == 0)))
        stretch = slice(rows[0], rows[-1] + 2)
        hold[stretch] = np.where(distances[stretch] > 1.5 * size, size, distances[stretch])
        summary += f"; a stretch at {duration_text(size)}"
    return Sampling(step, np.append(hold, step), summary, is_even=False)


def snap(times_ms: np.ndarray, step_ms: int, origin_ms: int) -> np.ndarray:
    """Move stamps that a logger wrote a moment early or late onto their grid."""
    off = (times_ms - origin_ms + step_ms // 2) % step_ms - step_ms // 2
    near = np.abs(off) <= min(_JITTER * step_ms, 2 * MINUTE_MS)
    if not off.any() or near.mean() < 0.9:
        return times_ms
    snapped = times_ms - np.where(near, off, 0)
    clashes = np.diff(snapped) <= 0
    return np.where(np.append(clashes, False) | np.append(False, clashes), times_ms, snapped)


def duration_text(duration_ms: int) -> str:
    parts = []
    for size, unit in ((DAY_MS, "d"), (HOUR_MS, "h"), (MINUTE_MS, "min")):
        whole, duration_ms = divmod(duration_ms, size)
        parts += [f"{whole} {unit}"] * bool(whole)
    return " ".join(parts + [f"{duration_ms / SECOND_MS:g} s"] * bool(duration_ms))
