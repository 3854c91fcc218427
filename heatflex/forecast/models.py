"""What a day-ahead model has to do, and the simple ones."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from heatflex.forecast.known import Floats
from heatflex.forecast.table import DayTable, days_before

SCORED_DAYS = 56


class Model(Protocol):
    def fit(self, past: DayTable) -> None:
        """Learn from the days before the coming midnight. Called every night."""

    def hindcast(self, lead_days: int) -> Floats:
        """The last `SCORED_DAYS` of `past`, each forecast by a model that had not learnt it.

        `lead_days` is 0 for a forecast made at the day's own midnight. NaN where there is none.
        """

    def predict(self, table: DayTable, days: int) -> Floats:
        """The last `days` rows of `table`, which is `past` followed by these days."""


class Repeater:
    """Repeats a summary of the days before."""

    def __init__(self, summarise: Callable[[Floats], Floats]) -> None:
        self._summarise = summarise

    def fit(self, past: DayTable) -> None:
        self._summary_kw = self._summarise(past.heat_kw)

    def hindcast(self, lead_days: int) -> Floats:
        return days_before(self._summary_kw, 1 + lead_days)[-SCORED_DAYS:]

    def predict(self, table: DayTable, days: int) -> Floats:
        return self._summary_kw[-1:].repeat(days, axis=0)
