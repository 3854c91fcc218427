"""The bidder: one offer for each market day."""

from __future__ import annotations

from datetime import datetime

from pydantic import BaseModel

from heatflex.intervals import intervals_to_midnight
from heatflex.messages import Offer
from heatflex_agents.cycle import PlanningService, covers
from heatflex_agents.topics import OFFER


class BidderState(BaseModel):
    offer: Offer | None = None
    accepted: bool = False


class BidderService(PlanningService):
    role = "bidder"
    job = "bid"

    def wire(self) -> None:
        self._state = self.load(BidderState) or BidderState()
        super().wire()

    def work(self, start: datetime) -> None:
        if not covers(self._state.offer, start):
            self.worker.start()
            self._bid(start)
        elif intervals_to_midnight(start, self.site.zone) == 1:
            self.worker.start()
        offer = self._state.offer
        if offer is not None and covers(offer, start) and not self._state.accepted:
            self._submit(offer)

    def _bid(self, start: datetime) -> None:
        if (plan := self.plan(start)) is not None:
            # Stored before it is sent, so that a restart repeats this offer and makes no other.
            self._state = BidderState(offer=plan.as_offer())
            self.save(self._state)
            self.publish(OFFER, plan.as_offer())
            # A solver that waits all day would only hold memory.
            self.worker.stop()

    def _submit(self, offer: Offer) -> None:
        if self.ask("tso", "submit_offer", offer.model_dump(mode="json")) is not None:
            self._state.accepted = True
            self.save(self._state)


SERVICE = BidderService
