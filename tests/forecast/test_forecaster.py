from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatflex.forecast import Forecaster
from heatflex.forecast import forecaster as module
from heatflex.forecast.boosted import BoostedModel
from heatflex.intervals import INTERVAL, PLAN_LEAD, day_start, intervals_to_midnight
from tests.forecast.buildings import (
    DAY,
    MIDNIGHT,
    SITE,
    ask,
    building,
    rmse_kw,
    site_with,
    truth_kw,
    width_kw,
)

HOUR = timedelta(hours=1)
NOON = MIDNIGHT + 12 * HOUR


@pytest.mark.parametrize("step", ["1min", "10min", "15min", "1h", "3h", "24h"])
@pytest.mark.parametrize("start", [MIDNIGHT, NOON + INTERVAL])
def test_changing_the_future_changes_no_forecast(step, start):
    history = building(14, step=step)
    unfinished = history.index + pd.Timedelta(step) > start - PLAN_LEAD
    changed = history.copy()
    changed[unfinished] += 15
    weather = history["outdoor_c"]
    forecast = ask(history, start, weather=weather)
    assert ask(changed, start, weather=weather) == forecast
    assert ask(history[~unfinished], start, weather=weather) == forecast

    changed.iloc[unfinished.argmax() - 1] += 15
    assert ask(changed, start, weather=weather).heat_kw != forecast.heat_kw


def test_a_day_of_25_hours_is_not_known_before_it_ends():
    index = pd.date_range("2025-10-01", "2025-10-28", freq="D", tz=SITE.zone)
    history = pd.DataFrame({"heat_kw": 20.0 + index.day % 3}, index)
    changed = history.copy()
    changed.loc["2025-10-26":] = 50.0
    start = day_start(date(2025, 10, 27), SITE.zone)
    assert ask(changed, start, weather=None) == ask(history, start, weather=None)


def test_a_restarted_forecaster_answers_as_one_that_kept_running():
    history, running = building(), Forecaster(SITE)
    for start in pd.date_range(MIDNIGHT - 30 * HOUR, NOON, freq="3h"):
        ask(history, start, intervals=200, forecaster=running)
    kept, fresh = ask(history, NOON, forecaster=running), ask(history, NOON)
    for field in ("heat_kw", "day_ahead_std_kw", "error_autocorrelation", "high_kw"):
        assert getattr(fresh, field) == pytest.approx(getattr(kept, field))


def test_a_long_history_trains_one_booster_a_night_and_a_restart_changes_nothing(monkeypatch):
    trained, train = [], BoostedModel._train
    monkeypatch.setattr(BoostedModel, "_train", lambda *given: trained.append(1) or train(*given))
    history, running = building(days_before=430), Forecaster(SITE)
    counts = []
    for start in pd.date_range(end=MIDNIGHT, periods=5, freq="24h"):
        kept, before = ask(history, start, forecaster=running), len(trained)
        assert ask(history, start).heat_kw == pytest.approx(kept.heat_kw)
        counts.append(before)
        trained.clear()
    assert counts[0] == 3
    assert counts[1:].count(1) >= 3  # On one night in 21, old days go and all are trained.


def test_it_trains_once_a_day_even_when_asked_about_tomorrow(monkeypatch):
    trained, fit = [], BoostedModel.fit
    monkeypatch.setattr(BoostedModel, "fit", lambda *both: (trained.append(1), fit(*both)))
    history, forecaster = building(), Forecaster(SITE)
    for start in pd.date_range(MIDNIGHT, periods=96, freq="15min"):
        ask(history[:start], start, weather=history["outdoor_c"], forecaster=forecaster)
        if start == NOON:
            bid = forecaster.forecast(NOON, NOON + 12 * HOUR, 96, history, history["outdoor_c"])
            assert rmse_kw(history, bid) < 2
    assert len(trained) == 1
    ask(history, MIDNIGHT + 24 * HOUR, forecaster=forecaster)
    assert len(trained) == 2


def test_history_that_arrives_late_is_learnt_the_same_day():
    history, forecaster = building(), Forecaster(SITE)
    assert ask(history[:0], forecaster=forecaster).model == "guess"
    assert ask(history, NOON, forecaster=forecaster) == ask(history, NOON)


@pytest.mark.parametrize(("day", "count"), [(date(2025, 3, 30), 92), (date(2025, 10, 26), 100)])
def test_the_wall_clock_pattern_holds_when_the_clocks_change(day, count):
    history = building(day=day, step="15min")
    history["heat_kw"] = np.where(history.index.hour == 7, 30.0, 10.0)
    start = day_start(day, SITE.zone)
    forecast = ask(history, start, intervals_to_midnight(start, SITE.zone), weather=None)
    assert len(forecast.heat_kw) == count
    assert forecast.heat_kw == pytest.approx(truth_kw(history, forecast), abs=0.1)


