"""What each site of a pool delivered, and so which share of the money is its own."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from heatflex.accounting.delivery import INTERVALS_PER_HOUR, DeliveryRule, has_answered, kept
from heatflex.intervals import INTERVAL_S, SAMPLE_S, SAMPLES_PER_INTERVAL, interval_start_s, utc
from heatflex.pool.offers import Array, Flags
from heatflex.pool.sharing import share_money

# With a slow bus and a slow meter, an answer shows after some 40 s.
_LONGEST_DELAY_S = 60
# Of the delivery rule's tolerance. A smaller request is lost in the speed's whole-percent steps.
_TELLING_SHARE = 1 / 3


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
    """Counts each site by its own meter: as if it sold alone, but a weak answer counts in part.

    A quarter-hour is settled as it ends, so its answer is judged over the hour up to then.
    """

    def __init__(self, sites: Sequence[str], rules: Sequence[DeliveryRule]) -> None:
        self.answers = np.full(len(sites), np.nan)
        """Each site's slope in the last quarter-hour alone; NaN where too little was asked."""
        self._sites, self._start_s = sites, 0.0
        self._tolerance_kw = np.array([rule.tolerance_kw for rule in rules])
        self._samples: dict[int, tuple[MemberSample, Array]] = {}
        self._hour: deque[Array] = deque(maxlen=INTERVALS_PER_HOUR)
        self._slopes = np.ones(len(sites))

    def add(self, time_s: float, sample: MemberSample, room_kw: Array | None = None) -> list[Share]:
        """Take a sample every 10 s. The first of an interval brings the last one's shares.

        `room_kw` is the reserve that each site says it has, where that may be less than its award.
        """
        start_s, shares = interval_start_s(time_s), []
        if start_s != self._start_s:
            shares = self._shares() if self._samples else []
            if start_s != self._start_s + INTERVAL_S:
                self._hour.clear()
            self._start_s, self._samples = start_s, {}
        ready_kw = sample.awarded_kw if room_kw is None else np.minimum(room_kw, sample.awarded_kw)
        self._samples[int(time_s - start_s) // SAMPLE_S] = sample, ready_kw
        return shares

    def ends_interval(self, time_s: float) -> bool:
        """Whether a sample at `time_s` will settle a quarter-hour."""
        return bool(self._samples) and interval_start_s(time_s) != self._start_s

    def _shares(self) -> list[Share]:
        samples, ready_kw = zip(*self._samples.values(), strict=True)
        seen = MemberSample(*(np.array(values).T for values in zip(*samples, strict=True)))
        awarded_kw = seen.awarded_kw[:, -1]
        powers_kw = np.full((2, len(self._sites), SAMPLES_PER_INTERVAL), np.nan)
        powers_kw[..., list(self._samples)] = seen.request_kw, seen.response_kw
        self._hour.append(sums := _sums_by_delay(*powers_kw))
        self.answers, slopes = self._slope(sums), self._slope(np.sum(self._hour, axis=0))
        # Silence from the grid does not clear a site that failed when it was last asked.
        self._slopes = np.where(np.isnan(slopes), self._slopes, slopes)

        count, _, asked, _, missed = sums
        metered = count[0].clip(1)
        allowed_kw = np.maximum(awarded_kw, np.sqrt(asked[0] / metered)) / 2
        is_close = (missed / count.clip(1)).min(axis=0) <= allowed_kw.clip(self._tolerance_kw)
        is_counted = kept(seen.holds) & (count[0] > 0) & is_close
        in_part = (1 - np.abs(self._slopes - 1)).clip(0)
        answered = np.where(has_answered(self._slopes), 1.0, in_part)
        delivered_kw = np.median(ready_kw, axis=0) * is_counted * answered
        return shares_of(utc(self._start_s), self._sites, awarded_kw, delivered_kw)

    def _slope(self, sums: Array) -> Array:
        """Of response on request, at the delay where they agree best."""
        _, products, asked, given, _ = sums
        best = np.argmax(products / np.sqrt(asked * given + 1e-12), axis=0)
        count, products, asked = np.take_along_axis(sums[:3], best[None, None], axis=1)[:, 0]
        least_kw = _TELLING_SHARE * self._tolerance_kw
        is_telling = asked > least_kw**2 * count.clip(SAMPLES_PER_INTERVAL)
        return np.where(is_telling, products / asked.clip(1e-12), np.nan)


def shares_of(
    start: datetime, sites: Sequence[str], awarded_kw: Array, delivered_kw: Array
) -> list[Share]:
    """Of one quarter-hour, for the sites that have an award in it."""
    pay, penalty = (
        share_money(np.ones(1), weights[:, None], awarded_kw[:, None])
        for weights in (delivered_kw, (awarded_kw - delivered_kw).round(6).clip(0))
    )
    rows = np.column_stack([awarded_kw, delivered_kw, pay, penalty]).round(9).tolist()
    return [Share(start, site, *row) for site, row in zip(sites, rows, strict=True) if row[0]]


def _sums_by_delay(request_kw: Array, response_kw: Array) -> Array:
    """By delay and site: samples, request * response, their squares, and the miss."""
    sums = []
    for delay in range(_LONGEST_DELAY_S // SAMPLE_S + 1):
        pair_kw = np.array([request_kw[:, : SAMPLES_PER_INTERVAL - delay], response_kw[:, delay:]])
        is_paired = np.isfinite(pair_kw).all(axis=0)
        asked_kw, given_kw = np.where(is_paired, pair_kw, 0.0)
        terms = is_paired, asked_kw * given_kw, asked_kw**2, given_kw**2, abs(given_kw - asked_kw)
        sums.append([term.sum(axis=1) for term in terms])
    return np.swapaxes(sums, 0, 1)
