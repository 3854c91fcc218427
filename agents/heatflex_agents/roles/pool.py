"""The pool agent: the operator of its sites, and one site to its own operator.

It runs where the pool is run and needs no VOLTTRON. It sees offers and power, never a demand.
"""

from __future__ import annotations

import logging
import math
import threading
import time
from datetime import datetime
from pathlib import Path

from heatflex.accounting.delivery import delivery_rule
from heatflex.connectors.mqtt_messages import (
    WireOffer,
    WireReport,
    WireWithdrawal,
)
from heatflex.errors import InputError
from heatflex.intervals import SAMPLE_S, interval_at, utc
from heatflex.market.product import product_of
from heatflex.pool.control import Standing
from heatflex.pool.coordinator import PoolCoordinator
from heatflex.pool.file import PoolFile
from heatflex.pool.meter import metered_row
from heatflex.pool.offer_files import OfferFiles
from heatflex.pool.reports import SILENCE_S
from heatflex.site import Site
from heatflex_agents.links.pool_members import MembersLink
from heatflex_agents.links.pool_operator import PoolOperatorLink
from heatflex_agents.links.pool_wire import as_member_report, as_offer
from heatflex_agents.roles.pool_history import PoolHistory
from heatflex_agents.runtime.clock import Clock

log = logging.getLogger(__name__)

_TICK_WALL_S = 0.5
_DISK_RETRY_WALL_S = 1.0
_CONNECTING_WALL_S = 5.0
_REPORTS_DUE_S = 3.0
_NAMED_SITES = 10
_NO_SIGNAL = "No signal comes from the operator."


