"""Calls, and what the sites' bids make of them."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatflex.connectors.mqtt_messages import WireCall
from heatflex.intervals import INTERVAL, day_start, intervals_between
from heatflex.market.calendar import Window
from heatflex.messages import Call, SignalStatistics
from heatflex.pool.offers import join_offers
from heatflex.pool.simulation.plans import BidRequest, plan_site
from heatflex.pool.steering import Caller, Steering
from heatflex.site import change_site
from tests.planning.cases import learned_forecast, tank
from tests.pool.offers import MIDNIGHT, UTC, offer, offers_in_waves, product
from tests.simulation.runs import ADAPTIVE

PJM = change_site(ADAPTIVE, {"market.product": "pjm"})
WINDOW = Window(MIDNIGHT, MIDNIGHT + 32 * INTERVAL, MIDNIGHT)


def caller(sites=20, start=MIDNIGHT, intervals=32, zone=UTC, most=4.0, name="pjm", step_kw=10.0):
    rules = product(name, minimum_kw=step_kw, step_kw=step_kw)
    return Caller(sites, start, intervals, rules, zone, 0.15, Steering(most_pay_factor=most))


def request(demand_kw=22.0):
    forecast = learned_forecast(demand_kw, intervals=48)
    return BidRequest(PJM, forecast, tank(), SignalStatistics(), None)


def test_like_sites_fill_the_blocks_only_when_they_are_steered():
    def sold_share(most):
        steered = caller(most=most)
        offers = offers_in_waves(
            steered, lambda wave, call: [plan_site(request(), WINDOW, call)] * len(wave)
        )
        joined = join_offers(offers, MIDNIGHT, 32, steered.product, UTC, steered.margin_share)
        return np.mean(np.array(joined.reserve_kw) > 0)

    assert sold_share(most=1) < 0.5
    assert sold_share(most=4) >= 0.9


def test_a_site_offers_where_the_call_pays():
    call = Call(start=MIDNIGHT, pay_factor=[0.0] * 16 + [3.0] * 16, withdrawal_risk_share=0.05)
    reserve_kw = plan_site(request(), WINDOW, call).reserve_kw
    assert sum(reserve_kw[:16]) == 0 < sum(reserve_kw[16:])


def test_a_site_that_may_withdraw_offers_more():
    call = Call(start=MIDNIGHT, pay_factor=[2.0] * 32, withdrawal_risk_share=0.05)
    strict = call.model_copy(update={"withdrawal_risk_share": 0.0005})
    free, bound = (plan_site(request(36.0), WINDOW, terms) for terms in (call, strict))
    assert sum(free.reserve_kw) > sum(bound.reserve_kw)
    assert bound.outlook.withdrawn_share <= 0.0005 < free.outlook.withdrawn_share <= 0.05


def test_turns_that_all_change_at_once_are_paid_to_overlap():
    early, late = offer(*[2.0] * 16, *[0.0] * 16), offer(*[0.0] * 16, *[2.0] * 16)
    factors = caller().call([early, late] * 5, 10).pay_factor
    assert factors[15] == factors[16] == 4
    assert factors[8] < 1


def test_the_waves_hold_every_site_once_and_change_from_day_to_day():
    today, tomorrow = (caller(95, MIDNIGHT + timedelta(days=d)).waves() for d in (0, 1))
    assert sorted(place for wave in today for place in wave) == list(range(95))
    assert today != tomorrow


@pytest.mark.parametrize("day", [date(2025, 3, 30), date(2025, 10, 26)])
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    called=st.integers(1, 20),
    density=st.sampled_from([0.0, 0.3, 1.0]),
    step_kw=st.sampled_from([0.0, 5.0, 1000.0]),
    name=st.sampled_from(["paper", "pjm", "afrr"]),
    most=st.floats(1, 10),
)
def test_any_offers_give_a_call_that_can_be_sent(day, seed, called, density, step_kw, name, most):
    zone, noise = ZoneInfo("Europe/Berlin"), np.random.default_rng(seed)
    start = day_start(day, zone)
    count = intervals_between(start, day_start(day + timedelta(days=1), zone))
    offers = [offer(*2.3 * (noise.random(count) < density), start=start) for _ in range(called)]
    call = caller(20, start, count, zone, most, name, step_kw).call(offers, called)
    factors = WireCall(**dict(call)).pay_factor
    assert len(factors) == count
    assert most**-0.5 - 1e-3 <= min(factors) <= max(factors) <= most + 1e-3
