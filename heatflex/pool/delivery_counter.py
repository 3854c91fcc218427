"""What each site of a pool delivered, and so which share of the money is its own."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from heatflex.accounting.delivery import INTERVALS_PER_HOUR, DeliveryRule, delivered, kept
from heatflex.intervals import INTERVAL_S, SAMPLE_S, SAMPLES_PER_INTERVAL, interval_start_s, utc
from heatflex.pool.offers import Array, Flags
from heatflex.pool.sharing import share_money


class MemberSample(NamedTuple):
    """An entry a site. Request and response are relative to its base load."""

    awarded_kw: Array
    holds: Flags
    request_kw: Array
    response_kw: Array


class Share(NamedTuple):
    timestamp: datetime
    site: str
    awarded_kw: float
    delivered_kw: float
    pay_share: float
    penalty_share: float


class DeliveryCounter:
    """Counts each site as if it sold alone.

    A quarter-hour is settled as it ends, so its answer is judged over the hour up to then.
    """

    def __init__(self, sites: Sequence[str], rules: Sequence[DeliveryRule]) -> None:
        self._sites, self._rules, self._start_s = sites, rules, 0.0
        self._samples: dict[int, MemberSample] = {}
        self._hour: deque[MemberSample] = deque(maxlen=INTERVALS_PER_HOUR)

    def add(self, time_s: float, sample: MemberSample) -> list[Share]:
        """Take a sample every 10 s. The first of an interval brings the last one's shares."""
        start_s, shares = interval_start_s(time_s), []
        if start_s != self._start_s:
            shares = self._shares() if self._samples else []
            if start_s != self._start_s + INTERVAL_S:
                self._hour.clear()
            self._start_s, self._samples = start_s, {}
        self._samples[int(time_s - start_s) // SAMPLE_S] = sample
        return shares

    def _shares(self) -> list[Share]:
        seen = MemberSample(
            *(np.array(values).T for values in zip(*self._samples.values(), strict=True))
        )
        awarded_kw = seen.awarded_kw[:, -1]
        powers_kw = np.full((2, len(self._sites), SAMPLES_PER_INTERVAL), np.nan)
        powers_kw[..., list(self._samples)] = seen.request_kw, seen.response_kw
        self._hour.append(MemberSample(awarded_kw, kept(seen.holds), *powers_kw))

        by_site = [np.stack(values, axis=1) for values in zip(*self._hour, strict=True)]
        delivered_kw = np.zeros(len(self._sites))
        for place in np.flatnonzero(awarded_kw).tolist():
            counts = delivered(self._rules[place], *(values[place] for values in by_site))
            delivered_kw[place] = awarded_kw[place] * counts[-1]
        pay, penalty = (
            share_money(np.ones(1), weights[:, None], awarded_kw[:, None])
            for weights in (delivered_kw, awarded_kw - delivered_kw)
        )
        rows = np.column_stack([awarded_kw, delivered_kw, pay, penalty]).round(9).tolist()
        named = zip(self._sites, rows, strict=True)
        return [Share(utc(self._start_s), site, *row) for site, row in named if row[0]]
