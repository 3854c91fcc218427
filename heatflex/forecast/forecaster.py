"""The forecaster that the simulation and the agent both drive."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from heatflex.forecast.known import DAY_S, HEATING_LIMIT_C, Floats, Known, Trace, temperatures_at
from heatflex.forecast.model_choice import make_model
from heatflex.forecast.models import Model
from heatflex.forecast.past import Past, read_past
from heatflex.forecast.prediction import LOOK_BACK_DAYS, Corrected, Prediction, Reading, Trained
from heatflex.forecast.table import DayTable, Grid, or_else
from heatflex.forecast.uncertainty import NORMAL_HALF_WIDTH, prior_autocorrelation
from heatflex.forecast.weather_error import WeatherError
from heatflex.intervals import INTERVAL_S, PLAN_LEAD, day_start, utc
from heatflex.messages import Forecast
from heatflex.site.calendar import Calendar
from heatflex.site.model import Site
from heatflex.wording import worded

HISTORY_DAYS = 400
_DROPPED_DAYS = 21
"""Old days go this many at once, so that what a model learnt from the rest holds in between."""
LEAST_DAYS = 7
LONGEST_HORIZON_DAYS = 14
GUESS_RELATIVE_STD = 0.5
COOLING_LIMIT_C = 12.0
"""Above this a cooling demand is taken to rise, until its history tells otherwise. It is low,
since people, machines and the sun need cooling well before the air does."""

NO_HISTORY = "No heat demand is logged before today, so the forecast is a flat guess."
SHORT_HISTORY = "Under a week of heat demand is logged, so the forecast repeats the mean day."
STALE_HISTORY = "No heat demand was logged lately, so the forecast goes uncorrected."
NO_WEATHER = "There is no weather forecast, so the demand forecast is less certain."
PARTIAL_WEATHER = "The weather forecast has gaps, where the demand forecast is less certain."
NO_OUTDOOR_HISTORY = (
    "Under a week of outdoor temperature is logged, so the demand forecast ignores the weather."
)


@dataclass
class _Night:
    """What holds for one local day. The dictionaries' key is whether weather is used."""

    day: date
    history_days: float
    past: Past | None
    history: Known | None = None
    """The latest that was searched for rows that came late."""
    grid: Grid | None = None
    weather: tuple[Trace, Floats] | None = None
    """The latest forecast, and its temperatures on the grid."""
    trained: dict[bool, Trained] = field(default_factory=dict)
    outlooks: dict[bool, tuple[bytes, bytes, Prediction]] = field(default_factory=dict)
    """Each with the temperatures that it was last asked for, and those of them that it used."""


