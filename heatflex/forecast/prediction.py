"""A model's day-ahead forecast by quarter-hour, and its correction by the latest error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.forecast.known import Floats, Trace, mean_powers
from heatflex.forecast.models import SCORED_DAYS, Model
from heatflex.forecast.past import is_spike
from heatflex.forecast.table import DayTable, Grid, day_means, fading_mean
from heatflex.forecast.uncertainty import NORMAL_HALF_WIDTH, Errors, expected_errors
from heatflex.forecast.weather_error import WeatherError
from heatflex.intervals import INTERVAL_S

LOOK_BACK_DAYS = 2
"""An outlook begins this long before today, so that the latest logged value falls inside it."""
FAMILIAR_DAYS = 14
EXTRAPOLATION_RELATIVE_STD = 0.25
_LONGEST_SCORED_LEAD_DAYS = 6
# Further from the weather forecast, it is more likely the sensor that is wrong.
_MOST_DEVIATIONS = 3.0


@dataclass(frozen=True)
class Reading:
    """The mean of the latest logged quarter-hour, or of the latest row if that is longer."""

    heat_kw: float
    start_s: float
    end_s: float

    @classmethod
    def latest(cls, heat: Trace, now_s: float, high_kw: float) -> Reading | None:
        heat = heat.between(now_s - LOOK_BACK_DAYS * 86400 - heat.step_s, now_s)
        (logged,) = np.isfinite(heat.values).nonzero()
        if not len(logged):
            return None
        last, length_s = int(logged[-1]), max(heat.step_s, INTERVAL_S)
        start_s = int(heat.stamps[last]) / heat.ticks_per_s
        end_s = start_s + heat.step_s
        follows = last > 0 and int(heat.stamps[last - 1]) / heat.ticks_per_s == start_s - length_s
        if follows and length_s == heat.step_s:  # The two rows are what is wanted.
            before_kw, heat_kw = np.maximum(heat.values[last - 1 : last + 1], 0).tolist()
        else:
            before_kw, heat_kw = mean_powers(heat, end_s - length_s * np.array([2.0, 1.0, 0.0]))
        if math.isnan(heat_kw) or is_spike(heat_kw, before_kw, high_kw):
            return None
        return cls(heat_kw, end_s - length_s, end_s)

    def age_s(self, time_s: float) -> float:
        return time_s - (self.start_s + self.end_s) / 2

    def lags_s(self, middles_s: Floats) -> Floats:
        """To the middle of the source's row, as all quarter-hours of a row share one value."""
        length_s = self.end_s - self.start_s
        if length_s <= INTERVAL_S:
            return np.abs(middles_s - self.end_s + length_s / 2)
        return np.abs(np.ceil((middles_s - self.end_s) / length_s)) * length_s


class Corrected(NamedTuple):
    heat_kw: Floats
    day_ahead_kw: Floats
    day_ahead_std_kw: Floats
    half_width_kw: Floats


class WeatherPart(NamedTuple):
    """The part of a forecast's error that a wrong weather forecast makes."""

    error: WeatherError
    added_kw: Floats
    """To the demand, if it is one standard deviation colder than forecast."""
    share: float
    """Of the variance of the whole error."""


