"""The driver's interlock and the PLC, with a second source and a grid limit."""

import asyncio
import math

import pytest

from benchmarks.fault_world import Fault, World
from heatflex.intervals import utc
from heatflex.messages import GridLimit
from heatflex.safety.interlock import Interlock, InterlockState, Switching
from heatflex.simulation.servers import bacnet, point_map
from heatflex.site import change_site
from heatflex_agents.doctor.points import Point, check_points
from tests.backup.test_second_source import BOILER, HEATER

BOTH_WAYS = {"grid_limit.point": True, "grid_limit.mqtt": True, "mqtt.url": "mqtt://127.0.0.1:1"}


class Loop:
    """It opens no connection: `World` is the plant, and the limits are handed over."""

    def __init__(self, site, tank_c=31.0):
        self.site = change_site(site, BOTH_WAYS)
        self.world = World(0, tank_c, self.site)
        rested = Switching(running=False, edge_s=-1e6)
        self.start(InterlockState(mode="active", switching=rested, epoch=self.world.epoch))

    def start(self, state):
        self.interlock = Interlock(self.site, self.world, self.world, state)

    def restart(self):
        self.start(InterlockState.model_validate_json(self.interlock.state.model_dump_json()))

    def send(self, limit_kw):
        limit = GridLimit(start=utc(self.world.now_s()), limit_kw=limit_kw)
        self.interlock.state.grid_limits.sent = (limit,)

    def ask(self, speed_pct, backup_kw, seconds, demand_kw=60.0, is_alive=True):
        """The plant's points after `seconds` of this request."""
        for _ in range(seconds // 4):
            if is_alive:
                self.interlock.read()
                self.interlock.wanted_backup_kw = backup_kw
                self.interlock.request(speed_pct)
                self.interlock.act(beat=True)
            self.world.twin.tick(demand_kw, ticks=8)
            self.world.time_s += 4
        return self.world.twin.points()


def test_a_heater_beside_a_standing_compressor_is_no_fault():
    loop = Loop(HEATER, tank_c=34.0)
    points = loop.ask(0, 99, 400, demand_kw=20)
    assert (points["backup_kw"], points["speed_pct"], loop.interlock.cause) == (30, 0, "")


def test_nothing_is_put_into_a_full_tank():
    assert Loop(BOILER, tank_c=38.5).ask(0, 40, 20, demand_kw=0)["backup_kw"] == 0


def test_the_second_source_stops_with_the_heartbeat():
    loop = Loop(BOILER)
    assert loop.ask(30, 25, 20)["backup_kw"] == 25
    assert loop.ask(30, 25, 16, is_alive=False)["backup_kw"] == 0


@pytest.mark.parametrize(("site", "is_held"), [(BOILER, True), (HEATER, False)])
def test_only_a_heaters_lost_point_hides_the_compressors_power(site, is_held):
    loop = Loop(site)
    loop.world.faults = {"NaN": Fault("NaN", 0, math.inf, ("backup_kw",))}
    assert loop.ask(30, 10, 20)["remote_active"] == is_held


def test_under_a_limit_the_heater_gets_what_the_compressor_leaves():
    loop = Loop(HEATER)
    loop.world.twin.write("grid_limit_kw", 16)
    loop.ask(50, 30, 500)
    assert loop.world.plc.backup_setpoint_kw == pytest.approx(3, abs=0.15)
    loop.world.twin.write("grid_limit_kw", 10)
    loop.ask(50, 30, 8)
    assert (loop.world.plc.speed_setpoint_pct, loop.interlock.limit.text) == (32, "grid limit")


def test_a_compressor_that_the_plc_stops_for_a_limit_has_no_fault_and_gets_its_pause():
    loop = Loop(BOILER)
    loop.ask(30, 30, 400)
    loop.world.twin.write("grid_limit_kw", 4.2)
    loop.ask(30, 40, 8, is_alive=False)
    assert loop.ask(30, 40, 60, demand_kw=40)["speed_pct"] == 0 and not loop.interlock.cause
    loop.world.twin.write("grid_limit_kw", -1)
    assert loop.ask(30, 40, 1400, demand_kw=40)["speed_pct"] == 0
    assert loop.ask(30, 40, 80, demand_kw=40)["speed_pct"] > 0


def test_a_sent_limit_binds_the_thermostat_and_outlasts_a_restart_but_not_heatflexs_loss():
    loop = Loop(BOILER, tank_c=29.0)
    loop.send(4.2)
    loop.ask(30, 0, 20)
    assert loop.ask(30, 0, 300, is_alive=False)["speed_pct"] == 0
    loop.restart()
    assert loop.ask(30, 0, 1000)["speed_pct"] == 0
    assert loop.ask(30, 0, 1000, is_alive=False)["speed_pct"] > 0


def test_a_lost_point_keeps_its_limit_for_the_assumed_time():
    loop = Loop(BOILER)
    loop.world.twin.write("grid_limit_kw", 9)
    loop.ask(30, 30, 8)
    loop.world.faults = {"NaN": Fault("NaN", 0, math.inf, ("grid_limit_kw",))}
    loop.restart()
    loop.ask(30, 30, 8)
    known, now_s = loop.interlock.state.grid_limits, loop.world.now_s()
    assert [known.in_force_kw(now_s + s) for s in (0, 7100, 7300)] == [9, 9, math.inf]


def test_doctor_asks_for_the_points_and_doubts_a_limit_of_zero():
    loop = Loop(BOILER)
    values = loop.ask(30, 0, 8) | {"grid_limit_kw": 0.0, "backup_kw": 100.0}
    del values["backup_setpoint_kw"]
    points = {name: Point(name, value=value, writable=True) for name, value in values.items()}
    found = {name: level for level, name, _ in check_points(loop.site, "opcua", points)}
    names = "backup_setpoint_kw", "backup_kw", "grid_limit_kw", "relayed_limit_kw"
    assert [found[name] for name in names] == ["FAIL", "warn", "warn", "ok"]


def test_a_reversible_unit_leaves_its_boiler_off_while_it_cools():
    site = change_site(BOILER, {"heat_pump.duty": "reversible"})
    loop = Loop(site)
    assert loop.ask(30, 25, 20)["backup_kw"] == 25
    loop.world.twin.write("cooling_mode", 1)
    points = loop.ask(30, 25, 60, demand_kw=0)
    assert loop.interlock.duty == "cooling" and points["backup_kw"] == 0


def test_a_served_bacnet_plant_has_no_limit_until_one_is_written():
    async def defaults():
        points = point_map.served_points(6, ("grid_limit_kw", "relayed_limit_kw"))[-2:]
        return [(own.presentValue, own.relinquishDefault) for own in map(bacnet._object, points)]

    assert asyncio.run(defaults()) == [(-1, -1)] * 2
