import math
from datetime import timedelta

import pytest

from heatflex.accounting.delivery import delivery_rule
from heatflex.control.pool_messages import MemberReport
from heatflex.errors import InputError
from heatflex.intervals import INTERVAL
from heatflex.pool.coordinator import LATE_WAIT_S, PoolCoordinator
from heatflex.pool.delivery_counter import DeliveryCounter
from heatflex.pool.offer_store import OfferStore
from heatflex.pool.waves import LAST_CALL_S
from heatflex.site import Site
from tests.pool.offers import MIDNIGHT, UTC, offer, product

RULES = product(closing_zone=None)
CLOSES_S = RULES.closes_at(MIDNIGHT.date(), UTC).timestamp()
DAY_S = MIDNIGHT.timestamp()
LEVEL = offer(*[2.0] * 96)


def coordinator_with(offers, now_s=CLOSES_S - 300):
    coordinator = PoolCoordinator("abc", RULES, UTC)
    for site, own in offers.items():
        coordinator.take_offer(site, own, now_s)
    return coordinator


def awarded(offers=None):
    coordinator = coordinator_with(offers or dict.fromkeys("abc", LEVEL))
    coordinator.close(CLOSES_S)
    coordinator.take_award(coordinator.offer_store.days[0].joined)
    return coordinator


def report(coordinator, sites, time_s, holds=True):
    for site in sites:
        coordinator.take_report(site, MemberReport(time_s, 10.0, 10.0, holds))


def test_the_pool_offers_as_soon_as_every_site_has():
    coordinator = coordinator_with(dict.fromkeys("abc", LEVEL))
    assert coordinator.close(CLOSES_S - 299)
    assert coordinator.offer_store.days[0].joined.reserve_kw == (4,) * 96
    assert not coordinator.close(CLOSES_S)


def test_a_silent_site_is_awaited_until_a_minute_before_closing_and_then_gets_nothing():
    coordinator = coordinator_with(dict.fromkeys("ab", LEVEL))
    assert not coordinator.close(CLOSES_S - 61)
    assert coordinator.close(CLOSES_S - 60)
    coordinator.take_offer("c", LEVEL, CLOSES_S)
    coordinator.take_award(coordinator.offer_store.days[0].joined)
    awards = coordinator.offer_store.days[0].awards
    assert {site: max(own.reserve_kw) for site, own in awards.items()} == {"a": 2, "b": 2, "c": 0}


def test_a_day_that_has_begun_is_offered_from_its_next_whole_block():
    rest = offer(*[2.0] * 92, start=MIDNIGHT + 4 * INTERVAL)
    coordinator = coordinator_with(dict.fromkeys("ab", rest), DAY_S + 3500)
    assert not coordinator.close(DAY_S + 3501)
    assert coordinator.close(DAY_S + 3500 + LATE_WAIT_S)
    assert coordinator.offer_store.days[0].joined.reserve_kw == (0,) * 6 + (2,) * 90


def test_an_award_is_cut_to_the_offer_and_final():
    coordinator = coordinator_with(dict.fromkeys("abc", LEVEL))
    coordinator.close(CLOSES_S)
    coordinator.take_award(offer(9.0, 2.0))
    coordinator.take_award(LEVEL)
    assert coordinator.offer_store.days[0].award.reserve_kw[:3] == (4, 2, 0)
    assert coordinator.offer_store.days[0].awards["a"].reserve_kw[:3] == (2, 1, 0)


def test_a_site_is_counted_on_from_the_first_second_of_its_turn():
    coordinator = awarded({"a": LEVEL, "b": LEVEL, "c": offer(0, 0, *[2.0] * 94)})
    report(coordinator, "ab", DAY_S + 1795)
    report(coordinator, "c", DAY_S + 1795, holds=False)
    assert coordinator.control.sample(DAY_S + 1800).members.holds.all()


