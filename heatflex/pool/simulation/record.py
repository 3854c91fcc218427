"""What is written down while a pool is played."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from heatflex.accounting.delivery import delivery_rule
from heatflex.accounting.trace import TRACKING
from heatflex.intervals import SAMPLE_S, SAMPLES_PER_INTERVAL, intervals_between
from heatflex.messages import Offer
from heatflex.pool.delivery_counter import DeliveryCounter, MemberSample
from heatflex.pool.offers import Array, Flags
from heatflex.pool.simulation.sites import PoolSite

SAMPLED = (*TRACKING, "held_kw", "short_kw")
"""`reserve_kw` is what was sold, `held_kw` what stands ready for it, and `short_kw` what the pool
has to withdraw. `base_kw` and `electric_kw` are of every site, whatever it is doing."""


class PoolRecord:
    """Offers, awards and power. A site leaves five numbers an interval."""

    def __init__(self, start: datetime, count: int, sites: Sequence[PoolSite]) -> None:
        self.start, self.count = start, count
        self.firm_kw, self.sold_kw = np.zeros((2, 2, count))
        self.offered_kw, self.awarded_kw, self.declared_kw, self.held_share, self.delivered_kw = (
            np.zeros((5, len(sites), count))
        )
        self.samples = np.zeros((count * SAMPLES_PER_INTERVAL, len(SAMPLED)))
        self._places = {own.site.id: place for place, own in enumerate(sites)}
        rules = [delivery_rule(own.site) for own in sites]
        self._counter = DeliveryCounter(list(self._places), rules)

    def add_sale(
        self, offers: Sequence[Offer], firm_kw: Array, sold_kw: Array, awards: Sequence[Offer]
    ) -> None:
        first = intervals_between(self.start, offers[0].start)
        count = min(sold_kw.shape[1], self.count - first)
        span = slice(first, first + count)
        self.firm_kw[:, span], self.sold_kw[:, span] = firm_kw[:, :count], sold_kw[:, :count]
        self.offered_kw[:, span] = [offer.reserve_kw[:count] for offer in offers]
        self.awarded_kw[:, span] = [award.reserve_kw[:count] for award in awards]

    def sold_around(self, index: int) -> Array:
        """Both sides of the interval before `index` and of that one."""
        return np.pad(self.sold_kw, ((0, 0), (1, 1)))[:, index : index + 2]

    def declare(self, index: int, base_kw: Array, is_heard: Flags) -> None:
        """Fix an interval's baseline ahead of it. A site that is cut off keeps its last one."""
        self.declared_kw[:, index] = np.where(is_heard, base_kw, self.declared_kw[:, index - 1])

    def add_samples(self, pool: Array, holds: Flags, request_kw: Array, electric_kw: Array) -> None:
        """`pool` has rows of time, signal, and reserve sold, held and short; the rest of sites."""
        for (time_s, signal, sold_kw, *reserves_kw), holding, asked_kw, metered_kw in zip(
            pool.T, holds.T, request_kw.T, electric_kw.T, strict=True
        ):
            if (row := int(time_s - self.start.timestamp()) // SAMPLE_S) < 0:
                continue
            # The run's very last sample begins no interval, and only closes the one before it.
            index = min(row // SAMPLES_PER_INTERVAL, self.count - 1)
            base_kw, awarded_kw = self.declared_kw[:, index], self.awarded_kw[:, index]
            if row < len(self.samples):
                self.samples[row] = signal, base_kw.sum(), sold_kw, metered_kw.sum(), *reserves_kw
                self.held_share[:, index] += holding / SAMPLES_PER_INTERVAL
            sample = MemberSample(awarded_kw, holding, asked_kw, metered_kw - base_kw)
            for share in self._counter.add(time_s, sample):
                ended = intervals_between(self.start, share.timestamp)
                self.delivered_kw[self._places[share.site], ended] = share.delivered_kw
