"""The interlock on the twin, without bus or sockets."""

import math
import random

import pytest

from benchmarks.fault_world import SITE, TANK, Fault, World
from heatflex import storage as store
from heatflex.safety.interlock import Interlock, InterlockState, Switching
from heatflex.safety.stuck import StuckWatch
from heatflex_agents.runtime.service import Service
from tests.agents.guarded import Guard
from tests.agents.local_bus import eventually


class Loop:
    def __init__(self, tank_c=34.0, switching=None):
        self.world = World(seed=0, tank_c=tank_c)
        switching = switching or Switching(running=False, edge_s=-1e6)
        state = InterlockState(mode="active", switching=switching, epoch=self.world.epoch)
        self.interlock = Interlock(SITE, self.world, self.world, state)

    def ask(self, speed_pct, seconds=4, demand_kw=28.0):
        """The compressor's speed after `seconds` of this request."""
        world = self.world
        for _ in range(seconds // 4):
            self.interlock.read()
            self.interlock.request(speed_pct)
            self.interlock.act(beat=True)
            world.twin.tick(demand_kw, ticks=8)
            world.time_s += 4
        return world.twin.points()["speed_pct"]

    def stick(self, *points):
        self.world.faults = {"stuck": Fault("stuck", 0, math.inf, points)}


@pytest.mark.parametrize("step_s", [-86400, -600, 600, 1400, 86400])
def test_a_stepped_clock_neither_shortens_nor_lengthens_the_minimum_run(step_s):
    loop = Loop()
    loop.ask(20, 600)
    loop.world.step_s = step_s
    assert loop.ask(0, 1180) == 20
    assert loop.ask(0, 60) == 0


def test_after_a_reboot_the_compressor_counts_as_just_switched():
    loop = Loop()
    loop.ask(20, 2000)
    loop.world.epoch = "second boot"
    loop.interlock = Interlock(SITE, loop.world, loop.world, loop.interlock.state)
    assert loop.ask(0, 60) == 20


def test_a_pause_that_is_only_assumed_never_keeps_a_cool_tank_from_its_thermostat():
    loop = Loop(tank_c=30.5, switching=Switching())
    assert loop.ask(35, 20) == 0
    assert loop.world.plc.remote_active
    assert loop.ask(35, 300) >= 20
    assert loop.world.plc.remote_active


def test_a_request_is_as_old_as_the_reading_that_it_answers():
    interlock = Loop().interlock
    interlock.read()
    interlock.request(35, age_s=7)
    assert interlock.act() is None
    interlock.request(35, age_s=5)
    assert interlock.act() == 35


@pytest.mark.parametrize(("demand_kw", "stops"), [(10, True), (40, False)])
def test_a_stop_is_refused_if_the_pause_would_chill_the_building(demand_kw, stops):
    guard = Guard(SITE, Switching(running=True, edge_s=-1e6))
    guard.observe(0, 30, tank_c=31, demand_kw=demand_kw)
    assert (guard.allow(0, 0)[0] == 0) == stops


@pytest.mark.parametrize("points", [["electric_kw"], TANK])
def test_a_noisy_sensor_that_rests_is_stuck_until_it_moves_again(points):
    loop = Loop()
    loop.ask(30, 200)
    loop.stick(*points)
    loop.ask(30, 140)
    assert {loop.interlock.sample.quality[name] for name in points} == {"stuck"}
    assert not loop.world.plc.remote_active
    loop.world.faults = {}
    loop.ask(30, 8)
    assert loop.world.plc.remote_active


def test_a_speed_that_the_power_contradicts_is_not_believed():
    loop = Loop()
    loop.ask(0, 8)
    loop.stick("speed_pct")
    loop.ask(30, 100)
    assert loop.interlock.sample.quality["speed_pct"] == "stuck"
    assert loop.ask(0, 600) >= 20


def coarse(tank_c, heat_kw):
    values = {"electric_kw": 10.0, "speed_pct": 30.0, "heat_kw": heat_kw, "demand_kw": 35.0}
    return values | {name: round(c, 1) for name, c in zip(TANK, tank_c, strict=True)}


def test_coarse_sensors_may_flicker_and_rest_for_hours():
    watch, dice = StuckWatch(SITE), random.Random(1)
    for time_s in range(0, 6 * 3600, 10):
        flicker_k = dice.uniform(-0.1, 0.1) if time_s < 1800 else 0
        assert not watch.check(time_s, coarse([33 + flicker_k] * 6, heat_kw=35.3))


def test_coarse_sensors_are_stuck_if_their_neighbours_or_the_heat_balance_leave_them_behind():
    one, every = StuckWatch(SITE), StuckWatch(SITE)
    for time_s in range(0, 1800, 10):
        left = one.check(time_s, coarse([33.0] + [33 - time_s / 300] * 5, heat_kw=20.0))
        whole = every.check(time_s, coarse([33.0] * 6, heat_kw=20.0))
    assert (left, whole) == ({"tank_1_c"}, set(TANK))


def test_on_a_full_disk_a_change_is_stored_in_place(tmp_path, monkeypatch):
    def no_room(path, text):
        raise OSError(28, "No space left on device")

    file = store.StateFile(tmp_path / "driver.json", Switching)
    file.save(Switching(running=False))
    monkeypatch.setattr(store, "write_atomically", no_room)
    with pytest.raises(OSError, match="No space"):
        file.save(Switching(running=True))
    assert file.load().running


def test_a_damaged_state_file_shows_in_health_for_a_minute_and_is_mended(platform):
    service = Service(platform.bus("driver"), platform.settings())
    service.role = "driver"
    service.save(Switching(running=True))
    (platform.folder / "driver.json").write_text('{"format_')
    assert service.load(Switching).running
    assert "its copy is used" in service.problems["state"]
    platform.set_time(0)
    service.repeat(service._report_health)
    eventually(lambda: not service.problems, 5)
    service.stop()
    assert "running" in (platform.folder / "driver.json").read_text()


def test_an_agent_that_ended_without_stopping_says_so_at_its_next_start(platform):
    class Idle(Service):
        role = "twin"

        def wire(self):
            pass

    platform.stop(platform.start(Idle))
    assert not platform.start(Idle).problems
    assert platform.start(Idle).problems == {"death": "The twin agent died and was restarted."}
