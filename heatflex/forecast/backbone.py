"""The linear part of the default model, which carries it into weather that it has not seen.

    expected = profile + a · (how this day's weather and kind differ from the profile's days)
    adjusted = expected + b · (recent misses of `expected`)

Profile and coefficients are fading sums over earlier days only. One pass therefore gives every
day of the table the forecast that it would have had the night before.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from heatflex.forecast.known import HEATING_LIMIT_C, Floats
from heatflex.forecast.table import (
    DayTable,
    day_means,
    days_before,
    fading_mean,
    fading_sum,
    or_else,
    ratio,
    smooth_over_slots,
)

PROFILE_HALF_LIFE_DAYS = 6.0
PATTERN_HALF_LIFE_DAYS = 21.0
COEFFICIENT_HALF_LIFE_DAYS = 45.0
# A second bend in the heating curve, for buildings with large internal gains.
LOW_HEATING_LIMIT_C = 8.0
LEAST_SWING_K = 1.5
# Hot water and standing losses, as the heating degrees that would cost as much.
BASE_LOAD_K = 4.0
# Air, rooms and walls follow the weather at their own pace.
THERMAL_LAGS_H = (3.0, 24.0)
WEATHER_PRIOR_DAYS = 4.0
MISS_PRIOR_DAYS = 30.0


@dataclass(frozen=True)
class Term:
    """A regressor, and its coefficient until the data says otherwise."""

    values: Floats
    prior: float = 0.0
    least_size: float = 0.0
    """Keeps a regressor that has barely moved so far from earning a huge coefficient."""


@dataclass(frozen=True)
class Backbone:
    profile_kw: Floats
    expected_kw: Floats
    adjusted_kw: Floats


def run_backbone(table: DayTable, lead_days: int = 0) -> Backbone:
    """Each day as forecast `lead_days` before its own midnight; NaN before the first heat."""
    age = 1 + lead_days
    profile_kw = _recent(table.heat_kw, table, age)
    profile_kw = or_else(profile_kw, day_means(profile_kw))
    terms = [*_weather_terms(table, profile_kw, age), _day_kind_term(table, profile_kw, age)]
    expected_kw = _regress(table, profile_kw, terms, WEATHER_PRIOR_DAYS, age)
    terms = _miss_terms(table, profile_kw, expected_kw, age)
    return Backbone(
        profile_kw, expected_kw, _regress(table, expected_kw, terms, MISS_PRIOR_DAYS, age)
    )


def lagged(outdoor_c: Floats, hours: float) -> Floats:
    """The temperature through a first-order lag."""
    kept = np.exp(-24 / outdoor_c.shape[1] / hours)
    series_c = outdoor_c.ravel()
    lagged_c, _ = lfilter([1 - kept], [1, -kept], series_c, zi=[kept * series_c[0]])
    return lagged_c.reshape(outdoor_c.shape)


def _heating_degrees(outdoor_c: Floats, limit_c: float = HEATING_LIMIT_C) -> Floats:
    rounding_k = 2.0
    return rounding_k * np.logaddexp(0, (limit_c - outdoor_c) / rounding_k) + BASE_LOAD_K


def _recent(values: Floats, table: DayTable, age: int) -> Floats:
    """The mean over the same cells as the heat profile."""
    logged = np.where(np.isnan(table.heat_kw), np.nan, values)
    return days_before(fading_mean(logged, PROFILE_HALF_LIFE_DAYS), age)


def _weather_terms(table: DayTable, profile_kw: Floats, age: int) -> list[Term]:
    """Demand starts out proportional to heating degrees, which holds from the first day on."""
    felt_c = [table.outdoor_c, *(lagged(table.outdoor_c, hours) for hours in THERMAL_LAGS_H)]
    shape = ratio(profile_kw, day_means(profile_kw), 1.0)
    terms, colder_k = [], []
    for degrees_k in map(_heating_degrees, felt_c):
        usual_k = _recent(degrees_k, table, age)
        terms.append(Term(profile_kw * (degrees_k / usual_k - 1), prior=0.25))
        colder_k.append(degrees_k - usual_k)
    warmer_k, frostier_k = (
        values - _recent(values, table, age)
        for values in (table.outdoor_c, _heating_degrees(felt_c[1], LOW_HEATING_LIMIT_C))
    )
    # A kelvin costs more at some hours than at others.
    angle = np.arange(table.slots) / table.slots * 2 * np.pi
    waves = [wave(turns * angle) for wave in (np.sin, np.cos) for turns in (1, 2)]
    kelvins = [*colder_k, warmer_k, warmer_k * shape, frostier_k * shape]
    kelvins += [colder_k[1] * wave for wave in waves]
    return terms + [Term(values_k, least_size=LEAST_SWING_K) for values_k in kelvins]


def _day_kind_term(table: DayTable, profile_kw: Floats, age: int) -> Term:
    """How working days, or days off, differ from all days at equal weather."""
    degrees_k = _heating_degrees(lagged(table.outdoor_c, THERMAL_LAGS_H[0]))
    per_degree = table.heat_kw / degrees_k
    usual = days_before(fading_mean(per_degree, PATTERN_HALF_LIFE_DAYS), age)
    alike = _mean_of_alike_days(per_degree, table.day_off, age)
    return Term(profile_kw * (ratio(alike, usual) - 1), 0.5)


def _miss_terms(table: DayTable, profile_kw: Floats, expected_kw: Floats, age: int) -> list[Term]:
    miss_kw = table.heat_kw - expected_kw
    # A day further ahead has no yesterday to go by.
    yesterday_kw = days_before(miss_kw, 1) if age == 1 else np.full(miss_kw.shape, np.nan)
    return [
        Term(day_means(yesterday_kw) * ratio(expected_kw, day_means(expected_kw), 1.0), 0.3),
        Term(smooth_over_slots(yesterday_kw, hours=1), 0.1),
        Term(_mean_of_alike_days(miss_kw, table.day_off, age)),
        Term(_mean_of_same_weekdays(miss_kw)),
        Term(profile_kw - smooth_over_slots(profile_kw, hours=1)),
    ]


def _mean_of_alike_days(values: Floats, day_off: NDArray[np.bool_], age: int) -> Floats:
    off, working = (
        days_before(fading_mean(np.where(kind, values, np.nan), PATTERN_HALF_LIFE_DAYS), age)
        for kind in (day_off[:, None], ~day_off[:, None])
    )
    return np.where(day_off[:, None], off, working)


def _mean_of_same_weekdays(values: Floats) -> Floats:
    means = np.empty(values.shape)
    for weekday in range(min(7, len(values))):
        means[weekday::7] = fading_mean(values[weekday::7], PATTERN_HALF_LIFE_DAYS / 7)
    return days_before(means, 7)


def _regress(
    table: DayTable, base_kw: Floats, terms: list[Term], prior_days: float, age: int
) -> Floats:
    """`base_kw` plus the terms, by recursive ridge regression towards their priors."""
    regressors = np.stack([or_else(term.values, 0.0) for term in terms], axis=1)
    prior = np.array([term.prior for term in terms])
    teaches = table.usable & np.isfinite(base_kw)
    left_kw = np.where(teaches, table.heat_kw - base_kw - prior @ regressors, 0.0)
    taught = regressors * teaches[:, None]
    gram = fading_sum(taught @ taught.transpose(0, 2, 1), COEFFICIENT_HALF_LIFE_DAYS)
    moment = fading_sum(taught @ left_kw[..., None], COEFFICIENT_HALF_LIFE_DAYS)
    days = fading_sum(teaches.mean(1, keepdims=True), COEFFICIENT_HALF_LIFE_DAYS)
    # The prior weighs as much as `prior_days` of each regressor, whatever its unit.
    least = table.slots * np.array([term.least_size for term in terms]) ** 2 + 1e-9
    penalty = prior_days * np.maximum(ratio(np.einsum("dii->di", gram), days, 0.0), least)
    learnt = np.linalg.solve(gram + penalty[..., None] * np.eye(len(terms)), moment)[..., 0]
    coefficients = prior + days_before(learnt, age, otherwise=0.0)
    return (base_kw + np.einsum("dt,dts->ds", coefficients, regressors)).clip(0)
