import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatflex.site import Site
from heatflex_twin.physics.heat_pump import cop_at
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.plant import Plant
from tests.twin.rig import AIR, other_structure

REFERENCE = PlantParameters()
HOT_WATER = REFERENCE._replace(lift_k=30.0, return_c=10.0, cutout_c=75.0, standby_kw=0.9)
plants = st.builds(
    lambda plant, volume_l, layers: plant._replace(volume_l=volume_l, layers=layers),
    st.sampled_from([REFERENCE, AIR.nameplate(), other_structure(REFERENCE), HOT_WATER]),
    st.floats(50, 20_000),
    st.integers(1, 20),
)
schedules = st.lists(
    st.tuples(st.sampled_from([0, 20, 33, 50]), st.floats(0, 60), st.integers(1, 1800)),
    min_size=1,
    max_size=6,
)


def pump(plant):
    return plant.memory.pump[0]


def running_plant(parameters=REFERENCE, outdoor_c=np.nan):
    plant = Plant(parameters)
    plant.step(20, 28, outdoor_c, duration_s=400)
    return plant


def test_the_default_site_is_the_reference_plant():
    assert Site().nameplate() == REFERENCE


@given(plants, schedules, st.floats(20, 45))
def test_energy_balances_and_no_layer_is_warmer_than_the_one_above(parameters, schedule, tank_c):
    plant = Plant(parameters, tank_c=tank_c)
    for speed_pct, demand_kw, duration_s in schedule:
        plant.step(speed_pct, demand_kw, -5.0, duration_s)
        assert np.diff(plant.memory.layers_c).max(initial=0) <= 1e-9
    truth = plant.truth()
    stored_kwh = (truth["tank_c"] - tank_c) * parameters.capacity_kj_per_k / 3600
    net_kwh = truth["heat_kwh"] - truth["served_kwh"] - truth["lost_kwh"]
    assert stored_kwh == pytest.approx(net_kwh, abs=1e-6)
    assert truth["served_kwh"] <= truth["demand_kwh"] + 1e-9


@given(schedules)
def test_halving_the_step_barely_moves_the_result(schedule):
    # The cut-out is a threshold, at which any difference may decide for a whole pause.
    pair = [Plant(REFERENCE._replace(cutout_c=99.0), steps_per_tick=steps) for steps in (1, 2)]
    for plant in pair:
        for speed_pct, demand_kw, duration_s in schedule:
            plant.step(speed_pct, demand_kw, duration_s=duration_s)
    assert pair[0].memory.layers_c == pytest.approx(pair[1].memory.layers_c, abs=0.02)
    assert pair[0].truth() == pytest.approx(pair[1].truth(), abs=0.02, rel=0.05, nan_ok=True)


def test_a_kilowatt_moves_the_tank_as_in_the_paper():
    plant = Plant(REFERENCE._replace(loss_w_per_k=0.0))
    plant.step(0, 10, duration_s=900)
    assert plant.truth()["tank_c"] == pytest.approx(33 - 10 * 0.0978)


def test_the_tank_loses_8_w_for_each_kelvin_above_the_room():
    plant = Plant(REFERENCE)
    plant.step(0, 0, duration_s=3600)
    assert plant.truth()["lost_kwh"] == pytest.approx(0.008 * 15, rel=0.002)


def test_the_cop_follows_the_bottom_and_the_load_but_not_the_weather():
    assert cop_at(REFERENCE, 30.5, 10.5, np.nan) == 3.53
    assert cop_at(REFERENCE, 35.5, 12.5, -10.0) == pytest.approx(3.53 * 0.9 * 0.98)


def test_the_compressor_holds_its_lowest_speed_for_five_minutes():
    plant = Plant(REFERENCE)
    plant.step(50, 30, duration_s=302)
    assert (pump(plant).speed_pct, pump(plant).electric_kw) == pytest.approx((20, 8))
    plant.step(50, 30, duration_s=180)
    assert (pump(plant).speed_pct, pump(plant).electric_kw) == pytest.approx((50, 13))


