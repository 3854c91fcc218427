"""The Nordic reserves for disturbances: one direction each, and within seconds."""

from dataclasses import replace

import numpy as np
import pytest

from heatflex.market.product import load_product
from heatflex.planning.controllers import Bidder
from heatflex.site import Site, change_site
from tests.planning.cases import MIDNIGHT, learned_forecast, tank
from tests.simulation.runs import play_hours, steady_inputs

FAST = {
    "heat_pump.dead_time_s": 0.5, "heat_pump.power_lag_s": 1.0, "heat_pump.ramp_pct_per_s": 5.0,
}  # fmt: skip
SIDES = [("fcr-d-up", -1), ("fcr-d-down", 1)]


def selling(product, policy="adaptive", plant=FAST):
    market = {"market.product": product, "market.reserve_per_mwh": 100, "planner.policy": policy}
    return change_site(Site(), market | plant | {"timezone": "Europe/Stockholm"})


def test_each_is_activated_linearly_on_its_own_side_of_the_normal_band():
    hz = np.array([49.0, 49.5, 49.7, 49.9, 50.0, 50.1, 50.2, 50.5, 51.0, np.nan])
    up, down = (load_product(name).inside_signal(hz) for name, _ in SIDES)
    np.testing.assert_allclose(up, [-1, -1, -0.5, 0, 0, 0, 0, 0, 0, np.nan])
    np.testing.assert_allclose(down, [0, 0, 0, 0, 0, 0, 0.25, 1, 1, np.nan])


@pytest.mark.parametrize("policy", ["affine", "adaptive"])
@pytest.mark.parametrize(("product", "side"), SIDES)
def test_a_bid_sells_that_direction_alone(product, side, policy):
    forecast = learned_forecast(36.0, 1.5, MIDNIGHT)
    plan = Bidder(selling(product, policy)).bid(forecast, tank(), intervals=12)
    reserve_kw, base_kw = np.array(plan.reserve_kw), np.array(plan.base_kw)
    assert reserve_kw.mean() > 0.5
    np.testing.assert_allclose(plan.skew_kw, side * reserve_kw, atol=1e-5)
    called_kw = (base_kw + 2 * side * reserve_kw)[reserve_kw > 0]
    assert 8.2 - 1e-5 <= called_kw.min() <= called_kw.max() <= 12.8 + 1e-5


@pytest.mark.parametrize("policy", ["affine", "adaptive"])
def test_the_reference_compressor_is_too_slow_and_the_bid_says_so(policy):
    site = selling("fcr-d-up", policy, plant={})
    plan = Bidder(site).bid(learned_forecast(36.0, 1.5, MIDNIGHT), tank(), intervals=12)
    assert not any(plan.reserve_kw)
    assert "too slow for 4.6 kW of fcr-d-up: within the 7.5 s" in plan.warnings[0]


def played(product, signal):
    site = selling(product)
    inputs = steady_inputs(site, 36.0)
    return play_hours(site, replace(inputs, signal_days=signal[None]), 3)


@pytest.mark.parametrize(("product", "side"), SIDES)
def test_a_disturbance_is_answered_and_the_direction_is_paid_once(product, side):
    signal = np.zeros(43200)
    signal[np.arange(43200) % 1800 // 60 == 10] = side  # Two minutes in each hour.
    results = played(product, signal)
    called = results.tracking.query("signal != 0 and reserve_kw > 0")
    answer = (called["electric_kw"] - called["base_kw"]) / called["reserve_kw"]
    assert answer.median() == pytest.approx(side, abs=0.1)
    assert results.summary.delivered_share == 1
    sold_kwh = (results.intervals["offered_kw"] + side * results.intervals["skew_kw"]).sum() / 4
    assert results.summary.bill.reserves == pytest.approx(sold_kwh * 100 / 1000)
    assert "hardly called" not in " ".join(results.summary.notes)


def test_a_calm_run_says_that_it_shows_no_answer():
    summary = played("fcr-d-down", np.zeros(43200)).summary
    assert summary.delivered_kwh > 0
    assert "hardly called" in " ".join(summary.notes)
