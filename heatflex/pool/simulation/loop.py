"""A pool in closed loop: the live pool's coordinator, and every member's own controllers."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from heatflex.accounting.delivery import delivery_rule
from heatflex.intervals import (
    INTERVAL,
    PLAN_LEAD_S,
    SAMPLE_S,
    SAMPLES_PER_INTERVAL,
    SIGNAL_STEP_S,
    intervals_between,
)
from heatflex.market.calendar import Window, due_windows, market_day
from heatflex.market.product import market_zone, product_of
from heatflex.messages import Offer
from heatflex.pool.coordinator import PoolCoordinator
from heatflex.pool.offers import Flags, sites_in_share
from heatflex.pool.simulation.group import Members, start_members
from heatflex.pool.simulation.kernel import ORDER, STEPS
from heatflex.pool.simulation.member import Member
from heatflex.pool.simulation.plans import plan_on_cluster
from heatflex.pool.simulation.record import PoolRecord
from heatflex.pool.simulation.results import PoolResults, count_pool
from heatflex.pool.simulation.sites import PoolSite
from heatflex.pool.steering import Steering
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.site import Site

# The first sample after the end closes the last quarter-hour.
_LAST_SAMPLES = PLAN_LEAD_S // SAMPLE_S + 1
# Fewer than this do not repay the start of a process.
_SITES_PER_WORKER = 4


@dataclass(frozen=True)
class Outage:
    """A `share` of the sites, drawn by lot, is cut off from the pool from `start` to `end`."""

    share: float
    start: datetime
    end: datetime


def drawn_moment(start: datetime, end: datetime, seed: int) -> datetime:
    """A whole second between the two, by lot."""
    seconds = np.random.default_rng([seed, 2]).integers(int((end - start).total_seconds()))
    return start + timedelta(seconds=int(seconds))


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
        compared_share: float = 1.0,
    ) -> None:
        """Beyond `compared_share` of the sites, only uncomfortable ones play a thermostat."""
        self.common, self.inputs, self.sites = common, inputs, sites
        self.margin_share, self.outage = margin_share, outage
        self._seed, self._scheduler, self._conditions = seed, scheduler, conditions
        names, rules = [own.site.id for own in sites], (product_of(common), common.zone)
        self.coordinator = PoolCoordinator(
            names,
            *rules,
            margin_share,
            steering=steering,
            max_kw=[own.max_kw for own in sites],
            rules=[delivery_rule(own.site) for own in sites],
        )
        self._compared = np.arange(len(sites)) < compared_share * len(sites)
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
        record = PoolRecord(first, intervals_between(first, end), self.coordinator.sites)
        setups = [
            (own.site, own.inputs, PlantChoice(own.plant, conditions=self._conditions), seed)
            for seed, own in enumerate(self.sites, self._seed)
        ]
        offered_until = first
        with start_members(setups, self._workers) as members:
            # Plans are made five minutes ahead, so each round plays parts of two intervals.
            for index in range(record.count + 1):
                start = first + index * INTERVAL
                for window in due_windows(self.common, start):
                    if offered_until < window.end and window.start < end:
                        self._sell(members, record, start, window)
                        offered_until = window.end
                if start < end:
                    members.all(Member.dispatch, start)
                samples = SAMPLES_PER_INTERVAL if start < end else _LAST_SAMPLES
                self._play(members, record, start.timestamp() - PLAN_LEAD_S, samples)
                if progress:
                    progress(index / record.count)
            outcomes = members.each(Member.outcome, [(end, own) for own in self._compared])
        setup = self.common, self.inputs, self.sites, self.margin_share
        outage_start = self.outage.start if self.outage else None
        if names := ", ".join(self._conditions):
            notes = [f"Every plant runs under the conditions {names}.", *notes]
        return count_pool(*setup, outage_start, record, outcomes, self._lost, notes)

    def award(self, offer: Offer) -> Offer:
        """What the market takes of the pool's offer: here, all of it."""
        return offer

    def _sell(self, members: Members, record: PoolRecord, start: datetime, window: Window) -> None:
        """The waves follow each other at once, and the market answers at once."""
        coordinator, now_s = self.coordinator, start.timestamp() - PLAN_LEAD_S
        today = market_day(window.start, window.end, market_zone(self.common))
        day, is_cut = coordinator.open_day(today, now_s), self._cut_off(now_s)
        waves, places = coordinator.waves(day), {n: p for p, n in enumerate(coordinator.sites)}
        while coordinator.call_wave(day, now_s, left_s=0.0):
            due = waves.unanswered()
            wave, call = [places[site] for site, _ in due], due[-1][1]
            if self._scheduler is None:
                offers = members.some(wave, Member.bid, start, window, call)
            else:
                requests = members.some(wave, Member.bid_request, start)
                product = product_of(self.common)
                offers = plan_on_cluster(requests, window, call, product, self._scheduler)
            for place, offer in zip(wave, offers, strict=True):
                heard = offer.awarded([0.0] * len(offer.reserve_kw)) if is_cut[place] else offer
                coordinator.take_offer(coordinator.sites[place], heard, now_s)
        coordinator.close(now_s)
        assert day.joined is not None
        coordinator.take_award(self.award(day.joined))
        members.each(Member.take_award, [(day.awards[site],) for site in coordinator.sites])
        record.refusals.update(coordinator.refused.values())
        record.add_sale(day, coordinator.possible_offer(day, now_s), coordinator.margin_share)

    def _play(self, members: Members, record: PoolRecord, start_s: float, samples: int) -> None:
        """A sample's orders are all worked out before it is played. They can be, since no report
        comes within it, and each is handed only the signal of its own moment."""
        control, orders = self.coordinator.control, np.zeros(len(self.sites), ORDER)
        times_s = start_s + SIGNAL_STEP_S * np.arange(samples * STEPS, dtype=float)
        steps = np.column_stack([times_s, self.inputs.signal(times_s)]).reshape(samples, STEPS, 2)
        reports = members.begin(samples)
        for sample in steps.tolist():
            now_s, signal = sample[0]
            is_cut = self._cut_off(now_s)
            if len(heard := np.flatnonzero(~is_cut)):
                self.coordinator.take_reports(heard, reports[heard] if is_cut.any() else reports)
            standing, shares = self.coordinator.sample(now_s)
            record.add_sample(now_s, signal, standing)
            record.add_shares(shares)
            orders["switch"] = 0
            for step, (time_s, signal) in enumerate(sample):
                if np.isnan(signal):
                    orders["signal"][:, step] = np.nan
                    continue
                given = control.orders(time_s, signal)
                orders["signal"][:, step], orders["offset_kw"][:, step], orders["switch"] = given
            orders["signal"][is_cut], orders["switch"][is_cut] = np.nan, 0
            reports = members.play(orders)
        record.add_meters(start_s, members.finish())

    def _cut_off(self, time_s: float) -> Flags:
        outage = self.outage
        is_on = outage is not None and outage.start.timestamp() <= time_s < outage.end.timestamp()
        return self._lost & is_on
