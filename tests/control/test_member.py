"""A pool's member as its agent runs it, in plain Python, on the simulated plant."""

import math
from datetime import datetime, timezone

import numpy as np
import pytest

from heatflex.control.member.tracker import MemberTracker
from heatflex.control.pool_messages import MemberOrder
from heatflex.messages import BandGuide, Plan
from heatflex.site import change_site
from heatflex_twin.physics.plant import Plant
from tests.simulation.runs import ADAPTIVE

START = datetime(2025, 1, 20, tzinfo=timezone.utc)
# Long steps keep the tests quick. The trim is made for short ones, and the map needs none.
STEP_S, UNTRIMMED = 5.0, {"tracker.kp": 1e-6, "tracker.ki": 1e-6}


class Site:
    def __init__(self, bases_kw, reserves_kw, name="a", changes=None, guide=None):
        site = change_site(
            ADAPTIVE, {"market.pooled": True, "id": name} | UNTRIMMED | (changes or {})
        )
        self.tracker, self.plant = MemberTracker(site), Plant(site.nameplate(), START.timestamp())
        columns = {"base_kw": bases_kw, "reserve_kw": reserves_kw, "recourse_kw": reserves_kw}
        on = [kw > 0 for kw in bases_kw]
        plan = Plan(start=START, on=on, **columns, cost=0, status="optimal", band_guide=guide)
        self.tracker.follow(plan)

    def play(self, seconds, order=None, tank_c=33.0, step_s=STEP_S, demand_kw=30.0):
        """Returns the reports. Without `tank_c`, the tracker sees the true one."""
        reports = {}
        for _ in range(round(seconds / step_s)):
            pump, time_s = self.plant.memory.pump[0], self.plant.time_s
            self.tracker.take(order or MemberOrder(0.0, 0.0), True)
            seen_c = tank_c or self.plant.truth()["tank_c"]
            command = self.tracker.step(time_s, math.nan, pump.electric_kw, pump.speed_pct, seen_c)
            self.plant.step(command.speed_pct, demand_kw, duration_s=step_s)
            reports[self.tracker.report.time_s] = self.tracker.report
        return list(reports.values())


def test_the_meter_shows_what_was_announced_through_start_ramps_and_stop():
    reports = Site([0, 10.5, 12, 0], [0, 2, 0, 0]).play(3000)
    metered_kw = [report.electric_kw for report in reports]
    assert (metered_kw[0], max(metered_kw), metered_kw[-1]) == pytest.approx((0, 12, 0), abs=0.3)
    assert [report.course_kw[-1] for report in reports[:-7]] == pytest.approx(
        metered_kw[7:], abs=0.4
    )
    # Its whole reserve stands ready as its turn begins.
    assert reports[90].holds
    assert not reports[80].holds


@pytest.mark.parametrize(
    ("order", "offset_kw"),
    [(MemberOrder(0.1, 1.5), 1.5), (MemberOrder(1.0, 9.0), 2.3), (MemberOrder(-0.5), -1.0)],
    ids=["offset", "beyond its room", "older pool"],
)
def test_an_order_moves_the_meter_and_never_the_course(order, offset_kw):
    site = Site([10.5] * 2, [2.0] * 2)
    site.play(500)
    report = site.play(80, order)[-1]
    assert report.electric_kw == pytest.approx(10.5 + offset_kw, abs=0.2)
    assert report.course_kw == pytest.approx([10.5] * 8)


def test_members_with_the_same_plan_start_at_different_times():
    def start_s(name):
        reports = Site([0, 10.5], [0, 2], name).play(620, step_s=10)
        return 10 * sum(report.electric_kw < 1 for report in reports)

    assert np.ptp([start_s(name) for name in "abcdef"]) >= 90


@pytest.mark.parametrize("name", "cd")
def test_a_member_that_starts_late_does_not_undo_its_early_stop(name):
    site = Site([10.5, 10.5, 10.5, 0], [0] * 4, name)
    site.play(2500, step_s=10)
    site.tracker.member.states[0].start_delay_s = 230.0
    reports = site.play(400)
    assert [own.base_kw for own in reports] == pytest.approx(
        [own.electric_kw for own in reports], abs=0.4
    )
    assert reports[-1].electric_kw < 0.1
    assert site.tracker.member.states[0].start_delay_s == 230


