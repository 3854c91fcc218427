from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from heatflex.intervals import INTERVAL, day_start
from heatflex.pool.offers import join_offers, share_award, sides_kw, with_sides
from heatflex.pool.sharing import share_money
from tests.pool.offers import MIDNIGHT, UTC, offer, product

SIDES = arrays(
    float, st.tuples(st.integers(2, 25), st.just(2), st.just(4)), elements=st.floats(0, 5)
)


def joined(offers, rules, margin_share=0.0):
    return join_offers(offers, MIDNIGHT, len(offers[0].reserve_kw), rules, UTC, margin_share)


def test_the_offer_keeps_margin_step_and_minimum():
    offers = [offer(2.3, 2.3, 0.9, 0.9), offer(2.0, 2.0, 0.9, 0.9), offer(1.5, 1.5, 0.9, 0.9)]
    assert joined(offers, product(minimum_kw=2)).reserve_kw == (3, 3, 0, 0)


def test_offers_in_frost_count_with_what_the_defrosts_leave_of_them():
    offers = [offer(2.0, 2.0).model_copy(update={"firm_share": 0.8})] * 21
    sold = joined(offers, product())
    assert sold.reserve_kw == (32, 32)
    assert share_award(sold, offers)[0].reserve_kw == pytest.approx((2, 2))


def test_sites_take_turns_in_a_block_that_none_holds_alone():
    offers = [offer(*[2.0 * (index // 4 == turn) for index in range(16)]) for turn in range(4)] * 2
    assert joined(offers, product("fcr")).reserve_kw == (2,) * 16
    assert joined(offers[1:], product("fcr")).reserve_kw == (0,) * 16


def test_a_larger_margin_keeps_its_share_back():
    offers = [offer(1.0, 1.0)] * 50
    assert joined(offers, product()).reserve_kw == (49, 49)
    assert joined(offers, product(), 0.1).reserve_kw == (45, 45)


def test_up_and_down_are_joined_apart_only_where_the_product_sells_them_so():
    offers = [offer(1.0, skew_kw=(1.0,))] * 3 + [offer(0.5, skew_kw=(-0.5,))] * 2
    assert sides_kw(joined(offers, product("afrr")), MIDNIGHT, 1).tolist() == [[4], [1]]
    assert sides_kw(joined(offers, product("fcr")), MIDNIGHT, 1).tolist() == [[1], [1]]


@pytest.mark.parametrize(("day", "first"), [(date(2025, 3, 30), 12), (date(2025, 10, 26), 20)])
def test_blocks_follow_the_clock_when_it_changes(day, first):
    zone, count = ZoneInfo("Europe/Berlin"), first + 80
    start = day_start(day, zone)
    offers = [offer(0.0, *[2.0] * (count - 1), start=start)] * 2
    sold = join_offers(offers, start, count, product("fcr"), zone)
    assert sold.reserve_kw == (0,) * first + (2,) * 80


def test_a_site_that_starts_later_is_awarded_its_own_intervals():
    offers = [offer(2, 2, 2, 2), offer(2, 2, 2, 2), offer(2, 2, start=MIDNIGHT + 2 * INTERVAL)]
    awards = share_award(offer(0, 0, 2, 1), offers)
    assert [award.reserve_kw for award in awards] == [(0, 0, 1, 0.5)] * 2 + [(1, 0.5)]


@given(SIDES, st.sampled_from([0, 0.1, 0.3]), st.floats(0, 1))
def test_any_award_is_held_without_any_one_site(sides, margin_share, taken):
    offers = [with_sides(offer(), own) for own in sides]
    award = joined(offers, product("afrr", block_min=30), margin_share).awarded([taken] * 4)
    sold_kw = sides_kw(award, MIDNIGHT, 4)
    held_kw = np.array([sides_kw(a, MIDNIGHT, 4) for a in share_award(award, offers, margin_share)])
    assert (held_kw <= sides + 1e-9).all()
    for lost in range(len(sides)):
        alive_kw = np.delete(held_kw, lost, axis=0)
        assert (alive_kw.sum(axis=0) >= sold_kw - 1e-6).all()


def test_spare_offers_cover_the_loss_of_the_largest_tenth():
    offers = [offer(size) for size in np.linspace(0.4, 2.3, 40)]
    held_kw = sorted(a.reserve_kw[0] for a in share_award(offer(30), offers, 0.1))
    assert sum(held_kw[:-4]) == pytest.approx(30)


def test_even_without_a_margin_the_awards_outlast_a_lost_tenth_and_some_withdrawals():
    held_kw = [own.reserve_kw[0] for own in share_award(offer(68), [offer(1.0)] * 100)]
    assert sum(held_kw[15:]) == pytest.approx(68)


def test_money_goes_by_weight_and_none_is_lost():
    delivered, awarded = np.array([[3.0, 0, 0], [1, 0, 0]]), np.array([[3.0, 0, 0], [3, 1, 0]])
    assert share_money(np.array([8.0, 1, 4]), delivered, awarded).tolist() == [8, 5]
