"""The bidder: one offer for each market day, made in the last cycle before its closing time."""

from __future__ import annotations

from datetime import datetime

from pydantic import BaseModel

from heatflex.intervals import INTERVAL
from heatflex.market.calendar import Window, open_window
from heatflex.market.product import speed_warnings
from heatflex.messages import Offer
from heatflex.pool.waves import LAST_CALL_S
from heatflex_agents.roles.cycle import PlanningService
from heatflex_agents.runtime.topics import COMMITMENTS, OFFER, Commitments

_UNCALLED = "No call came from the pool, so the last offer was made on the site's own terms."
_TOO_SLOW_CURE = "Lower reserve.max_kw, or choose another market.product."
_EVENT_SHOWN_S = 3600.0


class BidderState(BaseModel):
    offer: Offer | None = None
    accepted: bool = False
    """Whether the TSO proxy has taken it over."""


class BidderService(PlanningService):
    role = "bidder"
    job = "bid"

    def wire(self) -> None:
        self._state = self.load(BidderState) or BidderState()
        self._commitments = self.follow(COMMITMENTS, self.news)
        super().wire()

    def work(self, start: datetime) -> None:
        too_slow = " ".join(speed_warnings(self.site))
        self.report("product", too_slow and f"{too_slow} {_TOO_SLOW_CURE}")
        if not self._submit():
            return
        if self._open_window(start + INTERVAL) is None and self._open_window(start) is None:
            # A solver that waits all day would only hold memory.
            self.worker.stop()
            return
        self.worker.start()
        if (window := self._open_window(start)) is not None:
            self._bid(start, window)

    def _open_window(self, start: datetime) -> Window | None:
        """The first day that is due and has no offer."""
        known = self._commitments.value or Commitments()
        offers = [*known.awards, *known.pending, *filter(None, [self._state.offer])]
        return open_window(self.site, start, offers)

    def _bid(self, start: datetime, window: Window) -> None:
        # The topic may not yet show the offer that we submitted a moment ago.
        if (fresh := self.ask("tso", "latest", COMMITMENTS.name)) is not None:
            self._commitments.value = Commitments.model_validate(fresh)
        if self._commitments.value is None or self._open_window(start) != window:
            return
        known = self._commitments.value
        call = known.call_at(window.start)
        left_s = window.closes.timestamp() - self.clock.now_s()
        is_uncalled = call is None and known.awaits_calls and left_s > 0
        if is_uncalled and left_s > LAST_CALL_S:
            return
        held = known.standing(start, with_pending=True)
        if (plan := self.plan(start, held, window, call)) is not None:
            if is_uncalled:
                self.notify("call", _UNCALLED, _EVENT_SHOWN_S)
            offer = plan.as_offer().since(window.start)
            if not self._keeps_duty(window):
                offer = offer.awarded([0.0] * len(offer.reserve_kw))
            # Stored before it is sent, so that a restart repeats this offer and makes no other.
            self._state = BidderState(offer=offer)
            self.save(self._state)
            self.publish(OFFER, offer)
            self.news.set()

    def _keeps_duty(self, window: Window) -> bool:
        """A day that the dates give to the other duty begins with the change-over."""
        days = (
            time.astimezone(self.site.zone).date() for time in (window.start, window.end - INTERVAL)
        )
        return all(self.settings.site.cooling.duty_on(day) in (None, self.duty) for day in days)

    def _submit(self) -> bool:
        """Whether the last offer is off our hands."""
        offer = self._state.offer
        if offer is None or self._state.accepted or offer.end.timestamp() <= self.clock.now_s():
            return True
        if self.ask("tso", "submit_offer", offer.model_dump(mode="json")) is not None:
            self._state.accepted = True
            self.save(self._state)
        return self._state.accepted


SERVICE = BidderService
