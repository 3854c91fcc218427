"""Plants that defrost, make hot water, follow a heating curve, or answer late."""

import json
from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatflex.accounting.trace import TRACE
from heatflex.equipment.band import WeatherBand, lower_limit_c
from heatflex.errors import InputError
from heatflex.messages import Forecast, Offer, PlantState
from heatflex.planning.posing import pose
from heatflex.simulation.conditions import parse_conditions
from heatflex.simulation.hot_water import with_draws
from heatflex.simulation.loop import Listener, Simulation
from heatflex.simulation.plants.builtin import BuiltinPlant
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import change_site
from heatflex.site.model import new_site
from heatflex.twin import Twin
from heatflex_twin.physics.plant import Plant

KEYS = {
    "air": {"heat_pump.source": "air"},
    "hot water": {"hot_water.volume_l": 500, "hot_water.kwh_per_day": 40},
    "curve": {"heating_curve.outdoor_c": [-10, 15], "heating_curve.supply_c": [36, 26]},
}
INPUTS = synthetic_inputs(new_site(), 1)
START = INPUTS.day_start()


def site_with(*kinds):
    return change_site(new_site(), {k: v for kind in kinds for k, v in KEYS[kind].items()})


def in_weather(outdoor_c, demand_share=0.7):
    heat_kw = INPUTS.demand["heat_kw"] * demand_share
    return replace(INPUTS, demand=INPUTS.demand.assign(heat_kw=heat_kw, outdoor_c=outdoor_c))


class Traced(Listener):
    def __init__(self):
        self.parts = []

    def played(self, readings, trace):
        self.parts.append(trace[:, : len(TRACE)].copy())

    def table(self):
        return pd.DataFrame(np.concatenate(self.parts), columns=TRACE)


@cache
def play(kinds, hours, outdoor_c=0.0, conditions=(), model="builtin"):
    site, traced = site_with(*kinds), Traced()
    choice = PlantChoice(site.nameplate(), model, parse_conditions(conditions))
    simulation = Simulation(site, in_weather(outdoor_c), choice, listener=traced)
    return simulation.run(START + timedelta(hours=hours)), traced.table(), simulation.twin


def keeps_minimum_times(summary):
    return (summary.shortest_run_s or 1800) >= 1800 and (summary.shortest_pause_s or 1500) >= 1500


@pytest.mark.parametrize("seed", [0, 1])
def test_a_defrost_comes_after_35_to_75_min_of_frost_and_takes_its_heat_from_the_tank(seed):
    plant, rows = Plant(site_with("air").nameplate()._replace(volume_l=1e8), seed=seed), []
    for _ in range(12 * 360):
        plant.step(35, 0, -3.0, duration_s=10)
        rows.append(plant.memory.pump[["defrost_s", "electric_kw", "heat_kw"]][0].item())
    since_s, electric_kw, heat_kw = np.array(rows).T
    begins, ends = (np.flatnonzero(np.diff((since_s > 0) * 1) == way) for way in (1, -1))
    between_min = (begins[1:] - ends[: len(begins) - 1]) / 6
    assert 34.8 <= between_min.min() < between_min.max() - 10 <= 65.2
    assert set(ends - begins[: len(ends)]) <= {56, 57}
    is_reversed = (since_s > 20) & (since_s < 310)
    assert electric_kw[is_reversed].max() < 0.2 * electric_kw.max()
    assert heat_kw[is_reversed & (since_s > 120)].max() < 0
    assert plant.truth()["starts"] == 1


def test_in_frost_nothing_is_offered_and_a_defrost_is_ridden_through():
    results, trace, _ = play(("air",), 12)
    assert trace["busy"].diff().eq(1).sum() >= 5
    assert trace["controlled"].all()
    assert results.summary.offered_kwh == results.summary.unserved_share == 0
    assert keeps_minimum_times(results.summary)


def test_in_mild_weather_an_air_source_sells_and_delivers():
    summary = play(("air",), 6, outdoor_c=9.0)[0].summary
    assert summary.delivered_kwh == summary.offered_kwh > 0


