"""Records that have to reach a broker, however often it restarts."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime

from heatflex.connectors.mqtt import MqttLink
from heatflex.connectors.mqtt_messages import Record

_Topic = tuple[str, str, datetime]


class Outbox:
    """Sends each record once a connection, since a broker that restarted may have lost it."""

    def __init__(self, link: MqttLink) -> None:
        self._link, self._connection = link, 0
        self._wanted: dict[_Topic, Record] = {}
        self._unsent: dict[_Topic, Record] = {}

    def want(self, records: Iterable[tuple[str, Record]]) -> None:
        """These, each with its site, take the place of all that were wanted before."""
        before = self._wanted
        self._wanted = {(site, record.kind, record.start): record for site, record in records}
        self._unsent = {
            topic: record
            for topic, record in self._wanted.items()
            if topic in self._unsent or record not in (before.get(topic),)
        }

    def flush(self) -> None:
        if self._connection != self._link.connections:
            self._connection, self._unsent = self._link.connections, dict(self._wanted)
        for topic, record in list(self._unsent.items()) if self._link.connected else ():
            if self._link.send(topic[0], record):
                del self._unsent[topic]
