"""The room offset between tracker and building, on the product's interlock, PLC and plant."""

import math
from datetime import datetime

import pytest

from benchmarks.fault_campaign import building_campaign, building_failures
from benchmarks.fault_sequence import Sequence
from benchmarks.fault_world import BUILDING_SITE, Fault, World
from heatflex.safety.interlock import Interlock, InterlockState, Switching
from heatflex.safety.room_offset import RoomOffset
from heatflex.safety.sample import Sample
from heatflex.safety.stuck import StuckWatch
from heatflex.site import change_site


class Loop:
    def __init__(self, site=BUILDING_SITE, mode="active"):
        self.world = World(seed=0, tank_c=35.0, site=site)
        rested = Switching(running=False, edge_s=-1e6)
        state = InterlockState(mode=mode, switching=rested, epoch=self.world.epoch)
        self.interlock = Interlock(site, self.world, self.world, state)

    def ask(self, offset_k, seconds=8, speed_pct=30, has_driver=True):
        """The offset that the room control has after `seconds`. None is a silent tracker."""
        world, interlock = self.world, self.interlock
        for _ in range(seconds // 2):
            if has_driver:
                interlock.read()
                if speed_pct is not None:
                    interlock.request(speed_pct)
                if offset_k is not None:
                    interlock.room_offset.request(world.time_s, offset_k)
                interlock.act(beat=True)
            world.twin.tick(25.0, ticks=4)
            world.time_s += 2
        return world.twin.offset_in_force_k

    def spoil(self, kind, point):
        self.world.faults = {kind: Fault(kind, 0, math.inf, [point])}


@pytest.mark.parametrize(("asked_k", "given_k"), [(0.29, 0.29), (9.0, 1.0), (-1e9, -1.0)])
def test_the_driver_keeps_the_offset_within_the_band(asked_k, given_k):
    loop = Loop()
    assert loop.ask(asked_k) == loop.world.plc.room_offset_k == given_k


def test_the_limit_is_the_band_of_the_moment():
    periods = [{"start": "00:01", "end": "06:00", "band_k": 0.7}]
    loop = Loop(change_site(BUILDING_SITE, {"building.periods": periods}))
    assert (loop.ask(-1.0, 50), loop.ask(-1.0, 20)) == (-1.0, -0.7)


@pytest.mark.parametrize("speed_pct", [None, 30])
def test_the_offset_of_a_silent_tracker_is_cleared_however_long_its_timeout(speed_pct):
    loop = Loop(change_site(BUILDING_SITE, {"safety.command_timeout_s": 60}))
    assert loop.ask(-1.0) == -1
    assert loop.ask(None, 12, speed_pct) == loop.world.plc.room_offset_k == 0


def test_the_plc_drops_the_offset_with_the_heartbeat_and_a_new_driver_does_not_revive_it():
    loop = Loop()
    loop.ask(-1.0)
    assert loop.ask(None, 12, has_driver=False) == 0 and loop.world.plc.room_offset_k == -1
    loop.interlock = Interlock(BUILDING_SITE, loop.world, loop.world, loop.interlock.state)
    assert [loop.ask(None, 2) for _ in range(5)] == [0] * 5
    assert loop.world.plc.remote_active


@pytest.mark.parametrize(("kind", "within_s"), [("NaN", 2), ("bad quality", 2), ("stuck", 130)])
def test_one_lost_room_sensor_drops_the_offset_and_not_the_plant(kind, within_s):
    loop = Loop()
    assert loop.ask(-0.5, 240) == -0.5
    loop.spoil(kind, "room_2_c")
    assert loop.ask(-0.5, within_s) == 0 and loop.world.plc.remote_active
    assert loop.interlock.room_offset.withheld == "a room sensor is lost"
    loop.world.faults = {}
    assert loop.ask(-0.5) == -0.5


@pytest.mark.parametrize(
    ("shown_c", "lowered_k", "raised_k"), [(19.3, 0, 0.5), (22.7, -0.5, 0), (0.0, 0, 0), (70, 0, 0)]
)
def test_a_room_beyond_its_band_is_only_brought_back_and_an_implausible_one_is_lost(
    shown_c, lowered_k, raised_k
):
    loop = Loop()
    read = loop.world.read
    loop.world.read = lambda: read() | {"room_1_c": (shown_c, "good")}
    assert (loop.ask(-0.5), loop.ask(0.5)) == (lowered_k, raised_k)


def test_a_coarse_room_sensor_may_rest_until_it_has_ignored_an_offset_for_hours():
    watch = StuckWatch(BUILDING_SITE)

    def stuck_after(first_h, last_h, offset_k):
        values = {"room_1_c": 21.0, "room_offset_k": offset_k}
        return [watch.check(60 * m, values) for m in range(60 * first_h, 60 * last_h)][-1]

    assert not stuck_after(0, 12, 0.0) and not stuck_after(12, 14, -1.0)
    assert stuck_after(14, 16, -1.0) == {"room_1_c"}


@pytest.mark.parametrize("mode", ["shadow", "off"])
def test_leaving_active_mode_clears_the_offset_and_then_nothing_is_written(mode):
    loop = Loop()
    loop.ask(1.0)
    loop.interlock.set_mode(mode)
    assert loop.ask(1.0, 2) == loop.world.plc.room_offset_k == 0
    loop.world.plc.room_offset_k, written = 0.3, []
    loop.world.write = written.append
    loop.ask(1.0)
    assert not written


def test_random_faults_leave_no_offset_behind_and_no_room_cold():
    played = building_campaign(range(8))
    assert not any(building_failures(played).values())
    assert played["largest_offset_k"].max() == 1


def test_without_the_plcs_watchdog_a_dead_drivers_offset_stays():
    unguarded = Sequence(4, [Fault("driver dead", 1200, 7000)], has_building=True)
    unguarded.world.plc.watchdog_s = math.inf
    assert unguarded.play().stray_offset_s > 3600


@pytest.mark.parametrize(
    ("room_c", "set_back_k", "given_k"), [(18.0, 0, 0.0), (18.0, 3, -1.0), (16.0, 3, 0.0)]
)
def test_rooms_that_their_own_control_sets_back_are_not_taken_for_cold(room_c, set_back_k, given_k):
    night = {"start": "22:00", "end": "07:00", "band_k": 1.0, "set_back_k": set_back_k}
    offset = RoomOffset(change_site(BUILDING_SITE, {"building.periods": [night]}))
    midnight = datetime(2025, 1, 20, tzinfo=BUILDING_SITE.zone)
    offset.observe(Sample(time=midnight, values={"room_1_c": room_c, "room_2_c": 21}, quality={}))
    offset.request(0.0, -4.0)
    assert offset.changes(0.0, 10.0) == {"room_offset_k": given_k}
