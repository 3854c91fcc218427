"""The TSO proxy's record of what is offered, awarded and withdrawn. Its owner stores it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
from pydantic import BaseModel

from heatflex.connectors.mqtt_messages import Reserves, WithdrawalCause
from heatflex.intervals import GATE_S, INTERVAL, INTERVAL_S, utc
from heatflex.messages import Offer, UtcTime
from heatflex_agents.runtime.topics import Award, Commitments, Withdrawal

NEGLIGIBLE_KW = 0.01

_KEPT_DAYS = 5
_KEPT_WITHDRAWALS = 800
"""More than the kept awards and the open offers have intervals, so that none is made twice."""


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
        """While `selling`, the plant holds no reserve that nobody has bought or counts on."""
        gone = {lost.start for lost in self.withdrawals if _is_given_up(lost)}
        awards = [
            award.awarded(
                [start not in gone and (award.binding or not selling) for start in starts(award)]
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

    def is_given_up(self, start: datetime) -> bool:
        return any(lost.start == start and _is_given_up(lost) for lost in self.withdrawals)

    def withdraw(
        self,
        now_s: float,
        first_s: float,
        last_s: float,
        kind: WithdrawalCause,
        cause: str,
        most_kw: float = math.inf,
    ) -> list[Withdrawal]:
        """What is newly withdrawn, of the sold intervals that touch `first_s` to `last_s`."""
        sold = _intervals([award for award in self.awards if award.binding], first_s, last_s)
        return self._record(now_s, {start: min(kw, most_kw) for start, kw in sold}, kind, cause)

    def withdraw_all(self, now_s: float) -> list[Withdrawal]:
        """For a site that is removed. It will not see an open offer's award, so that goes too."""
        cause = "the site is removed"
        self.tenders = [tender for tender in self.tenders if tender.sent]
        offered = _intervals([tender.offer for tender in self.tenders], now_s, math.inf)
        self._record(now_s, dict(offered), "control", cause)
        return self.withdraw(now_s, now_s, math.inf, "control", cause)

    def _record(
        self, now_s: float, lost_kw: dict[datetime, float], kind: WithdrawalCause, cause: str
    ) -> list[Withdrawal]:
        earlier_kw = {lost.start: lost.reserve_kw for lost in self.withdrawals}
        new = {
            start: Withdrawal(time=utc(now_s), start=start, reserve_kw=kw, cause=cause, kind=kind)
            for start, kw in lost_kw.items()
            if kw > earlier_kw.get(start, 0.0) + NEGLIGIBLE_KW
        }
        if new:
            others = [lost for lost in self.withdrawals if lost.start not in new]
            self.withdrawals = [*others, *new.values()][-_KEPT_WITHDRAWALS:]
            self.untold = list(dict.fromkeys([*self.untold, *new]))[-_KEPT_WITHDRAWALS:]
        return list(new.values())


def _is_given_up(lost: Withdrawal) -> bool:
    """A part that a plan or a passing fault withdraws leaves the rest of its interval in force."""
    return lost.kind == "late" or (lost.kind == "control" and lost.time < lost.start)


def _intervals(
    offers: Sequence[Offer], first_s: float, last_s: float
) -> Iterator[tuple[datetime, float]]:
    for offer in offers:
        origin_s = offer.start.timestamp()
        for index, reserve_kw in enumerate(offer.reserve_kw):
            if first_s - INTERVAL_S < origin_s + index * INTERVAL_S <= last_s:
                yield offer.start + index * INTERVAL, reserve_kw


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
