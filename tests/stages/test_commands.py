"""Units that take a power, a limit or the SG Ready contacts in place of a speed."""

import json
from itertools import product

import pytest
import tomlkit

from heatflex.equipment.thermostat import SetPoints
from heatflex.equipment.unit_points import commanded_pct, unit_command
from heatflex.market.suitability import what_it_is_good_for
from heatflex.simulation.loop import Simulation
from heatflex.simulation.plant_with_plc import PlantWithPlc
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.simulation.servers.opcua import TwinServer
from heatflex.simulation.servers.point_map import served_points
from heatflex.site.connections import point_names
from heatflex.twin.log import readings_of
from heatflex.twin.own_controller import unlike_the_thermostat
from heatflex_agents.doctor.points import Point
from heatflex_agents.doctor.proposal import Variable, propose
from tests.install.existing import served
from tests.simulation.runs import steady_inputs
from tests.stages.rig import Rig, site_with
from tests.stages.test_stages import thermostat_log

SG_READY, LIMIT, POWER = (site_with(command=way) for way in ("sg_ready", "power_limit", "power"))
BLOCKED, NORMAL, RAISED, ORDERED = 0, 20, 35, 50
WARM = {"on_c": 32.0, "off_c": 36.5}


@pytest.mark.parametrize(
    ("speed_pct", "closed"),
    [(BLOCKED, (1, 0)), (NORMAL, (0, 0)), (RAISED, (0, 1)), (ORDERED, (1, 1))],
)
def test_the_contacts_are_those_of_the_label(speed_pct, closed):
    contacts = dict(zip(("sg_ready_1", "sg_ready_2"), closed, strict=True))
    assert unit_command(SG_READY.heat_pump, speed_pct) == contacts
    assert commanded_pct(SG_READY.heat_pump, contacts) == speed_pct


def test_no_change_of_the_contacts_blocks_the_unit_on_its_way():
    pump = SG_READY.heat_pump
    for before, after in product((NORMAL, RAISED, ORDERED), repeat=2):
        contacts = unit_command(pump, before)
        for name, closed in unit_command(pump, after).items():
            contacts[name] = closed
            assert commanded_pct(pump, contacts) != BLOCKED


@pytest.mark.parametrize("site", [SG_READY, LIMIT, POWER, site_with([6, 12])])
def test_a_unit_has_its_own_points_in_place_of_a_speed_and_each_is_written_once(site):
    names = point_names(6, site.extra_points)
    assert "speed_setpoint_pct" not in names
    rig = Rig(site, tank_c=29.0)
    assert (
        set(rig.ask(37, 400)) == set(names) == {p.name for p in served_points(6, site.extra_points)}
    )
    assert rig.interlock.is_obeyed and rig.unit.points()["electric_kw"] > 5
    commands = [name for name, _ in rig.writes if name not in ("heartbeat", "remote_enable")]
    assert 0 < len(commands) == len(set(commands))


def test_a_unit_meets_its_power_set_point_by_a_speed_of_its_own():
    weak = POWER.nameplate()._replace(min_speed_kw=7.0, max_speed_kw=12.0)
    points = Rig(POWER, plant=PlantChoice(weak)).ask(32, 800, demand_kw=36)
    assert points["power_setpoint_kw"] == 10
    assert points["electric_kw"] == pytest.approx(10, abs=0.6) and points["speed_pct"] > 37


def test_a_limit_caps_the_unit_and_one_that_stays_below_it_is_no_fault():
    assert Rig(LIMIT, tank_c=30).ask(26, 800)["electric_kw"] == pytest.approx(9, abs=0.6)
    rig = Rig(LIMIT, tank_c=37)
    assert rig.ask(50, 1200, demand_kw=3)["speed_pct"] == 0 and rig.interlock.is_obeyed


@pytest.mark.parametrize("site", [SG_READY, LIMIT])
def test_a_unit_that_stands_while_its_tank_gets_cold_is_handed_back(site):
    rig = Rig(site, tank_c=35.5)
    rig.unit.plant.quirk_state.locked_until_s = 1e9
    rig.ask(ORDERED, 1760, demand_kw=60 if site is LIMIT else 10)
    assert rig.interlock.cause == "the compressor did not start"


