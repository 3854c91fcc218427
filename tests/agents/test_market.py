"""Offers, awards, late solves and scores."""

import signal

import numpy as np
import psutil
import pytest

from heatflex.intervals import utc
from heatflex.market import hourly_scores
from heatflex.messages import Call, Forecast, Offer, PlantState
from heatflex.site import Site, change_site
from heatflex_agents.roles import cycle
from heatflex_agents.roles.bidder import BidderService, BidderState
from heatflex_agents.roles.dispatcher import DispatcherService
from heatflex_agents.roles.scorekeeper import Scorekeeper
from heatflex_agents.roles.tso import TsoService
from heatflex_agents.runtime import topics
from heatflex_agents.runtime.bus import CallError
from heatflex_agents.runtime.topics import Award, Commitments, Control, Tracking
from tests.agents.local_bus import MIDNIGHT_S, eventually

MIDNIGHT = utc(MIDNIGHT_S)
OFFER = Offer(start=MIDNIGHT, reserve_kw=[2.0] * 96)


def start_tso(platform, mode="active"):
    np.save(platform.folder / "signal.npy", np.zeros(10))
    tso = platform.start(TsoService)
    platform.publish(topics.CONTROL, Control(time=MIDNIGHT, mode=mode, in_control=True))
    return tso


def submit(platform, offer=OFFER):
    return Award(**platform.call("bidder", "tso", "submit_offer", offer.model_dump(mode="json")))


def test_a_day_is_awarded_once_even_across_a_restart(platform):
    tso = start_tso(platform)
    first = submit(platform)
    platform.stop(tso)
    start_tso(platform)
    assert submit(platform, OFFER.model_copy(update={"reserve_kw": (1.0,) * 96})) == first
    assert first.reserve_kw == OFFER.reserve_kw
    assert first.binding


def test_an_offer_in_shadow_mode_binds_nobody(platform):
    start_tso(platform, "shadow")
    assert not submit(platform).binding


def test_what_was_offered_in_shadow_mode_is_not_held_in_active_mode(platform):
    start_tso(platform, "shadow")
    submit(platform)
    assert platform.heard(topics.COMMITMENTS)[-1].standing(MIDNIGHT).reserve_kw == OFFER.reserve_kw
    platform.publish(topics.CONTROL, Control(time=MIDNIGHT, mode="active", in_control=True))
    assert not any(platform.heard(topics.COMMITMENTS)[-1].standing(MIDNIGHT).reserve_kw)


@pytest.mark.parametrize("caller", ["dispatcher", "heatflex.other.bidder", "foreign.agent"])
def test_only_the_bidder_may_submit_an_offer(platform, caller):
    start_tso(platform)
    with pytest.raises(CallError, match="refused"):
        platform.call(caller, "tso", "submit_offer", OFFER.model_dump(mode="json"))
    assert not platform.heard(topics.AWARD)


@pytest.mark.parametrize(("sent_s", "closed"), [(-60, 0), (-59, 1), (30, 1), (850, 2)])
def test_a_late_bid_gets_nothing_for_the_intervals_whose_gate_has_closed(platform, sent_s, closed):
    start_tso(platform)
    platform.set_time(sent_s)
    assert submit(platform).reserve_kw == (0.0,) * closed + (2.0,) * (96 - closed)


def test_a_restarted_bidder_sends_its_stored_offer_and_makes_no_other(platform):
    BidderService(platform.bus("bidder"), platform.settings()).save(BidderState(offer=OFFER))
    start_tso(platform)
    bidder = platform.start(BidderService)
    eventually(lambda: bidder.load(BidderState).accepted)
    assert [award.reserve_kw for award in platform.heard(topics.AWARD)] == [OFFER.reserve_kw]
    assert not platform.heard(topics.SOLVE["bidder"])


