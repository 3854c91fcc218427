"""What is written down while a pool is played."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from heatflex.intervals import SAMPLE_S, SAMPLES_PER_INTERVAL, intervals_between
from heatflex.messages import Offer
from heatflex.pool.control import Standing
from heatflex.pool.delivery_counter import Share
from heatflex.pool.meter import METERED, metered_row
from heatflex.pool.offer_store import Day
from heatflex.pool.offers import Array, firm_kw, sides_kw

_BASE, _ELECTRIC = METERED.index("base_kw"), METERED.index("electric_kw")


class PoolRecord:
    """Offers, awards and power, as an operator would have them."""

    def __init__(self, start: datetime, count: int, sites: Sequence[str]) -> None:
        self.start, self.count = start, count
        self.firm_kw, self.sold_kw = np.zeros((2, 2, count))
        self.offered_kw, self.awarded_kw, self.delivered_kw = np.zeros((3, len(sites), count))
        self.holding_sites, self.is_unpaid = np.zeros(count), np.zeros(count, bool)
        self.samples = np.full((count * SAMPLES_PER_INTERVAL, len(METERED)), np.nan)
        self.refusals: set[str] = set()
        self._places = {site: place for place, site in enumerate(sites)}

    def add_sale(self, day: Day, possible: Offer, margin_share: float) -> None:
        """`possible` is what the pool could have offered, had every block paid."""
        assert day.award is not None
        assert day.joined is not None
        span = self.start, self.count
        self.firm_kw += firm_kw(list(day.offers.values()), *span, margin_share)
        self.sold_kw += sides_kw(day.award, *span)
        offered_kw = day.joined.reserves_from(*span)
        self.is_unpaid |= np.greater(possible.reserves_from(*span), offered_kw)
        for table_kw, offers in ((self.offered_kw, day.offers), (self.awarded_kw, day.awards)):
            for site, offer in offers.items():
                table_kw[self._places[site]] += offer.reserves_from(*span)

    def add_sample(self, time_s: float, signal: float, standing: Standing) -> None:
        """The baseline is written down when it is declared, so it cannot have been changed."""
        if (row := self._row(standing.declared_s)) is not None:
            self.samples[row, _BASE] = standing.declared_kw
        if (row := self._row(time_s)) is not None:
            declared_kw, sides = self.samples[row, _BASE], (standing.sold_kw, standing.short_kw)
            self.samples[row] = metered_row(signal, declared_kw, np.nan, *sides)
            holding = standing.members.holds.sum() / SAMPLES_PER_INTERVAL
            self.holding_sites[row // SAMPLES_PER_INTERVAL] += holding

    def add_meters(self, start_s: float, electric_kw: Array) -> None:
        """The sum of all meters from `start_s` on, whether the pool heard of them or not."""
        rows = int(start_s - self.start.timestamp()) // SAMPLE_S + np.arange(len(electric_kw))
        is_counted = (rows >= 0) & (rows < len(self.samples))
        self.samples[rows[is_counted], _ELECTRIC] = electric_kw[is_counted]

    def add_shares(self, shares: Sequence[Share]) -> None:
        for share in shares:
            ended = intervals_between(self.start, share.timestamp)
            self.delivered_kw[self._places[share.site], ended] = share.delivered_kw

    def _row(self, time_s: float) -> int | None:
        row = int(time_s - self.start.timestamp()) // SAMPLE_S
        return row if 0 <= row < len(self.samples) else None
