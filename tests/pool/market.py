"""A pool agent between three sites' logins and an operator, on a real broker."""

from heatflex.connectors.mqtt import MqttLink
from heatflex.connectors.mqtt_messages import FROM_SITE, WireAward, WireOffer, WireSignal
from heatflex.intervals import utc
from heatflex.pool.file import Entry, PoolFile
from tests.mqtt.broker import Broker, operator_rules, site_rules

SITES = ("a", "b", "c")
MARKET = "market"
KINDS = {
    "a": {},
    "b": {"hot_water.volume_l": 500, "hot_water.kwh_per_day": 40},
    "c": {"heat_pump.stages_kw": [6, 12], "tank.volume_l": 1000},
}
"""A modulating plant, one that also makes hot water, and one with two fixed-speed compressors."""


def pool_broker(folder):
    logins = {name: site_rules(name) for name in SITES}
    logins["pool"] = operator_rules() + site_rules("pool", MARKET)
    return Broker(folder, logins | {"operator": operator_rules("pool", MARKET)})


def pool_file(broker):
    return PoolFile(
        sites=tuple(Entry(id=name) for name in SITES),
        mqtt=broker.settings("pool"),
        operator=broker.settings("pool", topic_prefix=MARKET),
    )


class Operator:
    """Takes every offer in full, and remembers all that it hears."""

    def __init__(self, broker):
        settings = broker.settings("operator", topic_prefix=MARKET)
        self.link, self._heard = MqttLink(settings, "operator", "pool", FROM_SITE), []

    def step(self):
        for _, message, _ in self.link.take():
            self._heard.append(message)
            if isinstance(message, WireOffer):
                self.link.send("pool", WireAward(**dict(message)))

    def heard(self, kind):
        return [message for message in self._heard if isinstance(message, kind)]

    def ask(self, time_s, signal):
        """`signal` has the inside sign, which is not PJM's."""
        return self.link.send("pool", WireSignal(time=utc(time_s), value=-float(signal)))
