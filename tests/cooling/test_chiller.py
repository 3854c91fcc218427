"""A chiller in closed loop."""

import json
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.messages import Forecast, PlantState
from heatflex.mirror import Mirror
from heatflex.planning.fallback import safe_plan
from heatflex.report.result_files import write_results
from heatflex.simulation.comparisons import Comparison
from heatflex.simulation.inputs import read_inputs
from heatflex.simulation.loop import simulate
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import change_site
from heatflex.twin import Twin
from heatflex.workflows.backtest import backtest
from heatflex.workflows.validate.trial import plan_trial, stressed_inputs
from tests.browser import chromium, opened
from tests.cooling.sites import BY_DATE, CHILLER, COOLS, IMAGE, site_with
from tests.simulation.runs import play_hours, steady_inputs

THERMOSTAT = {"planner.policy": "thermostat"}
CURVE = {"heating_curve.outdoor_c": [20, 35], "heating_curve.supply_c": [14, 9]}


def test_a_chiller_runs_as_the_mirror_image_of_a_heat_pump():
    image = site_with(IMAGE)
    cooled = play_hours(CHILLER, steady_inputs(CHILLER, 33), 4)
    heated = play_hours(image, steady_inputs(image, 33), 4, tank_c=33.0)
    assert cooled.summary.delivered_kwh == heated.summary.delivered_kwh > 0
    assert cooled.summary.electric_kwh == pytest.approx(heated.summary.electric_kwh, rel=1e-3)
    top_c = cooled.intervals["tank_1_c"].to_numpy()
    assert top_c == pytest.approx(42 - heated.intervals["tank_6_c"].to_numpy(), abs=0.02)
    assert (top_c > cooled.intervals["tank_6_c"]).all()
    assert cooled.intervals["tank_c"].between(6, 12).all()


def test_the_cop_falls_as_the_tank_gets_colder_and_the_air_hotter():
    def cop(on_c, outdoor_c):
        points = {"thermostat.on_c": on_c, "thermostat.off_c": on_c - 2, "heat_pump.source": "air"}
        site = site_with(COOLS, THERMOSTAT, points)
        inputs = steady_inputs(site, 33)
        inputs = replace(inputs, demand=inputs.demand.assign(outdoor_c=outdoor_c))
        summary = play_hours(site, inputs, 12).summary
        return summary.heat_kwh / summary.electric_kwh

    assert cop(8.5, 35.0) < cop(11.5, 35.0) < cop(11.5, 25.0)


def test_a_curve_moves_the_upper_limit_for_plan_plc_and_count():
    site = site_with(COOLS, CURVE)
    inputs = synthetic_inputs(site, 1)
    results = play_hours(site, inputs, 16)
    table = results.intervals
    assert (table["min_c"] == 6).all() and table["max_c"].max() - table["max_c"].min() > 1
    assert results.summary.band_violation_kh_per_day < 0.1
    hot = Forecast(start=inputs.day_start(), heat_kw=(30.0,) * 4, outdoor_c=(35.0,) * 4)
    state = Twin(site).predict(hot.start, hot)
    assert (state.min_c_ahead, state.max_c_ahead) == ((), pytest.approx((9,) * 4))


def test_a_safe_plan_runs_the_chiller_for_a_warm_tank_and_not_for_a_cold_one():
    forecast = Forecast(start=steady_inputs(CHILLER, 9).day_start(), heat_kw=(9.0,) * 4)
    warm, cold = (
        safe_plan(CHILLER, forecast, PlantState(tank_c=tank_c, cop=3.5), intervals=4)
        for tank_c in (13, 6)
    )
    assert (warm.on[0], cold.on[0]) == (True, False)
    assert "keeps the building cool" in warm.warnings[0]


def test_the_twin_names_a_sensor_as_the_plant_counts_it():
    text = "The sensor tank_2_c is stuck."
    assert Mirror(CHILLER).said(text) == "The sensor tank_5_c is stuck."


def test_the_forecast_follows_a_load_that_rises_with_the_weather():
    inputs = synthetic_inputs(CHILLER, 3)
    spring_c = inputs.demand["outdoor_c"] + np.linspace(-16, 8, len(inputs.demand))
    demand = pd.DataFrame({"heat_kw": 1 + (spring_c - 14).clip(lower=0), "outdoor_c": spring_c})
    first = inputs.start - timedelta(days=34)
    as_cooling, as_heating = (
        backtest(site, demand, first, 6).summary.rmse_kw for site in (CHILLER, site_with())
    )
    assert as_cooling < 0.9 * as_heating


def test_the_best_thermostat_starts_warm_and_stops_cold():
    inputs = steady_inputs(CHILLER, 20)
    comparison = Comparison(CHILLER, inputs, inputs.day_start() + timedelta(hours=6))
    tried = comparison.early_search()
    assert all(points.on_c > points.off_c for points in tried)
    assert any(outcome.band_violation_kh_per_day == 0 for outcome in tried.values())


def test_the_gate_tries_a_reversible_unit_in_summer_with_a_heat_wave():
    site = site_with(BY_DATE)
    inputs = synthetic_inputs(site, 1, start=date(2025, 7, 1))
    trial = plan_trial(site, inputs, inputs.day_start(1), draws=1)
    (wave,) = (scenario for scenario in trial.scenarios if scenario.name == "heat wave")
    assert (stressed_inputs(inputs, wave).demand > inputs.demand).iloc[-1].all()
    assert wave.plant == site.in_duty("cooling").nameplate()


def test_another_plant_than_the_built_in_one_is_refused_by_name():
    with pytest.raises(InputError, match="and cooling are not supported together"):
        simulate(CHILLER, steady_inputs(CHILLER, 9), 1, plant_model="my_plant:Plant")


def test_an_overloaded_chillers_results_speak_of_cooling(tmp_path):
    site = change_site(CHILLER, THERMOSTAT)
    write_results(play_hours(site, steady_inputs(site, 70), 6), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["cold_building"].startswith("The building was left warm")
    assert "the tank has stayed too warm" in " ".join(summary["warnings"])
    assert summary["highest_supply_c"] > 12 and summary["supply_shortfall_kh_per_day"] > 1
    with chromium() as browser, opened(browser, tmp_path / "report.html") as page:
        text = page.inner_text("body").lower().replace("heatflex", "").replace("heat_pump", "")
    assert "too warm" in text and "unserved cooling" in text
    assert "heat" not in text and "cold" not in text


@cache
def hsinchu(shared, days):
    site = change_site(CHILLER, {"timezone": "Asia/Taipei"})
    files = shared / "data" / "demand" / "hsinchu-cooling.csv", shared / "data" / "signal"
    return simulate(site, read_inputs(*files, date(2021, 6, 13), site, 0.0153), days).summary


@pytest.mark.parametrize(
    ("days", "flexible", "delivered"),
    [(1, 0.2, 0.95), pytest.param(10, 0.28, 0.99, marks=pytest.mark.acceptance)],
)
def test_the_reference_compressor_as_a_chiller_meets_its_targets(shared, days, flexible, delivered):
    summary = hsinchu(shared, days)
    assert (summary.shortest_run_s or 1800) >= 1800 and (summary.shortest_pause_s or 1500) >= 1500
    assert summary.unserved_share <= 0.001 and summary.band_violation_kh_per_day <= 0.1
    assert summary.flexible_share >= flexible and summary.delivered_share >= delivered
    assert summary.score >= 0.9
