"""The grid operator's limit in plans and in closed loop."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from heatflex.equipment.grid_limit import limited_pct, power_range_of
from heatflex.errors import InputError
from heatflex.messages import GridLimit, Offer
from heatflex.planning import Bidder, Dispatcher
from heatflex.planning.problem import LIMITED
from heatflex.simulation.grid_limits import LimitWindow, PlayedLimits
from heatflex.site import change_site
from tests.backup.test_second_source import BOILER, HEATER
from tests.planning.cases import MIDNIGHT, learned_forecast, tank
from tests.simulation.runs import ADAPTIVE, play_hours, steady_inputs

STAGED = change_site(ADAPTIVE, {"heat_pump.stages_kw": [6, 12], "tank.volume_l": 5000})


def limited(limit_kw, from_h, to_h=None, **state):
    end = None if to_h is None else MIDNIGHT + timedelta(hours=to_h)
    limit = GridLimit(start=MIDNIGHT + timedelta(hours=from_h), end=end, limit_kw=limit_kw)
    return tank(grid_limits=(limit,), **state)


def play(site, demand_kw, limit, notice_h=0.0, hours=4, **options):
    limits = PlayedLimits.parse([limit], notice_h)
    inputs = replace(steady_inputs(site, demand_kw), grid_limits=limits)
    return play_hours(site, inputs, hours, **options)


@pytest.mark.parametrize("text", ["17-19=4", "17:00-17:00=4", "25:00-26:00=4", "1:00-2:00=-1"])
def test_a_limit_that_cannot_be_read_is_refused_with_an_example(text):
    with pytest.raises(InputError, match=r"17:00-19:00=4\.2"):
        LimitWindow.parse(text)


def test_a_limit_goes_by_the_local_clock_across_midnight_and_a_clock_change():
    zone = ZoneInfo("Europe/Berlin")
    limit = LimitWindow.parse("2025-03-29T23:00-04:00 = 4,2 kW").on(date(2025, 3, 29), zone)
    assert (limit.end - limit.start, limit.limit_kw) == (timedelta(hours=4), 4.2)
    played, now = PlayedLimits.parse(["23:00-04:00=4"]), datetime(2025, 1, 2, 1, tzinfo=zone)
    assert [known.end for known in played.known(now, zone)] == [None]
    assert not played.known(now.replace(hour=22, minute=59), zone)


@pytest.mark.parametrize("stages_kw", [[], [6, 12], [7], [4, 9, 12]])
def test_the_set_point_under_a_limit_never_draws_more_than_that(stages_kw):
    site = change_site(ADAPTIVE, {"heat_pump.stages_kw": stages_kw} if stages_kw else {})
    unit = power_range_of(site)
    for limit_kw in np.random.default_rng(0).uniform(0, 14, 200):
        pct = limited_pct(unit, unit.max_speed_pct, limit_kw)
        stage = round(pct * len(stages_kw) / 100)
        drawn_kw = [0, *stages_kw][stage] if stages_kw else (pct > 0) * (8 + (pct - 20) / 6)
        assert drawn_kw <= limit_kw
        assert (pct > 0) == (limit_kw >= unit.min_speed_kw)


@pytest.mark.parametrize("policy", ["adaptive", "affine"])
@pytest.mark.parametrize("limit_kw", [4.2, 11.0])
def test_a_bid_keeps_base_load_and_reserve_within_an_announced_limit(policy, limit_kw):
    site = change_site(ADAPTIVE, {"planner.policy": policy})
    plan = Bidder(site).bid(learned_forecast(25.0), limited(limit_kw, 2, 3), intervals=20)
    assert plan.status != "fallback" and sum(plan.reserve_kw) > 0
    assert max(np.add(plan.base_kw, plan.reserve_kw)[8:12]) <= limit_kw + 1e-6


@pytest.mark.parametrize(("limit_kw", "kept_kw"), [(13.0, 2.3), (11.0, 1.5), (8.5, 0), (4.2, 0)])
def test_a_dispatch_withdraws_what_a_limit_makes_impossible_and_no_more(limit_kw, kept_kw):
    state, award = limited(limit_kw, 0, running=True), Offer(start=MIDNIGHT, reserve_kw=[2.3] * 4)
    plan = Dispatcher(ADAPTIVE).dispatch(learned_forecast(34.0), state, award)
    assert (plan.reserve_kw[0], plan.withdrawn_kw) == pytest.approx((kept_kw, 2.3 - kept_kw))
    assert (LIMITED in plan.warnings) == (kept_kw < 2.3)


@pytest.mark.parametrize(
    ("site", "demand_kw", "limit_kw"),
    [(BOILER, 37, 4.2), (HEATER, 60, 16.0), (HEATER, 12, 4.2), (STAGED, 34, 9.0)],
    ids=["boiler", "heater", "heater alone", "stages"],
)
def test_a_limit_without_notice_binds_at_once(site, demand_kw, limit_kw):
    results = play(site, demand_kw, f"01:07-02:30={limit_kw}")
    table, summary = results.intervals, results.summary
    assert results.tracking.between_time("01:08", "02:29")["electric_kw"].max() <= limit_kw + 0.25
    assert summary.grid_limit_h == pytest.approx(83 / 60) and summary.over_grid_limit_kwh < 0.05
    assert (table["withdrawn_kw"] == table["offered_kw"]).iloc[4:10].all()
    assert table["electric_kw"].iloc[10:].max() > limit_kw
    assert not [text for text in summary.warnings if "by itself" in text or "did not" in text]
    if site is BOILER:
        assert table["offered_kw"].iloc[4:10].all() and table["delivered_kw"].iloc[-4:].all()
        assert summary.unserved_share == 0 and table["tank_c"].min() > 27.9


def test_with_notice_the_tank_is_filled_and_nothing_has_to_be_withdrawn():
    late, early = (play(ADAPTIVE, 22, "02:00-03:00=4.2", notice_h) for notice_h in (0, 12))
    assert early.intervals["tank_c"].iloc[7] > 36
    assert early.summary.withdrawn_kwh == 0 < late.summary.withdrawn_kwh
    assert early.summary.unserved_share == 0 and early.summary.shortest_run_s >= 1800


def test_a_site_may_put_its_minimum_run_before_the_limit():
    careful = change_site(ADAPTIVE, {"grid_limit.cuts_minimum_run": False})
    runs = [play(site, 37, "00:05-00:45=4.2", hours=1, tank_c=29.0) for site in (ADAPTIVE, careful)]
    running = [run.tracking["electric_kw"].iloc[:270].gt(2).sum() * 10 for run in runs]
    assert running == pytest.approx([300, 1500], abs=30)


def test_a_building_that_a_limit_leaves_cold_is_told_why():
    summary = play(ADAPTIVE, 37, "00:30-03:30=4.2").summary
    assert summary.over_grid_limit_kwh < 0.05 and "limit of 4.2 kW" in summary.cold_building