def test_pay_goes_to_those_who_held_their_reserve_and_answered():
    names = "abcde"
    coordinator = PoolCoordinator(names, RULES, UTC)
    for name in names:
        coordinator.take_offer(name, LEVEL, CLOSES_S - 300)
    coordinator.close(CLOSES_S)
    coordinator.take_award(coordinator.offer_store.days[0].joined)
    counter = DeliveryCounter(names, [delivery_rule(Site())] * len(names))
    report(coordinator, names, DAY_S - 1)
    for time_s in range(int(DAY_S), int(DAY_S) + 900, 10):
        asked_kw = coordinator.control.orders(time_s, 0.3 * math.sin(time_s / 40)).offset_kw[0]
        answers_kw = {"a": asked_kw, "b": asked_kw, "c": asked_kw, "d": asked_kw + 2, "e": 0.0}
        for name, answer_kw in answers_kw.items():
            withdraws = name == "c" and time_s >= DAY_S + 600
            coordinator.take_report(name, MemberReport(time_s, 10 + answer_kw, 10.0, not withdraws))
        assert not counter.add(time_s, coordinator.control.sample(time_s).members)
    shares = counter.add(DAY_S + 900, coordinator.control.sample(DAY_S + 900).members)
    assert [share.delivered_kw for share in shares] == [2, 2, 0, 0, 0]
    assert [share.pay_share for share in shares] == [0.5, 0.5, 0, 0, 0]
    assert [share.penalty_share for share in shares] == pytest.approx([0, 0, *[1 / 3] * 3])


def test_a_restart_keeps_the_awards_when_the_sites_repeat_their_offers():
    before = awarded()
    after = PoolCoordinator(
        "abc",
        RULES,
        UTC,
        offer_store=OfferStore.model_validate_json(before.offer_store.model_dump_json()),
    )
    after.take_offer("a", LEVEL, DAY_S)
    assert not after.close(DAY_S)
    assert after.offer_store == before.offer_store


@pytest.mark.parametrize(
    "wrong",
    [
        offer(*[2.0] * 96, start=MIDNIGHT - timedelta(hours=1)),
        offer(*[2.0] * 192),
        offer(*[2.0] * 96, start=MIDNIGHT + timedelta(days=30)),
    ],
)
def test_an_offer_for_no_coming_market_day_is_refused_by_name(wrong):
    with pytest.raises(InputError, match=r"b offers .* time zone"):
        coordinator_with({"b": wrong})


def called(coordinator):
    return [site for site, _ in coordinator.waves(coordinator.offer_store.days[0]).unanswered()]


def test_each_wave_is_called_once_the_last_has_offered():
    coordinator, order = coordinator_with({}), []
    assert not coordinator.call_sites(CLOSES_S - 3600)
    for _ in "abc":
        assert coordinator.call_sites(CLOSES_S - 360)
        assert not coordinator.call_sites(CLOSES_S - 360)
        (site,) = called(coordinator)
        order.append(site)
        coordinator.take_offer(site, LEVEL, CLOSES_S - 360)
    assert sorted(order) == list("abc")
    assert not coordinator.call_sites(CLOSES_S - 360)


def test_silent_sites_hold_up_nobody_past_the_last_call_and_a_restart_keeps_the_calls():
    coordinator = coordinator_with({})
    for left_s in range(400, int(LAST_CALL_S), -1):
        coordinator.call_sites(CLOSES_S - left_s)
    after = PoolCoordinator(
        "abc",
        RULES,
        UTC,
        offer_store=OfferStore.model_validate_json(coordinator.offer_store.model_dump_json()),
    )
    assert sorted(called(after)) == list("abc")
    after.close(CLOSES_S)
    assert not called(after)


def test_a_pool_takes_the_products_days_whatever_its_own_zone():
    coordinator = PoolCoordinator("a", product(day_zone="America/New_York"), UTC)
    with pytest.raises(InputError, match="market day in America/New_York"):
        coordinator.take_offer("a", LEVEL, CLOSES_S)
    coordinator.take_offer("a", offer(*[2.0] * 96, start=MIDNIGHT + timedelta(hours=5)), CLOSES_S)
    assert coordinator.offer_store.days[0].start == MIDNIGHT + timedelta(hours=5)


@pytest.mark.parametrize(("zone", "ahead_h"), [("Europe/Berlin", 1), ("Atlantic/Azores", -1)])
def test_a_day_sold_by_the_old_clock_is_kept_whole_and_the_next_is_sold_too(zone, ahead_h):
    rules = RULES.model_copy(update={"day_zone": zone})
    after = PoolCoordinator("abc", rules, UTC, offer_store=awarded().offer_store)
    start, end = (MIDNIGHT + timedelta(hours=h) for h in (24 - min(ahead_h, 0), 48 - ahead_h))
    for site in "abc":
        after.take_offer(site, LEVEL, DAY_S)
        after.take_offer(site, offer(*[1.0] * ((end - start) // INTERVAL), start=start), DAY_S)
    assert after.close(DAY_S)
    after.take_award(after.offer_store.days[1].joined)
    sold_kw = [
        after.control.sample(time_s).sold_kw[0] for time_s in (DAY_S + 86399, start.timestamp())
    ]
    assert sold_kw == [4, 2]
