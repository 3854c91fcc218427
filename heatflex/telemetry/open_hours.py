"""Keeps the samples and decisions of the open hours, and rolls them up when they are due."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from heatflex.accounting.score import rolling_score
from heatflex.intervals import HOUR_S, INTERVAL_S, interval_start_s, utc
from heatflex.market.product import product_of
from heatflex.market.score import ROLLING_HOURS
from heatflex.market.tariff import Tariff
from heatflex.site import Site
from heatflex.telemetry.points import Fields
from heatflex.telemetry.rollup import Counted, build_trace, count_hour, hour_fields
from heatflex.telemetry.schema import LOW_SCORE_PENALTY
from heatflex.telemetry.spool import Note, Spool

_SAMPLED = ("plant", "tracking")
_CLOSES_AFTER_S = HOUR_S + INTERVAL_S
_MEMORY_S = 3 * 86400


class OpenHours:
    """All its state is in the spool's notes, so a restart picks up in the middle of an hour.

    Each hour keeps its own account of how far it is counted: one mark for all would stop the
    roll-ups after a clock that was wrong for a moment.
    """

    def __init__(self, site: Site, spool: Spool, tariff: Tariff | None) -> None:
        self.site, self._spool, self._notes = site, spool, spool.notes
        self._tariff = tariff

    def add_sample(self, kind: str, time_s: int, values: Note) -> None:
        if time_s < self._begun_s():
            self._spool.note("begun", 0, {"time_s": time_s})
        hour_s = self._hour_of(time_s)
        hour = self._notes["hour"].get(hour_s)
        if hour is None or (time_s < hour["counted_s"] and not hour["spent"]):
            self._spool.note("hour", hour_s, {"counted_s": hour_s, "spent": False})
        elif hour["spent"]:
            return
        self._spool.note(kind, time_s, values)

    def has_sample(self, kind: str, time_s: int) -> bool:
        return time_s in self._notes[kind]

    def is_open(self, time_s: float) -> bool:
        hour = self._notes["hour"].get(self._hour_of(int(time_s)))
        return hour is not None and not hour["spent"]

    def decide(self, time_s: float, **facts: Any) -> None:
        """Note what holds for the quarter-hour around `time_s`."""
        start_s = int(interval_start_s(time_s))
        known = self._notes["quarter"].get(start_s, {})
        if known | facts != known:
            self._spool.note("quarter", start_s, known | facts)
        if (hour_s := self._hour_of(start_s)) not in self._notes["hour"]:
            self._spool.note("hour", hour_s, {"counted_s": hour_s, "spent": False})

    def roll_up(self, now_s: float) -> Iterator[tuple[str, int, Fields]]:
        """Measurement, time and fields of all that has ended by `now_s` and is not yet counted."""
        ended_s = int(interval_start_s(now_s))
        for hour_s, hour in sorted(self._notes["hour"].items()):
            until_s = min(ended_s, hour_s + _CLOSES_AFTER_S)
            if until_s > hour["counted_s"]:
                yield from self._count(hour_s, until_s)
                self._forget_before(hour_s - _MEMORY_S)

    def _count(self, hour_s: int, until_s: int) -> Iterator[tuple[str, int, Fields]]:
        notes = self._notes
        stages = len(self.site.heat_pump.stages_kw)
        trace = build_trace(notes["plant"], notes["tracking"], hour_s, until_s, stages)
        switch_s = notes["hour"].get(hour_s - HOUR_S, {}).get("switch_s")
        counted = count_hour(self.site, trace, notes["quarter"], switch_s, self._tariff)
        # What came before our first sample may be in the database from an earlier spool.
        quarters = counted.quarters[counted.quarters.index >= self._begun_s()]
        # A quarter-hour without measurements gets a point only if a reserve was promised.
        quarters = quarters[(quarters["online"] > 0) | (quarters["offered_kw"] > 0)]
        closed = until_s == hour_s + _CLOSES_AFTER_S
        # All are written again, since a product may pay by the score of the whole hour.
        for start_s, fields in quarters.to_dict("index").items():
            yield "quarter_hour", start_s, fields
        if len(quarters):
            fields = hour_fields(quarters) | self._score(hour_s, counted)
            fields["currency"] = self.site.market.currency
            # Only once the score is final: a field that was written cannot be taken back.
            if closed and fields.get("rolling_score", 1.0) < fields.get("qualifying_score", 0.0):
                fields["health_points"] -= LOW_SCORE_PENALTY * len(quarters)
                fields["trouble"] = fields["trouble"] or "The score is too low to qualify."
            yield "hour", hour_s, fields

        spent = closed and self._forget_samples(hour_s)
        hour = {"counted_s": until_s, "spent": spent, "switch_s": counted.switch_s}
        self._spool.note("hour", hour_s, hour)

    def _score(self, hour_s: int, counted: Counted) -> dict[str, float]:
        """`score` is the product's own. One that pays by delivery has only the parts."""
        if not (score := counted.score):
            return {}
        product = product_of(self.site)
        parts = {name: score[name] for name in ("accuracy", "delay", "precision")}
        if not product.is_scored:
            return parts
        own = product.scoring
        self._spool.note("score", hour_s, {own: score[own]})
        hours_s = sorted(time_s for time_s in self._notes["score"] if time_s <= hour_s)
        kept = [self._notes["score"][time_s] for time_s in hours_s]
        for time_s in hours_s[: -2 * ROLLING_HOURS]:
            self._spool.note("score", time_s, None)
        return parts | {
            "score": score[own],
            "rolling_score": rolling_score([hour[own] for hour in kept if own in hour]),
            "qualifying_score": product.qualifying_score,
            "staying_score": product.staying_score,
            "score_weight": score["reserve_kw"],
            "weighted_score": score["reserve_kw"] * score[own],
        }

    def _forget_samples(self, hour_s: int) -> bool:
        """Whether there were any. Such an hour cannot be counted again."""
        keys = [
            (kind, time_s)
            for kind in _SAMPLED
            for time_s in self._notes[kind]
            if hour_s <= time_s < hour_s + HOUR_S
        ]
        for kind, time_s in keys:
            self._spool.note(kind, time_s, None)
        return bool(keys)

    def _forget_before(self, limit_s: int) -> None:
        for kind in ("hour", "quarter"):
            for time_s in [time_s for time_s in self._notes[kind] if time_s < limit_s]:
                self._spool.note(kind, time_s, None)

    def _begun_s(self) -> float:
        return self._notes["begun"].get(0, {}).get("time_s", math.inf)

    def _hour_of(self, time_s: int) -> int:
        """Hours are local, as the score's are; some zones lie half an hour from UTC."""
        local = utc(time_s).astimezone(self.site.zone)
        return time_s - 60 * local.minute - local.second
