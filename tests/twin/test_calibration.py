import numpy as np
import pytest

from heatflex.intervals import utc
from heatflex.messages import Forecast
from heatflex.site import Site
from heatflex.twin import Twin, TwinFile
from heatflex.twin.report import Estimate
from heatflex_twin.estimation.estimate import GROUPS
from tests.twin import trials
from tests.twin.rig import AIR, Rig, rows_of, without

SITE = Site()
PLANT = SITE.nameplate()
every_case = pytest.mark.parametrize("case", trials.CASES.values(), ids=trials.CASES)


def learnt(plant, site=SITE, hours=24, **rig_options):
    rig, twin = Rig(plant, **rig_options), Twin(site)
    twin.observe(rig.run(hours))
    return twin, rig


def value(twin, name="cop"):
    return twin.report().parameters[name].value


def findings(twin):
    return {drift.kind: drift.message for drift in twin.report().drift}


@every_case
def test_the_cop_is_within_3_percent_after_a_day(case):
    assert abs(trials.first_day(case, seed=0)[0]) < 0.03


@pytest.mark.parametrize("name", ["reference", "other, 1 sensor, one meter", "air"])
def test_a_sudden_drop_is_flagged_and_the_tank_error_falls_to_a_third(name):
    assert trials.hours_to_flag(trials.CASES[name], seed=0) <= 6
    calibrated_k, nameplate_k = trials.errors_4h_k(trials.CASES[name], seed=0)
    assert calibrated_k <= nameplate_k / 3


@pytest.mark.parametrize("name", ["other, 3 sensors, one meter", "air, other, one meter"])
def test_a_healthy_plant_raises_nothing(name):
    assert trials.false_alarms(trials.CASES[name], seed=0, days=4) == set()


def test_most_intervals_hold_the_truth_and_they_are_narrow():
    case = trials.CASES["free volume, one meter"]
    held = [holds for seed in range(5) for holds in trials.first_day(case, seed)[1].values()]
    assert np.mean(held) >= 0.8
    assert learnt(PLANT)[0].report().parameters["cop"].std < 0.02


@pytest.mark.acceptance
@pytest.mark.timeout(3600)
def test_every_target_over_many_seeds():
    figures = {name: trials.measure(case) for name, case in trials.CASES.items()}
    assert {name: case.misses() for name, case in figures.items() if case.misses()} == {}
    assert trials.overall_coverage(figures.values()) == pytest.approx([0.9, 0.9], abs=0.05)


@pytest.mark.parametrize("step_s", [2, 10])
def test_it_learns_the_map_the_lag_and_the_ramp(step_s):
    truth = {"min_speed_kw": 7.0, "max_speed_kw": 11.0, "power_lag_s": 12.0, "ramp_pct_per_s": 0.3}
    twin, rig = learnt(PLANT._replace(**truth), step_s=step_s)
    assert {name: value(twin, name) for name in truth} == pytest.approx(truth, rel=0.08)
    now = utc(rig.plant.time_s)
    state = twin.predict(now, Forecast(start=now, heat_kw=(20, 20)))
    assert state.power_map_kw == twin.report().power_map_kw == pytest.approx((7, 11), abs=0.05)
    assert state.max_kw_ahead == pytest.approx((10.8, 10.8), abs=0.1)


def test_it_learns_the_loss_and_a_freed_volume():
    site = Site(calibration={"volume": "start"})
    twin, rig = learnt(PLANT._replace(volume_l=3000.0, loss_w_per_k=25.0), site, 72, load=0.3)
    assert twin.predict(utc(rig.plant.time_s)).volume_l == pytest.approx(3000, rel=0.01)
    assert value(twin, "loss_w_per_k") == pytest.approx(25, abs=4)


def test_a_wrong_fixed_volume_stays_wrong_is_named_and_spares_the_cop():
    twin, rig = learnt(PLANT, Site(tank={"volume_l": 11000}))
    state = twin.predict(utc(rig.plant.time_s))
    assert (value(twin, "volume_l"), state.volume_l) == (11000, None)
    assert value(twin) == pytest.approx(3.53, rel=0.01)
    assert "tank.volume_l" in state.warnings[0]


def test_what_the_site_fixes_stays_as_it_is():
    site = Site(calibration=dict.fromkeys(GROUPS, "fixed"))
    twin, rig = learnt(PLANT._replace(cop=3.0, max_speed_kw=12.0, power_lag_s=9.0), site)
    parameters = twin.report().parameters
    assert all(p.fixed and p.value == getattr(PLANT, name) for name, p in parameters.items())
    assert twin.predict(utc(rig.plant.time_s)).cop == 3.53


def test_a_standing_compressor_teaches_nothing_about_itself():
    twin, _ = learnt(PLANT._replace(cop=3.0, volume_l=2200.0), load=0.0)
    fresh, now = Twin(SITE).report().parameters, twin.report().parameters
    for name in ("cop", "cop_loss_per_k", "min_speed_kw", "power_lag_s", "ramp_pct_per_s"):
        assert now[name].model_dump() == pytest.approx(fresh[name].model_dump())


