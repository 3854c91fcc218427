"""A site's past from InfluxDB, in the shapes that the file readers give."""

from __future__ import annotations

import logging
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.intervals import SAMPLE_S, SIGNAL_STEP_S, day_start
from heatflex.market.tariff import read_tariff
from heatflex.series.kinds.building_log import with_mean_room
from heatflex.simulation.inputs import Inputs
from heatflex.site import Site
from heatflex.site.cooling import Duty
from heatflex.telemetry.database import Database
from heatflex.telemetry.queries import in_slices, of_site, require_known_schema

log = logging.getLogger(__name__)

HISTORY = timedelta(days=400)
"""Demand before the start, for the forecaster to learn from."""
MOST_RAW_DAYS = 366
_DAY = timedelta(days=1)
_HELD_SIGNAL_STEPS = 2
_LOGGED = (
    "/^((electric|demand|heat)_kw|speed_pct|outdoor_c|tank_[0-9]+_c"
    "|room(_[0-9]+)?_c|room_offset_k|sun_w_per_m2)$/"
)


class History:
    """Of the site `site.id` in the database `site.telemetry`."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.source = f"{site.telemetry.url} (site {site.id})"
        self._database = Database(site.telemetry)

    def inputs(self, start: date, days: int, demand_scale: float = 1.0) -> Inputs:
        """The demand and the signal as they really were."""
        if not 0 <= demand_scale < np.inf:
            raise InputError(f"--demand-scale {demand_scale}: give a factor of 0 or more.")
        demand = self.demand(start, days)
        demand["heat_kw"] *= demand_scale
        signal_days, tariff = self.signal_days(start, days), read_tariff(self.site, start)
        return Inputs(
            demand,
            signal_days,
            start,
            self.site.zone,
            self.source,
            tariff=tariff,
            duty=self.duty(start),
            change_over=self.site.cooling.change_over(start),
        )

    def duty(self, day: date) -> Duty:
        """A reversible unit's is the one that it had for most of `day`."""
        if self.site.heat_pump.duty != "reversible":
            return self.site.heat_pump.duty
        table = self._ask(of_site('"online", "cooling"', "quarter_hour"), *self._span(day, 1))
        return "cooling" if len(table) and table["cooling"].notna().mean() > 0.5 else "heating"

    def demand(self, start: date, days: int) -> pd.DataFrame:
        """`heat_kw` and `outdoor_c` by quarter-hour, with the history before and the day after.

        The heat that room offsets moved is taken out.
        """
        first, end = self._span(start, days)
        query = of_site('"demand_kw" AS "heat_kw", "outdoor_c", "cooling"', "quarter_hour")
        if problem := self._database.version_problem():
            log.warning(problem)
        table = self._ask(query, first - HISTORY, end + _DAY)
        cools = self.duty(start) == "cooling"
        if len(table):
            table["heat_kw"] = table["heat_kw"].where(table.pop("cooling").notna() == cools)
        if table.empty or table["heat_kw"].isna().all():
            raise self._nothing("cooling demand" if cools else "heat demand", start, days)
        shifted = self._ask(of_site('"heat_kw"', "shifted"), first - HISTORY, end + _DAY)
        if len(shifted):
            shifted_kw = shifted["heat_kw"].reindex(table.index, fill_value=0.0)
            table["heat_kw"] = (table["heat_kw"] - shifted_kw).clip(lower=0)
        return table.tz_convert(self.site.zone).asfreq("15min")

    def signal_days(self, start: date, days: int) -> np.ndarray:
        """A row a local day, by the time of day; the inside sign."""
        values = self._ask_by_day(of_site('"value"', "signal"), start, days)
        if values.empty:
            raise self._nothing("signal", start, days)
        clock = values.index.tz_convert(self.site.zone).tz_localize(None) - pd.Timestamp(start)
        steps = np.full(days * 86400 // SIGNAL_STEP_S, np.nan)
        steps[clock.total_seconds().to_numpy().astype("int64") // SIGNAL_STEP_S] = values["value"]
        return pd.Series(steps).ffill(limit=_HELD_SIGNAL_STEPS).to_numpy().reshape(days, -1)

    def plant_log(self, start: date, days: int) -> pd.DataFrame:
        """The columns of a plant log, with the rooms of a building, every 10 s."""
        table = self._ask_by_day(of_site(_LOGGED, "plant"), start, days).dropna(axis=1, how="all")
        if not {"electric_kw", "tank_1_c"} <= set(table):
            raise self._nothing("power and tank temperatures", start, days)
        sensors = max(int(name.split("_")[1]) for name in table.filter(like="tank_"))
        first = ["electric_kw", "demand_kw", *(f"tank_{n + 1}_c" for n in range(sensors))]
        table = table.reindex(columns=[*first, *table.columns.difference(first)])
        return with_mean_room(table).tz_convert(self.site.zone).asfreq(f"{SAMPLE_S}s")

    def _span(self, start: date, days: int) -> tuple[datetime, datetime]:
        first, end = (day_start(start + offset * _DAY, self.site.zone) for offset in (0, days))
        require_known_schema(self._database, first, end)
        return first, end

    def _ask_by_day(self, query: str, start: date, days: int) -> pd.DataFrame:
        """A day at a time keeps each answer small."""
        if days > MOST_RAW_DAYS:
            raise InputError(f"--days {days}: at most {MOST_RAW_DAYS} can be read from InfluxDB.")
        first, end = self._span(start, days)
        edges = [*pd.date_range(first, end, freq="24h", inclusive="left"), end]
        tables = [self._ask(query, *edges[day : day + 2]) for day in range(len(edges) - 1)]
        return pd.concat([table for table in tables if len(table)] or [pd.DataFrame()])

    def _ask(self, query: str, start: datetime, end: datetime) -> pd.DataFrame:
        tables = list(in_slices(self._database, query, start, end, self.site.id))
        table = pd.concat(tables[::-1] or [pd.DataFrame()])
        return table if table.empty else table.set_index("time").rename_axis(None).astype(float)

    def _nothing(self, what: str, start: date, days: int) -> InputError:
        return InputError(
            f"{self.source}: no {what} is stored from {start} to {start + (days - 1) * _DAY}. "
            "Check --start, the id in the site file, and how long the database keeps raw points."
        )
