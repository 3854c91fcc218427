from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.planning.adaptive.bidding import TOO_SMALL
from heatflex.simulation.loop import simulate
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site, change_site
from tests.simulation.runs import ADAPTIVE, play_hours, steady_inputs

KWH_PER_K = 0.25 / 0.0978
BOTH_POLICIES = pytest.mark.parametrize("site", [Site(), ADAPTIVE], ids=["affine", "adaptive"])


@pytest.fixture(scope="module")
def days():
    inputs = synthetic_inputs(Site(), days=1)
    return {site.planner.policy: simulate(site, inputs, 1) for site in (Site(), ADAPTIVE)}


@pytest.mark.parametrize("policy", ["affine", "adaptive"])
def test_a_day_sells_reserves_and_keeps_the_building_warm(days, policy):
    summary = days[policy].summary
    assert summary.flexible_share > 0.05
    assert summary.delivered_share > 0.99
    assert summary.score > 0.85
    assert summary.unserved_share < 0.001
    assert summary.shortest_run_s >= 1800
    assert summary.shortest_pause_s >= 1500
    assert summary.fallback_plans == 0


def test_adaptive_sells_twice_the_reserve_with_less_travel(days):
    affine, adaptive = days["affine"].summary, days["adaptive"].summary
    assert adaptive.flexible_share > 2 * affine.flexible_share
    assert adaptive.net_cost < 0.95 * affine.net_cost
    assert adaptive.travel_pct_per_day < affine.travel_pct_per_day
    assert adaptive.band_violation_kh_per_day <= 0.1


def test_the_tanks_energy_balances(days):
    table = days["affine"].intervals
    lost_kw = 0.008 * (table["tank_c"].rolling(2).mean() - 18)
    stored_kwh = table["tank_c"].diff() * KWH_PER_K
    net_kwh = (table["heat_kw"] - table["served_kw"] - lost_kw) / 4
    assert (stored_kwh - net_kwh).abs().max() < 0.002


@pytest.mark.parametrize(("day", "intervals"), [(date(2025, 3, 30), 92), (date(2025, 10, 26), 100)])
@BOTH_POLICIES
def test_a_clock_change_day_is_bid_and_played_whole(site, day, intervals):
    site = change_site(site, {"timezone": "Europe/Zurich", "planner.solver": "highs"})
    results = simulate(site, steady_inputs(site, 36, day), 1)
    table = results.intervals
    assert (len(table), len(results.tracking)) == (intervals, intervals * 90)
    assert (f"{table.index[0]:%H:%M}", f"{table.index[-1]:%H:%M}") == ("00:00", "23:45")
    assert table["delivered_kw"].iloc[-4:].sum() > 0
    assert results.summary.delivered_share == 1


@BOTH_POLICIES
def test_a_tank_at_20_degrees_is_heated_at_full_power(site):
    table = play_hours(site, steady_inputs(site, 30), 4, tank_c=20).intervals
    assert table["base_kw"].iloc[0] == pytest.approx(12.8)
    assert table["offered_kw"].iloc[0] == 0
    assert table["served_kw"].iloc[0] < 25
    assert table["tank_c"].iloc[6:].between(27.5, 38.5).all()


@BOTH_POLICIES
def test_a_tank_at_45_degrees_cools_before_the_compressor_runs(site):
    results = play_hours(site, steady_inputs(site, 20), 3, tank_c=45)
    table = results.intervals
    assert table["electric_kw"].iloc[:3].sum() == 0
    assert table["tank_c"].iloc[0] == pytest.approx(45 - 0.0978 * 20.2 * 4 / 3, abs=0.02)
    assert table["tank_c"].iloc[4:].between(27.5, 38.5).all()
    assert results.summary.band_violation_kh_per_day > 0
    assert TOO_SMALL not in results.summary.warnings


@BOTH_POLICIES
def test_without_demand_nothing_is_offered_and_the_tank_keeps_its_band(site):
    summary = play_hours(site, steady_inputs(site, 0), 6).summary
    assert (summary.offered_kwh, summary.flexible_share, summary.scored_hours) == (0, 0, 0)
    assert (summary.unserved_share, summary.band_violation_kh_per_day) == (0, 0)


