"""A TSO proxy and an aggregator on a real broker, with a clock set by hand."""

from datetime import timedelta

from heatflex.connectors.mqtt_messages import (
    WireAward,
    WireOffer,
)
from heatflex.intervals import utc
from heatflex.messages import Offer
from heatflex.site import Site, change_site
from heatflex_agents.roles import tso
from heatflex_agents.runtime import topics
from heatflex_agents.runtime.topics import Control, Tracking
from tests.agents.local_bus import MIDNIGHT_S, eventually
from tests.agents.test_market import submit

MIDNIGHT = utc(MIDNIGHT_S)
TOMORROW = MIDNIGHT + timedelta(days=1)
CLOSES_S = 8 * 3600  # aFRR closes at 09:00 in Berlin.
OFFER = Offer(
    start=TOMORROW, reserve_kw=[2.0] * 96, skew_kw=[0.5] * 96, on=[True] * 96, warnings=["cold"]
)
ALL = WireAward(start=TOMORROW, reserve_kw=OFFER.reserve_kw, skew_kw=OFFER.skew_kw)
SETTLED_S = 0.5


class Market:
    """A site as it runs for real, but for its clock."""

    def __init__(self, platform, broker, aggregator):
        self.platform, self.broker, self.aggregator = platform, broker, aggregator
        self.proxy = None
        platform.set_time(CLOSES_S - 300)

    def start(self, mode="active", product="afrr", connected=True, keys=None):
        if self.proxy:
            self.platform.stop(self.proxy)
        changes = {
            "market.product": product,
            "mqtt": self.broker.settings("reference").model_dump(),
            **(keys or {}),
        }
        settings = self.platform.settings(change_site(Site(), changes))
        self.proxy = tso.TsoService(self.platform.bus("tso"), settings)
        self.proxy.settings = settings.model_copy(update={"rehearsal": None})
        self.platform.services.append(self.proxy)
        self.proxy.start()
        self.set_mode(mode)
        eventually(lambda: not connected or self.proxy._operator.mqtt.connected)

    def set_mode(self, mode):
        control = Control(time=MIDNIGHT, mode=mode, in_control=mode == "active")
        self.platform.publish(topics.CONTROL, control)

    def offer(self):
        submit(self.platform, OFFER)
        return eventually(lambda: self.aggregator.heard(WireOffer))[0]

    def award(self, award=ALL):
        self.aggregator.send(award)
        return eventually(lambda: self.platform.heard(topics.AWARD))[0]

    def restart_broker(self):
        links = self.aggregator.link, self.proxy._operator.mqtt
        before = [link.connections for link in links]
        self.broker.stop()
        self.broker.start()
        eventually(lambda: all(x.connections > n for x, n in zip(links, before, strict=True)))

    def track(self, since_tomorrow_s, **values):
        self.platform.set_time(86400 + since_tomorrow_s)
        usual = {"signal": 0.4, "reserve_kw": 2.5, "in_control": True, "electric_kw": 10.9}
        rest = {"base_kw": 10, "target_kw": 11, "speed_setpoint_pct": 30}
        time = TOMORROW + timedelta(seconds=since_tomorrow_s)
        self.platform.publish(topics.TRACKING, Tracking(time=time, **usual | values, **rest))

    @property
    def held(self):
        return self.platform.heard(topics.COMMITMENTS)[-1].standing(TOMORROW)
