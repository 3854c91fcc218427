"""The TSO proxy's record of what is offered, awarded and withdrawn. Its owner stores it."""

from __future__ import annotations

import math
from datetime import datetime

import numpy as np
from pydantic import BaseModel

from heatflex.connectors.mqtt_messages import Reserves, WithdrawalCause
from heatflex.intervals import GATE_S, INTERVAL, INTERVAL_S, utc
from heatflex.messages import Offer, UtcTime
from heatflex_agents.runtime.topics import Award, Commitments, Withdrawal

NEGLIGIBLE_KW = 0.01

_KEPT_DAYS = 5
_KEPT_WITHDRAWALS = 300


class PendingOffer(BaseModel):
    """An offer to the operator that has no award yet."""

    offer: Offer
    closes: UtcTime
    sent: bool = False
    """Set before it first goes out: from then on the operator may have it."""
    received: bool = False


class AwardStore(BaseModel):
    tenders: list[PendingOffer] = []
    awards: list[Award] = []
    withdrawals: list[Withdrawal] = []
    untold: list[UtcTime] = []
    """The starts of the withdrawals that the broker has yet to take."""

    def commitments(self, selling: bool) -> Commitments:
        """While `selling`, the plant holds no reserve that nobody has bought."""
        late = {lost.start for lost in self.withdrawals if lost.kind == "late"}
        awards = [
            award.awarded(
                [start not in late and (award.binding or not selling) for start in starts(award)]
            )
            for award in self.awards
        ]
        return Commitments(awards=awards, pending=[tender.offer for tender in self.tenders])

    def entry_for(self, offer: Offer) -> Award | None:
        """The award for any of `offer`'s time, or until that comes, what was offered for it."""
        pending = [Award(**dict(tender.offer), binding=True) for tender in self.tenders]
        entries = (*self.awards, *pending)
        return next((e for e in entries if e.start < offer.end and offer.start < e.end), None)

    def tender_from(self, start: datetime) -> PendingOffer | None:
        return next((tender for tender in self.tenders if tender.offer.start == start), None)

    def enter(self, award: Award) -> None:
        self.tenders = [tender for tender in self.tenders if tender.offer.start != award.start]
        # By count and not by age, so that a wrong clock deletes nothing.
        self.awards = [*self.awards, award][-_KEPT_DAYS:]

    def bound_kw(self, start: datetime) -> tuple[float, float]:
        """The reserve and the skew that are sold for the interval from `start`."""
        for award in self.awards:
            if award.binding and award.start <= start < award.end:
                return award.reserves_from(start, 1)[0], award.skews_from(start, 1)[0]
        return 0.0, 0.0

    def withdraw(
        self, now_s: float, start: datetime, kind: WithdrawalCause, cause: str, most_kw: float
    ) -> Withdrawal | None:
        """None if nothing is sold for that interval, or as much is withdrawn already."""
        reserve_kw = min(self.bound_kw(start)[0], most_kw)
        earlier = self.withdrawal_from(start)
        if reserve_kw <= (earlier.reserve_kw if earlier else 0.0) + NEGLIGIBLE_KW:
            return None
        lost = Withdrawal(
            time=utc(now_s), start=start, reserve_kw=reserve_kw, cause=cause, kind=kind
        )
        others = [other for other in self.withdrawals if other.start != start]
        self.withdrawals = [*others, lost][-_KEPT_WITHDRAWALS:]
        self.untold = [*(other for other in self.untold if other != start), start]
        self.untold = self.untold[-_KEPT_WITHDRAWALS:]
        return lost

    def withdrawal_from(self, start: datetime) -> Withdrawal | None:
        return next((lost for lost in self.withdrawals if lost.start == start), None)


def interval_at(time_s: float) -> datetime:
    return utc(time_s // INTERVAL_S * INTERVAL_S)


def nothing_of(offer: Offer) -> Award:
    return Award(**dict(offer.awarded([0.0] * len(offer.reserve_kw))), binding=True)


def starts(offer: Offer) -> list[datetime]:
    return [offer.start + index * INTERVAL for index in range(len(offer.reserve_kw))]


def closed_intervals(offer: Offer, now_s: float) -> int:
    """How many of its intervals begin too soon to be planned for."""
    return max(0, math.ceil((now_s + GATE_S - offer.start.timestamp()) / INTERVAL_S))


def within_offer(offer: Offer, taken: Reserves) -> tuple[Award, float]:
    """What the operator took, cut in each direction to what was offered; and the largest cut."""
    count = len(offer.reserve_kw)
    asked = Offer(start=taken.start, reserve_kw=taken.reserve_kw, skew_kw=taken.skew_kw)
    offered_kw, asked_kw = (_directions_kw(side, count) for side in (offer, asked))
    if not offer.skew_kw:
        asked_kw[:] = asked_kw.min(axis=0)
    more_kw, less_kw = np.clip(asked_kw, 0, np.maximum(offered_kw, 0))
    held = {
        "reserve_kw": ((more_kw + less_kw) / 2).tolist(),
        "skew_kw": ((more_kw - less_kw) / 2).tolist() if offer.skew_kw else (),
    }
    award = Award.model_validate({**dict(offer), **held, "binding": True})
    cut_kw = _directions_kw(asked, count) - [more_kw, less_kw]
    return award, float(max([cut_kw.max(), *taken.reserve_kw[count:]]))


def _directions_kw(offer: Offer, count: int) -> np.ndarray:
    """A row for consuming more, and one for consuming less."""
    skew_kw = np.array(offer.skews_from(offer.start, count))
    return np.array(offer.reserves_from(offer.start, count)) + np.outer([1, -1], skew_kw)
