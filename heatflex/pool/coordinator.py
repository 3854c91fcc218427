"""A live pool's decisions. It is handed the time and the messages, and knows no socket."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from heatflex.errors import InputError
from heatflex.intervals import (
    GATE_S,
    INTERVAL,
    INTERVAL_S,
    day_start,
    interval_start_s,
    intervals_between,
    utc,
)
from heatflex.market.calendar import market_day
from heatflex.market.product import Product
from heatflex.messages import Offer
from heatflex.pool.delivery_counter import MemberSample
from heatflex.pool.offer_store import Day, OfferStore
from heatflex.pool.offers import Array, Flags, join_offers, share_award, sides_kw, with_sides
from heatflex.pool.sharing import NOTICE_S, SILENCE_S, arriving, asked_side, site_signals
from heatflex.pool.steering import Caller, Steering
from heatflex.pool.waves import FIRST_CALL_S, LAST_CALL_S, Waves

LATE_WAIT_S = 120.0
"""For a day that has closed already, as on a first start, the sites get this long."""
_DAYS_AHEAD = timedelta(days=3)


class Standing(NamedTuple):
    """The pool at one moment. The last field is of each site."""

    sold_kw: Array
    ready_kw: Array
    """The two sides as sold, and as far as the sites stand ready for them."""
    short_kw: Array
    """What will still be missing once all sites have arrived."""
    base_kw: float
    electric_kw: float
    """The declared baseline and the metered power, of all sites."""
    next_base_kw: float
    members: MemberSample


class PoolCoordinator:
    def __init__(
        self,
        sites: Sequence[str],
        product: Product,
        zone: ZoneInfo,
        margin_share: float = 0.0,
        offer_store: OfferStore | None = None,
        silence_s: float = SILENCE_S,
        steering: Steering | None = None,
    ) -> None:
        self.sites, self.offer_store = list(sites), offer_store or OfferStore()
        self._product, self._zone = product, product.market_zone(zone)
        self._steering = (steering or Steering()).for_pool_of(len(sites))
        self._margin_share = margin_share + self._steering.withdrawal_risk_share
        self._silence_s = silence_s
        self._places = {site: place for place, site in enumerate(sites)}
        self._heard_s = np.full(len(sites), -np.inf)
        self._is_failing = np.zeros(len(sites), bool)
        self._powers_kw = np.zeros((len(sites), 2))
        self._request_kw = np.zeros(len(sites))
        self._declared_kw: dict[float, Array] = {}
        self._sent = np.zeros(len(sites))
        self._holding_since_s = np.full(len(sites), np.inf)
        self._intervals: dict[float, tuple[Array, Array]] = {}

    def call_sites(self, now_s: float) -> bool:
        """Call the next wave of sites for a day that closes soon. True if one was due."""
        today = utc(now_s).astimezone(self._zone).date()
        for coming in (today + timedelta(days=ahead) for ahead in (1, 2)):
            left_s = self._product.closes_at(coming, self._zone).timestamp() - now_s
            if LAST_CALL_S < left_s <= FIRST_CALL_S:
                return self.waves(self._day_of(coming, now_s)).advance(left_s)
        return False

    def waves(self, day: Day) -> Waves:
        caller = Caller(
            sites=len(self.sites),
            start=day.start,
            intervals=intervals_between(day.start, day.end),
            product=self._product,
            zone=self._zone,
            margin_share=self._margin_share,
            steering=self._steering,
        )
        return Waves(day, self.sites, caller)

    def take_offer(self, site: str, offer: Offer, now_s: float) -> None:
        """A site may replace its offer until the pool has made its own. After that it gets none."""
        if offer.end.timestamp() <= now_s:
            return
        self._check(site, offer, now_s)
        day = self._day_of(market_day(offer.start, offer.end, self._zone), now_s)
        if day.joined is None:
            day.offers[site] = offer
        elif day.offers.get(site) != offer:
            # It is late, or has forgotten the offer that the pool counted on.
            day.offers.pop(site, None)
            day.awards[site] = offer.awarded([0.0] * len(offer.reserve_kw))
            self._intervals.clear()

    def close(self, now_s: float) -> bool:
        """Join the offers of each day that has all of them or can wait no more. True if any."""
        due = [
            day
            for day in self.offer_store.days
            if day.joined is None
            and (now_s >= day.deadline_s or day.offers.keys() >= self._places.keys())
        ]
        gate = utc(math.ceil((now_s + GATE_S) / INTERVAL_S) * INTERVAL_S)
        for day in due:
            offers = [offer.since(gate) for offer in day.offers.values()]
            span = day.start, intervals_between(day.start, day.end)
            day.joined = join_offers(offers, *span, self._product, self._zone, self._margin_share)
        return bool(due)

    def take_award(self, award: Offer) -> None:
        """Share out what the market took, which is never more than was offered. It is final."""
        for day in self.offer_store.days:
            if day.joined is not None and day.award is None and day.start == award.start:
                span = day.start, len(day.joined.reserve_kw)
                granted = np.minimum(sides_kw(award, *span), sides_kw(day.joined, *span))
                day.award = with_sides(day.joined, granted)
                shares = share_award(day.award, list(day.offers.values()), self._margin_share)
                day.awards |= zip(day.offers, shares, strict=True)
                self._intervals.clear()

    def take_report(
        self,
        site: str,
        time_s: float,
        base_kw: float,
        electric_kw: float,
        holds: bool,
        next_base_kw: float | None = None,
    ) -> None:
        """`holds` says whether the site keeps its reserve at `time_s`. Unknown power is NaN."""
        place, into_s = self._places[site], time_s % INTERVAL_S
        if next_base_kw is not None and into_s <= INTERVAL_S - NOTICE_S:
            undeclared = np.full(len(self.sites), np.nan)
            self._declared_kw.setdefault(time_s - into_s + INTERVAL_S, undeclared)[place] = (
                next_base_kw
            )
        self._heard_s[place], self._powers_kw[place] = time_s, (base_kw, electric_kw)
        awarded_kw = self._awarded(time_s)[1][place]
        # A site without an award holds nothing either, and is counted on when its turn comes.
        self._is_failing[place] = not holds and awarded_kw.any()
        if not holds:
            self._holding_since_s[place] = np.inf
        else:
            self._holding_since_s[place] = min(time_s, self._holding_since_s[place])
        self._request_kw[place] = self._sent[place] * asked_side(self._sent[place], awarded_kw)

    def lost(self, now_s: float) -> list[str]:
        return [self.sites[place] for place in np.flatnonzero(~self._alive(now_s))]

    def share(self, now_s: float, signal: float) -> Array:
        """The signal for each site, as a share of the reserve that it holds."""
        sold_kw, held_kw = self._sold_and_held(now_s)
        self._sent = site_signals(signal, sold_kw, held_kw, self._arriving(now_s, held_kw))
        return self._sent

    def standing(self, now_s: float) -> Standing:
        sold_kw, held_kw = self._sold_and_held(now_s)
        holds = held_kw.sum(axis=1) > 0
        is_ready = holds & ~self._arriving(now_s, held_kw)
        ready_kw = np.minimum(sold_kw, held_kw[is_ready].sum(axis=0))
        short_kw = np.maximum(0.0, sold_kw - held_kw.sum(axis=0))
        awarded_kw = self._awarded(now_s)[1].mean(axis=1)
        base_kw, next_base_kw = self._baselines_kw(now_s)
        # A site whose meter is not heard is taken to be at its baseline.
        metered_kw = np.where(self._alive(now_s), self._powers_kw[:, 1], np.nan)
        electric_kw = np.where(np.isnan(metered_kw), base_kw, metered_kw)
        members = MemberSample(awarded_kw, holds, self._request_kw.copy(), metered_kw - base_kw)
        sums_kw = base_kw.sum(), electric_kw.sum(), next_base_kw.sum()
        return Standing(sold_kw, ready_kw, short_kw, *sums_kw, members)

    def _baselines_kw(self, now_s: float) -> tuple[Array, Array]:
        """Of this quarter-hour and the next, by site: as declared, or else as last reported."""
        start_s, reported_kw = interval_start_s(now_s), self._powers_kw[:, 0]
        starts_s = (start_s, start_s + INTERVAL_S)
        self._declared_kw = {s: kw for s, kw in self._declared_kw.items() if s in starts_s}
        declared_kw = np.array([self._declared_kw.get(s, reported_kw) for s in starts_s])
        now_kw, next_kw = np.where(np.isnan(declared_kw), reported_kw, declared_kw)
        return now_kw, next_kw

    def _arriving(self, now_s: float, held_kw: Array) -> Flags:
        into_s = now_s % INTERVAL_S
        return arriving(held_kw, self._holding_since_s < now_s - into_s, into_s)

    def _alive(self, now_s: float) -> Flags:
        return np.abs(now_s - self._heard_s) < self._silence_s

    def _sold_and_held(self, now_s: float) -> tuple[Array, Array]:
        sold_kw, awarded_kw = self._awarded(now_s)
        return sold_kw, awarded_kw * (self._alive(now_s) & ~self._is_failing)[:, None]

    def _awarded(self, time_s: float) -> tuple[Array, Array]:
        """The pool's sides and the sites', worked out once an interval."""
        start_s = interval_start_s(time_s)
        if start_s not in self._intervals:
            start, sold_kw, awarded_kw = utc(start_s), np.zeros(2), np.zeros((len(self.sites), 2))
            for day in self.offer_store.days:
                if day.award is not None and day.start <= start < day.end:
                    sold_kw = sides_kw(day.award, start, 1)[:, 0]
                    for site in day.awards.keys() & self._places.keys():
                        awarded_kw[self._places[site]] = sides_kw(day.awards[site], start, 1)[:, 0]
            last = list(self._intervals.items())[-1:]
            self._intervals = dict([*last, (start_s, (sold_kw, awarded_kw))])
        return self._intervals[start_s]

    def _check(self, site: str, offer: Offer, now_s: float) -> None:
        # A day that was stored before the market's zone changed keeps its own bounds.
        if any(day.start <= offer.start and day.end == offer.end for day in self.offer_store.days):
            return
        begins, ends = (moment.astimezone(self._zone) for moment in (offer.start, offer.end))
        fits = ends.time() == time() and (offer.end - INTERVAL).astimezone(self._zone).date()
        if fits != begins.date() or offer.start > utc(now_s) + _DAYS_AHEAD:
            raise InputError(
                f"{site} offers {begins:%Y-%m-%d %H:%M} to {ends:%Y-%m-%d %H:%M}, which is no "
                f"coming market day in {self._zone}. Check its product, time zone and clock."
            )

    def _day_of(self, today: date, now_s: float) -> Day:
        days = self.offer_store.days = [
            day for day in self.offer_store.days if day.end.timestamp() > now_s
        ]
        if known := [day for day in days if market_day(day.start, day.end, self._zone) == today]:
            return known[0]
        start = day_start(today, self._zone)
        deadline_s = self._product.closes_at(today, self._zone).timestamp() - GATE_S
        days.append(
            Day(
                start=max([start, *(day.end for day in days if day.start <= start)]),
                end=day_start(today + timedelta(days=1), self._zone),
                deadline_s=deadline_s if now_s < deadline_s else now_s + LATE_WAIT_S,
            )
        )
        return days[-1]
