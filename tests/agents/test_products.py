"""Bidder, dispatcher and forecaster under a product that closes the day before."""

from datetime import timedelta

import gevent
import numpy as np
import pytest

from heatflex.intervals import INTERVAL, utc
from heatflex.market.product import SHIPPED
from heatflex.messages import Forecast, Offer, PlantState
from heatflex.planning.fallback import safe_plan
from heatflex.simulation.loop import Listener, Simulation
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site, change_site
from heatflex_agents import jobs
from heatflex_agents.roles import cycle
from heatflex_agents.roles.bidder import BidderService
from heatflex_agents.roles.dispatcher import DispatcherService
from heatflex_agents.roles.forecast_job import ForecastJob
from heatflex_agents.roles.tso import TsoService
from heatflex_agents.runtime import topics
from heatflex_agents.runtime.topics import Award, Commitments, Control
from heatflex_agents.runtime.worker import WorkerError
from tests.agents.local_bus import MIDNIGHT_S, as_sent, eventually

MIDNIGHT = utc(MIDNIGHT_S)
DAY = timedelta(days=1)
STATE = PlantState(tank_c=33.0, cop=3.53)
FCR = change_site(Site(), {"market.product": "fcr"})


class InlineWorker:
    """The real job, without the seconds that a process takes to start."""

    def __init__(self, job, settings):
        self.job = jobs._JOBS[job](settings)

    def start(self):
        pass

    stop = start

    def run(self, request, deadline_s):
        return as_sent(self.job(as_sent(request)))


@pytest.fixture
def requests(platform, monkeypatch):
    """What the planners ask of a worker that fails, so that safe plans go out."""
    asked = []

    class FailingWorker(InlineWorker):
        def __init__(self, job, settings):
            pass

        def run(self, request, deadline_s):
            asked.append(jobs.PlanRequest(**request))
            raise WorkerError("it is a test")

    monkeypatch.setattr(cycle, "Worker", FailingWorker)
    platform.bus("twin").export("predict", lambda *_: STATE.model_dump(mode="json"))
    return asked


def begin_cycle(platform, start, forecast=None):
    platform.set_time(start.timestamp() - MIDNIGHT_S - 360)
    platform.publish(topics.FORECAST, forecast or Forecast(start=start, heat_kw=[35.0] * 208))


def start_tso(platform, site):
    np.save(platform.folder / "signal.npy", np.zeros(10))
    platform.start(TsoService, site)
    platform.publish(topics.CONTROL, Control(time=MIDNIGHT, mode="active", in_control=True))


@pytest.mark.parametrize("policy", ["adaptive", "affine"])
def test_the_agents_make_the_simulations_offers_and_plans(platform, monkeypatch, policy):
    product = platform.folder / "early.toml"
    text = (SHIPPED / "afrr.toml").read_text()
    product.write_text(text.replace("09:00", "00:15").replace("Europe/Berlin", "UTC"))
    site = change_site(Site(), {"market.product": str(product), "planner.policy": policy})
    cycles, offers, states = [], [], {}

    class Recorder(Listener):
        def bid(self, forecast, plan, seconds, offer, award):
            offers.append(offer)

        def dispatched(self, forecast, plan, seconds):
            cycles.append((forecast, plan))

    inputs = synthetic_inputs(site, 3)
    simulation = Simulation(site, inputs, listener=Recorder())
    predict = simulation.twin.predict
    simulation.twin.predict = lambda start, ahead: states.setdefault(start, predict(start, ahead))
    simulation.run(inputs.day_start() + 2 * INTERVAL)

    monkeypatch.setattr(cycle, "Worker", InlineWorker)
    monkeypatch.setattr(jobs, "warm_up_planning", lambda site: None)
    platform.bus("twin").export(
        "predict", lambda _, forecast: states[Forecast(**forecast).start].model_dump(mode="json")
    )
    platform.set_time(inputs.day_start().timestamp() - MIDNIGHT_S - 360)
    start_tso(platform, site)
    platform.start(BidderService, site)
    platform.start(DispatcherService, site)
    for count, (forecast, plan) in enumerate(cycles, 1):
        begin_cycle(platform, forecast.start, forecast)
        eventually(lambda count=count: len(platform.heard(topics.AWARD)) == count)
        gevent.sleep(0.05)
        assert platform.heard(topics.PLAN)[-1] == plan
    assert platform.heard(topics.OFFER) == offers
    assert [offer.start for offer in offers] == [inputs.day_start(0), inputs.day_start(1)]
    assert any(offers[1].reserve_kw)
    assert policy == "adaptive" or any(offers[1].skew_kw)


