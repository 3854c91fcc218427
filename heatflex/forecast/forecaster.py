"""The forecaster that the simulation and the agent both drive."""

from __future__ import annotations

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from heatflex.intervals import INTERVAL
from heatflex.messages import Forecast
from heatflex.site.model import Site


class Forecaster:
    """Repeats the mean day of the last week."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def forecast(
        self,
        now: datetime,
        start: datetime,
        intervals: int,
        history: pd.DataFrame,
        weather: pd.Series | None,
    ) -> Forecast:
        heat_kw, std_kw = np.full(intervals, 25.0), 10.0
        if len(history) > 1:
            step = history.index[1] - history.index[0]
            week = history["heat_kw"].loc[now - timedelta(days=7) : now - step].dropna()
            if len(week):
                by_hour = week.groupby(week.index.tz_convert("UTC").hour)
                hours = pd.date_range(start, periods=intervals, freq=INTERVAL).tz_convert("UTC").hour
                heat_kw = by_hour.mean().reindex(hours).fillna(week.mean()).to_numpy().clip(0)
                std_kw = float((week - by_hour.transform("mean")).std(ddof=0))
        return Forecast(
            start=start,
            heat_kw=tuple(heat_kw),
            day_ahead_kw=tuple(heat_kw),
            day_ahead_std_kw=(std_kw,) * intervals,
            error_autocorrelation=tuple(0.9 ** np.arange(intervals)),
            low_kw=tuple((heat_kw - 1.645 * std_kw).clip(0)),
            high_kw=tuple(heat_kw + 1.645 * std_kw),
            model="profile",
        )
