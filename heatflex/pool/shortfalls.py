"""What a live pool withdraws from its operator, and how far ahead it knows."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from datetime import datetime

import numpy as np
from pydantic import BaseModel

from heatflex.connectors.mqtt_messages import WireWithdrawal, WithdrawalCause
from heatflex.intervals import INTERVAL, interval_at, intervals_between, utc
from heatflex.pool.offer_store import OfferStore
from heatflex.pool.offers import sides_kw, stack_sides

log = logging.getLogger(__name__)

_NEGLIGIBLE_KW = 1e-3


class Shortfalls(BaseModel):
    """Its owner stores it, and sends all of `withdrawals` on each connection."""

    withdrawals: list[WireWithdrawal] = []
    tracked_s: float | None = None
    """The last sample. What was sold between then and the next start was missed."""

    def withdrawn_kw(self, start: datetime) -> float:
        return next((told.reserve_kw for told in self.withdrawals if told.start == start), 0.0)

    def withdraw(self, now_s: float, start: datetime, kw: float, cause: WithdrawalCause) -> None:
        """A withdrawal is final, so only a larger one replaces it."""
        if kw <= self.withdrawn_kw(start) + _NEGLIGIBLE_KW:
            return
        log.warning(f"The pool is {kw:.1f} kW short in the interval from {start:%F %R} UTC.")
        oldest = utc(now_s) - WireWithdrawal.kept_for
        kept = [told for told in self.withdrawals if told.start != start and told.time > oldest]
        new = WireWithdrawal(start=start, time=utc(now_s), reserve_kw=kw, cause=cause)
        self.withdrawals = [*kept, new]

    def withdraw_missed(self, now_s: float, store: OfferStore, silence_s: float) -> None:
        """Call it at every sample."""
        since_s, self.tracked_s = self.tracked_s, now_s
        if since_s is None or now_s - since_s <= silence_s:
            return
        for award in filter(None, (day.award for day in store.days)):
            for index, sold_kw in enumerate(award.reserve_kw):
                if interval_at(since_s) <= (start := award.start + index * INTERVAL) <= utc(now_s):
                    self.withdraw(now_s, start, sold_kw, "control")

    def withdraw_ahead(
        self, now_s: float, store: OfferStore, given_up_kw: Mapping[datetime, Mapping[str, float]]
    ) -> None:
        """What the others cannot cover of what members give up, by the start of its interval."""
        for day in store.days:
            starts = [s for s in given_up_kw if max(day.start, utc(now_s)) <= s < day.end]
            if day.award is None or not starts:
                continue
            span = day.start, intervals_between(day.start, day.end)
            awards_kw, sold_kw = (
                stack_sides([*day.awards.values()], *span),
                sides_kw(day.award, *span),
            )
            for start in sorted(starts):
                index = intervals_between(day.start, start)
                lost_kw = np.array([given_up_kw[start].get(site, 0.0) for site in day.awards])
                kept = (1 - lost_kw / awards_kw[..., index].mean(axis=1).clip(1e-9)).clip(0)
                short_kw = sold_kw[:, index] - kept @ awards_kw[..., index]
                self.withdraw(now_s, start, float(short_kw.clip(0).mean()), "plan")
