"""Blocks that do not pay."""

import numpy as np

from heatflex.messages import Call
from heatflex.pool.coordinator import PoolCoordinator
from heatflex.pool.simulation.plans import plan_site
from heatflex.pool.steering import Steering
from heatflex.pool.worth import paying_blocks
from tests.pool.offers import MIDNIGHT, UTC, offer, product
from tests.pool.test_steering import WINDOW, request


def costly(cost_share, intervals=4):
    return offer(*[2.0] * intervals).model_copy(update={"cost_share": cost_share})


def call(*factors):
    return Call(start=MIDNIGHT, pay_factor=factors, withdrawal_risk_share=0.05)


def test_a_block_that_only_a_raised_pay_has_filled_is_left_out():
    offers = [(costly(0.5), call(1, 1, 4, 4))] * 11
    sold = paying_blocks(offer(*[20.0] * 4), offers, np.array([0, 0, 1, 1]), 0.0, 4.0)
    assert sold.reserve_kw == (20, 20, 0, 0)


def test_one_members_claim_of_a_huge_cost_does_not_stop_the_sale():
    offers = [(costly(0.2), None)] * 10 + [(costly(1e6), None)]
    sold = paying_blocks(offer(*[20.0] * 4), offers, np.arange(4), 0.0, 4.0)
    assert sold.reserve_kw == (20,) * 4


def test_the_pool_file_can_have_them_sold_all_the_same():
    def offered_kw(steering):
        coordinator = PoolCoordinator("abc", product(), UTC, steering=steering)
        for site in "abc":
            coordinator.take_offer(site, costly(0.9, 96), MIDNIGHT.timestamp() - 300)
        coordinator.close(MIDNIGHT.timestamp() - 300)
        return max(coordinator.offer_store.days[0].joined.reserve_kw)

    assert (offered_kw(Steering()), offered_kw(Steering(sell_at_a_loss=True))) == (0, 4)


def test_a_site_that_is_pushed_harder_tells_a_higher_cost_for_each_kw():
    def cost(factor):
        return factor * plan_site(request(), WINDOW, call(*[factor] * 32)).cost_share

    assert 0 < cost(1.0) < min(1.0, cost(8.0))
