from datetime import timedelta

import numpy as np
import pytest

from heatflex.forecast.weather_error import WeatherError
from tests.forecast.buildings import MIDNIGHT, ask, building, truth_kw, wander, width_kw

HOUR = timedelta(hours=1)


@pytest.fixture(scope="module")
def history():
    return building()


def wrong_weather(history, colder_k):
    """Off by 2 K for a day at a time, and from the evening before by `colder_k`."""
    weather = history["outdoor_c"] + 2 * wander(np.random.default_rng(1), len(history), 24)
    past = slice(MIDNIGHT - 14 * 24 * HOUR, MIDNIGHT - 6 * HOUR)
    weather -= (weather - history["outdoor_c"])[past].mean()
    weather[past.stop :] = history["outdoor_c"][past.stop :] + colder_k
    return weather


@pytest.mark.parametrize("memory_h", [2, 12])
def test_the_memory_of_the_weathers_error_is_learnt(memory_h):
    error_k = 1 + 2 * wander(np.random.default_rng(0), 14 * 96, 4 * memory_h)
    found = WeatherError.between(error_k, np.zeros(len(error_k)))
    assert found.memory_s / 3600 == pytest.approx(memory_h, rel=0.5)


def test_what_the_sensor_shows_of_a_wrong_weather_forecast_is_carried_into_the_day(history):
    forecast = ask(history, weather=wrong_weather(history, 3.0))
    truth = truth_kw(history, forecast)[:32]
    assert np.mean(truth - forecast.day_ahead_kw[:32]) > 3
    assert abs(np.mean(truth - forecast.heat_kw[:32])) < 1.7


def test_a_wrong_weather_forecast_makes_errors_that_last_and_grow_slowly(history):
    exact, rough = ask(history), ask(history, weather=wrong_weather(history, 0.0))
    assert rough.error_autocorrelation[24] > exact.error_autocorrelation[24] + 0.3
    widening = width_kw(rough) / width_kw(exact)
    assert widening[0] < 0.8 * widening[-1]


def test_a_lost_sensor_leaves_the_weather_forecast_as_it_is(history):
    weather, blind = wrong_weather(history, 3.0), history.copy()
    blind.loc[MIDNIGHT - 8 * HOUR :, "outdoor_c"] = np.nan
    lost, seen = ask(blind, weather=weather), ask(history, weather=weather)
    assert np.isfinite(lost.heat_kw).all()
    assert width_kw(lost)[0] > width_kw(seen)[0]