class Forecaster:
    """Trains `lead` before each local midnight, and corrects that forecast at every call.

    The training set depends on the day alone, so a restart changes no forecast of the default
    model. `seed` is that of the models' training.
    """

    def __init__(self, site: Site, *, lead: timedelta = PLAN_LEAD, seed: int = 0) -> None:
        self._site, self._zone, self._calendar = site, site.zone, Calendar(site)
        self._lead_s, self._seed = lead.total_seconds(), seed
        self._models: dict[tuple[str, bool], Model] = {}
        self._night: _Night | None = None
        # Made now, so that a missing library is reported before a week of history has grown.
        self._model(site.forecast.model, with_weather=True)

    def forecast(
        self,
        now: datetime,
        start: datetime,
        intervals: int,
        history: pd.DataFrame,
        weather: pd.Series | None,
    ) -> Forecast:
        """The heat demand of `intervals` quarter-hours from `start`.

        `history` has `heat_kw` and `outdoor_c` on a regular, zone-aware index; rows that have not
        ended by `now` are ignored. `weather` is the outdoor temperature to come, on any step.
        """
        return self.forecast_from(now, start, intervals, Known.of(history), Trace.of(weather))

    def forecast_from(
        self, now: datetime, start: datetime, intervals: int, history: Known, weather: Trace
    ) -> Forecast:
        """`forecast` without pandas, which would take a third of its time.

        While the same `history` comes again, it may gain no row from before today.
        """
        _check_request(now, start, intervals)
        now_s, start_s = now.timestamp(), start.timestamp()
        known, coming = history.earlier(now_s), self._felt(weather)
        known = Known(known.heat_kw, self._felt(known.outdoor_c))
        # A start later than the next hour is a look ahead, and no reason to leave today.
        today = utc(min(start_s, now_s + 3600)).astimezone(self._zone).date()
        night = self._night
        if night is None or night.day != today or night.history is not history:
            night = self._night_before(today, known, coming)
            night.history = history if now_s >= self._cutoff_s(today) else None
        grid = self._grid(night, end_s=start_s + intervals * INTERVAL_S)
        first = int(start_s - grid.edges_s[0]) // INTERVAL_S
        wanted = slice(first, first + intervals)

        past = night.past
        if night.weather is None or night.weather[0] is not weather:
            offset_k = past.weather_error.offset_k if past else 0
            night.weather = weather, temperatures_at(coming, grid.middles_s) + offset_k
        outdoor_c = night.weather[1]
        reading = Reading.latest(known.heat_kw, now_s, past.high_kw if past else np.inf)
        has_weather = np.isfinite(outdoor_c[wanted])
        model, warnings = self._model_name(past), _warnings(past, reading, has_weather)
        if model == "yesterday":
            reading = None  # The yardstick is yesterday as it was.
        informed = has_weather & (past is not None and _has_a_week(past.with_weather))
        outlook = self._outlook(night, grid, known, outdoor_c if informed.any() else None)
        colder_k = np.nan
        if reading and outlook.weather:
            then_s = np.array([(reading.start_s + reading.end_s) / 2])
            sensed_c = temperatures_at(known.outdoor_c, then_s)
            colder_k = float((np.interp(then_s, grid.middles_s, outdoor_c) - sensed_c)[0])
        result = outlook.corrected(wanted, reading, colder_k)
        if informed.any() and not informed.all():
            blind = self._outlook(night, grid, known, None).corrected(wanted, reading)
            result = Corrected(*np.where(informed, result, blind))
        lags_s = grid.edges_s[wanted] - start_s
        return Forecast(
            start=start,
            heat_kw=result.heat_kw.tolist(),
            day_ahead_kw=result.day_ahead_kw.tolist(),
            day_ahead_std_kw=result.day_ahead_std_kw.tolist(),
            error_autocorrelation=outlook.joint_autocorrelation(lags_s).tolist(),
            error_age_s=reading.age_s(start_s + INTERVAL_S / 2) if reading else None,
            low_kw=np.maximum(result.heat_kw - result.half_width_kw, 0).tolist(),
            high_kw=(result.heat_kw + result.half_width_kw).tolist(),
            outdoor_c=_without_gaps(self._felt_c(outdoor_c[wanted])),
            outdoor_error_k=past.weather_error.std_k if past else 0.0,
            shuts_off=past is not None and past.shut_offs.are_known,
            unplanned_shut_offs_per_day=past.shut_offs.unplanned_per_day if past else 0.0,
            recent_peak_kw=past.recent_peak_kw if past else 0.0,
            model=model,
            history_days=night.history_days,
            warnings=[worded(text, self._site.heat_pump.duty) for text in warnings],
            weather_error_share=outlook.weather.share if outlook.weather else 0.0,
        )

    def _felt(self, outdoor: Trace) -> Trace:
        return (
            replace(outdoor, values=self._felt_c(outdoor.values)) if self._site.cools else outdoor
        )

    def _felt_c(self, outdoor_c: Floats) -> Floats:
        """To the models, a chiller's hot day is a cold one. Done twice, it changes nothing."""
        if not self._site.cools:
            return outdoor_c
        return HEATING_LIMIT_C + COOLING_LIMIT_C - outdoor_c

    def _cutoff_s(self, today: date) -> float:
        return day_start(today, self._zone).timestamp() - self._lead_s

    def _night_before(self, today: date, known: Known, weather: Trace) -> _Night:
        cutoff_s = self._cutoff_s(today)
        kept_days = HISTORY_DAYS - (-today.toordinal()) % _DROPPED_DAYS
        known = known.earlier(cutoff_s).since(self._cutoff_s(today - timedelta(days=kept_days)))
        history_days, night = known.heat_kw.days_with_values, self._night
        # History that arrives late, as after a restart, is worth a second training.
        if night is None or night.day != today or history_days > night.history_days:
            past = read_past(known, weather, today, self._zone, self._calendar)
            night = self._night = _Night(today, history_days, past)
        return night

    def _grid(self, night: _Night, end_s: float) -> Grid:
        if night.grid is None or night.grid.edges_s[-1] < end_s:
            first_day = night.day - timedelta(days=LOOK_BACK_DAYS)
            days = (utc(end_s - 1).astimezone(self._zone).date() - first_day).days + 1
            slots = night.past.without_weather.slots if night.past else 1
            night.grid = Grid(first_day, days, slots, self._zone)
            night.outlooks.clear()
            night.weather = None
        return night.grid

    def _outlook(
        self, night: _Night, grid: Grid, known: Known, outdoor_c: Floats | None
    ) -> Prediction:
        past, with_weather = night.past, outdoor_c is not None
        if past is None:
            return self._flat_guess(grid, known)
        if outdoor_c is None:
            outdoor_c = np.zeros(len(grid.middles_s))
        elif np.isnan(outdoor_c).any():
            outdoor_c = or_else(outdoor_c, temperatures_at(known.outdoor_c, grid.middles_s))
        asked_for, made_for, outlook = night.outlooks.get(with_weather, (b"", b"", None))
        if outlook is not None and asked_for == outdoor_c.tobytes():
            return outlook
        coming_c = grid.to_table(outdoor_c)[LOOK_BACK_DAYS:]
        if outlook is None or made_for != coming_c.tobytes():
            outlook = self._trained(night, past, with_weather).outlook(
                grid,
                coming_c,
                self._calendar.days_off(grid.days[LOOK_BACK_DAYS:]),
                past.weather_error if with_weather else WeatherError(),
            )
        night.outlooks[with_weather] = outdoor_c.tobytes(), coming_c.tobytes(), outlook
        return outlook

    def _trained(self, night: _Night, past: Past, with_weather: bool) -> Trained:
        if with_weather not in night.trained:
            night.trained[with_weather] = Trained(
                self._model(self._model_name(past), with_weather),
                past.with_weather if with_weather else past.without_weather,
            )
        return night.trained[with_weather]

    def _model(self, name: str, with_weather: bool) -> Model:
        if (name, with_weather) not in self._models:
            self._models[name, with_weather] = make_model(name, self._seed)
        return self._models[name, with_weather]

    def _model_name(self, past: Past | None) -> str:
        if past is None:
            return "guess"
        return self._site.forecast.model if _has_a_week(past.without_weather) else "mean-day"

    def _flat_guess(self, grid: Grid, known: Known) -> Prediction:
        """Today's mean so far; before any value, half of what the heat pump can give."""
        heat_pump = self._site.heat_pump
        design_kw = heat_pump.cop * heat_pump.max_kw / 2
        logged_kw = known.since(grid.edges_s[0]).heat_kw.values
        logged_kw = logged_kw[np.isfinite(logged_kw)].clip(0)
        heat_kw = np.full(len(grid.middles_s), logged_kw.mean() if len(logged_kw) else design_kw)
        std_kw = GUESS_RELATIVE_STD * (heat_kw + design_kw) / 2
        return Prediction(
            grid.edges_s, heat_kw, std_kw, NORMAL_HALF_WIDTH * std_kw, prior_autocorrelation
        )


