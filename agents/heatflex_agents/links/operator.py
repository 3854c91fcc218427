"""The TSO proxy's end of MQTT: it keeps sending what the book says is still to be sent."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

import gevent
from gevent.event import Event

from heatflex.connectors.mqtt_messages import (
    TO_SITE,
    Record,
    WireCall,
    WireLimit,
    WireMessage,
    WireOffer,
    WireWithdrawal,
)
from heatflex.site import Site
from heatflex.site.mqtt import Mqtt
from heatflex_agents.links.award_store import AwardStore, PendingOffer
from heatflex_agents.runtime.topics import Withdrawal

if TYPE_CHECKING:
    from heatflex.connectors.mqtt import MqttLink, Received

_LISTEN_FIRST_S = 2.0
"""A new connection brings the retained receipts and awards, which make a repeat needless."""


def greenlet_link(
    settings: Mqtt, name: str, site_id: str, kinds: Iterable[type[WireMessage]], news: Event
) -> MqttLink:
    """A link that sets `news` from its own thread."""
    from heatflex.connectors.mqtt import MqttLink

    watcher = gevent.get_hub().loop.async_(ref=False)
    watcher.start(news.set)
    return MqttLink(settings, name, site_id, kinds, watcher.send)


class OperatorLink:
    def __init__(
        self, site: Site, book: AwardStore, store: Callable[[], bool], news: Event
    ) -> None:
        """`store` puts the book on disk, and says whether it could."""
        self._site_id, self._book, self._store = site.id, book, store
        # A broker may refuse a subscription that its access rules do not know.
        kinds = [kind for kind in TO_SITE if site.market.pooled or kind is not WireCall]
        kinds += [WireLimit] * site.grid_limit.mqtt
        self.mqtt = greenlet_link(site.mqtt, site.id, site.id, kinds, news)
        self._is_pooled = site.market.pooled
        self._connection, self._connected_s = 0, 0.0
        self._on_this_connection: set[Record] = set()
        self._told: list[Withdrawal] = []

    def receive(self) -> list[Received]:
        if self._connection != self.mqtt.connections:
            if self._connection:
                self._tell_again()
            self._connection, self._connected_s = self.mqtt.connections, time.monotonic()
            self._on_this_connection.clear()
        received = self.mqtt.take()
        self._note_told()
        return received

    @property
    def has_caught_up(self) -> bool:
        """Whether all that the broker retains for us has come."""
        is_current = self.mqtt.connected and self._connection == self.mqtt.connections
        return is_current and time.monotonic() - self._connected_s >= _LISTEN_FIRST_S

    def send(self, message: WireMessage) -> None:
        self.mqtt.send(self._site_id, message)

    def offer(self, tender: PendingOffer, product: str) -> None:
        """Once on each connection, since a broker that restarted may have lost it."""
        if tender.received or (tender.sent and not self.has_caught_up) or not self.mqtt.connected:
            return
        wire = as_wire_offer(tender, product)
        if self._is_pooled:
            terms = tender.offer.model_dump(include={"cost_share", "is_switched", "firm_share"})
            wire = wire.model_copy(update=terms)
        if not tender.sent:
            tender.sent = True
            # An offer that a restart would forget must not bind anyone.
            if not self._store():
                tender.sent = False
                return
        self._send_once(wire)

    def tell_withdrawals(self) -> None:
        untold = set(self._book.untold) if self.mqtt.connected else ()
        for lost in self._book.withdrawals:
            if lost.start in untold:
                wire = WireWithdrawal(
                    time=lost.time, start=lost.start, reserve_kw=lost.reserve_kw, cause=lost.kind
                )
                self._send_once(wire, partial(self._told.append, lost))

    def _tell_again(self) -> None:
        """A broker that restarted may have lost them before the operator came to read them."""
        book = self._book
        if book.withdrawals:
            since = book.withdrawals[-1].time - Record.kept_for
            recent = [lost.start for lost in book.withdrawals if lost.time > since]
            book.untold = list(dict.fromkeys([*book.untold, *recent]))

    def _send_once(self, record: Record, stored: Callable[[], object] | None = None) -> None:
        is_current = self._connection == self.mqtt.connections
        is_due = is_current and record not in self._on_this_connection
        if is_due and self.mqtt.send(self._site_id, record, stored):
            self._on_this_connection.add(record)

    def _note_told(self) -> None:
        """One that has grown meanwhile is still to be told."""
        if self._told:
            done = {lost.start for lost in set(self._told).intersection(self._book.withdrawals)}
            self._told.clear()
            self._book.untold = [start for start in self._book.untold if start not in done]
            self._store()


def as_wire_offer(tender: PendingOffer, product: str) -> WireOffer:
    """Only the reserves: the on/off plan, the peak and the warnings tell of the building."""
    offer = tender.offer
    reserve_kw = [max(0.0, kw) for kw in offer.reserve_kw]
    # A solver's rounding must not make a direction negative.
    skew_kw = [min(kw, max(-kw, skew)) for kw, skew in zip(reserve_kw, offer.skew_kw, strict=False)]
    return WireOffer(start=offer.start, reserve_kw=reserve_kw, skew_kw=skew_kw, product=product)