def test_speed_waits_two_seconds_and_then_ramps_to_a_whole_percent():
    plant, speeds = running_plant(), []
    for duration_s in (2, 10, 60):
        plant.step(30.4, 28, duration_s=duration_s)
        speeds.append(pump(plant).speed_pct)
    assert speeds == [20, 25, 30]


def test_power_lags_by_6_s_and_heat_by_a_further_60_s():
    plant = running_plant()
    plant.step(0, 28, duration_s=2 + 6)
    assert pump(plant).electric_kw == pytest.approx(8 / np.e)
    plant.step(0, 28, duration_s=120)
    heat_kw = pump(plant).heat_kw
    plant.step(0, 28, duration_s=60)
    assert pump(plant).heat_kw == pytest.approx(heat_kw / np.e)


def test_the_compressor_cuts_out_at_45_degrees_outlet():
    plant = Plant(REFERENCE, tank_c=36)
    plant.step(50, 0, duration_s=3 * 3600)
    assert not pump(plant).running
    assert plant.memory.layers_c[-1] == pytest.approx(40, abs=0.5)


@pytest.mark.parametrize(("top_c", "served_kw"), [(28, 20), (25.5, 10), (23, 0), (20, 0)])
def test_the_building_gets_less_from_a_cold_tank(top_c, served_kw):
    plant = Plant(REFERENCE, tank_c=top_c)
    plant.step(0, 20)
    assert plant.memory.state[0].served_kw == pytest.approx(served_kw)


def test_the_sensors_are_as_noisy_as_stated():
    plant = running_plant()
    table = np.vstack([plant.read().table() for _ in range(1500)])
    readings = type(plant.read()).from_table(table)
    assert 0.19 < np.abs(readings.electric_kw - 8).max() <= 0.2
    assert 0.09 < np.abs(readings.tank_c - plant.memory.layers_c).max() <= 0.1
    assert readings.demand_kw.std() / 28 == pytest.approx(0.02, rel=0.1)
    assert readings.heat_kw.std() / pump(plant).heat_kw == pytest.approx(0.02, rel=0.1)


def test_an_air_source_gives_less_in_the_cold_and_loses_its_share_to_defrosts():
    air = AIR.nameplate()._replace(volume_l=1e8)
    assert cop_at(air, 30.5, 10.5, -3.0) == pytest.approx(3.53 * 0.75)
    assert pump(running_plant(air, -3.0)).electric_kw == pytest.approx(8 * 0.95)
    cops = []
    for parameters in (air, air._replace(defrost_share=0.0)):
        plant = Plant(parameters)
        plant.step(20, 0, -3.0, duration_s=48 * 3600)
        cops.append(plant.truth()["heat_kwh"] / plant.truth()["electric_kwh"])
    assert cops[0] / cops[1] == pytest.approx(0.9, abs=0.005)


def test_standby_power_is_metered_and_gives_no_heat():
    plant = Plant(HOT_WATER)
    plant.step(0, 0, duration_s=3600)
    assert plant.truth()["electric_kwh"] == pytest.approx(0.9, rel=0.01)
    assert plant.truth()["heat_kwh"] == 0


def test_drawn_hot_water_is_replaced_from_below_by_mains_water():
    plant = Plant(HOT_WATER._replace(layers=40), tank_c=50)
    plant.step(0, 100, duration_s=1200)
    assert plant.memory.layers_c[[0, -1]] == pytest.approx([50, 10], abs=0.2)


def test_a_heater_of_mains_water_starts_on_a_warm_tank_and_stays_below_its_cut_out():
    plant = Plant(HOT_WATER, tank_c=50)
    plant.step(35, 0, duration_s=3600)
    assert (plant.truth()["running"], plant.truth()["starts"]) == (1, 1)
    assert 65 < plant.memory.layers_c[0] < 70


def test_the_cop_stays_as_it_is_beyond_the_temperatures_that_are_known():
    known = REFERENCE._replace(cop_coldest_c=25.0, cop_warmest_c=35.0)
    for bottom_c, nearest_c in ((10, 25), (30, 30), (60, 35)):
        assert cop_at(known, bottom_c, 9.0, np.nan) == cop_at(REFERENCE, nearest_c, 9.0, np.nan)