@pytest.mark.parametrize(
    ("days", "model", "warning"),
    [
        (0, "guess", module.NO_HISTORY),
        (1, "mean-day", module.SHORT_HISTORY),
        (6, "mean-day", module.SHORT_HISTORY),
        (7, "lightgbm", None),
    ],
)
def test_under_a_week_of_history_it_falls_back_and_says_so(days, model, warning):
    forecast = ask(building(days))
    assert (forecast.model, forecast.warnings) == (model, (warning,) if warning else ())
    assert forecast.history_days == pytest.approx(days, abs=0.05)
    assert min(forecast.day_ahead_std_kw) > 0.3


def test_on_its_first_day_it_follows_the_morning():
    history = building(0).assign(heat_kw=9.0)
    assert ask(history, NOON).heat_kw == pytest.approx([9.0] * 96)


def test_one_week_of_history_is_enough_to_use_the_weather():
    history = building(7, outdoor=lambda index: np.where(index >= MIDNIGHT, -4, 2))
    assert rmse_kw(history, ask(history)) < 0.4 * rmse_kw(history, ask(history, weather=None))


@pytest.mark.parametrize("seed", range(3))
def test_a_first_cold_spell_is_forecast_beyond_all_demand_seen(seed):
    history = building(60, seed=seed, outdoor=lambda index: np.where(index >= MIDNIGHT, -12, 10))
    forecast = ask(history)
    assert np.mean(forecast.heat_kw) > history["heat_kw"][: MIDNIGHT - HOUR].max()
    assert np.mean(forecast.heat_kw) == pytest.approx(truth_kw(history, forecast).mean(), rel=0.15)
    assert np.mean(truth_kw(history, forecast) <= forecast.high_kw) > 0.7


def test_an_evening_error_does_not_reach_into_a_night_with_the_heating_off():
    history = building(noise_kw=4)
    history.loc[(history.index.hour >= 22) | (history.index.hour < 6), "heat_kw"] = 0.0
    history.loc[MIDNIGHT + 19 * HOUR, "heat_kw"] += 15
    forecast = ask(history, MIDNIGHT + 21 * HOUR, intervals=32)
    assert forecast.heat_kw[0] > forecast.day_ahead_kw[0] + 2
    assert max(forecast.heat_kw[8:]) < 1.5


def test_the_latest_error_fades_by_the_autocorrelation():
    history = building(step="15min")
    raised = history.copy()
    raised.loc[NOON - 2 * INTERVAL, "heat_kw"] += 5
    plain, forecast = ask(history, NOON), ask(raised, NOON)
    assert forecast.day_ahead_kw == plain.day_ahead_kw
    assert forecast.error_age_s == 1800
    added_kw = np.subtract(forecast.heat_kw, plain.heat_kw)
    assert added_kw[:8] == pytest.approx(5 * np.array(plain.error_autocorrelation[2:10]), rel=0.15)
    assert width_kw(forecast)[0] < 0.7 * width_kw(forecast)[40]


def test_the_errors_are_known_from_the_first_call():
    forecast = ask(building(90, step="15min", noise_kw=2))
    assert np.mean(forecast.day_ahead_std_kw) == pytest.approx(2.2, abs=0.35)
    # The building's noise alone; the model's own error adds a little that lasts longer.
    expected = np.exp(-np.arange(9) / 12).tolist()
    assert forecast.error_autocorrelation[:9] == pytest.approx(expected, abs=0.12)


def test_a_spike_of_the_meter_is_neither_learnt_nor_followed():
    history = building()
    spiked = history.copy()
    spiked.loc[[MIDNIGHT - 30 * HOUR, NOON - 2 * HOUR], "heat_kw"] = 65535.0
    assert ask(spiked, NOON).heat_kw == pytest.approx(ask(history, NOON).day_ahead_kw, abs=1)


def test_after_days_without_a_value_it_says_so_and_carries_on():
    history = building()
    silent = history.assign(heat_kw=history["heat_kw"][: MIDNIGHT - 96 * HOUR])
    forecast = ask(silent)
    assert (forecast.warnings, forecast.error_age_s) == ((module.STALE_HISTORY,), None)
    assert rmse_kw(history, forecast) < 2


def test_a_day_off_is_forecast_like_a_weekend():
    history = building(noise_kw=0.2)
    closed = ask(history, forecaster=Forecaster(site_with(days_off=[DAY])))
    assert ask(history).day_ahead_kw[48] - closed.day_ahead_kw[48] == pytest.approx(6, abs=1.5)


def test_without_weather_it_carries_on_with_wider_intervals():
    history = building()
    informed, blind = ask(history), ask(history, weather=None)
    assert (blind.warnings, blind.outdoor_c) == ((module.NO_WEATHER,), ())
    assert width_kw(blind).mean() > 1.5 * width_kw(informed).mean()


def test_weather_is_used_as_far_as_it_reaches():
    history = building()
    partial = ask(history, weather=history["outdoor_c"][MIDNIGHT : NOON - HOUR])
    assert partial.warnings == (module.PARTIAL_WEATHER,)
    assert partial.heat_kw[:44] == pytest.approx(ask(history).heat_kw[:44], abs=0.5)
    assert partial.heat_kw[48:] == ask(history, weather=None).heat_kw[48:]
    assert len(partial.outdoor_c) == 96


