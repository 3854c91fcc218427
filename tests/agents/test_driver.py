"""Driver and tracker against the twin's real OPC-UA server."""

import math

import gevent
import pytest

from heatflex.intervals import utc
from heatflex.messages import Plan
from heatflex.site import Site, change_site
from heatflex.storage import StateFile
from heatflex_agents.roles.driver import DriverService
from heatflex_agents.roles.tracker import TrackerService
from heatflex_agents.runtime.bus import CallError
from heatflex_agents.runtime.topics import CONTROL, MEASUREMENTS, PLAN, SIGNAL, TRACKING, Signal
from tests.agents.local_bus import MIDNIGHT_S, eventually
from tests.connectors.served_twin import served_twin

POINT = ("heatflex/reference", "speed_setpoint_pct")


class Bench:
    def __init__(self, platform, twin):
        self.platform, self.twin = platform, twin
        self.site = change_site(Site(), {"opcua.url": twin.server.url})
        self.time_s = -300
        twin.renew(MIDNIGHT_S + self.time_s)

    @property
    def plc(self):
        return self.twin.server.plc

    def start(self, mode="active"):
        self.driver = self.platform.start(DriverService, self.site, first_mode=mode)

    def set_speed(self, speed_pct):
        self.platform.call("tracker", "driver", "sample")
        return self.platform.call("tracker", "driver", "set_point", *POINT, speed_pct)

    def pass_time(self, seconds):
        self.twin.play(seconds)
        self.time_s += seconds
        self.platform.set_time(self.time_s)

    def cause(self):
        return self.platform.heard(CONTROL)[-1].cause


@pytest.fixture
def bench(platform):
    return Bench(platform, served_twin())


def test_shadow_mode_measures_and_never_writes(bench, platform):
    bench.start("shadow")
    assert bench.set_speed(35) is None
    assert (bench.plc.speed_setpoint_pct, bench.plc.remote_enable) == (0, False)
    assert platform.heard(MEASUREMENTS)[0].value("tank_1_c") == pytest.approx(33, abs=0.1)
    values, metadata = platform.sent["devices/heatflex/reference/all"][0]
    assert values.keys() == metadata.keys()
    assert platform.call("x.y", "driver", "get_point", "heatflex/reference/speed_pct") == 0


def test_other_callers_get_the_last_reading_and_never_reach_the_plant(bench, platform):
    bench.start()
    link, reads = bench.driver._interlock.link, []
    read = link.read
    link.read = lambda: reads.append(1) or read()
    for _ in range(50):
        platform.call("foreign.agent", "driver", "sample")
        platform.call("foreign.agent", "driver", "get_point", POINT[0], "tank_1_c")
    assert not reads
    platform.call("tracker", "driver", "sample")
    assert reads == [1]


def test_set_points_that_are_under_way_do_not_outlast_a_stop(bench, platform):
    bench.start()
    link = bench.driver._interlock.link
    write = link.write
    link.write = lambda values: gevent.sleep(0.05) or write(values)
    arguments = ("tracker", "driver", "set_point", *POINT)
    calls = [gevent.spawn(platform.call, *arguments, speed_pct) for speed_pct in (30, 35)]
    gevent.sleep(0.01)
    platform.stop(bench.driver)
    assert [call.get() for call in calls] == [30, None]
    assert not bench.plc.remote_enable


def test_a_mode_that_the_disk_refused_outlasts_a_change_of_settings(bench, platform, monkeypatch):
    def read_only(*_):
        raise OSError(30, "Read-only file system")

    bench.start()
    monkeypatch.setattr(StateFile, "save", read_only)
    platform.call("operator", "driver", "set_mode", "off")
    platform.stop(bench.driver)
    bench.start()
    assert platform.heard(CONTROL)[-1].mode == "off"


def test_only_the_tracker_sets_points_and_only_an_operator_modes(bench, platform):
    bench.start()
    with pytest.raises(CallError, match="refused"):
        platform.call("foreign.agent", "driver", "set_point", *POINT, 35)
    with pytest.raises(CallError, match="refused"):
        platform.call("tracker", "driver", "set_mode", "off")
    with pytest.raises(CallError, match="cannot be set"):
        platform.call("tracker", "driver", "set_point", POINT[0], "remote_enable", 1)
    assert not bench.plc.remote_enable