def test_two_idle_weeks_do_not_erase_the_cop():
    twin, rig = learnt(PLANT._replace(cop=3.0, loss_w_per_k=0.5), step_s=60)
    rig.load = 0.0
    twin.observe(rig.run(14 * 24))
    assert value(twin) == pytest.approx(3.0, rel=0.02)


def test_a_gap_teaches_nothing_and_is_not_scored():
    twin, rig = learnt(PLANT._replace(cop=3.0))
    twin.observe(rig.run(24))
    before = twin.report()
    rig.run(6)
    twin.observe(rows_of(rig.run(0.1), slice(1)))
    after = twin.report()
    assert (after.parameters, after.error_4h_k) == (before.parameters, before.error_4h_k)


@pytest.mark.parametrize("name", ["electric_kw", "demand_kw", "heat_kw", "tank_3_c"])
def test_a_stuck_sensor_is_named_and_teaches_nothing(name):
    twin, rig = learnt(PLANT._replace(cop=3.0), load=0.9)
    readings = rig.run(12)
    column = readings.tank_c[:, 2] if name == "tank_3_c" else getattr(readings, name)
    column[:] = column.max()
    twin.observe(readings)
    assert list(findings(twin)) == ["stuck"]
    assert name in findings(twin)["stuck"]
    assert value(twin) == pytest.approx(3.0, rel=0.01)
    twin.observe(rig.run(1))
    assert findings(twin) == {}


@pytest.mark.parametrize(
    ("sensor", "offset_k"), [(1, 3), (1, -3), (2, 3), (3, -3), (4, 2), (6, 3), (6, -3)]
)
def test_a_sensor_at_odds_with_its_neighbours_is_named_and_left_out(sensor, offset_k):
    twin, rig = learnt(PLANT, hours=36)
    for _ in range(12):
        readings = rig.run(1)
        readings.tank_c[:, sensor - 1] += offset_k
        twin.observe(readings)
    assert [drift.message.split()[2] for drift in twin.report().drift] == [f"tank_{sensor}_c"]
    assert twin.predict(utc(rig.plant.time_s)).tank_c == pytest.approx(rig.true_c[-1], abs=0.15)
    assert value(twin) == pytest.approx(3.53, rel=0.015)


@pytest.mark.parametrize("gain", [0.0, 0.8])
def test_a_failing_heat_pump_meter_is_not_taken_for_a_falling_cop(gain):
    twin, rig = learnt(PLANT)
    readings = rig.run(12)
    twin.observe(readings._replace(heat_kw=gain * readings.heat_kw))
    assert list(findings(twin)) == ["meters"]
    assert value(twin) == pytest.approx(3.53, rel=0.01)


def test_the_heat_pumps_meter_alone_gives_the_cop():
    twin = Twin(SITE)
    twin.observe(without(Rig(PLANT._replace(cop=3.0)).run(24), "demand_kw"))
    assert value(twin) == pytest.approx(3.0, rel=0.02)


def test_it_follows_a_drop_and_the_finding_goes_with_the_repair():
    twin, rig = learnt(PLANT)
    for cop, kinds in ((3.1, ["cop"]), (3.53, [])):
        rig.parameters = PLANT._replace(cop=cop)
        twin.observe(rig.run(12))
        assert value(twin) == pytest.approx(cop, rel=0.015)
        assert list(findings(twin)) == kinds


def test_a_creeping_fall_is_found_too():
    twin, rig = learnt(PLANT, hours=72, step_s=60)
    for day in range(1, 13):
        rig.parameters = PLANT._replace(cop=3.53 * (1 - 0.008 * day))
        twin.observe(rig.run(24))
    assert "cop" in findings(twin)


def test_a_plant_that_has_worsened_since_its_stored_calibration_is_flagged():
    known = Estimate(value=3.9, std=0.02, low=3.87, high=3.93)
    twin = Twin(SITE, TwinFile(cop=3.9, volume_l=999, uncertainty={"cop": known}))
    assert (value(twin), value(twin, "volume_l")) == (3.9, 2200)
    twin.observe(Rig(PLANT).run(24))
    assert "cop" in findings(twin)
    assert Twin.restore(SITE, twin.snapshot()).report() == twin.report()


@pytest.mark.parametrize("missing", [(), ("heat_kw",)])
def test_defrosts_stay_out_of_the_cop_and_are_measured_apart(missing):
    plant = AIR.nameplate()._replace(cop=3.2, defrost_share=0.2, cop_gain_per_source_k=0.02)
    twin = Twin(AIR)
    twin.observe(without(Rig(plant, outdoor_c=1.0).run(96), *missing))
    assert value(twin) == pytest.approx(3.2, rel=0.02)
    assert value(twin, "cop_gain_per_source_k") == pytest.approx(0.02, abs=0.002)
    assert value(twin, "defrost_share") == pytest.approx(0.2, abs=0.02)
