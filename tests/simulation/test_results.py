import numpy as np
import pandas as pd
import pytest

from heatflex.accounting.decisions import DecisionLog
from heatflex.accounting.results import count_results
from heatflex.accounting.trace import TRACE
from heatflex.intervals import utc
from heatflex.messages import Offer, Plan
from heatflex.site import Site, change_site


def hour(signal=None, gain=1.0, late=0):
    """At 10 kW, answering a reserve of 2 kW with `gain`, `late` samples after it is asked."""
    time_s = np.arange(361) * 10.0
    signal = np.sin(time_s / 50) if signal is None else signal + 0 * time_s
    trace = pd.DataFrame(0.0, index=range(361), columns=list(TRACE))
    trace = trace.assign(time_s=time_s, signal=signal, base_kw=10.0, reserve_kw=2.0)
    trace["electric_kw"] = 10 + 2 * gain * trace["signal"].shift(late, fill_value=0)
    trace = trace.assign(controlled=1.0, running=1.0, tank_c=33.0, supply_c=33.0)
    return trace.assign(electric_kwh=time_s / 360, demand_kwh=time_s / 100, served_kwh=time_s / 125)


def summary_of(trace, award_kw=2.0, plans=(), **keys):
    decisions = DecisionLog()
    decisions.add_offer(Offer(start=utc(0), reserve_kw=[award_kw] * 4))
    for plan in plans:
        decisions.add_plan(plan)
    site = change_site(Site(), {key.replace("__", "."): value for key, value in keys.items()})
    return count_results(site, trace, decisions).summary


def counted(**changes):
    """An hour that tracks its reserve exactly, but for `changes` in 00:15-00:30."""
    trace = hour()
    for name, step in changes.items():
        trace.loc[90:179, name] += step
    return summary_of(trace)


def test_the_figures_of_a_steady_hour():
    summary = counted()
    assert summary.flexible_share == pytest.approx(2 * 2 / 10)
    assert summary.net_cost == pytest.approx(4 * (10 - 1.5 * 2))
    assert summary.unserved_share == pytest.approx(0.2)
    assert summary.delivered_share == 1


@pytest.mark.parametrize(
    ("change", "share"),
    [
        ({"electric_kw": 0.99}, 1.0),
        ({"electric_kw": 1.01}, 0.75),
        ({"controlled": -1}, 0.75),
        ({"running": -1}, 0.75),
        ({"reserve_kw": -2}, 0.75),
    ],
)
def test_an_interval_is_delivered_only_if_held_and_tracked(change, share):
    assert counted(**change).delivered_share == share


@pytest.mark.parametrize("step_k", [7.0, -7.0])
def test_band_violation_counts_both_sides(step_k):
    assert counted(tank_c=step_k).band_violation_kh_per_day == pytest.approx(2 * 0.25 * 24)


def test_a_cold_supply_counts_though_the_tank_is_in_its_band():
    summary = counted(supply_c=-7.0)
    assert (summary.band_violation_kh_per_day, summary.lowest_supply_c) == (0, 26)
    assert summary.supply_shortfall_kh_per_day == pytest.approx(2 * 0.25 * 24)


def test_the_supply_may_be_cold_while_the_building_asks_for_nothing():
    summary = summary_of(hour().assign(supply_c=20.0, demand_kwh=0.0))
    assert (summary.supply_shortfall_kh_per_day, summary.lowest_supply_c) == (0, None)


def test_a_reserve_that_is_given_up_is_scored_against_its_award():
    trace = hour(late=1)
    assert summary_of(trace).score == pytest.approx(1, abs=0.01)
    trace.loc[180:, ["reserve_kw", "electric_kw"]] = 0.0, 10.0
    assert summary_of(trace).score == pytest.approx(0.5, abs=0.03)
    trace[["reserve_kw", "electric_kw"]] = 0.0, 10.0
    given_up = summary_of(trace)
    assert (given_up.scored_hours, given_up.score) == pytest.approx((1, 0))


def test_what_a_plan_withdrew_is_neither_delivered_nor_paid_though_the_plant_followed():
    powers = {"base_kw": [10], "reserve_kw": [2], "recourse_kw": [0]}
    plan = Plan(start=utc(900), on=[True], cost=0, status="optimal", withdrawn_kw=2, **powers)
    summary = summary_of(hour(), plans=[plan], market__product="fcr", market__reserve_per_mwh=2000)
    assert (summary.delivered_kwh, summary.withdrawn_kwh) == (1.5, 0.5)
    assert (summary.bill.reserves, summary.bill.penalties) == pytest.approx((3, 1))


def test_a_quarter_hour_in_which_the_plant_was_handed_back_is_withdrawn():
    assert counted(controlled=-1).withdrawn_kwh == 0.5


def test_a_quarter_hour_with_a_gap_in_the_signal_is_withdrawn():
    trace = hour()
    trace.loc[100:110, ["signal", "electric_kw"]] = np.nan, 10.0
    summary = summary_of(trace)
    assert (summary.delivered_kwh, summary.withdrawn_kwh) == (1.5, 0.5)


MILD = np.random.default_rng(0).uniform(-0.12, 0.12, 361)


@pytest.mark.parametrize("signal", [MILD, 0.1], ids=["moving", "standing"])
@pytest.mark.parametrize(
    ("gain", "share"), [(-1, 0), (0, 0), (0.65, 0), (0.75, 1), (1.25, 1), (1.35, 0)]
)
def test_a_mild_signal_has_to_be_answered_in_proportion(signal, gain, share):
    assert summary_of(hour(signal, gain)).delivered_share == share


@pytest.mark.parametrize(("product", "share"), [("fcr", 0), ("fcr-n", 1), ("paper", 1)])
def test_the_answer_may_take_the_products_activation_time(product, share):
    signal = np.random.default_rng(0).uniform(-0.2, 0.2, 361)
    assert summary_of(hour(signal, late=6), market__product=product).delivered_share == share


@pytest.mark.parametrize(("size", "share"), [(0, 1), (0.1, 1), (0.2, 0)])
def test_an_hour_that_asks_next_to_nothing_needs_no_answer(size, share):
    assert summary_of(hour(size * MILD, gain=0)).delivered_share == share


def test_quarter_hours_that_were_given_up_do_not_spoil_the_rest_of_their_hour():
    trace = hour(MILD)
    trace.loc[90:, ["reserve_kw", "electric_kw"]] = 0.0, 10.0
    assert summary_of(trace).delivered_share == 0.25


@pytest.mark.parametrize("size", [0.1, 1, 10])
@pytest.mark.parametrize(("off_kw", "share"), [(0.29, 1), (0.31, 0)])
def test_the_tolerance_for_a_small_reserve_scales_with_the_plant(size, off_kw, share):
    trace = hour(gain=0.2).assign(reserve_kw=0.4)
    trace["electric_kw"] += off_kw
    trace[["base_kw", "reserve_kw", "electric_kw"]] *= size
    powers = ("min_kw", "max_kw", "min_speed_kw", "max_speed_kw")
    keys = {f"heat_pump__{name}": size * getattr(Site().heat_pump, name) for name in powers}
    keys |= {"reserve__min_kw": 0.4 * size, "reserve__max_kw": 2.3 * size}
    assert summary_of(trace, 0.4 * size, **keys).delivered_share == share