def test_tomorrow_is_offered_once_in_the_last_cycle_before_it_closes(platform, requests):
    today = Offer(start=MIDNIGHT, reserve_kw=[2.0] * 96)
    start_tso(platform, FCR)
    platform.call("bidder", "tso", "submit_offer", today.model_dump(mode="json"))
    platform.start(BidderService, FCR)
    closes = MIDNIGHT + timedelta(hours=7)  # 08:00 in Berlin
    begin_cycle(platform, closes - INTERVAL)
    assert not requests

    begin_cycle(platform, closes)
    eventually(lambda: len(platform.heard(topics.AWARD)) == 2)
    begin_cycle(platform, closes + INTERVAL)
    ((request,), (offer,)) = requests, platform.heard(topics.OFFER)
    # Today was offered by the site's clock, and reaches an hour into Berlin's tomorrow.
    assert (request.offer_from, request.intervals) == (MIDNIGHT + DAY, 68 + 92)
    assert request.award.reserve_kw == (2.0,) * 68
    assert (offer.start, offer.reserve_kw) == (MIDNIGHT + DAY, (0.0,) * 92)


def test_a_bid_allows_for_an_offer_that_awaits_its_award(platform, requests):
    platform.set_time(7 * 3600 - 360)
    platform.start(BidderService, FCR)
    pending = Offer(start=MIDNIGHT, reserve_kw=[1.5] * 96)
    platform.publish(topics.COMMITMENTS, Commitments(pending=[pending]))
    begin_cycle(platform, MIDNIGHT + timedelta(hours=7))
    assert eventually(lambda: requests)[0].award.reserve_kw == (1.5,) * 68


def test_the_dispatcher_holds_nothing_until_the_award_comes_and_then_only_that(platform, requests):
    offer = Offer(start=MIDNIGHT, reserve_kw=[2.0] * 96, skew_kw=[0.5] * 96)
    platform.start(DispatcherService)
    platform.publish(topics.COMMITMENTS, Commitments(pending=[offer]))
    begin_cycle(platform, MIDNIGHT)
    eventually(lambda: platform.heard(topics.PLAN))
    half = Award(**dict(offer.awarded([0.5] * 96)), binding=True)
    platform.publish(topics.COMMITMENTS, Commitments(awards=[half]))
    eventually(lambda: platform.heard(topics.PLAN)[1:])
    before, after = platform.heard(topics.PLAN)
    assert not any(before.reserve_kw)
    assert (after.reserve_kw[0], after.skew_kw[0]) == (1.0, 0.25)
    assert after == safe_plan(Site(), requests[1].forecast, STATE, half, "it is a test")

    platform.set_time(100)
    tomorrow = half.model_copy(update={"start": MIDNIGHT + DAY})
    platform.publish(topics.COMMITMENTS, Commitments(awards=[half, tomorrow]))
    assert len(requests) == 2


def test_health_says_when_the_compressor_is_too_slow_for_the_product(platform, requests):
    slow = change_site(FCR, {"heat_pump.ramp_pct_per_s": 0.1})
    assert "too slow" in platform.start(BidderService, slow).problems["product"]


def test_the_forecast_reaches_past_the_day_on_offer_at_the_prices_last_read(platform):
    path, start = platform.folder / "prices.csv", MIDNIGHT + timedelta(hours=7)
    job = ForecastJob(platform.settings(change_site(FCR, {"market.electricity_prices": str(path)})))

    def forecast_with(price):
        hours = (MIDNIGHT + timedelta(hours=hour) for hour in range(72))
        rows = "".join(f"{hour.isoformat()},{price}\n" for hour in hours)
        path.write_text(f"timestamp,price_per_mwh\n{rows}")
        return job.update_prices(start.isoformat()), job.forecast(start.isoformat())

    assert "No such file" in job.update_prices(start.isoformat())
    assert len(job.forecast((start - INTERVAL).isoformat())["heat_kw"]) == 65 + 16
    assert forecast_with(80)[1]["electricity_per_mwh"] == [80] * (64 + 96 + 16)
    problem, forecast = forecast_with(-12.5)
    assert (problem, forecast["electricity_per_mwh"][0]) == ("", -12.5)
    problem, forecast = forecast_with("")
    assert str(path) in problem
    assert forecast["electricity_per_mwh"][0] == -12.5
