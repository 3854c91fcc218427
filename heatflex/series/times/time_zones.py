"""From the file's clock to UTC, across clock changes."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from heatflex.series.account import count
from heatflex.series.columns.scan import Rows
from heatflex.series.notation.timestamps import DAY_MS, MINUTE_MS, NO_OFFSET, UNIX_TIME

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_WEEK_MS = 7 * DAY_MS


@dataclass(frozen=True)
class _Change:
    """A clock change, and the rows whose stamps fall in the hour that it skips or repeats."""

    before_ms: int
    after_ms: int
    start_ms: int
    end_ms: int
    rows: np.ndarray

    @property
    def skips(self) -> bool:
        return self.after_ms > self.before_ms


def moment(utc_ms: int, zone: tzinfo) -> datetime:
    return (_EPOCH + timedelta(milliseconds=int(utc_ms))).astimezone(zone)


def offset_ms(utc_ms: int, zone: tzinfo) -> int:
    return (moment(utc_ms, zone).utcoffset() or timedelta()) // timedelta(milliseconds=1)


def offsets_ms(utc_ms: np.ndarray, zone: tzinfo) -> np.ndarray:
    moments, offsets = _transitions(int(utc_ms.min()), int(utc_ms.max()), zone)
    return offsets[np.searchsorted(moments, utc_ms, side="right")]


def to_utc_ms(
    rows: Rows, wall_ms: np.ndarray, zone: tzinfo, marks_end: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's moment, and whether it exists. Rows must be in the order they were logged."""
    offset_min = rows.stamps["offset_min"]
    naive = offset_min == NO_OFFSET
    utc_ms = wall_ms - np.where(offset_min == UNIX_TIME, 0, offset_min).astype(np.int64) * MINUTE_MS
    exists = np.ones(len(wall_ms), bool)
    if not naive.all():
        rows.account.note("time", "stamps carry their offset from UTC")
    if naive.all():
        return _localise(rows, wall_ms, zone, marks_end)
    if naive.any():
        utc_ms[naive], exists[naive] = _localise(rows.take(naive), wall_ms[naive], zone, marks_end)
        if (offsets_ms(utc_ms[~naive], zone) != (wall_ms - utc_ms)[~naive]).any():
            rows.account.warn(
                f"{count(naive.sum(), 'stamp')} without an offset, unlike the rest, taken as "
                f"{zone}. If that is wrong, set --file-timezone ZONE",
                rows.lines[naive.argmax()],
            )
    return utc_ms, exists


def _transitions(first_ms: int, last_ms: int, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """The moments at which the offset changes, and the offsets before, between and after."""
    moments, offsets = [], [offset_ms(first_ms - DAY_MS, zone)]
    for low in range(first_ms - DAY_MS, last_ms + DAY_MS, _WEEK_MS):
        high = low + _WEEK_MS
        if offset_ms(high, zone) == offsets[-1]:
            continue
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if offset_ms(middle, zone) == offsets[-1] else (low, middle)
        moments.append(high)
        offsets.append(offset_ms(high, zone))
    return np.array(moments, np.int64), np.array(offsets, np.int64)


def _localise(
    rows: Rows, wall_ms: np.ndarray, zone: tzinfo, marks_end: bool
) -> tuple[np.ndarray, np.ndarray]:
    moments, offsets = _transitions(int(wall_ms.min()), int(wall_ms.max()), zone)
    changes = _changes(wall_ms, moments, offsets, marks_end)
    exists = np.ones(len(wall_ms), bool)
    if skipped := _proof_of_fixed_clock(changes, wall_ms, rows.has_value()):
        standard = timezone(timedelta(milliseconds=skipped.before_ms))
        rows.account.note("time", f"stamps have no offset and ignore summer time: {standard}")
        rows.account.warn(
            f"this time does not exist in {zone}, so the file's clock ignores summer time and is "
            f"read as {standard} all year. If it is another, set --file-timezone ZONE",
            rows.lines[skipped.rows[0]],
        )
        return wall_ms - skipped.before_ms, exists
    rows.account.note("time", f"stamps have no offset: taken as {zone} (--file-timezone)")
    offset = offsets[np.searchsorted([c.end_ms for c in changes], wall_ms, side="right")]
    for change in changes:
        if change.skips:
            exists[change.rows] = False
        elif len(change.rows):
            second = _second_pass(wall_ms[change.rows])
            offset[change.rows[second]] = change.after_ms
            _account_for_repeat(rows, change, second)
    if (lost := ~exists & rows.has_value()).any():
        rows.account.warn(
            f"left out {count(lost.sum(), 'row')} in the hour that {zone} skips in spring. "
            "If the file is in another zone, set --file-timezone ZONE",
            rows.lines[lost.argmax()],
        )
    return wall_ms - offset, exists


def _changes(
    wall_ms: np.ndarray, moments: np.ndarray, offsets: np.ndarray, marks_end: bool
) -> list[_Change]:
    order = np.argsort(wall_ms, kind="stable")
    ordered = wall_ms[order]
    changes = []
    for at, before, after in zip(moments, offsets[:-1], offsets[1:], strict=True):
        start, end = at + min(before, after), at + max(before, after)
        # Some meters close the last interval before a change by the old clock.
        closers = np.diff(np.searchsorted(ordered, [at + before, at + before + 1]))[0]
        if marks_end and closers == (1 if after > before else 2):
            start, end = start + 1, end + 1
        inside = np.sort(order[slice(*np.searchsorted(ordered, [start, end]))])
        changes.append(_Change(int(before), int(after), int(start), int(end), inside))
    return changes


def _proof_of_fixed_clock(
    changes: list[_Change], wall_ms: np.ndarray, has_value: np.ndarray
) -> _Change | None:
    """A skipped hour that is as full as the one before, in a file that repeats no hour."""
    if any(not c.skips and _second_pass(wall_ms[c.rows]).any() for c in changes):
        return None
    for change in changes:
        if change.skips and (inside := has_value[change.rows].sum()):
            earlier = (wall_ms >= 2 * change.start_ms - change.end_ms) & (wall_ms < change.start_ms)
            if inside > (earlier & has_value).sum() / 2:
                return change
    return None


def _second_pass(wall_ms: np.ndarray) -> np.ndarray:
    """Which rows of a repeated hour were logged after the clock went back."""
    steps = np.diff(wall_ms)
    for turns in (steps < 0, steps <= 0):
        if turns.sum() == 1:
            return np.arange(len(wall_ms)) > turns.argmax()
    # Sorted by stamp, so the two passes are interleaved.
    order = np.argsort(wall_ms, kind="stable")
    first = np.searchsorted(wall_ms[order], wall_ms)
    after_last = np.searchsorted(wall_ms[order], wall_ms, side="right")
    return np.argsort(order) - first >= (after_last - first) / 2


def _account_for_repeat(rows: Rows, change: _Change, second: np.ndarray) -> None:
    day = moment(change.start_ms, timezone.utc).date()
    if second.any():
        rows.account.note("time", "autumn's repeated hour is told apart by the order of the rows")
    else:
        rows.account.warn(
            f"the hour that repeats on {day} is there only once, so its second pass is a gap. "
            "If the file's clock ignores summer time, give its offset with --file-timezone ZONE",
            rows.lines[change.rows[0]],
        )
