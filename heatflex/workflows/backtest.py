"""Midnight forecasts as they would have been made, beside what then happened."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
from pydantic import BaseModel

from heatflex.errors import InputError
from heatflex.forecast import Forecaster
from heatflex.forecast.known import Floats, Trace, mean_powers
from heatflex.forecast.uncertainty import COVERAGE
from heatflex.intervals import INTERVAL_S, day_start, intervals_between
from heatflex.messages import Forecast
from heatflex.simulation.inputs import PERFECT_WEATHER
from heatflex.site import Site, change_site
from heatflex.site.cooling import Duty

_log = logging.getLogger(__name__)

_SCATTER_DAYS = 14


class Accuracy(BaseModel):
    """Over the rows that have a measured value. Shares are fractions."""

    rmse_kw: float
    cv_rmse: float | None
    """RMSE ÷ mean demand; None where there was no demand."""
    mae_kw: float
    bias_kw: float
    """Forecast less measured."""
    coverage: float
    interval_width_kw: float

    @classmethod
    def of(cls, table: pd.DataFrame) -> Accuracy:
        table = table.dropna()
        error_kw = table["forecast_kw"] - table["actual_kw"]
        rmse_kw, mean_kw = np.sqrt((error_kw**2).mean()), table["actual_kw"].mean()
        return cls(
            rmse_kw=rmse_kw,
            cv_rmse=rmse_kw / mean_kw if mean_kw > 0 else None,
            mae_kw=error_kw.abs().mean(),
            bias_kw=error_kw.mean(),
            coverage=table["actual_kw"].between(table["low_kw"], table["high_kw"]).mean(),
            interval_width_kw=(table["high_kw"] - table["low_kw"]).mean(),
        )


class BacktestSummary(Accuracy):
    """The chosen model's accuracy, and every model's under `models`."""

    format_version: int = 1
    model: str
    start: date
    days: int
    timezone: str
    models: dict[str, Accuracy]
    notes: list[str]
    warnings: list[str]
    duty: Duty = "heating"


@dataclass(frozen=True)
class Backtest:
    summary: BacktestSummary
    forecasts: dict[str, pd.DataFrame]
    """By model: `actual_kw`, `forecast_kw`, `low_kw` and `high_kw` at the source's step."""


def backtest(
    site: Site,
    demand: pd.DataFrame,
    start: date,
    days: int,
    compare: Sequence[str] = (),
    source: str = "the demand",
    progress: Callable[[float], None] = lambda share: None,
    seed: int = 0,
) -> Backtest:
    """Forecast `days` local days with the site's model, and with those in `compare`."""
    demand = demand.tz_convert(site.zone)
    _check_coverage(demand, start, days, source)
    midnights = [day_start(start + timedelta(days=day), site.zone) for day in range(days + 1)]
    forecasters = {
        name: Forecaster(
            change_site(site, {"forecast.model": name}, "--compare"), lead=timedelta(0), seed=seed
        )
        for name in dict.fromkeys([site.forecast.model, *compare])
    }
    made: dict[str, list[Forecast]] = {name: [] for name in forecasters}
    for day, (midnight, end) in enumerate(pairwise(midnights)):
        weather = demand["outdoor_c"].iloc[: demand.index.searchsorted(end)]
        count = intervals_between(midnight, end)
        for name, forecaster in forecasters.items():
            made[name].append(forecaster.forecast(midnight, midnight, count, demand, weather))
        progress((day + 1) / days)

    tables = {name: _at_source_step(made[name], demand["heat_kw"], midnights) for name in made}
    chosen = made[site.forecast.model]
    warnings = list(dict.fromkeys(line for forecast in chosen for line in forecast.warnings))
    for line in warnings:
        _log.warning(line)
    models = {name: Accuracy.of(table) for name, table in tables.items()}
    summary = BacktestSummary(
        **models[site.forecast.model].model_dump(),
        model=site.forecast.model,
        start=start,
        days=days,
        timezone=site.timezone,
        models=models,
        notes=_notes(chosen, tables[site.forecast.model]),
        warnings=warnings,
        duty="cooling" if site.cools else "heating",
    )
    return Backtest(summary, tables)


def _check_coverage(demand: pd.DataFrame, start: date, days: int, source: str) -> None:
    first, last = demand.index[0], demand.index[-1]
    if start < first.date() or (last.date() - start).days < days - 1:
        raise InputError(
            f"{source}: covers {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} ({first.tz}), "
            f"which does not hold {days} day(s) from {start}. Change --start, --days or --timezone."
        )
    if demand["heat_kw"].loc[str(start) : str(start + timedelta(days=days - 1))].isna().all():
        raise InputError(
            f"{source}: has no demand in the {days} day(s) from {start}. Change --start."
        )


def _at_source_step(
    forecasts: list[Forecast], heat_kw: pd.Series, midnights: list[datetime]
) -> pd.DataFrame:
    source = Trace.of(heat_kw)
    first, end = (heat_kw.index.searchsorted(midnights[day]) for day in (0, -1))
    edges_s = np.append(source.starts_s, source.starts_s[-1] + source.step_s)[first : end + 1]
    edges_s = edges_s.clip(max=midnights[-1].timestamp())
    quarters_s = np.arange(midnights[0].timestamp(), midnights[-1].timestamp(), INTERVAL_S)

    def by_row(field: str) -> Floats:
        values = np.concatenate([getattr(forecast, field) for forecast in forecasts])
        return mean_powers(Trace(quarters_s.astype(np.int64), values), edges_s)

    forecast_kw, low_kw, high_kw = map(by_row, ("heat_kw", "low_kw", "high_kw"))
    if source.step_s < INTERVAL_S:
        midnights_s = np.array([midnight.timestamp() for midnight in midnights[:-1]])
        scatter_kw = np.array([_scatter_kw(source, midnight_s) for midnight_s in midnights_s])
        by_day = midnights_s.searchsorted(edges_s[:-1], side="right") - 1
        half_width_kw = np.hypot(high_kw - forecast_kw, scatter_kw[by_day])
        low_kw, high_kw = (forecast_kw - half_width_kw).clip(0), forecast_kw + half_width_kw
    columns = {"forecast_kw": forecast_kw, "low_kw": low_kw, "high_kw": high_kw}
    return heat_kw.iloc[first:end].to_frame("actual_kw").assign(**columns)


def _scatter_kw(source: Trace, midnight_s: float) -> float:
    """How far short rows have strayed from their quarter-hour's mean, which is what is forecast."""
    first_s = midnight_s - _SCATTER_DAYS * 86400
    recent = source.ended_by(midnight_s).after(first_s)
    means_kw = mean_powers(recent, np.arange(first_s, midnight_s + 1, INTERVAL_S))
    strays_kw = recent.values - means_kw[((recent.starts_s - first_s) // INTERVAL_S).astype(int)]
    strays_kw = strays_kw[np.isfinite(strays_kw)]
    return float(np.quantile(np.abs(strays_kw), COVERAGE)) if len(strays_kw) else 0.0


def _notes(forecasts: list[Forecast], table: pd.DataFrame) -> list[str]:
    notes = [f"The first forecast had {forecasts[0].history_days:.0f} days of history."]
    if any(forecast.outdoor_c for forecast in forecasts):
        notes.append(PERFECT_WEATHER)
    if gaps := table["actual_kw"].isna().sum():
        notes.append(f"{gaps} of {len(table)} rows have no measured demand and are not scored.")
    return notes
