"""The live twin, on buildings that it is not told about."""

import json

import numpy as np
import pytest

from heatflex.intervals import utc
from heatflex.site import Site, change_site
from heatflex.twin import Twin, TwinFile
from heatflex.twin.building import NO_ROOM_READING, NOT_LEARNT, ROOMS_LAG
from heatflex.twin.report import Estimate
from tests.building.offsets import SITE
from tests.building.real_rooms import House, as_observed, by_lot, watched

REAL = {"sensor_error_k": -0.7, "sun_kw": 80.0, "set_back_k": 3.0}


def capacity_kwh_per_k(state):
    return state.heat_loss_kw_per_k * state.time_constant_h


def test_rooms_at_their_set_point_leave_the_doubt_high_and_the_twin_says_so():
    twin, state = watched(House(time_constant_h=23, sun_kw=50).log(7))
    assert state.doubt_share > 0.45
    assert state.time_constant_h == pytest.approx(46, rel=0.05)
    assert twin.notes() == (NOT_LEARNT,)


@pytest.mark.parametrize("seed", range(3))
def test_half_the_stated_time_constant_is_learnt_within_two_days(seed):
    log = House(time_constant_h=23, seed=seed).log(2, by_lot(seed))
    twin, state = watched(log)
    assert capacity_kwh_per_k(state) == pytest.approx(1.9 * 23, rel=0.2)
    assert state.coupling_kw_per_k == pytest.approx(17.1, rel=0.1)
    assert state.mass_k == pytest.approx(log["mass_c"].iloc[-1] - 21, abs=0.1)
    assert state.air_kwh_per_k == 0
    assert state.doubt_share < 0.15
    assert twin.notes() == ()
    known = twin.parameters()["time_constant_h"]
    assert known.low < 23 < known.high < 46


def test_the_surge_into_air_and_furniture_is_told_apart_from_the_mass():
    house = House(coupling_kw_per_k=8, time_constant_h=50, air_kwh_per_k=3)
    _, state = watched(house.log(6, by_lot()))
    assert state.air_kwh_per_k == pytest.approx(3, rel=0.3)
    assert state.coupling_kw_per_k == pytest.approx(8, rel=0.15)
    assert state.time_constant_h > 30


def test_sun_set_back_and_a_sensors_error_do_not_mislead_the_fit():
    _, state = watched(House(coupling_kw_per_k=10, time_constant_h=30, **REAL).log(10, by_lot()))
    assert state.coupling_kw_per_k == pytest.approx(10, rel=0.2)
    assert capacity_kwh_per_k(state) == pytest.approx(1.9 * 30, rel=0.3)


@pytest.mark.parametrize("habit", REAL)
def test_what_no_offset_caused_is_neither_owed_nor_credited(habit):
    log = House(**{habit: REAL[habit]}).log(5)
    assert abs((log["room_c"] - 21).sum() / 60) > 10
    twin, state = watched(log)
    assert abs(state.surplus_kh) < 0.1
    assert twin.learner.take_shifted() == []


def test_an_offset_that_the_sun_makes_idle_earns_no_credit():
    house = House(sun_kw=150)
    unheated = house.log(3)["heat_kw"].rolling(120).max().shift(-60).to_numpy() == 0
    log = house.log(3, lambda hour: 0.5 * unheated[round(60 * hour)])
    assert log["room_offset_k"].sum() / 60 > 3
    assert abs(watched(log)[1].surplus_kh) < 0.5


@pytest.mark.parametrize(
    "habits", [{}, {"control_lag_h": 0.7}, REAL], ids=["plain", "slow", "real"]
)
def test_the_running_sum_is_what_the_offsets_did_to_the_rooms(habits):
    house = House(**habits)
    log = house.log(4, lambda hour: -1.0 if 12 <= hour % 24 < 18 else 0.3)
    caused_kh = (log["true_c"] - house.log(4)["true_c"]).sum() / 60
    assert watched(log)[1].surplus_kh == pytest.approx(caused_kh, abs=96 * 0.05)


def test_rooms_that_a_cold_tank_let_cool_are_owed_their_heat():
    log = House().log(1)
    log.loc[log.index[720:], "room_c"] -= 1.5
    tank_c = np.where(np.arange(len(log)) < 720, 33.0, 24.0)[:, None]
    assert watched(log, tank_c=tank_c)[1].surplus_kh == pytest.approx(-18, abs=1)


@pytest.mark.parametrize("fault", [{"takes_offset": False}, {"control_lag_h": 1.5}], ids=str)
def test_rooms_that_do_not_follow_keep_the_doubt_high(fault):
    twin, state = watched(House(**fault).log(4, by_lot()))
    assert state.doubt_share > 0.3
    assert twin.notes() == (ROOMS_LAG,)


def test_on_a_network_the_planner_gets_the_share_and_the_report_the_whole():
    log = House().log(3, by_lot())
    log["heat_kw"] += House(seed=1).log(3)["heat_kw"]
    site = change_site(SITE, {"building.heat_loss_kw_per_k": 3.8, "building.share": 0.5})
    twin, state = watched(log, site)
    assert state.coupling_kw_per_k == pytest.approx(17.1, rel=0.1)
    assert twin.parameters()["coupling_kw_per_k"].value == pytest.approx(34.2, rel=0.1)


def test_a_restart_carries_on_and_an_older_snapshot_still_opens():
    log = House(time_constant_h=23).log(2, by_lot())
    first, end = Twin(SITE), utc(log.index[-1].timestamp() + 60)
    first.observe(*as_observed(log.iloc[:2000]))
    snapshot = json.loads(json.dumps(first.snapshot(), allow_nan=False))
    second = Twin.restore(SITE, snapshot)
    for twin in (first, second):
        twin.observe(*as_observed(log.iloc[2000:]))
    assert second.predict(end).building == first.predict(end).building
    assert second.report().building_doubt_share < 0.2

    del snapshot["building"]
    assert Twin.restore(SITE, snapshot).report().building_notes == (NOT_LEARNT,)
    assert Twin.restore(Site(), first.snapshot()).predict(end).building is None


def test_a_lost_sensor_or_a_silence_means_that_the_rooms_are_not_seen():
    log, twin = House().log(1), Twin(SITE)
    end_s = log.index[-1].timestamp()
    twin.observe(*as_observed(log.iloc[:-1]))
    assert twin.predict(utc(end_s + 300)).building.is_seen
    assert not twin.predict(utc(end_s + 3600)).building.is_seen
    twin.observe(*as_observed(log.iloc[-1:].assign(room_c=np.nan)))
    assert NO_ROOM_READING in twin.predict(utc(end_s + 300)).warnings


def test_gaps_and_a_clock_that_is_set_back_cost_nothing_that_was_learnt():
    log = House(time_constant_h=23).log(4, by_lot())
    twin, state = watched(log.drop(log.index[3000:3400]))
    twin.observe(*as_observed(log.iloc[:300]))
    assert twin.learner.doubt_share < 0.2
    assert capacity_kwh_per_k(state) == pytest.approx(1.9 * 23, rel=0.2)


def test_a_calibration_is_where_the_live_twin_starts():
    values = {"heat_loss_kw_per_k": 2.5, "coupling_kw_per_k": 12.0, "time_constant_h": 80.0}
    sure = {n: Estimate(value=v, std=v / 10, low=0, high=2 * v) for n, v in values.items()}
    state = Twin(SITE, TwinFile(**values, uncertainty=sure)).predict(utc(0)).building
    assert state.model_dump(include=set(values)) == pytest.approx(values)
    assert state.doubt_share < 0.2
