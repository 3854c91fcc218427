"""Three real TSO proxies, trackers and plants, and the pool agent, on a clock set by hand.

These members announce no course, as those of an earlier version do not.
"""

import math
import signal
import subprocess
import sys
from contextlib import ExitStack, closing
from datetime import timedelta

import pytest

from heatflex.connectors.mqtt_messages import WireOffer, WireReport, WireWithdrawal
from heatflex.control.control_law import PERIOD_S
from heatflex.control.tracker import Tracker
from heatflex.intervals import utc
from heatflex.messages import Offer, Plan
from heatflex.pool.file import write_pool_file
from heatflex.site import change_site
from heatflex_agents.links import operator as operator_link
from heatflex_agents.roles import tso
from heatflex_agents.roles.pool import PoolAgent
from heatflex_agents.runtime import topics
from heatflex_agents.runtime.clock import Clock
from heatflex_agents.runtime.topics import Control, Tracking, identity
from heatflex_twin.physics.plant import Plant
from tests.agents.local_bus import MIDNIGHT_S, Platform, eventually
from tests.pool.market import SITES, Operator, pool_broker, pool_file
from tests.pool.offers import MIDNIGHT, UTC, product, product_file
from tests.simulation.runs import ADAPTIVE

OFFER = Offer(start=MIDNIGHT, reserve_kw=[2.0] * 96, on=[True] * 96, warnings=["private"])


class LiveSite:
    """The test stands in for bidder, dispatcher and driver."""

    def __init__(self, folder, common, name, broker, pace):
        self.site = change_site(common, {"id": name, "mqtt": broker.settings(name).model_dump()})
        self.platform = Platform(folder)
        self.platform.pace = pace
        self.proxy = tso.TsoService(self._bus("tso"), self.platform.settings(self.site))
        self.proxy.start()
        self._publish(topics.CONTROL, Control(time=MIDNIGHT, mode="active", in_control=True))
        self.plant, self.tracker = Plant(self.site.nameplate(), pace.origin_s), Tracker(self.site)
        self.is_cut_off = False

    def offer(self, offer=OFFER):
        body = offer.model_dump(mode="json")
        peer = identity(self.site.id, "tso")
        eventually(lambda: self._bus("bidder").call(peer, "submit_offer", body, timeout_s=5))

    def last(self, topic):
        sent = self.platform.sent[topic.path(self.site.id)]
        return topic.body.model_validate(sent[-1]) if sent else None

    def dispatch(self):
        award = self.last(topics.AWARD)
        levels = {"base_kw": [10.5] * 96, "recourse_kw": [0] * 96}
        plan = Plan(**dict(award), **levels, cost=0)
        self.tracker.follow(plan)
        self._publish(topics.PLAN, plan)

    def play_to(self, time_s):
        sample = self.last(topics.SIGNAL)
        is_fresh = sample and time_s - sample.time.timestamp() <= 10 and not self.is_cut_off
        value = sample.value if is_fresh else math.nan
        while self.plant.time_s <= time_s:
            pump = self.plant.memory.pump[0]
            command = self.tracker.step(
                self.plant.time_s, value, pump.electric_kw, pump.speed_pct, 33.0
            )
            self.plant.step(command.speed_pct, 35.0, duration_s=PERIOD_S)
        self.electric_kw = float(self.plant.memory.pump[0].electric_kw)
        tracking = Tracking(
            time=utc(time_s),
            signal=value if is_fresh else None,
            electric_kw=self.electric_kw,
            speed_setpoint_pct=command.speed_pct,
            in_control=True,
            **command._asdict(),
        )
        if not self.is_cut_off:
            self._publish(topics.TRACKING, tracking)

    def _bus(self, role):
        return self.platform.bus(identity(self.site.id, role))

    def _publish(self, topic, body):
        self._bus(topic.publisher).publish(
            topic.path(self.site.id), {}, body.model_dump(mode="json")
        )


