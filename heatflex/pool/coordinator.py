"""A pool's decisions, live and simulated. It is handed the time and the messages."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from heatflex.control.pool_messages import MemberReport, as_rows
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
from heatflex.pool.control import PoolControl
from heatflex.pool.offer_store import Day, OfferStore
from heatflex.pool.offers import Array, join_offers, share_award, sides_kw, with_sides
from heatflex.pool.reports import SILENCE_S
from heatflex.pool.steering import Caller, Steering
from heatflex.pool.waves import FIRST_CALL_S, LAST_CALL_S, Waves

LATE_WAIT_S = 120.0
"""For a day that has closed already, as on a first start, the sites get this long."""
_DAYS_AHEAD = timedelta(days=3)


class PoolCoordinator:
    """Trades by the day. `control` follows the signal with what was awarded."""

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
        self._places = {site: place for place, site in enumerate(sites)}
        self.control = PoolControl(len(sites), self._awarded, product.baseline_notice_s, silence_s)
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

    def take_report(self, site: str, report: MemberReport) -> None:
        self.control.take_reports(np.array([self._places[site]]), as_rows(report))

    def lost(self, now_s: float) -> list[str]:
        return [self.sites[place] for place in np.flatnonzero(~self.control.reports.alive(now_s))]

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
