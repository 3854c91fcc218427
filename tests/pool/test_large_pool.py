"""Many members' records through a real Mosquitto that drops some, and a disk that refuses."""

import resource
from collections import defaultdict
from contextlib import ExitStack, closing, contextmanager
from datetime import timedelta

import pytest

from heatflex.connectors.mqtt import MqttLink
from heatflex.connectors.mqtt_messages import (
    ANY_SITE,
    WireOffer,
    WireReceipt,
    WireWithdrawal,
    topic_filter,
)
from heatflex.connectors.mqtt_messages import WireAward as Award
from heatflex.intervals import INTERVAL, utc
from heatflex.pool.file import Entry
from heatflex.site import Site, change_site
from heatflex_agents.roles.pool import PoolAgent
from heatflex_agents.runtime.clock import Clock, Pace
from tests.agents.local_bus import eventually
from tests.mqtt.broker import Broker, operator_rules, site_rules
from tests.pool.market import MARKET, Operator, pool_file
from tests.pool.offers import MIDNIGHT, UTC, product, product_file

CLOSES_S = product().closes_at(MIDNIGHT.date(), UTC).timestamp()
OFFER = WireOffer(start=MIDNIGHT, reserve_kw=[2.0] * 96)
SIZES = [
    pytest.param(120, 50, id="short"),
    pytest.param(2000, 1000, id="whole", marks=pytest.mark.acceptance),
]


@contextmanager
def full_disk():
    """No file of this process takes another byte."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


class LargePool:
    """One login stands in for all members. They send each record once, and never again."""

    def __init__(self, folder, stack, count, queue):
        self.folder, self.names = folder, [f"m{number}" for number in range(count)]
        logins = {
            "members": site_rules(ANY_SITE),
            "pool": operator_rules() + site_rules("pool", MARKET),
            "operator": operator_rules("pool", MARKET),
        }
        limit = f"max_queued_messages {queue}"
        self.broker = stack.enter_context(Broker(folder / "broker", logins, limit))
        self.operator = Operator(self.broker)
        self.members = MqttLink(self.broker.settings("members"), "members", ANY_SITE, ())
        for link in (self.operator.link, self.members):
            stack.enter_context(closing(link))
        self.pace = Pace(origin_s=CLOSES_S - 300, speed=1, release_file=folder / "clock")
        self.agent, self.heard = None, defaultdict(dict)
        stack.callback(self.stop_agent)

    def start_agent(self):
        listed = pool_file(self.broker)
        listed = listed.model_copy(update={"sites": [Entry(id=name) for name in self.names]})
        common = change_site(Site(), {"market.product": str(product_file(self.folder))})
        self.agent = PoolAgent(listed, common, self.folder / "state", Clock(self.pace))

    def stop_agent(self):
        if self.agent:
            self.agent.close()
        self.agent = None

    def until(self, condition):
        def step():
            if self.agent:
                self.agent.step()
            self.operator.step()
            for name, message, _ in self.members.take():
                self.heard[type(message)][name] = message
            return condition()

        return eventually(step, timeout_s=120)

    def send(self, names, record):
        stored = []
        eventually(lambda: self.members.connected)
        for name in names:
            assert self.members.send(name, record, lambda: stored.append(1))
        eventually(lambda: self.members.take() is None or len(stored) == len(names), timeout_s=120)

    def retained(self, kind):
        """By member, what the broker holds for it."""
        self.heard[kind].clear()
        self.until(lambda: self.members.connected)
        self.members.recall(topic_filter("heatflex", name, kind) for name in self.names)
        self.until(lambda: not self.members.is_recalling)
        self.members.take(0.05)
        return self.heard[kind]

    def has_offers(self, count):
        return any(len(day.offers) == count for day in self.agent.coordinator.offer_store.days)

    def withdrawn_kw(self):
        return {told.start: told.reserve_kw for told in self.operator.heard(WireWithdrawal)}

    def restart_broker(self):
        self.broker.stop()
        self.until(lambda: not (self.members.connected or self.operator.link.connected))
        self.broker.start()


@pytest.fixture
def pool(tmp_path, count, queue):
    with ExitStack() as stack:
        yield LargePool(tmp_path, stack, count, queue)


@pytest.mark.parametrize(("count", "queue"), SIZES)
def test_no_offer_or_withdrawal_is_lost_to_the_queue_a_restart_or_a_full_disk(pool, count):
    # More offers wait on the broker than it queues, and the agent finds its disk full.
    early, late = pool.names[:-10], pool.names[-10:]
    pool.send(early, OFFER)
    pool.start_agent()
    with full_disk():
        pool.until(lambda: pool.has_offers(len(early)) and "disk" in pool.agent.problems)
        assert not pool.retained(WireReceipt)
    pool.until(lambda: len(pool.retained(WireReceipt)) == len(early))

    # The broker forgets them all, and the agent has only its disk.
    pool.stop_agent()
    pool.restart_broker()
    pool.start_agent()
    pool.send(late, OFFER)
    pool.until(lambda: len(pool.retained(Award)) == count)
    sold_kw = pool.operator.heard(WireOffer)[0].reserve_kw[0]
    assert sold_kw >= 0.94 * 2 * count
    awards_kw = [award.reserve_kw[0] for award in pool.heard[Award].values()]
    assert min(awards_kw) > 1.9

    # While the agent is away, all but ten members withdraw the day's first quarter-hour.
    pool.stop_agent()
    pool.pace.origin_s = MIDNIGHT.timestamp() - 300
    lost = WireWithdrawal(start=MIDNIGHT, time=utc(pool.pace.origin_s), reserve_kw=2, cause="plan")
    pool.send(early, lost)
    pool.start_agent()
    with full_disk():
        pool.until(lambda: pool.agent._sites.has_caught_up)
        pool.agent.step()
        pool.pace.origin_s += 10
        assert pool.until(pool.withdrawn_kw) == {
            MIDNIGHT: pytest.approx(sold_kw - sum(awards_kw[:10]))
        }

    # An hour without the broker, then the agent is down for another.
    pool.broker.stop()
    for _ in range(4):
        pool.pace.origin_s += 900
        pool.agent.step()
    pool.stop_agent()
    pool.pace.origin_s += timedelta(hours=1).total_seconds()
    pool.broker.start()
    pool.start_agent()
    everything = {MIDNIGHT + index * INTERVAL: sold_kw for index in range(8)}
    pool.until(lambda: pool.withdrawn_kw() == everything)


@pytest.mark.parametrize(("count", "queue"), SIZES)
def test_offers_that_the_broker_drops_on_a_stalled_connection_are_fetched_again(pool, count):
    pool.start_agent()
    pool.until(lambda: pool.agent._sites.has_caught_up)
    client = pool.agent._sites.link._session.client
    client.loop_stop()
    pool.send(pool.names, OFFER)
    client.loop_start()
    assert "messages are being dropped" in (pool.broker.folder / "mosquitto.log").read_text()
    pool.until(lambda: pool.agent.coordinator.offer_store.days)
    pool.pace.origin_s += 10
    pool.until(lambda: pool.has_offers(count))
