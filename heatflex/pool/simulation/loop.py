"""A pool in closed loop: every site's twin, dispatcher and tracker follow its share."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from heatflex.intervals import (
    INTERVAL,
    INTERVAL_S,
    PLAN_LEAD_S,
    SAMPLE_S,
    SIGNAL_STEP_S,
    intervals_between,
)
from heatflex.market.calendar import Window, due_windows
from heatflex.market.product import product_of
from heatflex.messages import Call, Offer
from heatflex.pool.offers import (
    Array,
    Flags,
    firm_kw,
    join_offers,
    share_award,
    sides_kw,
    sites_in_share,
)
from heatflex.pool.sharing import SILENCE_S, arriving, asked_side, site_signals
from heatflex.pool.simulation.member import REPORTED, Member
from heatflex.pool.simulation.plans import offers_in_waves, plan_on_cluster
from heatflex.pool.simulation.record import PoolRecord
from heatflex.pool.simulation.results import PoolResults, count_pool
from heatflex.pool.simulation.sites import PoolSite
from heatflex.pool.simulation.workers import WorkerPool, start_workers
from heatflex.pool.steering import Caller, Steering
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.site import Site

_PER_SAMPLE = SAMPLE_S // SIGNAL_STEP_S
# Seconds into an interval at which the pool hears who has withdrawn. Live, it does every 10 s.
_HEARD_AT_S = (-PLAN_LEAD_S, SAMPLE_S, PLAN_LEAD_S, INTERVAL_S - PLAN_LEAD_S)
# Fewer than this do not repay the start of a process.
_SITES_PER_WORKER = 4


@dataclass(frozen=True)
class Outage:
    """A `share` of the sites, drawn by lot, is cut off from the pool from `start` to `end`."""

    share: float
    start: datetime
    end: datetime


class PoolSimulation:
    """One run. `common` has the pool's market; `inputs` has its signal, calendar and prices.

    A study may override `award` before it calls `run`.
    """

    def __init__(
        self,
        common: Site,
        inputs: Inputs,
        sites: Sequence[PoolSite],
        margin_share: float = 0.0,
        outage: Outage | None = None,
        seed: int = 0,
        workers: int | None = None,
        scheduler: str | None = None,
        steering: Steering | None = None,
        conditions: tuple[str, ...] = (),
    ) -> None:
        self.common, self.inputs, self.sites = common, inputs, sites
        self.margin_share, self.outage = margin_share, outage
        self._seed, self._scheduler, self._conditions = seed, scheduler, conditions
        self._steering = (steering or Steering()).for_pool_of(len(sites))
        self._workers = workers or max(1, min(os.cpu_count() or 1, len(sites) // _SITES_PER_WORKER))
        lost = sites_in_share(outage.share, len(sites)) if outage else 0
        self._lost = np.random.default_rng(seed).permutation(len(sites)) < lost

    def run(
        self,
        end: datetime,
        progress: Callable[[float], None] | None = None,
        notes: Sequence[str] = (),
    ) -> PoolResults:
        """Play from the inputs' start to the quarter-hour `end`."""
        first = self.inputs.day_start()
        record = PoolRecord(first, intervals_between(first, end), self.sites)
        setups = [
            (own.site, own.inputs, PlantChoice(own.plant, conditions=self._conditions), seed)
            for seed, own in enumerate(self.sites, self._seed)
        ]
        offered_until, held_kw = first, np.zeros((len(self.sites), 2, 2))
        with start_workers(Member, setups, self._workers) as members:
            for index in range(record.count + 1):
                start = first + index * INTERVAL
                for window in due_windows(self.common, start):
                    if offered_until < window.end and window.start < end:
                        self._sell(members, record, start, window)
                        offered_until = window.end
                # Plans are made five minutes ahead, so each round plays parts of two intervals.
                held_kw[..., 0] = held_kw[..., 1]
                held_kw[..., 1] = self._dispatch(members, record, index) if start < end else 0.0
                self._play(members, record, index, held_kw)
                if progress:
                    progress(index / record.count)
            outcomes = members.all(Member.outcome, end)
        setup = self.common, self.inputs, self.sites, self.margin_share
        outage_start = self.outage.start if self.outage else None
        if names := ", ".join(self._conditions):
            notes = [f"Every plant runs under the conditions {names}.", *notes]
        return count_pool(*setup, outage_start, record, outcomes, self._lost, notes)

    def award(self, offer: Offer) -> Offer:
        """What the market takes of the pool's offer: here, all of it."""
        return offer

    def _sell(
        self, members: WorkerPool, record: PoolRecord, start: datetime, window: Window
    ) -> None:
        product, count = product_of(self.common), intervals_between(window.start, window.end)
        span, zone = (window.start, count), self.common.zone
        margin_share = self.margin_share + self._steering.withdrawal_risk_share

        def bid(wave: list[int], call: Call) -> list[Offer]:
            if self._scheduler is None:
                return members.some(wave, Member.bid, start, window, call)
            requests = members.some(wave, Member.bid_request, start)
            return plan_on_cluster(requests, window, call, product, self._scheduler)

        caller = Caller(len(self.sites), *span, product, zone, margin_share, self._steering)
        offers = offers_in_waves(caller, bid)
        if self.outage and self.outage.start < start <= self.outage.end:
            offers = [
                offer.awarded([0.0] * count) if lost else offer
                for offer, lost in zip(offers, self._lost, strict=True)
            ]
        award = self.award(join_offers(offers, *span, product, zone, margin_share))
        awards = share_award(award, offers, margin_share)
        members.each(Member.take_award, [(own,) for own in awards])
        firm = firm_kw(offers, *span, margin_share)
        record.add_sale(offers, firm, sides_kw(award, *span), awards)

    def _dispatch(self, members: WorkerPool, record: PoolRecord, index: int) -> Array:
        """Plan an interval and declare its baseline. Returns the sides that the sites keep."""
        start = record.start + index * INTERVAL
        planned_kw = np.array(members.all(Member.dispatch, start))
        is_cut, _ = self._cut_off(np.array([start.timestamp() - PLAN_LEAD_S]))
        record.declare(index, planned_kw[:, 2], is_heard=~is_cut[:, 0])
        return planned_kw[:, :2]

    def _play(self, members: WorkerPool, record: PoolRecord, index: int, held_kw: Array) -> None:
        edges_s = _HEARD_AT_S if index < record.count else _HEARD_AT_S[:2]
        for begin_s, end_s in pairwise(edges_s):
            since_s = np.arange(begin_s, end_s, SIGNAL_STEP_S)
            keeps = self._play_part(members, record, index, since_s, held_kw)
            held_kw[..., 1] *= keeps[:, None]
        members.all(Member.catch_up)

    def _play_part(
        self,
        members: WorkerPool,
        record: PoolRecord,
        index: int,
        since_s: NDArray[np.int64],
        held_kw: Array,
    ) -> Flags:
        """Play the times `since_s` the interval's start. Returns who then still keeps a reserve."""
        times_s = since_s.astype(np.float64) + record.start.timestamp() + index * INTERVAL_S
        part = (since_s >= 0).astype(int)
        held_before = held_kw[..., 0].sum(axis=1, keepdims=True) > 0
        held_kw, sold_kw = held_kw[..., part], record.sold_around(index)[:, part]
        is_cut, is_missed = self._cut_off(times_s)

        signal = self.inputs.signal(times_s)
        counted_kw = held_kw * ~is_missed[:, None]
        is_arriving = arriving(counted_kw, held_before, since_s)
        sent = np.where(is_cut, np.nan, site_signals(signal, sold_kw, counted_kw, is_arriving))
        reports = np.array(members.each(Member.follow, [(own,) for own in sent]))

        samples = slice(None, None, _PER_SAMPLE)
        signal, sent, held_kw = signal[samples], sent[:, samples], held_kw[..., samples]
        asked_kw = asked_side(sent, held_kw.swapaxes(0, 1))
        keeps = (reports[:, REPORTED.index("reserve_kw")] > 0) | (asked_kw == 0)
        holds = held_kw.any(axis=1) & keeps & ~is_cut[:, samples]
        is_ready = holds & ~is_arriving[:, samples]
        reach_kw = asked_side(signal, (held_kw * is_ready[:, None]).sum(axis=0))
        sold_kw = sold_kw[:, samples]
        short_kw = np.maximum(0.0, sold_kw - (held_kw * holds[:, None]).sum(axis=0)).mean(axis=0)
        pool = [times_s[samples], signal, asked_side(signal, sold_kw), reach_kw, short_kw]
        electric_kw = reports[:, REPORTED.index("electric_kw")]
        record.add_samples(np.array(pool), holds, sent * asked_kw, electric_kw)
        return keeps[:, -1]

    def _cut_off(self, times_s: Array) -> tuple[Flags, Flags]:
        """By site and time: who is cut off, and whom the pool knows to be so."""
        begin_s = end_s = np.inf
        if outage := self.outage:
            begin_s, end_s = outage.start.timestamp(), outage.end.timestamp()
        is_cut = self._lost[:, None] & (times_s >= begin_s) & (times_s < end_s)
        return is_cut, is_cut & (times_s >= begin_s + SILENCE_S)