@dataclass(frozen=True)
class Prediction:
    """One entry for each quarter-hour between `edges_s`."""

    edges_s: Floats
    day_ahead_kw: Floats
    std_kw: Floats
    half_width_kw: Floats
    autocorrelation_at: Callable[[Floats], Floats]
    """These three are of the model's own errors, with the weather known."""
    weather: WeatherPart | None = None

    def corrected(
        self, wanted: slice, reading: Reading | None, colder_k: float = math.nan
    ) -> Corrected:
        """`colder_k` is what the sensor read below the weather forecast, during `reading`."""
        if self.weather is None:
            return self._by_reading(wanted, reading)
        error, added_kw, _ = self.weather
        kept, expected_kw = np.zeros(len(added_kw)), self.day_ahead_kw
        if reading and math.isfinite(colder_k):
            kept = error.autocorrelation_at(reading.lags_s(self.edges_s[:-1] + INTERVAL_S / 2))
            deviations = np.clip(colder_k / error.std_k, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
            expected_kw = np.maximum(expected_kw + added_kw * deviations * kept, 0)
        own = replace(self, day_ahead_kw=expected_kw)._by_reading(wanted, reading)
        left_kw = NORMAL_HALF_WIDTH * (added_kw * np.sqrt(1 - kept**2))[wanted]
        return Corrected(
            own.heat_kw,
            self.day_ahead_kw[wanted],
            np.hypot(own.day_ahead_std_kw, added_kw[wanted]),
            np.hypot(own.half_width_kw, left_kw),
        )

    def joint_autocorrelation(self, lags_s: Floats) -> Floats:
        """Of both parts of the error, each by its share of the variance."""
        own = self.autocorrelation_at(lags_s)
        if self.weather is None:
            return own
        return own + self.weather.share * (self.weather.error.autocorrelation_at(lags_s) - own)

    def _by_reading(self, wanted: slice, reading: Reading | None) -> Corrected:
        day_ahead_kw, std_kw = self.day_ahead_kw[wanted], self.std_kw[wanted]
        as_it_is = Corrected(day_ahead_kw, day_ahead_kw, std_kw, self.half_width_kw[wanted])
        if reading is None:
            return as_it_is
        within_s = np.minimum(np.maximum(self.edges_s, reading.start_s), reading.end_s)
        overlap_s = within_s[1:] - within_s[:-1]
        then = (overlap_s > 0) & np.isfinite(self.day_ahead_kw)
        if not then.any():
            return as_it_is
        shares = overlap_s[then] / overlap_s[then].sum()
        persistence = self.autocorrelation_at(reading.lags_s(self.edges_s[wanted] + INTERVAL_S / 2))
        error_kw = expected_errors(
            reading.heat_kw - shares @ self.day_ahead_kw[then],
            shares @ self.std_kw[then],
            persistence,
            std_kw,
        )
        return as_it_is._replace(
            heat_kw=np.maximum(day_ahead_kw + error_kw, 0),
            half_width_kw=as_it_is.half_width_kw * np.sqrt(np.maximum(1 - persistence**2, 0)),
        )


class Trained:
    """A model after a night's training, with its errors for each lead."""

    def __init__(self, model: Model, past: DayTable) -> None:
        model.fit(past)
        self._model, self._past = model, past
        self._usual_kw = float(fading_mean(day_means(past.heat_kw), half_life_days=14)[-1, 0])
        self._silent_days = int(np.isfinite(day_means(past.heat_kw))[::-1].argmax())
        self._scored: dict[int, tuple[Floats, Errors]] = {}

    def outlook(
        self, grid: Grid, outdoor_c: Floats, day_off: NDArray[np.bool_], weather_error: WeatherError
    ) -> Prediction:
        """`grid` has the look-back days and those of `outdoor_c`, which begins today."""
        heat_kw = self._predict(outdoor_c, day_off)
        # After days without a value, today is as uncertain as a day that far ahead.
        errors = [self._score(self._silent_days + lead)[1] for lead in range(len(heat_kw))]
        std_kw = np.array([e.std_kw(row) for e, row in zip(errors, heat_kw, strict=True)])
        # Recent errors do not tell how good a forecast is beyond all recent demand.
        highest_kw = np.fmax.reduce(self._past.heat_kw[-FAMILIAR_DAYS:], axis=0)
        std_kw = np.hypot(std_kw, EXTRAPOLATION_RELATIVE_STD * np.fmax(heat_kw - highest_kw, 0))
        hindcast_kw, today = self._score(0)

        def by_quarter(earlier: Floats, coming: Floats) -> Floats:
            return grid.to_quarters(np.vstack([earlier[-LOOK_BACK_DAYS:], coming]))

        weather = None
        if weather_error.std_k:
            # Hindcasts know the measured temperature, so they lack this part of the error.
            added_kw = self._predict(outdoor_c - weather_error.std_k, day_off) - heat_kw
            share = float((added_kw**2).sum() / ((added_kw**2 + std_kw**2).sum() + 1e-12))
            added_kw = by_quarter(np.zeros_like(hindcast_kw), added_kw)
            weather = WeatherPart(weather_error, added_kw, share)
        return Prediction(
            grid.edges_s,
            by_quarter(hindcast_kw, heat_kw),
            by_quarter(today.hindcast_std_kw, std_kw),
            by_quarter(np.nan * hindcast_kw, std_kw * [[e.half_width] for e in errors]),
            today.autocorrelation_at,
            weather,
        )

    def _predict(self, outdoor_c: Floats, day_off: NDArray[np.bool_]) -> Floats:
        return self._model.predict(self._past.followed_by(outdoor_c, day_off), len(day_off))

    def _score(self, lead_days: int) -> tuple[Floats, Errors]:
        lead_days = min(lead_days, _LONGEST_SCORED_LEAD_DAYS)
        if lead_days not in self._scored:
            recent, hindcast_kw = self._past.last(SCORED_DAYS), self._model.hindcast(lead_days)
            error_kw = np.where(recent.usable, recent.heat_kw - hindcast_kw, np.nan)
            self._scored[lead_days] = hindcast_kw, Errors(error_kw, hindcast_kw, self._usual_kw)
        return self._scored[lead_days]
