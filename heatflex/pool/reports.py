"""The latest report of every member, and the course that the pool expects of each."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatflex.control.pool_messages import MemberReport, as_rows
from heatflex.intervals import INTERVAL_S, SAMPLE_S
from heatflex.pool.offers import Array, Flags

Places = NDArray[np.intp]

SILENCE_S = 30.0
"""A member that has not reported for this long is lost, and the others take its share."""
# Past the end of what a lost member has told, its last power says less and less, and its usual
# power more.
_FORGETTING_S = 900.0
_USUAL_OVER_S = 7200.0


class Reports:
    """`latest` has a row of `pool_messages.REPORT` for each member."""

    def __init__(self, members: int, ahead: int, silence_s: float) -> None:
        """Courses reach `ahead` samples."""
        self.latest = np.repeat(as_rows(MemberReport(-math.inf, math.nan, 0.0, False)), members)
        self._steps, self._silence_s = np.arange(ahead + 1), silence_s
        self._last_kw, self._usual_kw = np.zeros((2, members))
        self._samples_heard = np.zeros(members)

    def take(self, places: Places, rows: NDArray[Any]) -> None:
        self.latest[places] = rows

    def alive(self, now_s: float) -> Flags:
        return np.abs(now_s - self.latest["time_s"]) < self._silence_s

    @property
    def announces(self) -> Flags:
        """The members that send a course, and so take offsets."""
        return ~np.isnan(self.latest["course_kw"][:, self._steps[-1]])

    def courses_kw(self, now_s: float, is_counted: Flags, max_kw: Array) -> Array:
        """By member, from this sample on. Call it once a sample.

        A meter stands in for a course only where the member is asked for nothing, so no course
        holds an answer to the signal.
        """
        latest, steps, alive = self.latest, self._steps, self.alive(now_s)
        slots = np.where(alive, latest["time_s"], now_s) // SAMPLE_S
        ages = np.maximum(0, now_s // SAMPLE_S - slots).astype(int)
        courses_kw = latest["course_kw"][:, : len(steps)]
        if ages.any():
            later = np.minimum(steps + ages[:, None], steps[-1])
            courses_kw = np.take_along_axis(courses_kw, later, axis=1)
        if not (is_announced := self.announces & is_counted).all():
            guessed_kw = self._guessed_kw(now_s, is_counted)
            courses_kw = np.where(is_announced[:, None], courses_kw, guessed_kw)
        courses_kw = np.clip(courses_kw, 0.0, max_kw[:, None])

        self._samples_heard += alive
        weight = alive / np.clip(self._samples_heard, 1, _USUAL_OVER_S / SAMPLE_S)
        mean_kw = np.where(np.isnan(latest["mean_kw"]), courses_kw[:, 0], latest["mean_kw"])
        self._usual_kw += weight * (np.minimum(mean_kw, max_kw) - self._usual_kw)
        self._last_kw += (self._usual_kw - self._last_kw) * SAMPLE_S / _FORGETTING_S
        self._last_kw[alive] = courses_kw[alive, -1]
        if len(lost := np.flatnonzero(~alive)):
            told_kw = np.clip(self._later_kw(lost, now_s), 0.0, max_kw[lost, None])
            courses_kw[lost] = np.where(np.isnan(told_kw), self._last_kw[lost, None], told_kw)
            self._last_kw[lost] = courses_kw[lost, -1]
        return courses_kw

    def _later_kw(self, places: Places, now_s: float) -> Array:
        """What these members said that they would draw without the pool; NaN beyond that."""
        rows = self.latest[places]
        since_s = (now_s - rows["time_s"])[:, None] + SAMPLE_S * self._steps
        is_within = since_s[..., None] < rows["later_s"][:, None]
        spells_kw = np.take_along_axis(rows["later_kw"], is_within.argmax(axis=2), axis=1)
        return np.where(is_within.any(axis=2), spells_kw, np.nan)

    def _guessed_kw(self, now_s: float, is_counted: Flags) -> Array:
        """From base loads by the quarter-hour, as members of an earlier version send them."""
        latest = self.latest
        is_asked = (latest["holds"] & is_counted) | np.isnan(latest["electric_kw"])
        now_kw = np.where(is_asked, latest["base_kw"], latest["electric_kw"])
        is_told = is_counted & ~np.isnan(latest["next_base_kw"])
        next_kw = np.where(is_told, latest["next_base_kw"], now_kw)
        heard = np.where(np.isfinite(latest["time_s"]), latest["time_s"], now_s) // INTERVAL_S
        is_next = (now_s + SAMPLE_S * self._steps) // INTERVAL_S > heard[:, None]
        return np.where(is_next, next_kw[:, None], now_kw[:, None])