def test_a_stop_within_the_minimum_run_is_a_trip_and_not_the_units_choice():
    rig = Rig(LIMIT, tank_c=35.5)
    assert rig.ask(50, 600)["speed_pct"] > 0
    rig.unit.plant.quirk_state.locked_until_s = 1e9
    rig.ask(50, 20)
    assert rig.interlock.cause == "the compressor stopped by itself"


def test_a_start_that_the_plc_has_called_for_is_not_cut_short():
    rig = Rig(POWER)
    rig.unit.plant.quirk_state.locked_until_s = 1e9
    rig.unit.plc.program = rig.unit.plc.program._replace(thermostat=SetPoints(35, 37))
    rig.unit.tick(0.0, ticks=40)
    assert rig.ask(0, 20)["compressor_called"] and not rig.interlock.holding


def test_a_block_ends_after_two_hours():
    rig = Rig(SG_READY, tank_c=28.7)
    assert rig.ask(BLOCKED, 7100, demand_kw=0.5)["speed_pct"] == 0
    assert rig.ask(BLOCKED, 200, demand_kw=0.5)["speed_pct"] > 0


def test_without_a_speed_reading_the_meter_keeps_the_minimum_run():
    rig = Rig(SG_READY, unmapped=["speed_pct"])
    rig.ask(ORDERED, 60)
    rig.ask(BLOCKED, 1600)
    assert rig.interlock.limit.text == "minimum on time"
    assert rig.ask(BLOCKED, 300)["electric_kw"] < 1


def test_the_twin_learns_how_a_unit_that_is_set_otherwise_answers():
    truth = site_with(command="sg_ready", thermostat=WARM)
    inputs = steady_inputs(SG_READY, 24)
    simulation = Simulation(SG_READY, inputs, yardstick=truth)
    summary = simulation.run(inputs.day_start(1)).summary
    learnt = simulation.twin.report().own_points
    assert (learnt.full_load_c, learnt.least_load_c) == pytest.approx((32, 35), abs=0.6)
    assert summary.band_violation_kh_per_day < 0.1 and summary.shortest_run_s >= 1800


def test_a_log_shows_where_the_unit_starts_and_stops():
    rows = readings_of(thermostat_log(site_with(thermostat=WARM), 12), None)
    (warning,) = unlike_the_thermostat(SG_READY, rows)
    assert "starts at about 32 °C and stops at about 3" in warning
    assert not unlike_the_thermostat(site_with(command="sg_ready", thermostat=WARM), rows)


def test_each_way_says_what_it_is_good_for():
    by_speed, by_power = (what_it_is_good_for(site) for site in (site_with(), POWER))
    assert "pjm; 1.8 kW of fcr." in by_speed and "pjm; 1 kW of fcr." in by_power
    assert all("offers no reserve" in what_it_is_good_for(site) for site in (SG_READY, LIMIT))


def test_the_doctor_checks_the_units_own_points(heatflex, tmp_path, monkeypatch):
    monkeypatch.delenv("VOLTTRON_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))

    async def build():
        server = TwinServer(PlantWithPlc(site_with([6, 12])))
        server.twin.tick(15.0, 3.0, ticks=20)
        await server.start()
        return server

    def failures(url, pump):
        (tmp_path / "site.toml").write_text(
            tomlkit.dumps({"heat_pump": pump, "opcua": {"url": url}})
        )
        found = json.loads(heatflex("doctor", "--site", tmp_path / "site.toml", "--json").out)
        return {own["subject"] for own in found if own["level"] == "FAIL"}

    with served(build) as server:
        assert not failures(server.url, {"stages_kw": [6, 12]})
        assert {"sg_ready_1", "sg_ready_2"} <= failures(server.url, {"command": "sg_ready"})


@pytest.mark.parametrize(
    ("site", "names"),
    [
        (SG_READY, {"sg_ready_1": "SGReady_A", "sg_ready_2": "SGReady_B"}),
        (LIMIT, {"power_limit_kw": "Leistung_Begrenzung"}),
        (site_with([6, 12]), {"stage_setpoint": "StageRequest", "stages_running": "ActiveStages"}),
    ],
)
def test_the_doctor_proposes_them_by_their_names(site, names):
    variables = [
        Variable(("Unit", own), Point(own, value=0, writable=True)) for own in names.values()
    ]
    found = propose(variables, 6, site.extra_points)
    assert {name: found[name][0].point.address for name in names} == names