class PoolAgent:
    """`common` has the pool's product and zone. All that it stores is kept in `folder`."""

    def __init__(
        self, pool: PoolFile, common: Site, folder: Path, clock: Clock | None = None
    ) -> None:
        self.problems: dict[str, str] = {}
        self._product, self._clock = product_of(common), clock or Clock()
        self._offer_files = OfferFiles(folder)
        self._silence_s = self._clock.patience_s(SILENCE_S)
        self.coordinator = PoolCoordinator(
            [entry.id for entry in pool.sites],
            self._product,
            common.zone,
            pool.margin_share,
            self._offer_files.load(),
            self._silence_s,
            pool.steering,
            pool.limits_kw,
            # The pool does not know its sites' plants, so each has the common one's tolerance.
            [delivery_rule(common)] * len(pool.sites),
        )
        self._history = PoolHistory(
            pool, common, folder, self.coordinator, self._clock, self._report
        )
        self._given_up_kw: dict[datetime, dict[str, float]] = {}
        self._has_traded, self._is_stored, self._has_new_withdrawals = True, False, False
        self._began_s, self._slot = self._clock.now_s(), math.nan
        self._began_wall_s = self._store_due_wall_s = time.monotonic()
        self._news = threading.Event()
        self._sites = MembersLink(pool, self.coordinator, self._news.set)
        self._operator = PoolOperatorLink(pool, self._product, folder, self._clock, self._news.set)
        self._stored_offers: set[datetime] = set()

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
        self._history.close()

    def step(self) -> None:
        """Take in what has come, and send what is due."""
        now_s, had_all = self._clock.now_s(), self._sites.has_caught_up
        for name, message in self._sites.receive(now_s):
            match message:
                case WireReport():
                    self._take_report(name, message, now_s)
                case WireOffer():
                    self._take_offer(name, message, now_s)
                case WireWithdrawal() if message.start > utc(now_s):
                    self._given_up_kw.setdefault(message.start, {})[name] = message.reserve_kw
                    self._has_new_withdrawals = True
        awards, signal = self._operator.receive(now_s)
        for award in awards:
            self.coordinator.take_award(award)
            self._has_traded = self._has_new_withdrawals = True
        if self._is_sample_due(now_s):
            self._sample(now_s)
        if signal is not None:
            orders = self.coordinator.control.orders(now_s, signal[1])
            self._sites.send_orders(utc(signal[0]), orders, self._product)
        self._trade(now_s, had_all)
        for kind, end in (("sites' broker", self._sites), ("operator's broker", self._operator)):
            end.outbox.flush()
            link = end.link
            self._report(kind, None if now_s - self._began_s < SAMPLE_S else link.problem)
            refusal, link.refusal = link.refusal, None
            if refusal:
                self._report(f"{kind}, refused", f"A message was refused: {refusal}.")

    def _take_report(self, name: str, report: WireReport, now_s: float) -> None:
        problem = None
        if abs(report.time.timestamp() - now_s) >= self._silence_s:
            problem = f"The reports of {name} are out of time. Check its clock, and its network."
        elif not self.coordinator.take_report(name, as_member_report(report)):
            cure = "Check its meter's unit, and its max_kw in the pool file."
            problem = f"{name} reports more power than it can have, and counts as silent. {cure}"
        self._report(f"reports of {name}", problem)

    def _take_offer(self, name: str, message: WireOffer, now_s: float) -> None:
        offer, problem = as_offer(message), None
        if message.product not in ("", self._product.name):
            problem = f"{name} offers another product than {self._product.name}, and gets nothing."
            offer = offer.awarded([0.0] * len(offer.reserve_kw))
        try:
            self.coordinator.take_offer(name, offer, now_s)
            self._has_traded = True
        except InputError as error:
            problem = str(error)
        self._report(f"offer of {name}", problem)

    def _is_sample_due(self, now_s: float) -> bool:
        """Once the reports are in, or overdue."""
        slot, heard_s = now_s // SAMPLE_S, self.coordinator.control.reports.latest["time_s"]
        is_awaited = (heard_s >= (slot - 1) * SAMPLE_S) & (heard_s < slot * SAMPLE_S)
        return slot != self._slot and (now_s % SAMPLE_S >= _REPORTS_DUE_S or not is_awaited.any())

    def _sample(self, now_s: float) -> None:
        self._slot = now_s // SAMPLE_S
        slot_s, operator = int(self._slot) * SAMPLE_S, self._operator
        standing, shares = self.coordinator.sample(now_s)
        base_kw, signal = operator.report(slot_s, standing), operator.signal_at(slot_s)
        # Before that, silence says nothing: sites and operator have had no time to speak.
        has_begun = now_s - self._began_s >= self._silence_s
        self._withdraw(now_s, standing if has_begun else None, not math.isnan(signal))
        if has_begun:
            self._report("signal", _NO_SIGNAL if math.isnan(signal) else None)
            self._name("sites", "No report comes from {}.", self.coordinator.lost(now_s))
            out = self.coordinator.counted_out()
            self._name("following", "Counted out for not following: {}.", out)
        self._history.add_shares(shares)
        if has_begun or not math.isnan(signal):
            sold_kw, told_kw = standing.sold_kw, operator.promises.withdrawn_kw(interval_at(now_s))
            short_kw = sold_kw * told_kw / max(sold_kw.mean(), 1e-9)
            row = metered_row(signal, base_kw, standing.electric_kw, sold_kw, short_kw)
            self._history.add(slot_s, row, list(self.problems.values())[:_NAMED_SITES])
        self._sites.recall_missing(now_s)

    def _withdraw(self, now_s: float, standing: Standing | None, has_signal: bool) -> None:
        promises, store = self._operator.promises, self.coordinator.offer_store
        before = promises.withdrawals
        promises.withdraw_missed(now_s, store, self._silence_s)
        if self._has_new_withdrawals:
            self._has_new_withdrawals = False
            self._given_up_kw = {s: kw for s, kw in self._given_up_kw.items() if s > utc(now_s)}
            promises.withdraw_ahead(now_s, store, self._given_up_kw)
        if standing and has_signal:
            promises.withdraw(now_s, interval_at(now_s), float(standing.short_kw.mean()), "control")
        elif standing:
            promises.withdraw(now_s, interval_at(now_s), float(standing.sold_kw.mean()), "signal")
        if promises.withdrawals is not before:
            self._post_upward(now_s)
        try:
            self._operator.file.save(promises)
            self._report("promises", None)
        except OSError as error:
            cure = "Withdrawals are sent all the same."
            self._report("promises", f"{self._operator.file.path}: {error.strerror}. {cure}")

    def _trade(self, now_s: float, had_all: bool) -> None:
        """After a restart, offers that wait on the broker must not be closed out."""
        wall_s, link = time.monotonic(), self._sites.link
        is_connecting = not link.connections and wall_s - self._began_wall_s < _CONNECTING_WALL_S
        if had_all or not (link.connected or is_connecting):
            self._has_traded |= self.coordinator.call_sites(now_s) | self.coordinator.close(now_s)
        if not self._has_traded and (self._is_stored or wall_s < self._store_due_wall_s):
            return
        self._has_traded, self._is_stored = (
            False,
            wall_s >= self._store_due_wall_s and self._store(),
        )
        for site in self.coordinator.sites:
            self._report(f"size of {site}", self.coordinator.refused.get(site))
        self._sites.post(now_s, self._is_stored)
        self._post_upward(now_s)

    def _store(self) -> bool:
        store = self.coordinator.offer_store
        try:
            self._offer_files.save(store)
        except OSError as error:
            self._store_due_wall_s = time.monotonic() + _DISK_RETRY_WALL_S
            cure = "Offers wait in memory, and the pool makes none until there is room."
            self._report("disk", f"{self._offer_files.path}: {error.strerror}. {cure}")
            return False
        self._report("disk", None)
        self._stored_offers = {day.start for day in store.days if day.joined}
        return True

    def _post_upward(self, now_s: float) -> None:
        """An offer that a restart would forget must not bind the pool. A withdrawal always goes."""
        days = [day for day in self.coordinator.offer_store.days if day.end.timestamp() > now_s]
        waiting = [day for day in days if day.award is None and day.start in self._stored_offers]
        self._operator.post(day.joined for day in waiting if day.joined)

    def _name(self, kind: str, text: str, sites: list[str]) -> None:
        named = ", ".join(sites[:_NAMED_SITES]) + (" and more" if sites[_NAMED_SITES:] else "")
        self._report(kind, text.format(named) if sites else None)

    def _report(self, kind: str, problem: str | None) -> None:
        """Log a problem once, and its end."""
        if problem == self.problems.get(kind):
            return
        if problem:
            log.warning(problem)
            self.problems[kind] = problem
        else:
            log.info("Over: %s", self.problems.pop(kind))
