"""History as a table: a row a local day, a column a slot of the wall clock.

Buildings keep wall-clock hours, so every row has the same slots. The hour that spring skips is
a gap, and the hour that autumn repeats is the mean of both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter

from heatflex.forecast.known import DAY_S, Floats
from heatflex.intervals import INTERVAL_S, day_start

_SLOTS_A_DAY = (96, 48, 24, 12, 8, 6, 4, 2, 1)
_EPOCH = date(1970, 1, 1)


def slots_for(step_s: float) -> int:
    """As many slots a day as the source's step can tell apart, up to quarter-hours."""
    return next((slots for slots in _SLOTS_A_DAY if DAY_S / slots >= step_s), 1)


class Grid:
    """The quarter-hours of some local days, and the cell of the table that each falls in."""

    def __init__(self, first_day: date, days: int, slots: int, zone: ZoneInfo) -> None:
        self.days = [first_day + timedelta(days=offset) for offset in range(days)]
        self.shape = (days, slots)
        first, end = day_start(first_day, zone), day_start(first_day + timedelta(days=days), zone)
        quarters = pd.date_range(first, end, freq="15min", unit="s")
        self.edges_s: Floats = quarters.asi8.astype(float)
        self.middles_s: Floats = self.edges_s[:-1] + INTERVAL_S / 2
        wall_s = quarters[:-1].tz_convert(zone).tz_localize(None).asi8
        cells = (wall_s - (first_day - _EPOCH).days * DAY_S) // (DAY_S // slots)
        self.cells: NDArray[np.int64] = cells.clip(0, days * slots - 1)

    def to_table(self, by_quarter: Floats) -> Floats:
        known = np.isfinite(by_quarter)
        size = self.shape[0] * self.shape[1]
        total = np.bincount(self.cells[known], by_quarter[known], size)
        return ratio(total, np.bincount(self.cells[known], minlength=size)).reshape(self.shape)

    def to_quarters(self, table: Floats) -> Floats:
        return table.ravel()[self.cells]


@dataclass(frozen=True)
class DayTable:
    """What a model learns from. Rows to be forecast have no heat."""

    first_day: date
    heat_kw: Floats
    """NaN in gaps."""
    outdoor_c: Floats
    """Without gaps; constant for a model that goes without weather."""
    usable: NDArray[np.bool_]
    """Heat is logged and the temperature is no guess, so the cell can teach and be scored."""
    day_off: NDArray[np.bool_]

    @property
    def days(self) -> int:
        return len(self.heat_kw)

    @property
    def slots(self) -> int:
        return self.heat_kw.shape[1]

    @cached_property
    def usable_days(self) -> float:
        return int(np.count_nonzero(self.usable)) / self.slots

    @property
    def day_numbers(self) -> NDArray[np.int64]:
        return self.first_day.toordinal() + np.arange(self.days)

    def last(self, days: int) -> DayTable:
        skipped = max(self.days - days, 0)
        return DayTable(
            self.first_day + timedelta(days=skipped),
            self.heat_kw[skipped:],
            self.outdoor_c[skipped:],
            self.usable[skipped:],
            self.day_off[skipped:],
        )

    def followed_by(self, outdoor_c: Floats, day_off: NDArray[np.bool_]) -> DayTable:
        """With further days, of which only weather and calendar are known."""
        return replace(
            self,
            heat_kw=np.vstack([self.heat_kw, np.full(outdoor_c.shape, np.nan)]),
            outdoor_c=fill_from_earlier_days(np.vstack([self.outdoor_c, outdoor_c])),
            usable=np.vstack([self.usable, np.zeros(outdoor_c.shape, bool)]),
            day_off=np.append(self.day_off, day_off),
        )


def ratio(numerator: NDArray, denominator: NDArray, otherwise: Floats | float = np.nan) -> Floats:
    """The quotient where the denominator is positive."""
    positive = denominator > 0
    return np.where(positive, numerator / np.where(positive, denominator, 1.0), otherwise)


def fading_sum(by_day: NDArray, half_life_days: float) -> Floats:
    """For each day, the sum of it and all earlier days, whose weights halve with age."""
    return lfilter([1.0], [1.0, -(0.5 ** (1 / half_life_days))], by_day, axis=0)


def fading_mean(by_day: Floats, half_life_days: float) -> Floats:
    """The mean with the weights of `fading_sum`. It passes over gaps, and holds through them."""
    known = np.isfinite(by_day)
    total = fading_sum(np.where(known, by_day, 0.0), half_life_days)
    return ratio(total, fading_sum(known, half_life_days))


def days_before(by_day: NDArray, days: int, otherwise: float = np.nan) -> Floats:
    """Each day's row becomes the one from `days` earlier."""
    shifted = np.full(by_day.shape, otherwise)
    shifted[days:] = by_day[: max(len(by_day) - days, 0)]
    return shifted


def day_means(table: Floats) -> Floats:
    """A column with each day's mean, passing over gaps."""
    known = np.isfinite(table)
    return ratio(np.where(known, table, 0.0).sum(1, keepdims=True), known.sum(1, keepdims=True))


def or_else(values: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def carry_forward(table: Floats) -> Floats:
    """A gap takes the latest earlier day's value for its slot, or else that day's mean."""
    latest = np.maximum.accumulate(np.isfinite(table) * np.arange(len(table))[:, None])
    carried = np.take_along_axis(table, latest, axis=0)
    return or_else(carried, day_means(carried))


def fill_from_earlier_days(table: Floats) -> Floats:
    """`carry_forward`, with leading gaps taken from the first days that have values."""
    return or_else(carry_forward(carry_forward(table)[::-1])[::-1], 0.0)


def smooth_over_slots(table: Floats, hours: float) -> Floats:
    """A bell-shaped mean over neighbouring slots of the same day, passing over gaps."""
    slots = table.shape[1]
    apart_h = np.subtract.outer(np.arange(slots), np.arange(slots)) * 24 / slots
    weights = np.exp(-0.5 * (apart_h / hours) ** 2) * (np.abs(apart_h) <= 3 * hours)
    known = np.isfinite(table)
    # einsum keeps to one thread, where a matrix product would start BLAS's.
    total, weight = (
        np.einsum("ds,st->dt", part, weights) for part in (or_else(table, 0.0), known * 1.0)
    )
    return ratio(total, weight)