def test_the_less_sure_the_weather_the_further_from_frost_reserves_stay():
    def chance(error_k):
        forecast = Forecast(start=START, heat_kw=(20,), outdoor_c=(7,), outdoor_error_k=error_k)
        return Twin(site_with("air")).predict(START, forecast).frost.chances[0]

    assert chance(0) < 0.001 < 0.1 < chance(2) < 0.2


@pytest.mark.parametrize(("max_kw", "held_kw"), [(12.79, 2.3), (12.4, 2.3), (11.2, 1.7)])
def test_a_reserve_that_no_longer_fits_is_shrunk_and_not_dropped(max_kw, held_kw):
    state = PlantState(tank_c=33, cop=3.5, running=True, max_kw_ahead=(max_kw,))
    problem = pose(new_site(), Forecast(start=START, heat_kw=(30,)), state, 1)
    held = problem.holding(Offer(start=START, reserve_kw=(2.3,)), START)
    assert held.fixed_kw[0] == pytest.approx(held_kw)
    assert held.max_kw[0] - held.min_kw[0] == pytest.approx(2 * held_kw)


def test_the_cylinder_is_charged_between_reserves_and_its_energy_is_in_balance():
    results, trace, _ = play(("hot water",), 24)
    summary, first, last = results.summary, trace.iloc[0], trace.iloc[-1]
    begins = trace[trace["busy"].diff() == 1]
    assert (begins["hot_water_c"] > 45.5).mean() >= 0.8
    assert not trace["reserve_kw"][trace["busy"] == 1].any()
    assert summary.lowest_hot_water_c > 43 and results.intervals["hot_water_c"].max() < 55.5
    assert summary.delivered_share > 0.9 and summary.flexible_share > 0.05
    assert keeps_minimum_times(summary) and "The hot-water draws are synthetic." in summary.notes
    grown = last - first
    stored_kwh = (2200 * grown["tank_c"] + 500 * grown["hot_water_c"]) * 4.183 / 3600
    used_kwh = grown["served_kwh"] + grown["lost_kwh"] + grown["hot_water_kwh"] + stored_kwh
    assert used_kwh == pytest.approx(grown["heat_kwh"], rel=1e-4)


def test_the_twin_keeps_what_it_has_learnt_of_the_draws_across_a_restart():
    site, twin = site_with("hot water"), play(("hot water",), 24)[2]
    restored = Twin.restore(site, json.loads(json.dumps(twin.snapshot())))
    tomorrow = Forecast(start=START + timedelta(days=1), heat_kw=(20,) * 96)
    learnt, kept, prior = (
        np.array(each.predict(tomorrow.start, tomorrow).hot_water.draw_kw)
        for each in (twin, restored, Twin(site))
    )
    assert kept.tolist() == learnt.tolist()
    assert learnt[28] / learnt[56] > prior[28] / prior[56] == 1


def test_synthetic_draws_have_the_stated_energy_and_two_peaks():
    site = site_with("hot water")
    draws_kw = with_draws(synthetic_inputs(site, 60), site, 0).hot_water_kw
    by_hour = draws_kw.groupby(draws_kw.index.hour).mean()
    assert draws_kw.mean() * 24 == pytest.approx(40, rel=0.05)
    assert min(by_hour[7], by_hour[20]) > 2 * by_hour[13] > 4 * by_hour[2]


def test_logged_draws_are_played_and_a_site_without_a_cylinder_refuses_them(tmp_path, heatflex):
    index = pd.date_range(START - timedelta(days=1), periods=72, freq="h", name="timestamp")
    for name, kw in (("demand", 20.0), ("draws", 1.0)):
        heat_kw = kw * (1 + 0.1 * np.sin(np.arange(72) * np.pi / 12))
        pd.DataFrame({"heat_kw": heat_kw}, index).to_csv(tmp_path / f"{name}.csv")
    (tmp_path / "site.toml").write_text("[hot_water]\nvolume_l = 500\nkwh_per_day = 40\n")
    command = ["simulate", "--demand", tmp_path / "demand.csv", "--start", INPUTS.start]
    command += ["--days", 1, "--policy", "thermostat", "--hot-water", tmp_path / "draws.csv"]
    command += ["--out", tmp_path / "out"]
    assert "has no cylinder" in heatflex(*command).err
    assert heatflex(*command, "--site", tmp_path / "site.toml").code == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())[
        "hot_water_kwh"
    ] == pytest.approx(24, rel=0.01)
    assert pd.read_csv(tmp_path / "out/intervals.csv")["hot_water_c"].between(44, 56).all()


