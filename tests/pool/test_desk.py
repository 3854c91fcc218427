from datetime import timedelta

import pytest

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL
from heatflex.pool.books import Books
from heatflex.pool.desk import LATE_WAIT_S, Desk
from heatflex.pool.sharing import ARRIVAL_S
from heatflex.pool.tally import Tally
from heatflex.pool.waves import LAST_CALL_S
from tests.pool.offers import MIDNIGHT, UTC, offer, product

RULES = product(closing_zone=None)
CLOSES_S = RULES.closes_at(MIDNIGHT.date(), UTC).timestamp()
DAY_S = MIDNIGHT.timestamp()
LEVEL = offer(*[2.0] * 96)


def desk_with(offers, now_s=CLOSES_S - 300):
    desk = Desk("abc", RULES, UTC)
    for site, own in offers.items():
        desk.take_offer(site, own, now_s)
    return desk


def awarded(offers=None):
    desk = desk_with(offers or dict.fromkeys("abc", LEVEL))
    desk.close(CLOSES_S)
    desk.take_award(desk.books.days[0].joined)
    return desk


def report(desk, sites, time_s, holds=True):
    for site in sites:
        desk.take_report(site, time_s, 10.0, 11.0, holds)


def test_the_pool_offers_as_soon_as_every_site_has():
    desk = desk_with(dict.fromkeys("abc", LEVEL))
    assert desk.close(CLOSES_S - 299)
    assert desk.books.days[0].joined.reserve_kw == (4,) * 96
    assert not desk.close(CLOSES_S)


def test_a_silent_site_is_awaited_until_a_minute_before_closing_and_then_gets_nothing():
    desk = desk_with(dict.fromkeys("ab", LEVEL))
    assert not desk.close(CLOSES_S - 61)
    assert desk.close(CLOSES_S - 60)
    desk.take_offer("c", LEVEL, CLOSES_S)
    desk.take_award(desk.books.days[0].joined)
    awards = desk.books.days[0].awards
    assert {site: max(own.reserve_kw) for site, own in awards.items()} == {"a": 2, "b": 2, "c": 0}


def test_a_day_that_has_begun_is_offered_from_its_next_whole_block():
    rest = offer(*[2.0] * 92, start=MIDNIGHT + 4 * INTERVAL)
    desk = desk_with(dict.fromkeys("ab", rest), DAY_S + 3500)
    assert not desk.close(DAY_S + 3501)
    assert desk.close(DAY_S + 3500 + LATE_WAIT_S)
    assert desk.books.days[0].joined.reserve_kw == (0,) * 6 + (2,) * 90


def test_an_award_is_cut_to_the_offer_and_final():
    desk = desk_with(dict.fromkeys("abc", LEVEL))
    desk.close(CLOSES_S)
    desk.take_award(offer(9.0, 2.0))
    desk.take_award(LEVEL)
    assert desk.books.days[0].award.reserve_kw[:3] == (4, 2, 0)
    assert desk.books.days[0].awards["a"].reserve_kw[:3] == (2, 1, 0)


def test_the_others_take_the_share_of_a_site_that_falls_silent_or_withdraws():
    desk = awarded()
    report(desk, "abc", DAY_S)
    assert desk.share(DAY_S + 29, 0.6) == pytest.approx(0.4)
    report(desk, "ab", DAY_S + 30)
    assert desk.share(DAY_S + 31, 0.6) == pytest.approx(0.6)
    assert desk.lost(DAY_S + 31) == ["c"]
    standing = desk.standing(DAY_S + 31)
    assert (standing.ready_kw.tolist(), standing.base_kw, standing.electric_kw) == ([4, 4], 20, 22)
    report(desk, "c", DAY_S + 40, holds=False)
    assert desk.share(DAY_S + 41, 0.6) == pytest.approx(0.6)
    report(desk, "c", DAY_S + 50)
    assert desk.share(DAY_S + 51, 0.6) == pytest.approx(0.4)


def test_a_site_is_counted_on_from_the_first_second_of_its_turn():
    desk = awarded({"a": LEVEL, "b": LEVEL, "c": offer(0, 0, *[2.0] * 94)})
    report(desk, "ab", DAY_S + 1795)
    report(desk, "c", DAY_S + 1795, holds=False)
    assert desk.standing(DAY_S + 1800).holds.all()


def test_pay_goes_to_those_who_held_their_reserve_and_followed():
    desk, tally = awarded(), Tally("abc")
    for time_s in range(int(DAY_S), int(DAY_S) + 900, 10):
        desk.take_report("a", time_s, 10.0, 10.1, holds=True)
        desk.take_report("b", time_s, 10.0, 10.1, holds=time_s < DAY_S + 300)
        desk.take_report("c", time_s, 10.0, 12.0, holds=True)
        assert not tally.add(time_s, desk.standing(time_s))
    shares = tally.add(DAY_S + 900, desk.standing(DAY_S + 900))
    assert [share.delivered_kw for share in shares] == pytest.approx([2, 2 / 3, 0])
    assert [share.pay_share for share in shares] == pytest.approx([0.75, 0.25, 0])
    assert [share.penalty_share for share in shares] == pytest.approx([0, 0.4, 0.6])


def test_a_restart_keeps_the_awards_when_the_sites_repeat_their_offers():
    before = awarded()
    after = Desk("abc", RULES, UTC, books=Books.model_validate_json(before.books.model_dump_json()))
    after.take_offer("a", LEVEL, DAY_S)
    assert not after.close(DAY_S)
    assert after.books == before.books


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
        desk_with({"b": wrong})


def called(desk):
    return [site for site, _ in desk.waves(desk.books.days[0]).unanswered()]


def test_each_wave_is_called_once_the_last_has_offered():
    desk, order = desk_with({}), []
    assert not desk.call_sites(CLOSES_S - 3600)
    for _ in "abc":
        assert desk.call_sites(CLOSES_S - 360)
        assert not desk.call_sites(CLOSES_S - 360)
        (site,) = called(desk)
        order.append(site)
        desk.take_offer(site, LEVEL, CLOSES_S - 360)
    assert sorted(order) == list("abc")
    assert not desk.call_sites(CLOSES_S - 360)


def test_silent_sites_hold_up_nobody_past_the_last_call_and_a_restart_keeps_the_calls():
    desk = desk_with({})
    for left_s in range(400, int(LAST_CALL_S), -1):
        desk.call_sites(CLOSES_S - left_s)
    after = Desk("abc", RULES, UTC, books=Books.model_validate_json(desk.books.model_dump_json()))
    assert sorted(called(after)) == list("abc")
    after.close(CLOSES_S)
    assert not called(after)


def test_those_who_go_on_stand_in_for_a_site_that_is_still_ramping_up():
    desk = awarded({"a": LEVEL, "b": LEVEL, "c": offer(0, 0, *[2.0] * 94)})
    report(desk, "ab", DAY_S + 1795)
    report(desk, "abc", DAY_S + 1805)
    assert desk.share(DAY_S + 1806, 0.6) == pytest.approx([0.6, 0.6, 0.4])
    assert desk.standing(DAY_S + 1806).base_kw == 20
    report(desk, "abc", DAY_S + 1845)
    assert desk.share(DAY_S + 1800 + ARRIVAL_S, 0.6) == pytest.approx([0.4] * 3)
    assert desk.standing(DAY_S + 1800 + ARRIVAL_S).base_kw == 30
