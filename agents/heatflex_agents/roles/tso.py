"""The TSO proxy: it takes offers to the market, passes on awards and signal, and keeps the score.

Without a broker it stands in for the market itself.
"""

from __future__ import annotations

import math
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import numpy as np
from gevent.event import Event
from pydantic import Field

from heatflex.connectors.mqtt_messages import (
    WireAward,
    WireCall,
    WireError,
    WireLimit,
    WireMessage,
    WireReceipt,
    WireSignal,
)
from heatflex.connectors.mqtt_signal import SignalGate
from heatflex.intervals import INTERVAL_S, PLAN_LEAD, SIGNAL_STEP_S, interval_at, utc
from heatflex.market import SignalMonitor
from heatflex.market.calendar import market_day
from heatflex.market.product import product_of
from heatflex.messages import Call, Offer, Plan
from heatflex_agents.links.award_store import (
    NEGLIGIBLE_KW,
    AwardStore,
    PendingOffer,
    closed_intervals,
    nothing_of,
    within_offer,
)
from heatflex_agents.links.operator import OperatorLink
from heatflex_agents.roles.grid_limits import accepted_limits, losses_under
from heatflex_agents.roles.reporter import Reporter
from heatflex_agents.roles.scorekeeper import Scorekeeper
from heatflex_agents.roles.withdrawals import ControlWatch, Loss
from heatflex_agents.runtime import topics
from heatflex_agents.runtime.mode_note import noted_mode
from heatflex_agents.runtime.service import Service
from heatflex_agents.runtime.topics import (
    Award,
    Control,
    Score,
    SentLimits,
    Signal,
    Tracking,
    Withdrawal,
)

_TICK_WALL_S = 0.5
_EVENT_SHOWN_S = 3600.0
_SHORTEST_SIGNAL_STEP_S = 0.9


class TsoState(AwardStore):
    was_selling: bool = False
    """Stands in for the mode until the driver has told it."""
    tracked_s: float | None = None
    """When this was last stored. What was sold between then and the next start was missed."""
    composites: list[float] = Field([])
    precisions: list[float] = Field([])
    score: Score | None = None
    signal_intervals: list[tuple[float, ...]] = Field([])
    limits: SentLimits | None = None


