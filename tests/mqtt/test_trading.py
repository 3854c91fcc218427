"""The TSO proxy and an aggregator, through a real broker."""

import json

import gevent

from heatflex.connectors.mqtt_messages import (
    WireAward,
    WireOffer,
    WireReceipt,
    WireReport,
    WireSignal,
    WireWithdrawal,
)
from heatflex.intervals import INTERVAL, utc
from heatflex.messages import Plan
from heatflex.site import Site, change_site
from heatflex_agents.roles import tso, withdrawals
from heatflex_agents.runtime import topics
from tests.agents.local_bus import MIDNIGHT_S, eventually
from tests.agents.test_market import start_tso, submit
from tests.mqtt.market import ALL, CLOSES_S, MIDNIGHT, OFFER, SETTLED_S, TOMORROW


def test_nothing_is_held_until_the_award_and_then_each_direction_as_awarded(market):
    market.start()
    assert market.offer() == WireOffer(**dict(ALL), product="afrr")
    assert market.held is None
    market.platform.set_time(CLOSES_S + 1800)
    reserve_kw, skew_kw = [1.0, 0.0, 9.0] + [0.5] * 93, [1.0, 0.0, 0.0] + [-0.5] * 93
    award = market.award(WireAward(start=TOMORROW, reserve_kw=reserve_kw, skew_kw=skew_kw))
    assert market.held.reserve_kw[:4] == award.reserve_kw[:4] == (1, 0, 2, 0.5)
    assert market.held.skew_kw[:4] == (1, 0, 0.5, -0.5)
    assert (award.binding, award.on) == (True, OFFER.on)
    assert "exceeded its offer by 7.50 kW" in market.proxy.problems["award"]


def test_an_offer_outlives_an_absent_broker_and_a_restart_of_the_proxy(market):
    market.broker.stop()
    market.start(connected=False)
    submit(market.platform, OFFER)
    market.start(connected=False)
    eventually(lambda: "No connection" in market.proxy.problems.get("broker", ""))
    market.broker.start()
    assert eventually(lambda: market.aggregator.heard(WireOffer))[0].reserve_kw == OFFER.reserve_kw


def test_an_offer_is_repeated_unchanged_until_the_operator_has_it_and_then_never(market):
    market.start()
    first = market.offer()
    submit(market.platform, OFFER.model_copy(update={"reserve_kw": (1.0,) * 96}))
    market.restart_broker()
    eventually(lambda: market.aggregator.heard(WireOffer) == [first, first])

    market.aggregator.send(WireReceipt(start=TOMORROW))
    eventually(lambda: market.proxy.load(tso.TsoState).tenders[0].received)
    market.restart_broker()
    market.start()
    gevent.sleep(SETTLED_S)
    assert market.aggregator.heard(WireOffer) == [first, first]


def test_an_award_that_came_while_the_proxy_was_down_is_taken_and_is_final(market):
    market.start()
    market.offer()
    market.platform.stop(market.proxy)
    market.proxy = None
    market.aggregator.send(ALL)
    market.start()
    eventually(lambda: market.held)
    market.aggregator.send(WireAward(start=TOMORROW, reserve_kw=[0.0] * 96))
    market.start()
    gevent.sleep(SETTLED_S)
    assert market.held.reserve_kw == OFFER.reserve_kw
    assert len(market.aggregator.heard(WireOffer)) == 1
    assert not market.proxy.problems


def test_a_real_market_gets_no_offer_after_its_closing_time(market):
    market.broker.stop()
    market.start(connected=False)
    submit(market.platform, OFFER)
    market.platform.set_time(CLOSES_S)
    market.broker.start()
    eventually(lambda: market.proxy._operator.mqtt.connected and market.aggregator.link.connected)
    market.aggregator.send(ALL)
    eventually(
        lambda: "no offer was sent" in market.proxy.problems.get("refused", "") or market.held
    )
    gevent.sleep(SETTLED_S)
    assert not market.aggregator.heard(WireOffer)
    assert not any(market.held.reserve_kw)
    assert "missed its closing time" in market.proxy.problems["offer"]


def test_an_offer_that_cannot_be_stored_is_not_sent(market):
    market.start()
    market.proxy.save = lambda state: market.proxy.report("disk", "full")
    offer = OFFER.model_dump(mode="json")
    assert market.platform.call("bidder", "tso", "submit_offer", offer) is None
    gevent.sleep(SETTLED_S)
    assert not market.aggregator.heard(WireOffer)
    del market.proxy.save
    assert eventually(lambda: market.aggregator.heard(WireOffer))


def test_shadow_mode_sends_no_offer_and_reports_no_reserve(market):
    market.start("shadow")
    assert not submit(market.platform, OFFER).binding
    market.track(10, in_control=False)
    (report,) = eventually(lambda: market.aggregator.heard(WireReport))
    assert (report.electric_kw, report.reserve_kw, report.skew_kw) == (10.9, 0, 0)
    assert not market.aggregator.heard((WireOffer, WireWithdrawal))


