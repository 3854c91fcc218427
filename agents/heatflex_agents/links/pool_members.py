"""A pool's end of its members' broker.

A broker drops what exceeds its queue for a client, and a large pool's offers do. So the pool asks
again, a few members at a time, for each record that it may have missed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime

from heatflex.connectors.mqtt import MqttLink
from heatflex.connectors.mqtt_messages import (
    ANY_SITE,
    FROM_SITE,
    Record,
    WireAward,
    WireCall,
    WireMessage,
    WireOffer,
    WireReceipt,
    WireSignal,
    WireWithdrawal,
    topic_filter,
)
from heatflex.intervals import INTERVAL, PLAN_LEAD_S, interval_at
from heatflex.market.product import Product
from heatflex.messages import Offer
from heatflex.pool.balancing import Orders
from heatflex.pool.coordinator import PoolCoordinator
from heatflex.pool.file import PoolFile
from heatflex_agents.links.outbox import Outbox
from heatflex_agents.links.pool_wire import as_wire

# By then the members' plans for the next interval are made, and their withdrawals sent.
_RECALL_LEAD_S = PLAN_LEAD_S - 60


class MembersLink:
    def __init__(
        self, pool: PoolFile, coordinator: PoolCoordinator, wake: Callable[[], object]
    ) -> None:
        self.link = MqttLink(pool.mqtt, pool.id, ANY_SITE, FROM_SITE, wake, hears_retained=False)
        self.outbox = Outbox(self.link)
        self._prefix, self._coordinator = pool.mqtt.topic_prefix, coordinator
        self._members = frozenset(coordinator.sites)
        self._connection, self._is_catching_up = 0, False
        self._recalled_start: datetime | None = None
        self._awards: dict[tuple[str, datetime], tuple[Offer, Record]] = {}

    @property
    def has_caught_up(self) -> bool:
        """Whether the offers that the broker held when we connected have come."""
        is_current = self.link.connected and self._connection == self.link.connections
        self._is_catching_up &= self.link.is_recalling
        return is_current and not self._is_catching_up

    def receive(self, now_s: float) -> list[tuple[str, WireMessage]]:
        """What has come from members."""
        if self.link.connected and self._connection != self.link.connections:
            self._connection, self._recalled_start = self.link.connections, None
            self._is_catching_up = True
            self._recall(self._coordinator.sites, WireOffer)
            self._recall_withdrawals(interval_at(now_s) + INTERVAL)
        return [(site, message) for site, message, _ in self.link.take() if site in self._members]

    def recall_missing(self, now_s: float) -> None:
        """Call it every 10 s."""
        if self.link.is_recalling:
            return
        for day in self._coordinator.offer_store.days:
            if day.joined is None:
                for start in {day.start, *(offer.start for offer in day.offers.values())}:
                    self._recall(self._members - day.offers.keys(), WireOffer, start)
        start = interval_at(now_s + _RECALL_LEAD_S)
        if start not in (interval_at(now_s), self._recalled_start):
            self._recalled_start = start
            self._recall_withdrawals(start)

    def post(self, now_s: float, is_stored: bool) -> None:
        """Calls and awards follow from what is stored. A receipt has to wait for the disk."""
        self.outbox.want(self._records(now_s, is_stored))

    def send_orders(self, time: datetime, orders: Orders, product: Product) -> None:
        sign = 1 if product.positive_signal == "consume-more" else -1
        columns = (sign * orders.signal).tolist(), orders.offset_kw.tolist(), orders.switch.tolist()
        for site, value, offset_kw, switch in zip(self._coordinator.sites, *columns, strict=True):
            order = WireSignal(time=time, value=value, offset_kw=offset_kw, switch=switch)
            self.link.send(site, order)

    def _records(self, now_s: float, is_stored: bool) -> Iterator[tuple[str, Record]]:
        known, self._awards = self._awards, {}
        for day in self._coordinator.offer_store.days:
            if day.end.timestamp() <= now_s:
                continue
            for site, call in self._coordinator.waves(day).unanswered():
                yield site, WireCall(**dict(call))
            if is_stored and day.award is None:
                yield from (
                    (site, WireReceipt(start=own.start)) for site, own in day.offers.items()
                )
            for site, award in day.awards.items():
                pair = known.get((site, award.start))
                if pair is None or pair[0] is not award:
                    pair = award, as_wire(WireAward, award)
                self._awards[site, award.start] = pair
                yield site, pair[1]

    def _recall_withdrawals(self, start: datetime) -> None:
        if self._coordinator.sold_kw(start.timestamp()).any():
            self._recall(self._coordinator.sites, WireWithdrawal, start)

    def _recall(
        self, sites: Iterable[str], kind: type[Record], start: datetime | None = None
    ) -> None:
        self.link.recall(topic_filter(self._prefix, site, kind, start) for site in sites)
