"""`--plant energyplus`, on the real EnergyPlus and the real hplib."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import closing
from datetime import date, timedelta

import numpy as np
import psutil
import pytest
from hplib import hplib

from heatflex.errors import InputError
from heatflex.simulation.loop import Simulation, simulate
from heatflex.simulation.plants import Commands, Surroundings
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.simulation.plants.energyplus import heat_map, tank
from heatflex.site import Site, change_site
from tests.agents.live import is_alive, wait_for
from tests.simulation.runs import measured, steady_inputs

GROUND = Site().nameplate()
AIR = change_site(Site(), {"heat_pump.source": "air"}).nameplate()


def made(parameters=GROUND, conditions=(), tank_c=None):
    choice = PlantChoice(parameters, "energyplus", conditions)
    return closing(choice.build(choice.setup(0.0, 0, tank_c)))


def engines(parent=None):
    children = psutil.Process(parent).children()
    return [c for c in children if is_alive(c) and "engine.py" in " ".join(c.cmdline())]


def imbalance(totals, gained_k, parameters):
    stored_kwh = gained_k * parameters.capacity_kj_per_k / 3600
    return abs(1 - (totals.served_kwh + totals.lost_kwh + stored_kwh) / totals.heat_kwh)


@pytest.mark.parametrize("days", [1, pytest.param(10, marks=pytest.mark.acceptance)])
def test_sonderborg_meets_the_targets_with_its_energy_in_balance(shared, days):
    site, inputs = measured(shared, "sonderborg", "adaptive")
    results = simulate(site, inputs, days, plant_model="energyplus")
    summary, gained_k = results.summary, results.intervals["tank_c"].iloc[-1] - 33
    assert imbalance(summary, gained_k, GROUND) <= 0.005
    assert summary.flexible_share >= 0.28
    assert summary.delivered_share >= 0.99
    assert summary.band_violation_kh_per_day <= 0.1
    assert not engines()


@pytest.mark.parametrize(
    ("parameters", "conditions"),
    [
        (GROUND._replace(volume_l=400, sensors=3, loss_w_per_k=30), ("fixed-flow",)),
        (GROUND._replace(full_supply_c=45, cop_reference_c=47.5, cutout_c=65, return_c=10), ()),
        (AIR, ()),
    ],
)
def test_another_site_keeps_its_volume_losses_and_sensors(parameters, conditions):
    with made(parameters, conditions) as plant:
        first_c, tank_c, runs = plant.truth().tank_c, [], True
        for _ in range(8 * 60):
            tank_c.append(plant.truth().tank_c)
            runs = tank_c[-1] < first_c + (3 if runs else -3)
            plant.step(Commands(40 * runs), Surroundings(20.0, 0.0), 60.0)
        truth, sensors = plant.truth(), plant.read()
    assert first_c == pytest.approx(parameters.full_supply_c + 5, abs=0.02)  # A minute of losses.
    assert truth.starts > 1
    assert imbalance(truth, truth.tank_c - first_c, parameters) <= 0.005
    loss_kw = parameters.loss_w_per_k * (np.mean(tank_c) - parameters.room_c) / 1000
    # The end nodes have more skin, so the losses follow the mean only roughly.
    assert truth.lost_kwh == pytest.approx(8 * loss_kw, rel=0.05)
    assert len(sensors.tank_c) == parameters.sensors


@pytest.mark.parametrize(
    ("parameters", "unit", "outdoor_c", "sources_c"),
    [
        (GROUND, heat_map.GROUND_UNIT, 15.0, [(0, -7), (0, -7)]),
        (AIR._replace(defrost_share=0.0), heat_map.AIR_UNIT, -10.0, [(-10, -10), (7, 7)]),
    ],
)
def test_the_cop_is_the_real_units_and_owes_nothing_to_our_law(
    parameters, unit, outdoor_c, sources_c
):
    odd_law = {"cop_loss_per_k": 0.05, "cop_loss_per_kw": 0.1, "cop_gain_per_source_k": 0.0}
    with made(parameters._replace(volume_l=1e6, **odd_law), tank_c=38.0) as plant:
        plant.step(Commands(50), Surroundings(0.0, outdoor_c), 1200.0)
        before = plant.truth()
        plant.step(Commands(50), Surroundings(0.0, outdoor_c), 60.0)
        after = plant.truth()
    real = hplib.HeatPump(hplib.get_parameters(unit))
    now, rated = (
        real.simulate(source_c, inlet_c, ambient_c)["COP"]
        for (source_c, ambient_c), inlet_c in zip(sources_c, (38.0, 30.5), strict=True)
    )
    cop = (after.heat_kwh - before.heat_kwh) / (after.electric_kwh - before.electric_kwh)
    assert cop == pytest.approx(parameters.cop * now / rated, rel=0.001)


def test_a_slow_ramp_and_fixed_flows_reach_it_while_another_plant_runs_beside_it():
    with made() as usual, made(conditions=("slow-ramp", "fixed-flow")) as other:
        for plant in (usual, other):
            plant.step(Commands(0), Surroundings(5.0, 0.0), 3600.0)
        assert np.ptp(other.read().tank_c) < np.ptp(usual.read().tank_c) / 4
        for plant in (usual, other):
            plant.step(Commands(50), Surroundings(5.0, 0.0), 332.0)
        assert (usual.read().speed_pct, other.read().speed_pct) == pytest.approx((35, 25))


def test_a_defrost_shows_as_busy_and_takes_heat_from_the_tank():
    with made(AIR) as plant:
        samples = []
        for _ in range(6 * 90):
            plant.step(Commands(40), Surroundings(28.0, 0.0), 10.0)
            samples.append(plant.read())
    assert sum(sample.busy for sample in samples) >= 56
    assert min(sample.heat_kw for sample in samples if sample.busy) < -5


def test_the_cylinder_gets_the_heat_in_place_of_the_tank_at_a_lower_cop():
    with made(GROUND._replace(hot_water_l=500)) as plant:
        plant.step(Commands(20, hot_water=True), Surroundings(0.0, 0.0, 6.0), 600.0)
        truth, sensors = plant.truth(), plant.read()
    assert truth.tank_c == pytest.approx(33, abs=0.02)
    assert truth.hot_water_kwh == pytest.approx(1)
    assert (truth.hot_water_c - 50) * 500 * 4.183 / 3600 == pytest.approx(truth.heat_kwh - 1, 1e-3)
    assert sensors.hot_water_c == pytest.approx(truth.hot_water_c, abs=0.1)
    assert 1 < truth.heat_kwh / truth.electric_kwh < 2.5


def test_a_building_gets_less_where_its_heating_curve_needs_a_warmer_supply():
    with made() as plant:
        plant.step(Commands(0), Surroundings(20.0, -10.0, needed_c=35.5), 30.0)
        truth = plant.truth()
    assert truth.served_kwh == pytest.approx(truth.demand_kwh / 2, rel=0.01)


def test_a_tank_that_loses_heat_unaccounted_ends_the_run(monkeypatch):
    tank_model = tank.tank_model

    def with_fixed_inlets(*given):
        model = tank_model(*given)
        model["WaterHeater:Stratified"]["tank"]["inlet_mode"] = "Fixed"
        return model

    monkeypatch.setattr(tank, "tank_model", with_fixed_inlets)
    site = change_site(Site(), {"planner.policy": "thermostat"})
    inputs = steady_inputs(site, 25, start=date(2040, 2, 29))
    with pytest.raises(InputError, match="energy balance is off"):
        simulate(site, inputs, 1, plant_model="energyplus", conditions=["fixed-flow"])
    assert not engines()


def test_what_energyplus_refuses_is_told_in_its_words(monkeypatch, capfd):
    monkeypatch.setattr(tank, "MOST_TURNOVER", 2)
    with pytest.raises(InputError, match=r"EnergyPlus stopped .*stratified tank"):
        made()
    assert capfd.readouterr() == ("", "")


def test_an_energyplus_that_dies_ends_the_run():
    with made() as plant, pytest.raises(InputError, match="EnergyPlus stopped"):
        (engine,) = engines()
        engine.kill()
        plant.step(Commands(0), Surroundings(5.0, 0.0), 60.0)


def test_ctrl_c_leaves_no_file_thread_process_or_output(tmp_path, monkeypatch, capfd):
    def interrupt(_share):
        assert engines()
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    site, threads = change_site(Site(), {"planner.policy": "thermostat"}), threading.active_count()
    inputs = steady_inputs(site, 25)
    simulation = Simulation(site, inputs, PlantChoice(GROUND, "energyplus"))
    with pytest.raises(KeyboardInterrupt):
        simulation.run(inputs.day_start() + timedelta(hours=1), interrupt)
    assert not engines() and not list(tmp_path.iterdir())
    assert threading.active_count() == threads
    assert capfd.readouterr() == ("", "")


def test_energyplus_ends_and_tidies_up_when_its_owner_is_killed_during_its_start(tmp_path):
    program = (
        "from heatflex.simulation.plants.energyplus.tank import *\n"
        "StratifiedTank(PlantParameters(), 33.0), input()"
    )
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", program], stdin=-1, env=environment) as owner:
        wait_for(lambda: list(tmp_path.glob("heatflex-energyplus-*")), 120, "its folder")
        (engine,) = engines(owner.pid)
        owner.send_signal(signal.SIGKILL)
    wait_for(lambda: not is_alive(engine), 60, "its end")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ("[tank]\nvolume_l = 200", "tank.volume_l = 200"),
        ("[tank]\nmin_c = 60\nmax_c = 80\n[heat_pump]\ncutout_c = 90", "tank.min_c"),
        ("", 'pip install "heatflex[energyplus]"'),
    ],
)
def test_what_it_cannot_play_is_refused_by_name_before_any_work(
    heatflex, site, message, tmp_path, monkeypatch
):
    if not site:
        monkeypatch.setitem(sys.modules, "pyenergyplus", None)
    (tmp_path / "site.toml").write_text(site)
    inputs = ("--demand", "unread.csv", "--signal", "unread", "--start", "2025-02-01", "--days", 1)
    flags = ("--site", tmp_path / "site.toml", "--plant", "energyplus", "--out", tmp_path)
    outcome = heatflex("simulate", *inputs, *flags)
    assert outcome.code == 2
    assert "--plant energyplus" in outcome.err and message in outcome.err
