from math import nan

import numpy as np
import pytest

from heatflex.control.control_law import PERIOD_S
from heatflex.control.tracker import Tracker
from heatflex.intervals import utc
from heatflex.messages import Plan
from heatflex.site import Site, change_site
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.plant import Plant

ADAPTIVE = change_site(Site(), {"planner.policy": "adaptive"})


def plan(start_s, base_kw, reserve_kw=0.0):
    return Plan(
        start=utc(start_s),
        on=[base > 0 for base in base_kw],
        base_kw=base_kw,
        reserve_kw=[reserve_kw if base else 0 for base in base_kw],
        recourse_kw=[0] * len(base_kw),
        cost=0,
        status="optimal",
    )


def running_tracker(base_kw=10.0, speed_pct=30.0, site=None):
    tracker = Tracker(site or Site())
    tracker.follow(plan(0, [base_kw] * 4, 2.0))
    tracker.step(0, 0, base_kw, speed_pct, 33)
    return tracker


def obeyed(tracker, times_s, plans=(), tank_c=33.0):
    """When a compressor that obeys at once starts and stops. `plans` maps arrival to plan."""
    speed_pct, switches = 0.0, []
    for time_s in times_s:
        if time_s in plans:
            tracker.follow(plans[time_s])
        command = tracker.step(time_s, 0, 10, speed_pct, tank_c)
        if (command.speed_pct > 0) != (speed_pct > 0):
            switches.append(time_s)
        speed_pct = command.speed_pct
    return switches


def test_the_gains_are_the_papers():
    tracker = running_tracker()
    assert tracker.step(0.5, 0.5, 10.0, 32, 33) == (32, 10, 2, 11)
    assert tracker.state[0].integral_pct == pytest.approx(30 + 0.4 * 1 * 0.5)


def test_integration_pauses_while_the_speed_lags_its_set_point():
    tracker = running_tracker()
    for step in range(100):
        assert tracker.step(step / 2, 1.0, 10.0, 30, 33).speed_pct == 34


def test_integration_pauses_at_a_speed_limit():
    tracker = running_tracker(speed_pct=50)
    for step in range(100):
        assert tracker.step(step / 2, 1.0, 11.0, 50, 33).speed_pct == 50
    assert tracker.step(50, 0.0, 11.0, 50, 33).speed_pct == 48


def test_it_starts_five_minutes_early_and_stops_on_time():
    plans = {0: plan(900, [10, 10, 0])}
    assert obeyed(Tracker(Site()), range(0, 3500, 5), plans) == [600, 2700]


def test_a_start_that_is_only_pencilled_in_waits_for_its_own_plan():
    plans = {0: plan(0, [0, 10, 10]), 610: plan(900, [10, 10])}
    assert obeyed(Tracker(Site()), range(0, 900, 5), plans) == [610]


def test_the_minimum_times_hold_whatever_the_plan_says():
    plans = {900 * k: plan(900 * k, [10.0 * (k % 3 == 0)]) for k in range(12)}
    switches = obeyed(Tracker(Site()), range(0, 10800, 5), plans)
    assert len(switches) >= 5
    assert np.diff(switches)[::2].min() >= 1800
    assert np.diff(switches)[1::2].min() >= 1500


def test_a_cut_out_is_followed_by_a_whole_pause():
    tracker = running_tracker()
    commands = {time_s: tracker.step(time_s, 0, 0, 0, 33) for time_s in (100, 1599, 1600)}
    assert [command.speed_pct > 0 for command in commands.values()] == [False, False, True]


def test_a_plan_that_ends_after_its_interval_began_takes_over_from_the_last_one():
    tracker = Tracker(Site())
    tracker.follow(plan(0, [10, 11]))
    assert tracker.step(950, 0, 10, 30, 33).base_kw == 11
    tracker.follow(plan(900, [9, 12]))
    assert tracker.step(960, 0, 10, 30, 33).base_kw == 9
    assert tracker.step(1800, 0, 10, 30, 33).base_kw == 12


def test_a_plan_that_was_overtaken_is_ignored():
    tracker = Tracker(Site())
    tracker.follow(plan(900, [9]))
    tracker.follow(plan(0, [10, 11]))
    assert tracker.step(950, 0, 10, 30, 33).base_kw == 9


@pytest.mark.parametrize(("tank_c", "target_kw"), [(25.0, 12.8), (33.0, 0.0), (nan, 0.0)])
def test_without_a_plan_it_is_a_thermostat(tank_c, target_kw):
    assert Tracker(Site()).step(0, 1, 0, 0, tank_c).target_kw == pytest.approx(target_kw)


@pytest.mark.parametrize("site", [Site(), ADAPTIVE])
def test_missing_values_hold_the_base_load(site):
    tracker = running_tracker(speed_pct=32, site=site)
    assert tracker.step(0.5, nan, nan, nan, nan) == (32, 10, 2, 10)


def follow_a_sine(site, parameters):
    plant, tracker, misses_kw = Plant(parameters), Tracker(site), []
    tracker.follow(plan(0, [10.5], 1.5))
    while plant.time_s < 900:
        sensors = plant.read()
        signal = np.sin(plant.time_s / 100)
        command = tracker.step(
            plant.time_s, signal, sensors.electric_kw[0], sensors.speed_pct[0], 33
        )
        plant.step(command.speed_pct, 35, duration_s=PERIOD_S)
        if plant.time_s > 400:
            misses_kw.append(abs(plant.memory.pump[0].electric_kw - command.target_kw))
    return np.mean(misses_kw), plant.truth()["travel_pct"]


def test_feed_forward_tracks_closer_with_less_travel_even_on_a_wrong_map():
    off_nameplate = PlantParameters(min_speed_kw=8.5, max_speed_kw=13.8)
    pi_miss_kw, pi_travel = follow_a_sine(Site(), off_nameplate)
    miss_kw, travel = follow_a_sine(ADAPTIVE, off_nameplate)
    assert miss_kw < pi_miss_kw < 0.25
    assert travel < pi_travel / 2