@pytest.mark.parametrize("is_called", [True, False])
def test_a_pooled_bidder_waits_for_its_call_until_two_minutes_before_closing(platform, is_called):
    known = Commitments(awaits_calls=True)
    state = PlantState(tank_c=33.0, cop=3.53).model_dump(mode="json")
    platform.bus("twin").export("predict", lambda start, forecast: state)
    platform.bus("tso").export("latest", lambda name: known.model_dump(mode="json"))
    bidder = platform.start(BidderService, change_site(Site(), {"market.pooled": True}))
    platform.publish(topics.FORECAST, Forecast(start=MIDNIGHT, heat_kw=[35.0] * 112))
    if is_called:
        call = Call(start=MIDNIGHT, pay_factor=[0.0] * 48 + [1.0] * 48, withdrawal_risk_share=0.05)
        known = Commitments(awaits_calls=True, calls=[call])
    else:
        platform.publish(topics.COMMITMENTS, known)
        bidder.work(MIDNIGHT)
        assert not platform.heard(topics.SOLVE["bidder"])
        platform.set_time(-120)
    platform.publish(topics.COMMITMENTS, known)

    (offer,) = eventually(lambda: platform.heard(topics.OFFER))
    assert (sum(offer.reserve_kw[:48]) < sum(offer.reserve_kw[48:]) / 2) == is_called
    assert ("call" in bidder.problems) != is_called


def test_losing_control_is_recorded_once_for_each_interval(platform):
    start_tso(platform)
    submit(platform)
    for time_s in (100, 200, 1000):
        platform.set_time(time_s)
        lost = Control(
            time=MIDNIGHT, mode="active", in_control=False, cause="the tracker is silent"
        )
        platform.publish(topics.CONTROL, lost)
    withdrawn = platform.heard(topics.WITHDRAWAL)
    assert [(w.start.timestamp() - MIDNIGHT_S, w.reserve_kw) for w in withdrawn] == [
        (0, 2),
        (900, 2),
    ]


def test_a_solver_that_ignores_its_limit_is_killed_and_a_safe_plan_goes_out(platform, monkeypatch):
    monkeypatch.setattr(cycle, "_KILL_GRACE_S", 0.1)
    state = PlantState(tank_c=30.0, cop=3.53).model_dump(mode="json")
    platform.bus("twin").export("predict", lambda start, forecast: state)
    site = change_site(Site(), {"planner.deadline_s": 0.1})
    dispatcher = platform.start(DispatcherService, site)
    stuck = psutil.Process(dispatcher.worker._process.pid)
    stuck.send_signal(signal.SIGSTOP)
    dispatcher.worker._warm = True
    platform.set_time(20)
    platform.publish(topics.COMMITMENTS, Commitments(awards=[Award(**dict(OFFER))]))
    platform.publish(topics.FORECAST, Forecast(start=MIDNIGHT, heat_kw=[35.0] * 112))

    (plan,) = eventually(lambda: platform.heard(topics.PLAN))
    assert (plan.status, plan.on[0], plan.reserve_kw[0]) == ("fallback", True, 2.0)
    assert platform.heard(topics.SOLVE["dispatcher"])[0].late_s == 20
    assert "past its deadline" in dispatcher.problems["solve"]
    assert not stuck.is_running()


def test_live_scores_equal_those_counted_afterwards_from_the_award_by_the_local_hour():
    site = change_site(Site(), {"timezone": "Asia/Kolkata"})
    start_s = MIDNIGHT_S + 1800
    wave = np.sin(np.arange(800) / 9)
    electric_kw = 10 + 2 * np.roll(wave, 2) + np.random.default_rng(0).normal(0, 0.2, 800)
    scorekeeper = Scorekeeper(site.zone, [], [])
    steady = {"base_kw": 10, "reserve_kw": 0, "target_kw": 0, "speed_setpoint_pct": 0}
    scores = [
        scorekeeper.add(
            Tracking(
                time=utc(start_s + 10 * row), signal=s, electric_kw=kw, in_control=True, **steady
            ),
            award_kw=2.0,
        )
        for row, (s, kw) in enumerate(zip(wave, electric_kw, strict=True))
    ]
    expected = hourly_scores(start_s, wave, np.full(800, 10.0), np.full(800, 2.0), electric_kw)
    live = [(s.start.timestamp(), s.composite, s.rolling) for s in scores if s]
    assert np.allclose(live, [(h.start_s, h.composite, h.rolling) for h in expected[:2]], rtol=0)
    last = [score for score in scores if score][-1]
    assert last.rolling_precision == pytest.approx(np.mean([h.precision for h in expected[:2]]))
