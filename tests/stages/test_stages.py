"""Fixed-speed compressors: their powers, their minimum times, and the twin's view of them."""

import random

import numpy as np
import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.safety.interlock import InterlockState
from heatflex.simulation.loop import Listener, Simulation
from heatflex.site import Site, change_site, load_site
from heatflex.twin.file import TwinFile
from heatflex.workflows.calibrate import calibrate_log
from heatflex.workflows.validate.trial import _stuck_off
from heatflex_twin.physics.plant import Plant
from heatflex_twin.physics.stages import stage_pct
from tests.simulation.runs import ADAPTIVE, play_hours, steady_inputs
from tests.stages.rig import STEP_S, Rig, site_with

TWO = site_with([6, 12], tank={"volume_l": 5000})


@pytest.mark.parametrize("stages_kw", [[10], [6, 12], [3, 7, 8, 14], [2, 4, 6, 8, 11, 15]])
def test_the_plant_draws_only_its_stages_powers_whatever_it_is_told(stages_kw):
    plant, drawn_kw = Plant(site_with(stages_kw).nameplate()), set()
    for speed_pct in range(1, 101, 3):
        plant.step(speed_pct, 30.0, duration_s=90)
        drawn_kw.add(round(float(plant.memory.pump["electric_kw"][0]), 3))
    assert drawn_kw == set(stages_kw)


@pytest.mark.parametrize("stages", [2, 3])
def test_each_compressor_keeps_its_minimum_times_under_wild_requests_and_restarts(stages):
    times = {"min_on_s": 300, "min_off_s": 200}
    site = site_with([4, 8, 12][:stages], heat_pump=times, tank={"volume_l": 50_000})
    rig, dice, running = Rig(site), random.Random(stages), []
    for _ in range(2500):
        if dice.random() < 0.02:
            stored = rig.interlock.state.model_dump_json()
            rig.restart(InterlockState.model_validate_json(stored))
        rig.ask(dice.choice([0, dice.uniform(0, 120)]))
        running.append(int(rig.unit.plant.truth().compressors))
    for index in range(stages):
        own = np.array(running) >> index & 1
        switches = np.flatnonzero(np.diff(own)) + 1
        lengths_s, ran = np.diff(switches) * STEP_S, own[switches[:-1]] > 0
        assert ran.sum() >= 5
        assert lengths_s[ran].min() >= 300 and lengths_s[~ran].min() >= 200


def test_after_a_reboot_no_stage_moves_until_its_minimum_time_is_surely_over():
    rig = Rig(TWO)
    rig.ask(50, 2000, demand_kw=21)
    rig.epoch = "second boot"
    rig.restart(rig.interlock.state)
    assert rig.ask(100, 1400, demand_kw=21)["stages_running"] == 1
    assert rig.ask(100, 200, demand_kw=21)["stages_running"] == 2


def test_a_compressor_that_does_not_come_on_hands_the_plant_back():
    rig = Rig(TWO)
    rig.ask(50, 60, demand_kw=21)
    rig.unit.plant.model.step = lambda commands, *rest, step=rig.unit.plant.model.step: step(
        commands._replace(speed_pct=min(50, commands.speed_pct)), *rest
    )
    rig.ask(100, 560, demand_kw=21)
    assert "does not follow" in rig.interlock.cause


@pytest.mark.parametrize("policy", ["adaptive", "thermostat"])
def test_the_running_hours_are_evened_out(policy):
    site = change_site(TWO, {"planner.policy": policy})
    summary = play_hours(site, steady_inputs(site, 14), 24).summary
    first_h, second_h = summary.compressor_hours
    assert first_h + second_h > 12 and abs(first_h - second_h) < 0.25 * (first_h + second_h)
    assert summary.band_violation_kh_per_day < 0.1


def test_a_site_without_history_plans_in_stages_and_says_why_it_offers_nothing():
    results = play_hours(TWO, steady_inputs(TWO, 30, history_days=2), 6)
    assert results.summary.fallback_plans == 0 and not results.intervals["offered_kw"].any()
    assert set(results.intervals["base_kw"].round()) - {0} == {6, 12}
    assert any("offers no reserve" in note for note in results.summary.notes)


