"""The days before a midnight, cleaned and laid out for the models."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from heatflex.forecast.known import Floats, Known, Trace, mean_powers, temperatures_at
from heatflex.forecast.table import DayTable, Grid, fill_from_earlier_days, or_else, slots_for
from heatflex.forecast.weather_error import WeatherError
from heatflex.intervals import utc
from heatflex.site.calendar import Calendar

SPIKE_FACTOR = 4.0
_RECENT_DAYS = 28
_SHUT_OFF_HOURS = 2
_HABIT_SHARE = 2 / 3


class ShutOffs(NamedTuple):
    are_known: bool = False
    """Whether there have been two or more."""
    unplanned_per_day: float = 0.0
    """Those at a time at which it usually draws on such days."""


@dataclass(frozen=True)
class Past:
    with_weather: DayTable
    without_weather: DayTable
    high_kw: float
    """A demand that is rarely passed, by which a meter's spikes are known."""
    weather_error: WeatherError
    shut_offs: ShutOffs
    recent_peak_kw: float


def read_past(
    known: Known, weather: Trace, today: date, zone: ZoneInfo, calendar: Calendar
) -> Past | None:
    """Everything before `today`, or None if no heat is logged there."""
    logged = np.isfinite(known.heat_kw.values)
    if not logged.any():
        return None
    first_day = utc(known.heat_kw.starts_s[logged.argmax()]).astimezone(zone).date()
    # A daily source's latest row is two days old at 23:55, and has to be in the table.
    first_day = min(first_day, today - timedelta(days=2))
    grid = Grid(first_day, (today - first_day).days, slots_for(known.heat_kw.step_s), zone)
    heat_kw = grid.to_table(mean_powers(known.heat_kw, grid.edges_s))
    if np.isnan(heat_kw).all():
        return None
    high_kw = float(np.quantile(heat_kw[heat_kw > 0], 0.98)) if (heat_kw > 0).any() else np.inf
    heat_kw = _without_spikes(heat_kw, high_kw)

    measured_c = temperatures_at(known.outdoor_c, grid.middles_s)
    forecast_c = temperatures_at(weather, grid.middles_s)
    error = WeatherError.between(measured_c, forecast_c)
    outdoor_c = grid.to_table(or_else(measured_c, forecast_c + error.offset_k))
    blind = DayTable(
        first_day, heat_kw, np.zeros(grid.shape), np.isfinite(heat_kw), calendar.days_off(grid.days)
    )
    informed = replace(
        blind, outdoor_c=fill_from_earlier_days(outdoor_c), usable=np.isfinite(heat_kw + outdoor_c)
    )
    recent_kw = heat_kw[-_RECENT_DAYS:]
    peak_kw = float(or_else(recent_kw, 0.0).max())
    shut_offs = _shut_offs(recent_kw, blind.day_off[-_RECENT_DAYS:])
    return Past(informed, blind, high_kw, error, shut_offs, peak_kw)


def is_spike(heat_kw: Floats, neighbour_kw: Floats, high_kw: float) -> np.ndarray:
    """Far above both the usual peak and its neighbour. A cold spell lasts, so it is none."""
    return heat_kw > SPIKE_FACTOR * np.fmax(neighbour_kw, high_kw)


def _without_spikes(heat_kw: Floats, high_kw: float) -> Floats:
    series_kw = np.pad(heat_kw.ravel(), 1, constant_values=np.nan)
    neighbour_kw = np.fmax(series_kw[:-2], series_kw[2:]).reshape(heat_kw.shape)
    return np.where(is_spike(heat_kw, neighbour_kw, high_kw), np.nan, heat_kw)


def _shut_offs(heat_kw: Floats, day_off: NDArray[np.bool_]) -> ShutOffs:
    """In a shut-off the demand falls from a third of its usual to a twentieth, and stays there."""
    slots, series_kw = heat_kw.shape[1], heat_kw.ravel()
    hour, lasting = (max(1, hours * slots // 24) for hours in (1, _SHUT_OFF_HOURS))
    if len(series_kw) < hour + lasting or not (series_kw > 0).any():
        return ShutOffs()
    usual_kw = series_kw[series_kw > 0].mean()
    spans = sliding_window_view(series_kw, hour + lasting)
    falls = (spans[:, 0] > usual_kw / 3) & (spans[:, hour:] < usual_kw / 20).all(axis=1)
    firsts = np.flatnonzero(falls[1:] & ~falls[:-1]) + 1
    if len(firsts) < 2:
        return ShutOffs()
    draws, is_habit = heat_kw > usual_kw / 20, np.zeros(heat_kw.shape, bool)
    for alike in (day_off, ~day_off):
        logged = np.isfinite(heat_kw[alike]).sum(axis=0)
        is_habit[alike] = draws[alike].sum(axis=0) > _HABIT_SHARE * logged
    unplanned = np.count_nonzero(is_habit.ravel()[firsts + hour + lasting - 1])
    return ShutOffs(True, float(unplanned * slots / np.isfinite(heat_kw).sum()))
