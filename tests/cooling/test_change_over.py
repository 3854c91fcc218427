"""The driver against freezing, and a reversible unit's change of duty on driver and agents."""

from datetime import datetime, timezone

import pytest

from benchmarks import fault_world
from benchmarks.fault_world import World
from heatflex.intervals import utc
from heatflex.safety import duty
from heatflex.safety.guard import Limit
from heatflex.safety.interlock import Interlock, InterlockState, Switching
from heatflex.safety.sample import GOOD, Sample
from heatflex_agents.doctor.points import Point, check_points
from heatflex_agents.roles.forecaster import ForecasterService
from heatflex_agents.roles.twin import TwinService
from heatflex_agents.runtime.topics import CONTROL, MEASUREMENTS, Control
from tests.agents.local_bus import MIDNIGHT_S, Platform
from tests.cooling.sites import BY_DATE, BY_POINT, CHILLER, site_with

STEP_S = 20


class Driven:
    """A tracker that always asks for the same speed. `plc_site` may disagree with the driver's."""

    def __init__(self, site, tank_c, plc_site=None):
        world = self.world = World(0, tank_c, plc_site or site)
        rested = Switching(running=False, edge_s=-1e6)
        state = InterlockState(mode="active", switching=rested, epoch=world.epoch)
        self.interlock = Interlock(site, world, world, state)
        self.steps = []

    def ask(self, speed_pct, seconds, demand_kw=15.0):
        world, interlock = self.world, self.interlock
        for _ in range(seconds // STEP_S):
            interlock.read()
            interlock.request(speed_pct)
            interlock.act(beat=True)
            world.twin.tick(demand_kw, ticks=2 * STEP_S)
            world.time_s += STEP_S
            self.steps.append((interlock.holding, world.twin.truth()))
        return world.twin.truth()


def test_a_sensor_near_freezing_stops_the_chiller_within_its_minimum_run():
    driven = Driven(CHILLER, 10.0)
    assert driven.ask(30, 200).running
    read = driven.world.read
    driven.world.read = lambda: {**read(), "tank_6_c": (1.9, GOOD)}
    assert not driven.ask(30, 40).running
    assert driven.interlock.limit == Limit.TANK_NEAR_FREEZING and not driven.interlock.is_obeyed
    driven.world.read = read
    assert not driven.ask(30, 1400).running
    assert driven.ask(30, 200).running


def test_the_guard_starts_a_chiller_that_a_tracker_would_leave_off():
    driven = Driven(CHILLER, 11.0)
    assert driven.ask(0, 3600, demand_kw=30).starts == 1
    assert max(truth.tank_c for _, truth in driven.steps) < 14.5


def test_by_a_point_the_plc_has_the_unit_until_the_tank_is_in_its_other_band():
    driven = Driven(site_with(BY_POINT), 33.0)
    driven.ask(20, 600)
    for wanted, (low_c, high_c) in (("cooling", (6, 12)), ("heating", (28, 38))):
        driven.world.twin.write("cooling_mode", wanted == "cooling")
        driven.ask(20, 60)
        assert (driven.interlock.duty, driven.interlock.cause) == (wanted, duty.CHANGING_OVER)
        driven.steps.clear()
        driven.ask(20, 4 * 3600, demand_kw=22)
        first_held = next(truth for holding, truth in driven.steps if holding)
        assert low_c <= first_held.tank_c <= high_c + 0.1 or abs(first_held.tank_c - low_c) < 0.1
        assert driven.interlock.state.duty == wanted


def test_a_restarted_driver_stays_out_of_a_change_over():
    site = site_with(BY_POINT)
    driven = Driven(site, 30.0)
    driven.ask(0, 60)
    driven.world.twin.write("cooling_mode", True)
    while driven.ask(20, 60).tank_c > 16:
        pass
    state = InterlockState.model_validate_json(driven.interlock.state.model_dump_json())
    driven.interlock = Interlock(site, driven.world, driven.world, state)
    driven.ask(20, 40)
    assert driven.interlock.cause == duty.CHANGING_OVER


def test_dates_that_the_plc_does_not_share_leave_the_unit_to_it(monkeypatch):
    eve = datetime(2025, 5, 14, 23, 50, tzinfo=timezone.utc)
    monkeypatch.setattr(fault_world, "BEGIN_S", eve.timestamp())
    driven = Driven(site_with(BY_DATE), 33.0, plc_site=site_with())
    driven.ask(20, 300)
    assert driven.interlock.holding
    driven.ask(50, 3 * 3600)
    assert (driven.interlock.duty, driven.interlock.holding) == ("cooling", False)
    assert max(truth.tank_c for _, truth in driven.steps) < 42


def test_an_unread_point_or_a_tank_of_the_other_duty_hands_the_unit_back():
    driven = Driven(site_with(BY_POINT), 9.0)
    driven.ask(20, 40)
    assert driven.interlock.cause == duty.OTHER_DUTY
    read = driven.world.read
    driven.world.read = lambda: {**read(), "cooling_mode": (None, "bad")}
    driven.ask(20, 40)
    assert driven.interlock.cause == duty.UNKNOWN_DUTY


@pytest.mark.parametrize(("tank_c", "warning"), [(33, "The duty is cooling"), (1.5, "freezing")])
def test_doctor_warns_of_a_tank_that_does_not_suit_a_chiller(tank_c, warning):
    values = World(0, 9.0, CHILLER).twin.points()
    values |= {name: tank_c for name in values if name.startswith("tank_")}
    points = {name: Point(name, value=value, writable=True) for name, value in values.items()}
    assert warning in str(list(check_points(CHILLER, "opcua", points)))


def test_agents_are_outdated_by_a_change_and_keep_each_dutys_past_apart(tmp_path):
    platform, site = Platform(tmp_path), site_with(BY_POINT)
    winter = platform.start(TwinService, site)
    told = Control(time=utc(MIDNIGHT_S), mode="active", in_control=False, duty="cooling")
    platform.publish(CONTROL, told)
    chilled = {f"tank_{number}_c": 9.0 for number in range(1, 7)}
    platform.publish(MEASUREMENTS, Sample(time=utc(MIDNIGHT_S - 300), values=chilled, quality={}))
    assert winter.is_outdated and winter.predict(utc(MIDNIGHT_S).isoformat()) is None
    platform.stop(winter)

    summer = platform.start(TwinService, site)
    platform.publish(MEASUREMENTS, Sample(time=utc(MIDNIGHT_S - 300), values=chilled, quality={}))
    assert summer.predict(utc(MIDNIGHT_S).isoformat())["tank_c"] == pytest.approx(9, abs=0.5)
    assert (winter.state_path.name, summer.state_path.name) == ("twin.json", "twin.cooling.json")
    forecaster = ForecasterService(platform.bus("forecaster"), platform.settings(site))
    assert forecaster._meter.path == tmp_path / "cooling" / "meter.log"
    platform.stop(summer)