def test_leaving_active_mode_hands_the_plant_back_at_once_and_for_good(bench, platform):
    bench.start()
    assert bench.set_speed(90) == 50
    assert bench.plc.remote_enable
    platform.call("operator", "driver", "set_mode", "off")
    assert not bench.plc.remote_enable
    platform.stop(bench.driver)
    bench.start()
    assert bench.set_speed(35) is None


def test_the_minimum_run_holds_across_a_restart(bench, platform):
    bench.start()
    bench.set_speed(35)
    bench.pass_time(4)
    bench.set_speed(35)
    platform.stop(bench.driver)
    bench.pass_time(1000)
    bench.start()
    assert bench.set_speed(0) == 20
    bench.pass_time(800)
    assert bench.set_speed(0) == 0


def test_a_silent_tracker_loses_the_plant_before_the_watchdog_bites(bench):
    bench.start()
    bench.set_speed(35)
    bench.pass_time(8)
    eventually(lambda: bench.cause() == "the tracker is silent")
    assert not bench.plc.remote_enable


def test_a_bad_power_meter_hands_the_plant_back_until_it_heals(bench):
    bench.start()
    bench.set_speed(35)
    bench.twin.spoil("electric_kw", math.nan)
    assert bench.set_speed(35) is None
    assert not bench.plc.remote_enable
    assert bench.driver.problems["points"].startswith("Point electric_kw is bad. Check")
    bench.pass_time(2)
    assert bench.set_speed(35) == 35


def test_a_refused_set_point_never_lets_the_plant_follow_an_old_one(bench):
    read_only = {"speed_setpoint_pct": "ns=2;s=outdoor_c", "outdoor_c": ""}
    bench.site = change_site(bench.site, {"opcua.points": read_only})
    bench.start()
    written = []
    original = bench.driver._interlock.link.write
    bench.driver._interlock.link.write = lambda values: written.extend(values) or original(values)
    assert bench.set_speed(35) is None
    assert written == ["speed_setpoint_pct", "heartbeat"]
    assert "opcua.points.speed_setpoint_pct" in bench.cause()


def test_a_start_that_the_thermostat_has_just_ordered_is_not_cut_short(bench):
    bench.start()
    bench.twin.spoil("command_pct", 40)
    assert bench.set_speed(0) is None
    assert not bench.plc.remote_enable


def test_after_local_mode_only_an_operator_gives_control_back(bench, platform):
    bench.start()
    bench.twin.spoil("local_mode", True)
    assert bench.set_speed(35) is None
    bench.twin.spoil("local_mode", False)
    assert bench.set_speed(35) is None
    platform.call("operator", "driver", "set_mode", "active")
    assert bench.set_speed(35) == 35


def test_the_tracker_resumes_its_stored_plan_and_gives_up_a_stale_one(bench, platform):
    # Time passes in jumps, between which the PLC stands, and an echo would rightly say so.
    bench.site = change_site(bench.site, {"opcua.points.heartbeat_echo": ""})
    bench.start()
    tracker = platform.start(TrackerService, bench.site)
    steady = {"on": [True] * 8, "base_kw": [10.5] * 8, "reserve_kw": [2.0] * 8}
    plan = Plan(start=utc(MIDNIGHT_S), recourse_kw=[0] * 8, cost=0, status="optimal", **steady)
    platform.publish(PLAN, plan)
    platform.publish(PLAN, plan.model_copy(update={"base_kw": (9.0,) * 8}), "foreign.agent")
    platform.stop(tracker)
    tracker = platform.start(TrackerService, bench.site)

    def tracking_after(seconds, signal_age_s):
        bench.pass_time(seconds)
        now = utc(MIDNIGHT_S + bench.time_s)
        platform.publish(SIGNAL, Signal(time=utc(now.timestamp() - signal_age_s), value=0.5))
        return eventually(lambda: [t for t in platform.heard(TRACKING) if t.time == now])[0]

    tracking_after(10, signal_age_s=0)
    assert tracking_after(300, signal_age_s=0).target_kw == 11.5
    assert tracking_after(10, signal_age_s=9).target_kw == 10.5
    assert "signal" in tracker.problems
    assert tracking_after(1000, signal_age_s=0).reserve_kw == 2
    assert tracking_after(800, signal_age_s=0).reserve_kw == 0
    assert bench.cause() == "the tracker gives no set point"
