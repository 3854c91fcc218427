"""Limits from the grid operator, as `--grid-limit` gives them to a run."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from heatflex.equipment.grid_limit import lowest_limit_kw
from heatflex.errors import InputError
from heatflex.messages import GridLimit

_FORM = re.compile(
    r"(?:(\d{4}-\d\d-\d\d)[T ])?(\d\d?):(\d\d) ?- ?(\d\d?):(\d\d) ?= ?(\d+(?:[.,]\d+)?) ?(?:kW)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class LimitWindow:
    """By the local clock, on one day or on each. An end before the start is on the next day."""

    day: date | None
    since_midnight: timedelta
    length: timedelta
    limit_kw: float

    @classmethod
    def parse(cls, text: str) -> LimitWindow:
        try:
            if not (found := _FORM.fullmatch(text.strip())):
                raise ValueError("it has another form")
            start, end = _clock(*found.group(2, 3)), _clock(*found.group(4, 5))
            if start == end:
                raise ValueError("it ends as it starts")
            day = date.fromisoformat(found[1]) if found[1] else None
        except ValueError as error:
            raise InputError(
                f"--grid-limit {text!r}: {error}. Write 17:00-19:00=4.2 for 4.2 kW on each day, "
                "or 2026-01-15T17:00-19:00=4.2 for one day."
            ) from None
        length = end - start + timedelta(days=end < start)
        return cls(day, start, length, float(found[6].replace(",", ".")))

    def on(self, day: date, zone: ZoneInfo) -> GridLimit:
        start = datetime.combine(day, time(), zone) + self.since_midnight
        return GridLimit(start=start, end=start + self.length, limit_kw=self.limit_kw)


@dataclass(frozen=True)
class PlayedLimits:
    windows: tuple[LimitWindow, ...] = ()
    notice_h: float = 0.0
    """How long before its start each is announced. At 0 it comes as a point, without its end."""

    @classmethod
    def parse(cls, texts: Iterable[str], notice_h: float = 0.0) -> PlayedLimits:
        windows = tuple(map(LimitWindow.parse, texts))
        if not notice_h >= 0 or (notice_h and not windows):
            raise InputError("--limit-notice-h needs a --grid-limit, and a number of hours.")
        return cls(windows, notice_h)

    def limit_kw(self, times_s: NDArray[np.float64], zone: ZoneInfo) -> NDArray[np.float64]:
        return lowest_limit_kw(self._between(times_s[0], times_s[-1], zone), times_s)

    def known(self, now: datetime, zone: ZoneInfo) -> tuple[GridLimit, ...]:
        """What the site has been told by `now`."""
        if not self.windows:
            return ()
        horizon = now + timedelta(hours=self.notice_h)
        told = [
            limit
            for limit in self._between(now.timestamp(), horizon.timestamp(), zone)
            if limit.end and limit.start <= horizon and limit.end > now
        ]
        if self.notice_h:
            return tuple(told)
        return tuple(limit.model_copy(update={"end": None}) for limit in told)

    def check(self, first: date, last: date) -> None:
        for window in self.windows:
            if window.day and not first <= window.day <= last:
                raise InputError(
                    f"--grid-limit: {window.day} is outside the run, from {first} to {last}. "
                    "Change the day, or leave it out for every day."
                )

    def _between(self, first_s: float, last_s: float, zone: ZoneInfo) -> Iterator[GridLimit]:
        if not self.windows:
            return
        first, last = (datetime.fromtimestamp(at_s, zone).date() for at_s in (first_s, last_s))
        for number in range(-1, (last - first).days + 1):
            day = first + timedelta(days=number)
            yield from (own.on(day, zone) for own in self.windows if own.day in (None, day))


def _clock(hours: str, minutes: str) -> timedelta:
    since_midnight = timedelta(hours=int(hours), minutes=int(minutes))
    if int(minutes) > 59 or since_midnight > timedelta(days=1):
        raise ValueError(f"{hours}:{minutes} is no time of day")
    return since_midnight
