"""The TSO proxy: it passes on the operator's signal, takes offers, and keeps the score."""

from __future__ import annotations

import math
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import BaseModel

from heatflex.intervals import INTERVAL_S, utc
from heatflex.market import SignalMonitor
from heatflex.messages import Offer, Plan
from heatflex_agents import topics
from heatflex_agents.cycle import GATE_S, covers
from heatflex_agents.scorekeeper import Scorekeeper
from heatflex_agents.service import Service
from heatflex_agents.topics import SIGNAL_STEP_S, Award, Control, Signal, Tracking, Withdrawal


class TsoState(BaseModel):
    awards: list[Award] = []
    """The last two, since tomorrow's comes before today's has run out."""
    withdrawals: list[Withdrawal] = []
    composites: list[float] = []
    signal_intervals: list[tuple[float, ...]] = []


class TsoService(Service):
    role = "tso"

    def wire(self) -> None:
        self._state = self.load(TsoState) or TsoState()
        self._control: Control | None = None
        self._scorekeeper = Scorekeeper(self.site.zone, self._state.composites)
        self._monitor = SignalMonitor()
        self._monitor.intervals.extend(self._state.signal_intervals)
        self._monitored_interval: float | None = None
        if self._state.awards:
            self.publish(topics.AWARD, self._state.awards[-1])
        self.publish(topics.STATISTICS, self._monitor.statistics())
        self.listen(topics.CONTROL, self._take_control)
        self.listen(topics.PLAN, self._take_plan)
        self.listen(topics.TRACKING, self._take_tracking)
        self.bus.export("submit_offer", self.submit_offer)
        if self.settings.rehearsal is None:
            self.report("signal", "No source of the operator's signal is set.")
        else:
            self._replayed = np.load(self.settings.rehearsal.signal_file, mmap_mode="r")
            self._origin_s = self.settings.rehearsal.pace.origin_s
            self._publish_signal(self.clock.now_s())
            self.repeat(self._replay)

    def submit_offer(self, offer: Any) -> dict[str, Any] | None:
        """The award, which is the same however often a day is offered. None means try again."""
        self.require_caller(self.peer("bidder"))
        offered = Offer.model_validate(offer)
        award = self._award_for(offered.start)
        if award is None:
            if self._control is None:
                return None
            award = self._award(offered, binding=self._control.mode == "active")
            self._state.awards = [*self._state.awards[-1:], award]
            self.save(self._state)
            self.publish(topics.AWARD, award)
        return award.model_dump(mode="json")

    def _award(self, offer: Offer, binding: bool) -> Award:
        """All that is offered, but for the intervals whose gate has closed."""
        closed = math.ceil((self.clock.now_s() + GATE_S - offer.start.timestamp()) / INTERVAL_S)
        reserve_kw = [0.0 if index < closed else kw for index, kw in enumerate(offer.reserve_kw)]
        return Award.model_validate({**dict(offer), "reserve_kw": reserve_kw, "binding": binding})

    def _award_for(self, start: datetime) -> Award | None:
        return next((award for award in self._state.awards if covers(award, start)), None)

    def _replay(self) -> None:
        self._publish_signal(self.sleep_to_grid(SIGNAL_STEP_S))

    def _publish_signal(self, time_s: float) -> None:
        index = int((time_s - self._origin_s) // SIGNAL_STEP_S)
        if index < len(self._replayed) and not math.isnan(value := self._replayed[index]):
            self.publish(topics.SIGNAL, Signal(time=utc(time_s), value=value))

    def _take_control(self, control: Control) -> None:
        self._control = control
        if not control.in_control:
            self._withdraw(self.clock.now_s(), control.cause)

    def _take_plan(self, plan: Plan) -> None:
        if plan.withdrawn_kw:
            cause = "the dispatcher cannot keep it"
            self._withdraw(plan.start.timestamp(), cause, plan.withdrawn_kw)

    def _take_tracking(self, tracking: Tracking) -> None:
        time_s = tracking.time.timestamp()
        if not tracking.in_control:
            control = self._control
            self._withdraw(
                time_s, (control and (control.cause or control.limit)) or "control is lost"
            )
        elif tracking.signal is None:
            self._withdraw(time_s, "the signal is lost")
        if self._control is None or self._control.mode != "active":
            tracking = tracking.model_copy(update={"reserve_kw": 0.0})
        if score := self._scorekeeper.add(tracking):
            self.publish(topics.SCORE, score)
        self._learn_signal(time_s, tracking)

    def _learn_signal(self, time_s: float, tracking: Tracking) -> None:
        signal, electric_kw = np.array([tracking.signal, tracking.electric_kw], float)
        reserve_kw = tracking.reserve_kw if tracking.in_control else 0.0
        self._monitor.observe(time_s, signal, reserve_kw, electric_kw - tracking.base_kw)
        if time_s // INTERVAL_S != self._monitored_interval:
            self._monitored_interval = time_s // INTERVAL_S
            self.publish(topics.STATISTICS, self._monitor.statistics())
            self._state.signal_intervals = list(self._monitor.intervals)
            self.save(self._state)

    def _withdraw(self, time_s: float, cause: str, reserve_kw: float | None = None) -> None:
        """Record, once, that the reserve of the interval around `time_s` is not delivered."""
        start = utc(time_s // INTERVAL_S * INTERVAL_S)
        award, earlier = self._award_for(start), self._state.withdrawals
        if award is None or not award.binding or any(old.start == start for old in earlier):
            return
        if reserve_kw := reserve_kw or award.reserves_from(start, 1)[0]:
            now = utc(self.clock.now_s())
            withdrawal = Withdrawal(time=now, start=start, reserve_kw=reserve_kw, cause=cause)
            kept = [old for old in earlier if old.start >= self._state.awards[0].start]
            self._state.withdrawals = [*kept, withdrawal]
            self.save(self._state)
            self.publish(topics.WITHDRAWAL, withdrawal)


SERVICE = TsoService