class Pool:
    def __init__(self, folder, broker, operator, stack, member=LiveSite, **rules):
        self.folder, self.broker, self.operator = folder, broker, operator
        self.common = change_site(
            ADAPTIVE, {"market.product": str(product_file(folder, **rules)), "market.pooled": True}
        )
        self.pace = Platform(folder).pace
        self.sites = [member(folder / n, self.common, n, broker, self.pace) for n in SITES]
        for site in self.sites:
            stack.callback(site.proxy.stop)
        self.start_agent()
        stack.callback(lambda: self.agent.close())

    def start_agent(self):
        self.agent = PoolAgent(pool_file(self.broker), self.common, self.folder, Clock(self.pace))

    def until(self, condition):
        return eventually(lambda: self.agent.step() or self.operator.step() or condition())

    def links(self):
        ours = self.agent._sites.link, self.agent._operator.link, self.operator.link
        return [*ours, *(site.proxy._operator.mqtt for site in self.sites)]

    def sell(self):
        for site in self.sites:
            site.offer()
        self.until(lambda: all(site.last(topics.AWARD) for site in self.sites))
        for site in self.sites:
            site.dispatch()
        self.advance(220)
        self.follow(0.0, seconds=80)

    def advance(self, seconds):
        for site in self.sites:
            site.play_to(self.pace.origin_s + seconds)
        self.pace.origin_s += seconds

    def follow(self, signal, seconds=90):
        """Ask for `signal`, and return what the sites' meters then show over their base loads."""
        alive = [site for site in self.sites if not site.is_cut_off]
        self.until(lambda: all(link.connected for link in self.links()))
        for _ in range(seconds // 10):
            now = utc(self.pace.origin_s)
            self.until(lambda now=now: self._all_reported(alive, now.timestamp()))
            self.operator.ask(now.timestamp(), signal)
            self.until(lambda now=now: all(_is_at(s.last(topics.SIGNAL), now) for s in alive))
            self.advance(10)
        return sum(site.electric_kw - 10.5 for site in self.sites)

    def _all_reported(self, alive, time_s):
        heard_s = dict(
            zip(SITES, self.agent.coordinator.control.reports.latest["time_s"], strict=True)
        )
        return all(heard_s[site.site.id] == time_s for site in alive)


def _is_at(sample, time):
    return sample is not None and sample.time == time


@pytest.fixture
def quick_proxies(monkeypatch):
    monkeypatch.setattr(tso, "_TICK_WALL_S", 0.02)
    monkeypatch.setattr(operator_link, "_LISTEN_FIRST_S", 0.1)


@pytest.fixture
def pool(tmp_path, quick_proxies):
    with ExitStack() as stack:
        broker = stack.enter_context(pool_broker(tmp_path / "broker"))
        operator = Operator(broker)
        stack.enter_context(closing(operator.link))
        yield Pool(tmp_path, broker, operator, stack)


def reconnect(pool):
    """Reports are not queued, so the next ones have to wait for the connections."""
    pool.until(lambda: all(link.connected for link in pool.links()))
    pool.advance(10)


def test_three_sites_deliver_one_offer_through_restarts_of_broker_and_agent(pool):
    pool.sell()
    assert {offer.reserve_kw for offer in pool.operator.heard(WireOffer)} == {(4,) * 96}
    assert pool.follow(0.75) == pytest.approx(3, abs=0.35)

    pool.broker.stop()
    pool.until(lambda: not any(link.connected for link in pool.links()))
    pool.advance(90)
    assert [site.electric_kw for site in pool.sites] == pytest.approx([10.5] * 3, abs=0.15)
    pool.broker.start()
    reconnect(pool)
    assert pool.follow(-0.75) == pytest.approx(-3, abs=0.35)

    pool.agent.close()
    pool.start_agent()
    reconnect(pool)
    assert pool.follow(0.5) == pytest.approx(2, abs=0.35)
    report = pool.operator.heard(WireReport)[-1]
    assert (report.reserve_kw, report.base_kw) == (4, 31.5)
    stored = [path.read_text() for path in pool.folder.glob("*.json*")]
    assert len(stored) == 5
    assert "private" not in "".join(stored)


def test_the_others_take_the_share_of_a_lost_site_and_a_second_loss_is_told(pool):
    pool.sell()
    pool.sites[0].is_cut_off = True
    assert pool.follow(0.75, seconds=120) == pytest.approx(3, abs=0.35)
    assert pool.sites[0].electric_kw == pytest.approx(10.5, abs=0.15)
    assert pool.agent.problems["sites"] == "No report comes from a."

    pool.sites[1].is_cut_off = True
    assert pool.follow(0.75) == pytest.approx(2, abs=0.35)
    assert [w.reserve_kw for w in pool.until(lambda: pool.operator.heard(WireWithdrawal))] == [2]

    pool.advance(MIDNIGHT_S + 900 - pool.pace.origin_s)
    pool.agent.step()
    rows = [row.split(",") for row in (pool.folder / "shares.csv").read_text().split()[1:]]
    a, b, c = (float(row[4]) for row in rows)
    assert (a, b, c) == (0, 0, 1)


def test_an_award_that_the_broker_lost_is_sent_again(pool):
    for site in pool.sites:
        site.offer()
    late = pool.sites[0].proxy
    eventually(
        lambda: pool.agent.step() or any(d.joined for d in pool.agent.coordinator.offer_store.days)
    )
    late.stop()
    pool.until(lambda: pool.sites[1].last(topics.AWARD))
    pool.broker.stop()
    pool.broker.start()
    late.start()
    assert pool.until(lambda: pool.sites[0].last(topics.AWARD)).reserve_kw == OFFER.reserve_kw


def test_the_sites_are_called_in_turn_towards_what_is_thin_though_the_broker_restarts(pool):
    tomorrow = MIDNIGHT + timedelta(days=1)
    pool.pace.origin_s = product().closes_at(tomorrow.date(), UTC).timestamp() - 360

    def calls():
        known = {site: site.last(topics.COMMITMENTS).call_at(tomorrow) for site in pool.sites}
        return {site: call for site, call in known.items() if call}

    ((first, call),) = pool.until(calls).items()
    assert set(call.pay_factor) == {1}
    pool.broker.stop()
    first.offer(Offer(start=tomorrow, reserve_kw=[2.0] * 48 + [0.0] * 48))
    pool.broker.start()
    pool.until(lambda: len(calls()) == 2)
    (call,) = (call for site, call in calls().items() if site is not first)
    assert call.pay_factor[72] > max(1, call.pay_factor[24])


def test_the_command_runs_until_it_is_stopped(tmp_path):
    with pool_broker(tmp_path / "broker") as broker:
        write_pool_file(pool_file(broker), tmp_path / "pool.toml")
        command = ["pool-agent", tmp_path / "pool.toml", "--state", tmp_path / "state"]
        with subprocess.Popen([sys.executable, "-m", "heatflex_cli", *command]) as process:
            try:
                eventually(lambda: (tmp_path / "state" / "pool.json").exists())
                eventually(lambda: "u'pool'" in (broker.folder / "mosquitto.log").read_text())
            finally:
                process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


def test_the_command_wants_both_brokers(heatflex, tmp_path):
    (tmp_path / "pool.toml").write_text('[[sites]]\nid = "a"\n[[sites]]\nid = "b"\n')
    outcome = heatflex("pool-agent", tmp_path / "pool.toml", "--state", tmp_path)
    assert outcome.code == 2
    assert "mqtt.url is missing" in outcome.err
