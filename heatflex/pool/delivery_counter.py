"""What each site of a live pool delivered, and so which share of the money is its own."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from heatflex.intervals import INTERVAL_S, utc
from heatflex.pool.coordinator import Standing
from heatflex.pool.sharing import followed, share_money


class Share(NamedTuple):
    timestamp: datetime
    site: str
    awarded_kw: float
    delivered_kw: float
    pay_share: float
    penalty_share: float


class DeliveryCounter:
    def __init__(self, sites: Sequence[str]) -> None:
        self._sites, self._start_s = sites, 0.0
        self._samples: list[Standing] = []

    def add(self, time_s: float, standing: Standing) -> list[Share]:
        """Take samples at even steps. The first of an interval brings the last one's shares."""
        start_s, shares = time_s // INTERVAL_S * INTERVAL_S, []
        if start_s != self._start_s:
            shares = self._shares() if self._samples else []
            self._start_s, self._samples = start_s, []
        self._samples.append(standing)
        return shares

    def _shares(self) -> list[Share]:
        awarded_kw = self._samples[-1].awarded_kw
        held_share, miss_kw = np.mean([(one.holds, one.miss_kw) for one in self._samples], axis=0)
        delivered_kw = awarded_kw * held_share * followed(miss_kw, awarded_kw)
        pay, penalty = (
            share_money(np.ones(1), weights[:, None], awarded_kw[:, None])
            for weights in (delivered_kw, awarded_kw - delivered_kw)
        )
        rows = np.column_stack([awarded_kw, delivered_kw, pay, penalty]).round(9).tolist()
        named = zip(self._sites, rows, strict=True)
        return [Share(utc(self._start_s), site, *row) for site, row in named if row[0]]