class TsoService(Service):
    role = "tso"
    follows_duty = False
    _operator: OperatorLink | None = None
    _is_wired = False

    def wire(self) -> None:
        self._state = self.load(TsoState) or TsoState()
        self._product = product_of(self.site)
        self._control_watch = ControlWatch(self.clock, self._last_tracked_s())
        self._news = Event()
        self._reporter = Reporter(self._state, self.site)
        self._calls: dict[datetime, Call] = {}
        self._resume_scoring()
        for award in self._state.awards:
            if award.end.timestamp() > self.clock.now_s():
                self.publish(topics.AWARD, award)
        self._publish_commitments()
        if self._state.limits is not None:
            self.publish(topics.LIMITS, self._state.limits)
        self.listen(topics.CONTROL, self._take_control)
        self.listen(topics.PLAN, self._take_plan)
        self.listen(topics.TRACKING, self._take_tracking)
        self.bus.export("submit_offer", self.submit_offer)
        self.bus.export("withdraw_all", self.withdraw_all)
        self._open_market()
        self.repeat(self._watch)
        self._is_wired = True

    def stop(self) -> None:
        super().stop()
        if self._is_wired:
            self._store()
        if self._operator is not None:
            self._operator.mqtt.close()

    def submit_offer(self, offer: Any) -> dict[str, Any] | None:
        """The award, or until it comes, the offer. A day's first offer is the only one that counts.

        None means try again.
        """
        self.require_caller(self.peer("bidder"))
        offered = Offer.model_validate(offer)
        if self._state.entry_for(offered) is None and self._control_watch.control is not None:
            if self._operator is not None and self._selling:
                self._tender(offered)
            else:
                self._award_ourselves(offered)
        entry = self._state.entry_for(offered)
        # The bidder keeps an offer until it is safe on our disk.
        if entry is None or (self._state.tender_from(entry.start) and not self._store()):
            return None
        return entry.model_dump(mode="json")

    def withdraw_all(self) -> int:
        """For `uninstall`. The result is how many withdrawals the broker has yet to take."""
        self.require_caller(topics.VCTL)
        self._tell(self._state.withdraw_all(self.clock.now_s()))
        self._store()
        self._news.set()
        return len(self._state.untold)

    @property
    def _selling(self) -> bool:
        control = self._control_watch.control
        return control is not None and control.mode == "active"

    def _last_tracked_s(self) -> float | None:
        """Version 0.1 kept no such time, but it stored its state each quarter-hour."""
        if self._state.tracked_s is None and self.settings.rehearsal is None:
            with suppress(OSError):
                return self.state_path.stat().st_mtime
        return self._state.tracked_s

    @property
    def _has_broker(self) -> bool:
        mqtt = self.site.mqtt
        return bool(mqtt.url) and (self.settings.rehearsal is None or mqtt.rehearse)

    def _resume_scoring(self) -> None:
        self._scorekeeper = Scorekeeper(
            self.site.zone, self._state.composites, self._state.precisions
        )
        self._monitor = SignalMonitor()
        self._monitor.intervals.extend(self._state.signal_intervals)
        self._monitored_interval: float | None = None
        self.publish(topics.STATISTICS, self._monitor.statistics())
        if self._state.score is not None:
            self.publish(topics.SCORE, self._state.score)

    def _open_market(self) -> None:
        mqtt, rehearsal = self.site.mqtt, self.settings.rehearsal
        self._origin_s = rehearsal.pace.origin_s if rehearsal else -math.inf
        if self._has_broker:
            self._gate = SignalGate(self.clock.patience_s(mqtt.signal_max_age_s))
            self._passed_s = -math.inf
            self._operator = OperatorLink(self.site, self._state, self._store, self._news)
        elif rehearsal is None:
            self.health.note("signal", "No reserve is sold, since mqtt.url names no operator.")
        else:
            self._replayed = np.load(rehearsal.signal_file, mmap_mode="r")
            self._publish_replayed(self.clock.now_s())
            self.repeat(self._replay)

    def _replay(self) -> None:
        self._publish_replayed(self.sleep_to_grid(SIGNAL_STEP_S))

    def _publish_replayed(self, time_s: float) -> None:
        index = int((time_s - self._origin_s) // SIGNAL_STEP_S)
        if 0 <= index < len(self._replayed) and not math.isnan(value := self._replayed[index]):
            self.publish(topics.SIGNAL, Signal(time=utc(time_s), value=value))

    def _watch(self) -> None:
        self._news.wait(_TICK_WALL_S)
        self._news.clear()
        self._withdraw_without_control()
        if self._operator is not None:
            self._trade(self._operator)
        self._product = product_of(self.site)

    def _trade(self, operator: OperatorLink) -> None:
        for _, message, retained in operator.receive():
            try:
                self._take_wire(message, retained)
            except WireError as error:
                operator.mqtt.refusal = str(error)
        refusal, operator.mqtt.refusal = operator.mqtt.refusal, None
        if refusal:
            cure = "If it recurs, check this machine's clock and what the operator sends."
            self.notify("refused", f"A message from the broker was refused: {refusal}. {cure}")
        self.report("broker", operator.mqtt.problem)
        for tender in list(self._state.tenders):
            self._pursue(operator, tender)
        operator.tell_withdrawals()

    def _take_wire(self, message: WireMessage, retained: bool) -> None:
        match message:
            case WireSignal():
                self._take_signal(message, retained)
            case WireCall():
                self._take_call(Call(**dict(message)))
            case WireLimit():
                self._take_limits(message)
            case WireAward():
                self._take_award(message)
            case WireReceipt() if (
                tender := self._state.tender_from(message.start)
            ) and tender.sent:
                tender.received = True
                self._store()

    def _take_signal(self, sample: WireSignal, retained: bool) -> None:
        value = self._gate.admit(sample, retained, self.clock.now_s(), self._product)
        # Each sample starts a tick of the tracker, and a frequency meter may send ten a second.
        if abs(sample.time.timestamp() - self._passed_s) >= _SHORTEST_SIGNAL_STEP_S:
            self._passed_s = sample.time.timestamp()
            order = sample.model_dump(include={"offset_kw", "switch"})
            self.publish(topics.SIGNAL, Signal(time=sample.time, value=value, **order))

    def _take_call(self, call: Call) -> None:
        """Not stored: the broker retains it, and without it the site bids all the same."""
        now, calls = utc(self.clock.now_s()), self._calls | {call.start: call}
        self._calls = {s: c for s, c in calls.items() if now < c.end < now + topics.IN_REACH}
        self._publish_commitments()

    def _take_limits(self, message: WireLimit) -> None:
        if limits := accepted_limits(message, self._state.limits, self.clock.now_s()):
            self._state.limits = limits
            self._store()
            self.publish(topics.LIMITS, limits)
            self._withdraw_under_limits()

    def _withdraw_under_limits(self) -> None:
        if self._state.limits is not None and self.site.grid_limit.mqtt:
            limits, now_s = self._state.limits.limits, self.clock.now_s()
            for loss in losses_under(self.site, limits, self._state.awards, now_s):
                self._withdraw(loss)

    def _day_of(self, offer: Offer) -> date:
        return market_day(offer.start, offer.end, self._product.market_zone(self.site.zone))

    def _tender(self, offer: Offer) -> None:
        closes = self._product.closes_at(self._day_of(offer), self.site.zone)
        if closes.timestamp() <= self._origin_s + PLAN_LEAD.total_seconds():
            closes = offer.end  # A rehearsal has no day before on which to have offered.
        self._state.tenders.append(PendingOffer(offer=offer, closes=closes))
        self._publish_commitments()
        self._news.set()

    def _pursue(self, operator: OperatorLink, tender: PendingOffer) -> None:
        offer, now = tender.offer, utc(self.clock.now_s())
        day = self._day_of(offer)
        if now < tender.closes:
            if self._selling:
                operator.offer(tender, self._product.name)
        elif not tender.sent:
            problem = f"The offer for {day} missed its closing time, so that day has no reserve."
            self.notify("offer", problem, _EVENT_SHOWN_S)
            self._enter(nothing_of(offer))
        elif now >= offer.end and operator.has_caught_up:  # An award may wait to be withdrawn.
            self._enter(nothing_of(offer))

    def _take_award(self, taken: WireAward) -> None:
        tender, now_s = self._state.tender_from(taken.start), self.clock.now_s()
        if tender is None or not tender.sent:
            is_known = any(a.start == taken.start and a.binding for a in self._state.awards)
            if is_known or taken.end.timestamp() < now_s:
                return
            raise WireError("award: no offer was sent from its start")
        award, cut_kw = within_offer(tender.offer, taken)
        if cut_kw > NEGLIGIBLE_KW:
            problem = f"An award exceeded its offer by {cut_kw:.2f} kW, and was cut to it."
            self.notify("award", f"{problem} Tell the operator.", _EVENT_SHOWN_S)
        self._enter(award, closed_intervals(award, now_s))

    def _award_ourselves(self, offer: Offer) -> None:
        """All that is offered, but for the intervals whose gate has closed."""
        closed = closed_intervals(offer, self.clock.now_s())
        taken = offer.awarded([index >= closed for index in range(len(offer.reserve_kw))])
        binding = self._selling and self.settings.rehearsal is not None
        self._enter(Award(**dict(taken), binding=binding))

    def _enter(self, award: Award, late_intervals: int = 0) -> None:
        self._state.enter(award)
        first_s = award.start.timestamp()
        last_s = first_s + (min(late_intervals, len(award.reserve_kw)) - 1) * INTERVAL_S
        late = Loss(first_s, last_s, "late", "the award came too late")
        lost = self._state.withdraw(self.clock.now_s(), *late)
        self._store()
        self.publish(topics.AWARD, award)
        self._publish_commitments()
        self._tell(lost)
        self._withdraw_under_limits()

    def _publish_commitments(self) -> None:
        of_pool = {
            "calls": tuple(self._calls.values()),
            "awaits_calls": self._has_broker and self.site.market.pooled,
        }
        commitments = self._state.commitments(self._state.was_selling).model_copy(update=of_pool)
        self.publish(topics.COMMITMENTS, commitments)

    def _take_control(self, control: Control) -> None:
        self._control_watch.take_control(control)
        if self._state.was_selling != self._selling:
            self._state.was_selling = self._selling
            self._store()
            self._publish_commitments()
        self._withdraw_without_control()

    def _take_plan(self, plan: Plan) -> None:
        self._reporter.follow(plan)
        if plan.withdrawn_kw:
            start_s, cause = plan.start.timestamp(), "the dispatcher cannot keep it"
            self._withdraw(Loss(start_s, start_s, "plan", cause, plan.withdrawn_kw))

    def _take_tracking(self, tracking: Tracking) -> None:
        time_s, in_control = tracking.time.timestamp(), self._control_watch.take_tracking(tracking)
        report = self._reporter.report(tracking, in_control and self._selling)
        loss = self._reporter.loss(tracking, report, self._control_watch.cause)
        if loss and (self._selling or loss.kind != "plan"):  # The mode may still be unknown.
            self._withdraw(loss)
        if self._operator is not None:
            self._operator.send(report)
        if score := self._scorekeeper.add(tracking, *self._state.bound_kw(interval_at(time_s))):
            self._state.score = score
            self.publish(topics.SCORE, score)
        if not self._selling:
            tracking = tracking.model_copy(update={"reserve_kw": 0.0})
        self._learn_signal(time_s, tracking)

    def _learn_signal(self, time_s: float, tracking: Tracking) -> None:
        signal, electric_kw = np.array([tracking.signal, tracking.electric_kw], float)
        reserve_kw = tracking.reserve_kw if tracking.in_control else 0.0
        self._monitor.observe(time_s, signal, reserve_kw, electric_kw - tracking.base_kw)
        if time_s // INTERVAL_S != self._monitored_interval:
            self._monitored_interval = time_s // INTERVAL_S
            self.publish(topics.STATISTICS, self._monitor.statistics())
            self._state.signal_intervals = list(self._monitor.intervals)
            self._store()

    def _withdraw_without_control(self) -> None:
        for loss in self._control_watch.losses(noted_mode(self.settings.state_folder)):
            self._withdraw(loss)

    def _withdraw(self, loss: Loss) -> None:
        if lost := self._state.withdraw(self.clock.now_s(), *loss):
            self._store()
            self._tell(lost)

    def _tell(self, withdrawals: list[Withdrawal]) -> None:
        for withdrawal in withdrawals:
            self.publish(topics.WITHDRAWAL, withdrawal)
        if any(withdrawal.time < withdrawal.start for withdrawal in withdrawals):
            self._publish_commitments()
        self._news.set()

    def _store(self) -> bool:
        self._state.tracked_s = self._control_watch.tracked_s
        self.save(self._state)
        return "disk" not in self.problems


SERVICE = TsoService