def test_a_stage_that_is_asked_for_takes_the_place_of_the_plans():
    simulation = Simulation(TWO, inputs := steady_inputs(TWO, 21))
    simulation.tracker.ask_for_stage(2)
    intervals = simulation.run(inputs.day_start() + pd.Timedelta(hours=4)).intervals
    assert intervals["electric_kw"].iloc[0] == pytest.approx(12, abs=0.1)
    assert intervals["tank_c"].max() < 38.6 and intervals["electric_kw"].min() < 7


def test_the_gates_stuck_tracker_works_with_stages():
    start = steady_inputs(TWO, 20).day_start()
    tracker = _stuck_off(TWO, start, start + pd.Timedelta(hours=1))
    assert tracker.step(start.timestamp(), 0.0, 0.0, 0.0, 25.0).speed_pct == 0


class Log(Listener):
    def __init__(self):
        self.tables = []

    def played(self, readings, trace):
        self.tables.append(readings.table())

    def frame(self):
        names = ["electric_kw", "speed_pct", "command_pct", "heat_kw", "demand_kw", "outdoor_c"]
        table = np.concatenate(self.tables)
        index = pd.to_datetime(table[:, 0], unit="s", utc=True)
        log = pd.DataFrame(table[:, 1:], index, [*names, *(f"tank_{n}_c" for n in range(1, 7))])
        return log.drop(columns=["speed_pct", "command_pct", "outdoor_c"]).resample("1min").mean()


def thermostat_log(site, demand_kw):
    site, log = change_site(site, {"planner.policy": "thermostat"}), Log()
    play_hours(site, steady_inputs(site, demand_kw), 36, listener=log)
    return log.frame()


AS_A_RANGE = change_site(
    ADAPTIVE, {"heat_pump.min_kw": 6, "heat_pump.max_kw": 12, "tank.volume_l": 5000}
)


def test_a_calibration_finds_the_stages_powers_and_notices_them_in_a_speed_range():
    log = thermostat_log(site_with([6.6, 12.6], tank={"volume_l": 5000}), 32)
    twin = calibrate_log(TWO, log).twin
    assert (twin.min_speed_kw, twin.max_speed_kw) == pytest.approx((6.6, 12.6), abs=0.05)
    assert not twin.warnings
    (warning,) = calibrate_log(AS_A_RANGE, log).twin.warnings
    assert "heat_pump.stages_kw = [6.6, 13]" in warning


def test_an_inverter_is_not_taken_for_stages():
    assert not calibrate_log(AS_A_RANGE, thermostat_log(AS_A_RANGE, 16)).twin.warnings


def test_the_running_twin_notices_stages_in_a_speed_range():
    site = change_site(AS_A_RANGE, {"heat_pump.min_speed_pct": 50, "heat_pump.max_speed_pct": 100})
    results = play_hours(site, steady_inputs(site, 32), 24, plant=TWO.nameplate())
    assert any("stages_kw = [6, 12]" in warning for warning in results.summary.warnings)


def test_the_map_of_an_inverter_is_not_laid_over_stages():
    twin = TwinFile(cop=3, min_speed_pct=20, max_speed_pct=50, min_speed_kw=8, max_speed_kw=13)
    plant = twin.plant(TWO)
    assert (plant.cop, plant.min_speed_kw, plant.min_speed_pct) == (3, 6, stage_pct(2, 1))


def test_stages_take_the_place_of_a_speed_range_and_of_the_default_policy(tmp_path, caplog):
    (tmp_path / "site.toml").write_text("[heat_pump]\nmin_kw = 8.2\nstages_kw = [6, 12]")
    site = load_site(tmp_path / "site.toml")
    assert (site.heat_pump.min_kw, site.planner.policy) == (6, "adaptive")
    assert "takes the place of heat_pump.min_kw" in caplog.text
    assert Site.model_validate(site.model_dump()) == site


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"planner.policy": "affine"}, "affine policy .* heat_pump.stages_kw"),
        ({"heat_pump.command": "sg_ready"}, "stages_kw and heat_pump.command"),
        ({"heat_pump.command": "power"}, "stages_kw and a power"),
        ({"heat_pump.stages_kw": [6, 6]}, "so that it rises"),
        ({"heat_pump.stages_kw": list(range(1, 8))}, "at most 6"),
        ({"heat_pump.stages_kw": [], "heat_pump.command": "stages"}, "needs the stages"),
    ],
)
def test_what_stages_cannot_do_is_refused_by_name(keys, named):
    with pytest.raises(InputError, match=named):
        change_site(TWO, keys)
