"""An aggregator for tests: it remembers all that it hears."""

from heatflex.connectors.mqtt import MqttLink
from heatflex.connectors.mqtt_messages import ANY_SITE, FROM_SITE
from tests.agents.local_bus import eventually


class Aggregator:
    def __init__(self, broker):
        self.link = MqttLink(broker.settings("operator"), "operator", ANY_SITE, FROM_SITE)
        self._heard = []

    def __enter__(self):
        eventually(lambda: self.link.connected)
        return self

    def __exit__(self, *_):
        self.link.close()

    def heard(self, kind):
        self._heard += [received.message for received in self.link.take()]
        return [message for message in self._heard if isinstance(message, kind)]

    def send(self, message):
        eventually(lambda: self.link.send("reference", message))

    def send_raw(self, kind, payload, retain=False):
        topic = f"heatflex/v1/reference/{kind}"
        self.link._ready.client.publish(topic, payload, retain=retain).wait_for_publish(10)