def test_a_rehearsal_offers_its_first_day_late_but_only_to_a_broker_meant_for_it(market):
    platform, today = market.platform, OFFER.model_copy(update={"start": MIDNIGHT})
    platform.set_time(-300)
    platform.stop(start_tso(platform))  # Leaves the signal's file.
    for rehearse in (False, True):
        mqtt = market.broker.settings("reference", rehearse=rehearse).model_dump()
        site = change_site(Site(), {"market.product": "afrr", "mqtt": mqtt})
        proxy = platform.start(tso.TsoService, site)
        assert (proxy._operator is not None) == rehearse
        if not rehearse:
            platform.stop(proxy)
    market.set_mode("active")
    submit(platform, today)
    assert eventually(lambda: market.aggregator.heard(WireOffer))[0].start == MIDNIGHT


def test_a_late_award_is_withdrawn_for_the_intervals_that_have_closed(market):
    market.start()
    market.offer()
    market.platform.set_time(86400 + 850)
    market.award()
    assert market.held.reserve_kw[:3] == (0, 0, 2)
    eventually(lambda: len(market.aggregator.heard(WireWithdrawal)) == 2)
    told = [(w.start, w.reserve_kw, w.cause) for w in market.aggregator.heard(WireWithdrawal)]
    assert told == [(TOMORROW, 2, "late"), (TOMORROW + INTERVAL, 2, "late")]


def test_a_withdrawal_is_told_once_when_broker_and_proxy_are_back(market):
    market.start()
    market.offer()
    market.award()
    market.broker.stop()
    market.track(10, signal=None, reserve_kw=2.0)
    market.track(20, signal=None, reserve_kw=2.0)
    market.start(connected=False)
    market.broker.start()
    eventually(lambda: market.aggregator.heard(WireWithdrawal))
    eventually(lambda: not market.proxy.load(tso.TsoState).untold)
    market.start()
    gevent.sleep(SETTLED_S)
    (told,) = market.aggregator.heard(WireWithdrawal)
    assert (told.start, told.reserve_kw, told.cause) == (TOMORROW, 2, "signal")


def test_a_report_declares_the_next_quarter_hours_base_load(market):
    market.start()
    idle = {"on": [True] * 2, "reserve_kw": [0] * 2, "recourse_kw": [0] * 2, "cost": 0}
    plan = Plan(start=TOMORROW, base_kw=[10, 9], status="optimal", **idle)
    market.platform.publish(topics.PLAN, plan)
    market.track(10)
    market.track(20, in_control=False)
    eventually(lambda: len(market.aggregator.heard(WireReport)) == 2)
    assert [report.next_base_kw for report in market.aggregator.heard(WireReport)] == [9, None]


def test_reports_give_both_directions_and_keep_the_reserve_without_a_signal(market):
    market.start()
    market.offer()
    market.award()
    market.track(10)
    market.track(20, signal=-1.0, reserve_kw=1.5)
    assert not market.platform.heard(topics.WITHDRAWAL)
    market.track(30, signal=None, reserve_kw=2.0)
    market.track(40, in_control=False)
    eventually(lambda: len(market.aggregator.heard(WireReport)) == 4)
    reported = [(r.reserve_kw, r.skew_kw) for r in market.aggregator.heard(WireReport)]
    assert reported == [(2, 0.5)] * 3 + [(0, 0)]
    assert market.broker.passwords["reference"] not in json.dumps(market.platform.sent)


def test_a_silent_tracker_costs_the_interval_its_reserve(market, monkeypatch):
    market.start()
    market.offer()
    market.award()
    market.track(10)
    monkeypatch.setattr(withdrawals, "_TRACKER_SILENCE_S", 30.0)
    market.platform.set_time(86400 + 45)
    assert eventually(lambda: market.aggregator.heard(WireWithdrawal))[0].cause == "control"


def test_late_repeated_retained_and_unsound_samples_never_reach_the_tracker(market):
    def sample(offset_s, **reading):
        time = utc(MIDNIGHT_S + CLOSES_S - 300 + offset_s).isoformat()
        return json.dumps({"time": time, **(reading or {"value": 0.9})})

    market.start()
    market.aggregator.send_raw("signal", sample(-2, value=0.25))
    for payload, retain, cause in [
        (sample(-2), False, "repeated"),
        (sample(-5), False, "late"),
        (sample(5), False, "future"),
        (sample(0), True, "retained"),
        (sample(0, value=1.01), False, "less than or equal to 1"),
        (sample(0, value=float("nan")), False, "finite"),
        (sample(0, value=True), False, "valid number"),
        (sample(0, frequency_hz=50.1), False, "does not follow"),
        ("0.5", False, "object"),
    ]:
        market.aggregator.send_raw("signal", payload, retain)
        eventually(lambda cause=cause: cause in market.proxy.problems.get("refused", ""), 10)
    market.aggregator.send_raw("signal", sample(0, value=-1))
    eventually(lambda: market.platform.heard(topics.SIGNAL)[1:])
    assert [signal.value for signal in market.platform.heard(topics.SIGNAL)] == [-0.25, 1]


def test_for_fcr_the_signal_comes_from_the_frequency_or_from_a_pool(market):
    market.start(product="fcr")
    readings = [{"frequency_hz": hz} for hz in (50.005, 60.0, 49.9, 50.3)] + [{"value": 0.5}]
    for second, reading in enumerate(readings):
        time = utc(MIDNIGHT_S + CLOSES_S - 303 + second)
        market.aggregator.send(WireSignal(time=time, **reading))
    eventually(lambda: market.platform.heard(topics.SIGNAL)[3:])
    assert [signal.value for signal in market.platform.heard(topics.SIGNAL)] == [0, -0.5, 1, -0.5]