def test_new_weather_changes_the_forecast_at_once():
    history, forecaster = building(), Forecaster(SITE)
    before = ask(history, NOON, forecaster=forecaster)
    colder = history["outdoor_c"] - 4 * (history.index >= NOON)
    after = ask(history, NOON, weather=colder, forecaster=forecaster)
    assert np.mean(after.heat_kw) - np.mean(before.heat_kw) == pytest.approx(6, abs=1.2)


def test_a_weather_source_is_shifted_to_the_sensor_and_its_scatter_widens_the_interval():
    history = building()
    exact = ask(history)
    assert ask(history, weather=history["outdoor_c"] - 3).heat_kw == pytest.approx(
        exact.heat_kw, abs=0.05
    )
    scatter_k = np.random.default_rng(0).normal(0, 2, len(history))
    rough = ask(history, weather=history["outdoor_c"] + scatter_k)
    assert width_kw(rough).mean() > 1.5 * width_kw(exact).mean()


def test_a_site_without_a_sensor_learns_from_the_past_of_its_weather_source():
    history = building()
    weather, heat = history["outdoor_c"], history[["heat_kw"]]
    assert ask(heat, weather=weather).heat_kw == pytest.approx(ask(history).heat_kw, abs=0.3)
    assert ask(heat, weather=weather[MIDNIGHT:]).warnings == (module.NO_OUTDOOR_HISTORY,)


@pytest.mark.parametrize("heat_kw", [0.0, 60.0])
def test_constant_demand_is_forecast_as_it_is(heat_kw):
    forecast = ask(building().assign(heat_kw=heat_kw))
    assert forecast.heat_kw == pytest.approx([heat_kw] * 96, abs=0.01 * heat_kw + 1e-6)


@settings(max_examples=60)
@given(
    days=st.integers(0, 20),
    step=st.sampled_from(["7min", "15min", "20min", "1h", "3h", "24h"]),
    day=st.sampled_from([DAY, date(2025, 3, 30), date(2025, 10, 27)]),
    quarter=st.integers(0, 95),
    intervals=st.integers(1, 200),
    gap_share=st.sampled_from([0, 0.3, 0.95, 1]),
    junk=st.sampled_from([np.nan, np.inf, -5.0, 0.0, 1e6]),
    model=st.sampled_from(["lightgbm", "yesterday"]),
)
@pytest.mark.filterwarnings("error")
def test_any_history_gives_a_whole_forecast(
    days, step, day, quarter, intervals, gap_share, junk, model
):
    history = building(days, day=day, step=step)
    history = history.mask(np.random.default_rng(quarter).random(history.shape) < gap_share, junk)
    start = day_start(day, SITE.zone) + quarter * INTERVAL
    forecast = ask(history, start, intervals, forecaster=Forecaster(site_with(model=model)))
    low, heat, high = np.array([forecast.low_kw, forecast.heat_kw, forecast.high_kw])
    assert len(heat) == len(forecast.day_ahead_std_kw) == intervals
    assert ((low >= 0) & (low <= heat) & (heat <= high)).all()
    assert min(forecast.day_ahead_kw) >= 0 and min(forecast.day_ahead_std_kw) > 0
    assert forecast.error_autocorrelation[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("start", "intervals", "complaint"),
    [
        (MIDNIGHT.replace(tzinfo=None), 96, "time zone"),
        (MIDNIGHT + PLAN_LEAD, 96, "quarter-hour"),
        (MIDNIGHT, 0, "one interval"),
        (MIDNIGHT, 10**6, "14 days"),
    ],
)
def test_a_request_that_makes_no_sense_is_refused(start, intervals, complaint):
    with pytest.raises(ValueError, match=complaint):
        ask(building(1), start, intervals)


@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize(
    ("nights", "hours", "share", "shuts_off"),
    [(2, 6, 0.0, True), (1, 6, 0.0, False), (9, 1, 0.0, False), (9, 6, 0.3, False)],
)
def test_a_building_shuts_off_if_it_has_twice_stopped_for_hours(
    step, nights, hours, share, shuts_off
):
    history = building(14, step=step)
    index = history.index
    is_low = (index >= MIDNIGHT - timedelta(days=nights)) & (index.hour < hours)
    history.loc[is_low, "heat_kw"] *= share
    forecast = ask(history)
    assert forecast.shuts_off == shuts_off
    assert forecast.recent_peak_kw == pytest.approx(history["heat_kw"][index < MIDNIGHT].max())


@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("afternoons", [0, 4])
def test_only_shut_offs_against_a_buildings_habit_count_as_unplanned(step, afternoons):
    history = building(28, step=step)
    hour, day = history.index.hour, history.index.day
    is_half_day = (history.index.day_of_week >= 5) & (hour >= 12)
    is_by_hand = day.isin([21, 23, 28, 30][:afternoons]) & (hour >= 13) & (hour < 17)
    history.loc[(hour < 6) | (hour >= 22) | is_half_day | is_by_hand, "heat_kw"] = 0.0
    forecast = ask(history, forecaster=Forecaster(site_with(model="yesterday")))
    assert forecast.shuts_off
    assert forecast.unplanned_shut_offs_per_day == pytest.approx(afternoons / 28, abs=0.005)
