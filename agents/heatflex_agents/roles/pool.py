"""The pool agent: the operator of its sites, and one site to its own operator.

It runs where the pool is run and needs no VOLTTRON. It sees offers and power, never a demand.
"""

from __future__ import annotations

import csv
import logging
import math
import threading
from collections.abc import Sequence
from pathlib import Path

from heatflex.accounting.delivery import delivery_rule
from heatflex.connectors.mqtt import MqttLink
from heatflex.connectors.mqtt_messages import (
    ANY_SITE,
    Record,
    Reserves,
    WireAward,
    WireCall,
    WireError,
    WireMessage,
    WireOffer,
    WireReport,
    WireSignal,
    WireWithdrawal,
)
from heatflex.connectors.mqtt_signal import SignalGate
from heatflex.control.pool_messages import MemberReport
from heatflex.errors import InputError
from heatflex.intervals import SAMPLE_S, interval_at, utc
from heatflex.market.product import product_of
from heatflex.messages import Offer
from heatflex.pool.control import Standing
from heatflex.pool.coordinator import PoolCoordinator
from heatflex.pool.delivery_counter import DeliveryCounter, Share
from heatflex.pool.file import PoolFile
from heatflex.pool.offer_store import OfferStore
from heatflex.pool.reports import SILENCE_S
from heatflex.site import Site
from heatflex.storage import StateFile
from heatflex_agents.runtime.clock import Clock

log = logging.getLogger(__name__)

_TICK_WALL_S = 0.5
_NEGLIGIBLE_KW = 1e-3
_NAMED_SITES = 10


class _Outbox:
    """Sends each record once a connection, since a broker that restarted may have lost it."""

    def __init__(self, link: MqttLink) -> None:
        self.link, self._connection = link, 0
        self._sent: set[tuple[str, Record]] = set()
        self._wanted: list[tuple[str, Record]] = []
        self._is_done = True

    def want(self, records: list[tuple[str, Record]]) -> None:
        self._wanted, self._is_done = records, False
        self._sent &= set(records)

    def flush(self) -> None:
        if self._connection != self.link.connections:
            self._connection, self._sent, self._is_done = self.link.connections, set(), False
        if not self._is_done and self.link.connected:
            unsent = [record for record in self._wanted if record not in self._sent]
            self._sent.update(record for record in unsent if self.link.send(*record))
            self._is_done = self._sent.issuperset(unsent)


