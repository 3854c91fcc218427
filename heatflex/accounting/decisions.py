"""What the controllers decided in a run, kept small enough for a season."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from heatflex.intervals import INTERVAL, intervals_between
from heatflex.messages import Forecast, Offer, Plan, PlantState

COLUMNS = (
    "bid_kw",
    "offered_kw",
    "skew_kw",
    "withdrawn_kw",
    "day_ahead_kw",
    "forecast_kw",
    "cop",
    "fallback",
)


class DecisionLog:
    """Add messages in any order; a later one for the same interval replaces the earlier."""

    def __init__(self) -> None:
        self._rows: defaultdict[datetime, dict[str, float]] = defaultdict(dict)
        self.forecasts: dict[datetime, NDArray[np.float32]] = {}
        """Each corrected forecast, by its start."""
        self.warnings: Counter[str] = Counter()

    def add_forecast(self, forecast: Forecast) -> None:
        self.forecasts[forecast.start] = np.array(forecast.heat_kw, np.float32)
        self._rows[forecast.start]["forecast_kw"] = forecast.heat_kw[0]
        self.add_warnings(forecast.warnings)

    def add_state(self, start: datetime, state: PlantState) -> None:
        self._rows[start]["cop"] = state.cop
        self.add_warnings(state.warnings)

    def add_offer(self, offer: Offer, award: Offer | None = None) -> None:
        """`offered_kw` is what the plant is held to: the award, if that is not the whole offer."""
        count, held = len(offer.reserve_kw), award or offer
        columns = held.reserves_from(offer.start, count), held.skews_from(offer.start, count)
        for index, (bid_kw, *kw) in enumerate(zip(offer.reserve_kw, *columns, strict=True)):
            row = self._rows[offer.start + index * INTERVAL]
            row.update(bid_kw=bid_kw, offered_kw=kw[0], skew_kw=kw[1])
        self._rows[offer.start]["offer_intervals"] = len(offer.reserve_kw)
        self.add_warnings(offer.warnings)

    def add_plan(self, plan: Plan) -> None:
        self._rows[plan.start]["fallback"] = float(plan.status == "fallback")
        self.add_withdrawal(plan.start, plan.withdrawn_kw)
        self.add_warnings(plan.warnings)

    def add_withdrawal(self, start: datetime, reserve_kw: float) -> None:
        """A withdrawal cannot be taken back, so the largest stands."""
        row = self._rows[start]
        row["withdrawn_kw"] = max(reserve_kw, row.get("withdrawn_kw", 0.0))

    def add_warnings(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            self.warnings[warning] += 1

    def table(self, index: pd.DatetimeIndex) -> pd.DataFrame:
        """`COLUMNS` for the quarter-hours of `index`."""
        starts = index.tz_convert("UTC").to_pydatetime()
        rows = [self._rows.get(start, {}) for start in starts]
        table = pd.DataFrame(rows, index=index, columns=list(COLUMNS), dtype=float)
        day_ahead_kw = np.full(len(index), np.nan)
        for start, row in zip(starts, rows, strict=True):
            if "offer_intervals" in row and start in self.forecasts:
                first = intervals_between(starts[0], start)
                bid_on_kw = self.forecasts[start][: int(row["offer_intervals"])]
                day_ahead_kw[first : first + len(bid_on_kw)] = bid_on_kw[: len(index) - first]
        table["day_ahead_kw"] = day_ahead_kw
        return table.fillna(dict.fromkeys([*COLUMNS[:4], "fallback"], 0.0))
