"""Scores a live run hour by hour, as the samples come."""

from __future__ import annotations

from zoneinfo import ZoneInfo

import numpy as np

from heatflex.accounting.score import rolling_score
from heatflex.accounting.trace import owed_kw
from heatflex.intervals import HOUR_S, SAMPLE_S, day_start, utc
from heatflex.market.score import LOOK_AHEAD, ROLLING_HOURS, hourly_scores
from heatflex_agents.runtime.topics import Score, Tracking

_SPAN = HOUR_S // SAMPLE_S + LOOK_AHEAD


class Scorekeeper:
    def __init__(self, zone: ZoneInfo, composites: list[float], precisions: list[float]) -> None:
        """The two lists hold the recent hours' scores, and are kept up to date."""
        self._zone, self._composites, self._precisions = zone, composites, precisions
        self._samples: dict[int, Tracking] = {}

    def add(self, tracking: Tracking, award_kw: float, skew_kw: float = 0.0) -> Score | None:
        """An hour is scored against its award once its windows are full, 10 min after its end."""
        slot = int(tracking.time.timestamp() // SAMPLE_S)
        owed = float(owed_kw(tracking.signal or 0.0, award_kw, skew_kw))
        self._samples[slot] = tracking.model_copy(update={"reserve_kw": owed})
        first = self._hour_start(min(self._samples))
        if slot < first + _SPAN:
            return None
        score = self._score(first)
        following = first + HOUR_S // SAMPLE_S
        self._samples = {key: kept for key, kept in self._samples.items() if key >= following}
        return score

    def _hour_start(self, slot: int) -> int:
        time_s = slot * SAMPLE_S
        midnight = day_start(utc(time_s).astimezone(self._zone).date(), self._zone)
        return int(time_s - (time_s - midnight.timestamp()) % HOUR_S) // SAMPLE_S

    def _score(self, first: int) -> Score | None:
        columns = np.full((_SPAN, 4), np.nan)
        for row in range(_SPAN):
            if sample := self._samples.get(first + row):
                values = [sample.signal, sample.base_kw, sample.reserve_kw, sample.electric_kw]
                columns[row] = np.array(values, float)
        hours = hourly_scores(first * SAMPLE_S, *columns.T)
        if not hours or hours[0].start_s != first * SAMPLE_S:
            return None
        hour = hours[0]._asdict()
        for recent, part in ((self._composites, "composite"), (self._precisions, "precision")):
            recent[:] = [*recent, hour[part]][-ROLLING_HOURS:]
        return Score(
            **hour | {"rolling": rolling_score(self._composites)},
            rolling_precision=rolling_score(self._precisions),
            start=utc(first * SAMPLE_S),
        )