class PoolAgent:
    """`common` has the pool's product and zone. Offers and shares are kept in `folder`."""

    def __init__(
        self, pool: PoolFile, common: Site, folder: Path, clock: Clock | None = None
    ) -> None:
        self.problems: dict[str, str] = {}
        self._id, self._product, self._clock = pool.id, product_of(common), clock or Clock()
        self._file, self._shares_file = (
            StateFile(folder / "pool.json", OfferStore),
            folder / "shares.csv",
        )
        names, silence_s = [entry.id for entry in pool.sites], self._clock.patience_s(SILENCE_S)
        rules = self._product, common.zone, pool.margin_share
        self.coordinator = PoolCoordinator(
            names, *rules, self._file.load(), silence_s, pool.steering
        )
        self._members = frozenset(names)
        # The pool does not know its sites' plants, so each has the tolerance of the common one.
        self._delivery = DeliveryCounter(names, [delivery_rule(common)] * len(names))
        self._gate = SignalGate(self._clock.patience_s(pool.operator.signal_max_age_s))
        self._news, self._is_stored, self._slot = threading.Event(), False, math.nan
        self._withdrawn: WireWithdrawal | None = None
        self._began_s = self._signal_s = self._clock.now_s()
        self._silence_s = silence_s
        wake = self._news.set
        self._sites = _Outbox(MqttLink(pool.mqtt, pool.id, ANY_SITE, (WireOffer, WireReport), wake))
        self._operator = _Outbox(
            MqttLink(pool.operator, pool.id, pool.id, (WireAward, WireSignal), wake)
        )

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                self._news.wait(_TICK_WALL_S / self._clock.speed)
                self._news.clear()
                self.step()
        finally:
            self.close()

    def close(self) -> None:
        self._sites.link.close()
        self._operator.link.close()

    def step(self) -> None:
        """Take in what has come, and send what is due."""
        now_s = self._clock.now_s()
        for name, message, _ in self._sites.link.take():
            if name in self._members:
                self._hear_site(name, message, now_s)
        self._hear_operator(now_s)
        if self.coordinator.call_sites(now_s) | self.coordinator.close(now_s):
            self._is_stored = False
        if now_s // SAMPLE_S != self._slot:
            self._slot = now_s // SAMPLE_S
            self._sample(now_s)
        if not self._is_stored:
            self._store(now_s)
        for kind, outbox in (("sites' broker", self._sites), ("operator's broker", self._operator)):
            outbox.flush()
            is_starting = now_s - self._began_s < SAMPLE_S
            self._report(kind, None if is_starting else outbox.link.problem)
            refusal, outbox.link.refusal = outbox.link.refusal, None
            if refusal:
                self._report(f"{kind}, refused", f"A message was refused: {refusal}.")

    def _hear_site(self, name: str, message: WireMessage, now_s: float) -> None:
        if isinstance(message, WireReport):
            # Without its meter, nobody can tell whether a site follows.
            holds = message.reserve_kw > 0 and message.electric_kw is not None
            electric_kw = math.nan if message.electric_kw is None else message.electric_kw
            next_kw = math.nan if message.next_base_kw is None else message.next_base_kw
            told = message.time.timestamp(), electric_kw, message.base_kw, holds, next_kw
            self.coordinator.take_report(name, MemberReport(*told))
        elif isinstance(message, WireOffer):
            offer, problem = _as_offer(message), None
            if message.product not in ("", self._product.name):
                problem = (
                    f"{name} offers another product than {self._product.name}, and gets nothing."
                )
                offer = offer.awarded([0.0] * len(offer.reserve_kw))
            try:
                self.coordinator.take_offer(name, offer, now_s)
                self._is_stored = False
            except InputError as error:
                problem = str(error)
            self._report(f"offer of {name}", problem)

    def _hear_operator(self, now_s: float) -> None:
        latest = None
        for _, message, retained in self._operator.link.take():
            if isinstance(message, WireAward):
                self.coordinator.take_award(_as_offer(message))
                self._is_stored = False
            elif isinstance(message, WireSignal):
                try:
                    latest = message.time, self._gate.admit(message, retained, now_s, self._product)
                except WireError as error:
                    self._operator.link.refusal = str(error)
        if latest is not None:
            self._signal_s = now_s
            sign = 1 if self._product.positive_signal == "consume-more" else -1
            values = (sign * self.coordinator.control.orders(now_s, latest[1]).signal).tolist()
            samples = {value: WireSignal(time=latest[0], value=value) for value in set(values)}
            for name, value in zip(self.coordinator.sites, values, strict=True):
                self._sites.link.send(name, samples[value])

    def _sample(self, now_s: float) -> None:
        standing = self.coordinator.control.sample(now_s)
        self._write_shares(self._delivery.add(now_s, standing.members))
        more_kw, less_kw = standing.ready_kw.tolist()
        report = WireReport(
            time=utc(now_s),
            electric_kw=standing.electric_kw,
            base_kw=standing.base_kw,
            reserve_kw=(more_kw + less_kw) / 2,
            skew_kw=(more_kw - less_kw) / 2,
            next_base_kw=standing.next_base_kw,
        )
        self._operator.link.send(self._id, report)
        # Before that, silence says nothing: the sites have had no time to report.
        if now_s - self._began_s >= self._silence_s:
            self._tell_troubles(now_s, standing)

    def _tell_troubles(self, now_s: float, standing: Standing) -> None:
        lost = self.coordinator.lost(now_s)
        named = ", ".join(lost[:_NAMED_SITES]) + (" and more" if lost[_NAMED_SITES:] else "")
        self._report("sites", f"No report comes from {named}." if lost else None)
        has_signal = now_s - self._signal_s < self._silence_s
        self._report("signal", None if has_signal else "No signal comes from the operator.")

        short_kw = float((standing.short_kw if has_signal else standing.sold_kw).mean())
        start, told = interval_at(now_s), self._withdrawn
        if short_kw > _NEGLIGIBLE_KW + (told.reserve_kw if told and told.start == start else 0.0):
            self._withdrawn = WireWithdrawal(
                start=start,
                time=utc(now_s),
                reserve_kw=short_kw,
                cause="control" if has_signal else "signal",
            )
            log.warning(
                f"The pool is {short_kw:.1f} kW short in the interval from {start:%F %R} UTC."
            )
            self._is_stored = False

    def _store(self, now_s: float) -> None:
        """Only what is safe on disk is sent: a restart must not forget what binds the pool."""
        try:
            self._file.save(self.coordinator.offer_store)
        except OSError as error:
            self._report("disk", f"{self._file.path}: {error.strerror}. Nothing new is traded.")
            return
        self._report("disk", None)
        self._is_stored = True
        days = [day for day in self.coordinator.offer_store.days if day.end.timestamp() > now_s]
        downward: list[tuple[str, Record]] = []
        for day in days:
            calls = self.coordinator.waves(day).unanswered()
            downward += [(name, WireCall(**dict(call))) for name, call in calls]
            downward += [(name, _as_wire(WireAward, award)) for name, award in day.awards.items()]
        self._sites.want(downward)
        upward: list[Record] = [
            _as_wire(WireOffer, day.joined, product=self._product.name)
            for day in days
            if day.joined is not None and day.award is None
        ]
        self._operator.want([(self._id, one) for one in (*upward, self._withdrawn) if one])

    def _write_shares(self, shares: Sequence[Share]) -> None:
        if not shares:
            return
        try:
            with self._shares_file.open("a", encoding="utf-8", newline="") as file:
                rows = csv.writer(file, lineterminator="\n")
                if not file.tell():
                    rows.writerow(Share._fields)
                rows.writerows((share.timestamp.isoformat(), *share[1:]) for share in shares)
            self._report("shares", None)
        except OSError as error:
            self._report("shares", f"{self._shares_file}: {error.strerror}. Shares are missing.")

    def _report(self, kind: str, problem: str | None) -> None:
        """Log a problem once, and its end."""
        if problem == self.problems.get(kind):
            return
        if problem:
            log.warning(problem)
            self.problems[kind] = problem
        else:
            log.info("Over: %s", self.problems.pop(kind))


def _as_offer(wire: Reserves) -> Offer:
    return Offer(start=wire.start, reserve_kw=wire.reserve_kw, skew_kw=wire.skew_kw)


def _as_wire(kind: type[Reserves], offer: Offer, **more: str) -> Reserves:
    return kind(start=offer.start, reserve_kw=offer.reserve_kw, skew_kw=offer.skew_kw, **more)