@given(st.floats(-40, 40))
def test_the_band_and_the_thermostat_in_it_follow_the_curve(outdoor_c):
    site = change_site(site_with("curve"), {"thermostat.on_c": 29, "thermostat.off_c": 33})
    band = WeatherBand(site)
    band.follow(outdoor_c)
    min_c = np.clip(36 - 0.4 * (outdoor_c + 10), 26, 36)
    assert band.site.tank.min_c == pytest.approx(min_c, abs=0.051)
    assert band.site.thermostat.off_c == pytest.approx((min_c + 38) / 2, abs=0.051)
    assert lower_limit_c(site, np.nan) == 36


@pytest.mark.parametrize(("outdoor_c", "min_c"), [(-2.5, 33.0), (15.0, 26.0)])
def test_the_tank_is_kept_above_the_curve_and_no_higher_than_it_need_be(outdoor_c, min_c):
    results = play(("curve",), 10, outdoor_c)[0]
    later = results.intervals.iloc[8:]
    assert (later["min_c"] == min_c).all()
    assert min_c - 0.3 < later["tank_c"].min() < min_c + 1.9
    assert results.summary.unserved_share < 0.002


def test_a_building_on_a_curve_needs_that_supply():
    believed, true = new_site(), site_with("curve")
    simulation = Simulation(believed, in_weather(-10.0), yardstick=true)
    summary = simulation.run(START + timedelta(hours=4)).summary
    # The PLC's cold-tank override, which follows the curve too, keeps it from being worse.
    assert summary.unserved_share > 0.01 and summary.band_violation_kh_per_day > 10


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"heating_curve.supply_c": [26, 36]}, "rises from 26 to 36"),
        ({"heating_curve.supply_c": [45, 26]}, "Raise tank.max_c"),
        ({"heating_curve.supply_c": [30]}, "as many values"),
        ({"hot_water.volume_l": 500}, "both volume_l and kwh_per_day"),
        ({"hot_water.volume_l": 500, "hot_water.kwh_per_day": 40000}, "Check its unit"),
    ],
)
def test_a_curve_or_a_cylinder_that_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        change_site(site_with("curve"), keys)


def test_a_curve_without_an_outdoor_temperature_is_refused():
    with pytest.raises(InputError, match="has no outdoor temperature"):
        Simulation(site_with("curve"), in_weather(np.nan))


def test_all_three_together_give_the_same_samples_in_both_loops():
    kinds = "air", "hot water", "curve"
    compiled, stepped = (play(kinds, 4, model=model)[1] for model in ("builtin", BuiltinPlant))
    assert compiled["busy"].any()
    pd.testing.assert_frame_equal(compiled, stepped, rtol=1e-9)


def test_the_twin_learns_each_delay_and_names_its_cure():
    results, _, twin = play((), 12, conditions=("field",))
    timing = twin.predict(START + timedelta(hours=12)).timing
    assert timing.start_delay_s == pytest.approx(230, abs=15)
    assert timing.ramp_pct_per_s == pytest.approx(0.5 / 3, rel=0.1)
    assert 5 <= timing.meter_delay_s <= 15 and 2 < timing.dead_time_s <= 15
    assert set(twin.report().score_limits) <= results.summary.warnings.keys()
    assert any("ramp shortened" in text for text in twin.report().score_limits)
    assert keeps_minimum_times(results.summary)


def test_a_plant_that_answers_as_stated_is_found_so():
    assert play((), 12)[2].report().score_limits == ()
