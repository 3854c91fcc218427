"""The dashboards' questions, asked of one period."""

from __future__ import annotations

import logging
from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pandas as pd

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL, day_start, utc
from heatflex.telemetry import pool_queries, queries
from heatflex.telemetry.database import Database
from heatflex.telemetry.slices import whole_answer

log = logging.getLogger(__name__)

_LOOK_BACK = timedelta(days=30)
_RECENT = timedelta(days=2)
_STEP_S_PER_DAY = 60


class Fleet:
    def __init__(self, database: Database, zone: ZoneInfo, start: date | None, days: int) -> None:
        """Without a `start`, the period ends with the newest quarter-hour."""
        self._database, self.zone = database, zone
        if problem := database.version_problem():
            log.warning(problem)
        self.step_s = _STEP_S_PER_DAY * days
        self.ends_with_newest = start is None
        if start is None:
            self.end = self._newest()
            first = (self.end - timedelta(days=days)).astimezone(zone)
            self.start = first.replace(minute=0).astimezone(timezone.utc)
        else:
            self.start, self.end = (day_start(start + timedelta(days=n), zone) for n in (0, days))
        queries.require_known_schema(database, self.start, self.end)

    def ask(self, query: str, site: str = "") -> pd.DataFrame:
        """The answer by local time; empty if there is none."""
        table = whole_answer(self._database, query, self.start, self.end, site, self.step_s)
        return table if table.empty else table.set_index("time").tz_convert(self.zone)

    def sites(self) -> pd.DataFrame:
        """By site, worst first. Those that fell silent in the month before are among them."""
        table = self.ask(queries.FLEET_SITES)
        if table.empty:
            raise InputError(
                f"{self._database.settings.url}: no site reported from {self.start:%Y-%m-%d %H:%M} "
                f"to {self.end:%Y-%m-%d %H:%M} UTC. Change --start, or leave it out."
            )
        table = table.set_index("site")
        before = queries.fleet('max("heard_ms") AS "heard"', rest='GROUP BY "site"')
        earlier = whole_answer(self._database, before, self.start - _LOOK_BACK, self.start)
        if len(earlier):
            heard_ms = earlier.set_index("site")["heard"]
            table = table.reindex(table.index.union(heard_ms.index)).fillna({"Health": 0.0})
            table["Last heard"] = table["Last heard"].astype(float).fillna(heard_ms)
        return table.sort_values("Health", kind="stable")

    def pools(self) -> list[str]:
        named = self.ask(pool_queries.POOLS).get("distinct", [])
        return sorted(name for name in named if queries.is_site_id(name))

    def _newest(self) -> datetime:
        now = datetime.now(timezone.utc)
        asked = (
            queries.fleet('last("online")', "quarter_hour"),
            queries.fleet('last("offered_kw")', "pool_quarter_hour"),
        )
        # Looking at all of history is slow, and a living fleet needs none of it.
        for since in (now - _RECENT, utc(0)):
            span = since, now + 100 * _LOOK_BACK
            tables = [next(queries.in_slices(self._database, one, *span), None) for one in asked]
            if times := [table["time"].iloc[0] for table in tables if table is not None]:
                return max(times).to_pydatetime() + INTERVAL
        raise InputError(
            f"{self._database.settings.url}: {self._database.settings.database} holds no site yet. "
            "A site appears after its first quarter-hour; `simulate --influx` makes one up."
        )