def test_members_announce_the_runs_that_fill_their_tanks_and_do_not_start_together():
    guide, starts = BandGuide(k_per_kwh=1.38, shuts_off=True, fills_when_quiet=True), []
    for name in "abcd":
        reports = Site([0], [0], name, guide=guide).play(600, tank_c=30.0, demand_kw=0.0)
        metered_kw = [report.electric_kw for report in reports]
        assert [own.course_kw[-1] for own in reports[:-7]] == pytest.approx(metered_kw[7:], abs=0.5)
        assert metered_kw[-1] > 7
        starts.append(sum(kw < 1 for kw in metered_kw))
    assert np.ptp(starts) >= 6


@pytest.mark.parametrize(("late_s", "told_kw"), [(30, 0.0), (120, 10.5)])
def test_a_stop_that_is_overdue_is_expected_soon_but_not_for_ever(late_s, told_kw):
    site = Site([10.5, 10.5, 10.5, 0], [0] * 4)
    site.play(2500, step_s=10)
    while site.tracker.report.base_kw > 0 and site.tracker.state[0].on:
        site.play(5)
    for time_s in site.plant.time_s + np.arange(0, late_s, STEP_S):
        site.tracker.step(time_s, math.nan, 10.5, 35.0, 33.0)
    assert site.tracker.report.course_kw[0] > 8
    assert site.tracker.report.course_kw[-1] == pytest.approx(told_kw, abs=2.6)


def missed_share(last, reports):
    """Of the time, how often the meter was far from what the `last` report had told."""
    spells = np.searchsorted(last.later_s, [own.time_s - last.time_s for own in reports])
    told_kw = np.array(last.later_kw)[spells]
    return np.mean(np.abs(told_kw - [own.electric_kw for own in reports]) > 3)


def test_a_member_that_is_cut_off_draws_what_it_last_told():
    site = Site([0, 10.5, 10.5, 0, 0, 9], [0, 2, 2, 0, 0, 0])
    last = site.play(20)[-1]
    assert missed_share(last, site.play(4000, MemberOrder(math.nan), step_s=10)) < 0.02


@pytest.mark.parametrize("demand_kw", [15.0, 19.0], ids=["less demand", "more demand"])
def test_a_fixed_speed_unit_that_is_cut_off_keeps_to_its_switches(demand_kw):
    changes = {"heat_pump.stages_kw": [10]}
    site = Site([5.0] * 7, [1.0] * 7, changes=changes, guide=BandGuide(k_per_kwh=1.38))
    last = site.play(600, tank_c=None, step_s=10, demand_kw=17.0)[-1]
    reports = site.play(3600, MemberOrder(math.nan), None, 10, demand_kw)
    assert np.ptp([own.electric_kw for own in reports]) > 9
    assert missed_share(last, reports) < 0.02


def fixed_speed():
    changes = {"heat_pump.stages_kw": [10]}
    return Site([5.0] * 4, [1.0] * 4, changes=changes, guide=BandGuide(k_per_kwh=1.38))


def test_a_fixed_speed_unit_starts_when_told_and_then_keeps_its_minimum_run():
    site = fixed_speed()
    report = site.play(20, tank_c=31.0)[-1]
    assert (report.mean_kw, report.start_kw, report.stop_kw, report.holds) == (5, 10, 0, True)
    site.play(10, MemberOrder(0.0, 0.0, 1), tank_c=31.0)
    report = site.play(100, MemberOrder(0.0, 0.0, -1))[-1]
    assert (report.electric_kw, report.stop_kw) == pytest.approx((10, 0), abs=0.1)


def test_a_fixed_speed_unit_refuses_a_start_that_would_overheat_its_tank():
    report = fixed_speed().play(60, MemberOrder(0.0, 0.0, 1), tank_c=36.0)[-1]
    assert (report.electric_kw, report.start_kw) == (0, 0)


def test_a_cold_fixed_speed_unit_announces_its_own_start():
    reports = fixed_speed().play(100, tank_c=28.5)
    assert reports[0].course_kw[-2] == 0 < reports[0].course_kw[-1]
    assert reports[7].electric_kw == pytest.approx(reports[0].course_kw[-1], abs=0.5)
