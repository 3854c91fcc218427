"""A tracker on a plant whose building does not do what the plan took for granted."""

from math import nan

import numpy as np
import pandas as pd
import pytest

from heatflex.control.band_watch import is_watching
from heatflex.control.tracker import Tracker
from heatflex.messages import BandGuide
from heatflex.site import Site, change_site
from heatflex_twin.physics.plant import Plant
from tests.control.test_tracker import ADAPTIVE, plan
from tests.simulation.runs import play_hours, steady_inputs

K_PER_KWH = 3.53 * 0.0978 * 4
GUIDE = BandGuide(k_per_kwh=K_PER_KWH)
SHUTS_OFF = BandGuide(k_per_kwh=K_PER_KWH, shuts_off=True)
FILLS = BandGuide(k_per_kwh=K_PER_KWH, shuts_off=True, fills_when_quiet=True)
STEP_S = 5


def play(base_kw, demand_kw, tank_c, guide=GUIDE, site=ADAPTIVE, reserve_kw=0.0):
    """One plan that is never renewed. Both lists have an entry a quarter-hour."""
    plant, tracker, rows = Plant(site.nameplate(), 0.0, tank_c), Tracker(site), []
    tracker.follow(plan(0, base_kw, reserve_kw).model_copy(update={"band_guide": guide}))
    tracker.schedule = tracker.schedule._replace(firm_index=len(base_kw))
    while (time_s := plant.time_s) < 900 * len(base_kw):
        seen = plant.read()
        command = tracker.step(
            time_s, 0.0, seen.electric_kw[0], seen.speed_pct[0], seen.tank_c.mean()
        )
        plant.step(command.speed_pct, demand_kw[int(time_s // 900)], duration_s=STEP_S)
        draw_kw = tracker.state[0].draw_k_per_s * 3600 / K_PER_KWH * 3.53
        seen = {"tank_c": plant.truth()["tank_c"], "wants_hot_water": tracker.wants_hot_water}
        rows.append(command._asdict() | seen | {"draw_kw": draw_kw})
    return pd.DataFrame(rows)


@pytest.mark.parametrize(("base_kw", "demand_kw"), [(0, 0), (0, 15), (10.5, 35), (12.8, 50)])
def test_the_draw_is_told_from_the_tank_alone(base_kw, demand_kw):
    run = play([base_kw] * 2, [demand_kw] * 2, 35.0)
    assert run["draw_kw"].tail(120).to_numpy() == pytest.approx(demand_kw, abs=4)


def test_a_plan_that_keeps_the_band_is_followed_to_the_letter():
    case = [0, 10.5, 10.5, 10.5, 0, 0, 10.5], [22] * 7, 32.0
    watched, plain = (play(*case, guide, reserve_kw=2.3) for guide in (GUIDE, None))
    assert watched.drop(columns="draw_kw").equals(plain.drop(columns="draw_kw"))


def test_no_run_is_started_into_a_building_that_draws_nothing():
    case = [0, 10.5, 10.5, 0], [0] * 4, 35.0
    assert play(*case, None)["tank_c"].max() > 41
    run = play(*case, reserve_kw=2.3)
    assert not run["speed_pct"].any()
    assert not run["reserve_kw"].any()


def test_a_run_ends_below_the_top_when_the_building_shuts_off():
    case = [10.5] * 6, [35] * 3 + [0] * 3, 33.0
    assert play(*case, None)["tank_c"].max() > 41
    assert 37 < play(*case, SHUTS_OFF, reserve_kw=2.3)["tank_c"].max() < 38


def test_a_surge_starts_the_compressor_without_waiting_for_a_plan():
    case = [0] * 4, [0, 60, 60, 30], 34.0
    assert play(*case, None)["tank_c"].min() < 25
    assert play(*case)["tank_c"].min() > 27.7


def test_a_stop_is_put_off_while_the_pause_would_chill_the_tank():
    case = [10.5, 10.5, 0, 0, 10.5], [36] * 5, 31.0
    assert play(*case, None)["tank_c"].min() < 26
    assert play(*case)["tank_c"].min() > 27.7


def test_the_tank_is_filled_for_a_building_that_comes_back_with_a_surge():
    case = [0] * 8, [0] * 5 + [70, 60, 30], 30.0
    assert play(*case, SHUTS_OFF)["tank_c"].min() < 27
    assert play(*case, FILLS)["tank_c"].between(27.9, 38).all()


def test_a_pooled_site_gives_up_its_reserve_where_a_single_one_keeps_it():
    case = [10.5] * 3, [25] * 3, 36.4
    pooled = change_site(ADAPTIVE, {"market.pooled": True})
    single, member = (play(*case, site=site, reserve_kw=2.3) for site in (ADAPTIVE, pooled))
    assert single["reserve_kw"][1:].all()  # At the first sample the compressor still stands.
    assert member["reserve_kw"].iloc[-1] == 0
    assert member["tank_c"].max() < single["tank_c"].max()


@pytest.mark.parametrize(
    "site", [Site(), change_site(ADAPTIVE, {"tank.sensors": 2})], ids=["affine", "two sensors"]
)
def test_the_yardstick_and_a_tank_with_few_sensors_go_unwatched(site):
    assert not play([0, 0], [0, 60], 30.0, site=site)["speed_pct"].any()


def test_without_a_tank_temperature_the_plan_stands():
    tracker = Tracker(ADAPTIVE)
    tracker.follow(plan(0, [0] * 4).model_copy(update={"band_guide": GUIDE}))
    assert not any(tracker.step(time_s, 0, 0, 0, nan).speed_pct for time_s in range(0, 900, 5))


@pytest.mark.parametrize("seed", range(6))
def test_whatever_plan_and_building_do_the_minimum_times_hold(seed):
    noise = np.random.default_rng(seed)
    base_kw, demand_kw = noise.choice([0, 10.5], 16), noise.choice([0, 10, 30, 70], 16)
    run = play(base_kw.tolist(), demand_kw, 33.0, (GUIDE, FILLS)[seed % 2], reserve_kw=2.3)
    on = run["speed_pct"].to_numpy() > 0
    switches = np.flatnonzero(np.diff(on)) + 1
    assert len(switches) >= 2
    assert (np.diff(switches) * STEP_S >= np.where(on[switches[:-1]], 1800, 1500)).all()
    assert not run["reserve_kw"][~on].any()


def test_a_building_that_shuts_off_against_its_habit_leaves_the_tank_in_its_band():
    inputs = steady_inputs(ADAPTIVE, 24.0)
    index = inputs.demand.index
    surprise = (index.date == inputs.start) & (index.hour >= 3)
    inputs.demand.loc[(index.hour >= 20) | surprise, "heat_kw"] = 0.0
    summary = play_hours(ADAPTIVE, inputs, 8).summary
    assert summary.band_violation_kh_per_day < 0.01
    assert 0 < summary.delivered_share < 1
    assert summary.delivered_kwh + summary.withdrawn_kwh == pytest.approx(summary.offered_kwh)


def test_a_quiet_tank_is_filled_only_as_far_as_a_run_for_hot_water_leaves_room():
    case = [0] * 4, [0] * 4, 28.5
    spills = FILLS.model_copy(update={"spill_k": 2.5})
    assert 34 < play(*case, spills)["tank_c"].max() < 35.5 < play(*case, FILLS)["tank_c"].max()


@pytest.mark.parametrize(("tank_c", "is_asked"), [(29.5, False), (34.0, True)])
def test_a_charge_is_asked_for_only_if_the_tank_lasts_through_it(tank_c, is_asked):
    guide, tracker = GUIDE.model_copy(update={"charge_s": 900.0}), Tracker(ADAPTIVE)
    told = {"band_guide": guide, "hot_water": (False, True)}
    tracker.follow(plan(0, [10.5, 10.5], 0.0).model_copy(update=told))
    for time_s in range(0, 920, STEP_S):
        tracker.step(time_s, 0.0, 10.5, 35.0, tank_c)
    assert tracker.wants_hot_water == is_asked


@pytest.mark.parametrize(("spill_k", "is_asked"), [(0.0, True), (3.0, False)])
def test_a_charge_in_a_shut_off_waits_unless_the_tank_has_room_for_its_run(spill_k, is_asked):
    guide = SHUTS_OFF.model_copy(update={"charge_s": 900.0, "spill_k": spill_k})
    tracker, told = Tracker(ADAPTIVE), {"band_guide": guide, "hot_water": (False, True)}
    tracker.follow(plan(0, [0, 10.5], 0.0).model_copy(update=told))
    for time_s in range(0, 920, STEP_S):
        tracker.step(time_s, 0.0, 0.0, 0.0, 34.0)
    assert tracker.wants_hot_water == is_asked


def test_a_run_that_the_building_no_longer_needs_tops_up_the_cylinder_and_ends_soon():
    guide = SHUTS_OFF.model_copy(update={"charge_s": 200.0, "spill_k": 2.0})
    run = play([8.5] * 4, [30, 30, 0, 0], 32.0, guide)
    assert not run["wants_hot_water"].iloc[:360].any()
    assert run["wants_hot_water"].any()
    assert not run["wants_hot_water"].iloc[-1]
    assert run["tank_c"].max() < 34 < play([8.5] * 4, [30, 30, 0, 0], 32.0)["tank_c"].max()


def test_a_pause_ends_sooner_while_the_cylinder_lacks_heat():
    def start_c(charge_s):
        run = play([0] * 3, [25] * 3, 33.0, GUIDE.model_copy(update={"charge_s": charge_s}))
        return run["tank_c"][run["speed_pct"] > 0].iloc[0]

    assert start_c(600.0) - start_c(0.0) == pytest.approx(25 * 0.0978 * 600 / 900, abs=0.4)


@pytest.mark.parametrize(("source", "draw_kw"), [("ground", 40), ("air", 20)])
def test_the_watch_follows_the_draw_through_a_charge_and_holds_it_through_a_defrost(
    source, draw_kw
):
    cylinder = {"hot_water.volume_l": 500, "hot_water.kwh_per_day": 40}
    tracker = Tracker(change_site(ADAPTIVE, cylinder | {"heat_pump.source": source}))
    tracker.follow(plan(0, [20 / 3.53] * 2, 0.0).model_copy(update={"band_guide": GUIDE}))
    for time_s in range(0, 1210, STEP_S):
        tank_c = 33 - 40 * 0.0978 * max(0, min(time_s, 1200) - 600) / 900
        tracker.step(time_s, 0.0, 20 / 3.53, 20.0, tank_c, busy=600 <= time_s < 1200)
    assert is_watching(tracker.settings.watch, tracker.state[0])
    assert tracker.state[0].draw_k_per_s * 900 / 0.0978 == pytest.approx(draw_kw, abs=2)