@BOTH_POLICIES
def test_a_demand_beyond_the_plant_gets_full_power_and_shows_as_unserved(site):
    results = play_hours(site, steady_inputs(site, 60), 6)
    settled = results.intervals.iloc[8:]
    assert settled["offered_kw"].sum() == 0
    assert settled["electric_kw"].to_numpy() == pytest.approx(13.0, abs=0.1)
    assert settled["served_kw"].to_numpy() == pytest.approx(settled["heat_kw"], abs=0.3)
    assert 0.08 < results.summary.unserved_share < 0.2


def test_a_six_hour_gap_in_demand_is_not_taken_for_zero():
    inputs = steady_inputs(ADAPTIVE, 30)
    gap = inputs.day_start() + timedelta(hours=1), inputs.day_start() + timedelta(hours=6.75)
    inputs.demand.loc[gap[0] : gap[1], "heat_kw"] = np.nan
    results = play_hours(ADAPTIVE, inputs, 13)
    assert results.intervals["demand_kw"].to_numpy() == pytest.approx(30)
    assert results.intervals["forecast_kw"].to_numpy() == pytest.approx(30, abs=0.5)
    assert any("gaps of 6 h" in warning for warning in results.summary.warnings)


def test_halving_the_twins_step_barely_moves_the_result():
    inputs = steady_inputs(Site(), 35)
    whole, half = (play_hours(Site(), inputs, 4, steps_per_tick=n).summary for n in (1, 2))
    assert half.heat_kwh != whole.heat_kwh
    assert half.electric_kwh == pytest.approx(whole.electric_kwh, rel=0.01)
    assert half.flexible_share == pytest.approx(whole.flexible_share, rel=0.01)
    assert half.score == pytest.approx(whole.score, abs=0.01)


def test_changing_the_future_changes_nothing_before_it(days):
    inputs = synthetic_inputs(ADAPTIVE, days=1)
    noon = inputs.day_start() + timedelta(hours=12)
    demand, signal = inputs.demand.copy(), inputs.signal_days.copy()
    demand.loc[noon:, "heat_kw"] *= 0.3
    signal.ravel()[21600:] = 1.0
    changed = simulate(ADAPTIVE, replace(inputs, demand=demand, signal_days=signal), 1).intervals
    # An hour's pay follows its score, whose last windows reach into the next hour.
    mornings = (
        t.iloc[:48].drop(columns="reserve_pay") for t in (changed, days["adaptive"].intervals)
    )
    pd.testing.assert_frame_equal(*mornings)
    assert changed["offered_kw"].equals(days["adaptive"].intervals["offered_kw"])


def test_failing_solves_never_stop_a_run():
    site = change_site(Site(), {"planner.deadline_s": 1e-9})
    summary = simulate(site, steady_inputs(site, 25), 1).summary
    assert (summary.fallback_plans, summary.offered_kwh) == (96, 0)
    assert summary.unserved_share < 1e-4
    assert any("safe plan" in warning for warning in summary.warnings)


def test_a_run_beyond_the_demand_is_refused_with_what_it_covers():
    with pytest.raises(InputError, match=r"covers 2025-01-10 00:00 to 2025-01-23 00:00.*--start"):
        simulate(Site(), steady_inputs(Site(), 25), 5)


def test_signal_days_replay_by_the_local_clock_and_repeat():
    site = change_site(Site(), {"timezone": "Europe/Zurich"})
    numbered = np.arange(2 * 43200.0).reshape(2, -1)
    inputs = replace(steady_inputs(site, 25, date(2025, 3, 30)), signal_days=numbered)
    moments = ["2025-03-30 03:00+02:00", "2025-03-31 00:00:02+02:00", "2025-04-01 00:00+02:00"]
    times_s = np.array([pd.Timestamp(moment).timestamp() for moment in moments])
    assert inputs.signal(times_s).tolist() == [3 * 1800, 43201, 0]