def _check_request(now: datetime, start: datetime, intervals: int) -> None:
    if now.utcoffset() is None or start.utcoffset() is None:
        raise ValueError("now and start need a time zone.")
    if start.timestamp() % INTERVAL_S:
        raise ValueError(f"start ({start.isoformat()}) has to lie on a quarter-hour.")
    reach_s = max(start.timestamp() - now.timestamp(), 0) + intervals * INTERVAL_S
    if intervals < 1 or reach_s > LONGEST_HORIZON_DAYS * DAY_S:
        raise ValueError(f"A forecast covers from one interval to {LONGEST_HORIZON_DAYS} days.")


def _has_a_week(table: DayTable) -> bool:
    # Rounded, because the seventh day is not quite over when its night's training runs.
    return round(table.usable_days) >= LEAST_DAYS


def _without_gaps(outdoor_c: Floats) -> list[float]:
    given = np.flatnonzero(np.isfinite(outdoor_c))
    if len(given) in (0, len(outdoor_c)):
        return outdoor_c[given].tolist()
    return np.interp(np.arange(len(outdoor_c)), given, outdoor_c[given]).tolist()


def _warnings(past: Past | None, reading: Reading | None, has_weather: np.ndarray) -> list[str]:
    if past is None:
        return [NO_HISTORY]
    warnings = [] if reading else [STALE_HISTORY]
    if not _has_a_week(past.without_weather):
        warnings.append(SHORT_HISTORY)
    elif not has_weather.any():
        warnings.append(NO_WEATHER)
    elif not _has_a_week(past.with_weather):
        warnings.append(NO_OUTDOOR_HISTORY)
    elif not has_weather.all():
        warnings.append(PARTIAL_WEATHER)
    return warnings
