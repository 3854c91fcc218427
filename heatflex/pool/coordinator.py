"""A pool's decisions, live and simulated. It is handed the time and the messages."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from heatflex.accounting.delivery import DeliveryRule, delivery_rule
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
from heatflex.pool.control import PoolControl, Standing
from heatflex.pool.delivery_counter import DeliveryCounter, Share
from heatflex.pool.membership import Membership, too_few_to_switch
from heatflex.pool.offer_store import Day, OfferStore
from heatflex.pool.offers import Array, Flags, join_offers, share_award, sides_kw, with_sides
from heatflex.pool.reports import SILENCE_S, Places
from heatflex.pool.steering import Caller, Steering
from heatflex.pool.waves import FIRST_CALL_S, LAST_CALL_S, Waves
from heatflex.pool.worth import paying_blocks
from heatflex.site import Site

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
        max_kw: Sequence[float] = (),
        rules: Sequence[DeliveryRule] = (),
    ) -> None:
        """`max_kw` and `rules` have each site's limit and tolerance, if they are known."""
        self.refused: dict[str, str] = {}
        """By site, why its last offer got nothing."""
        self.sites, self.offer_store = list(sites), offer_store or OfferStore()
        self._product, self._zone = product, product.market_zone(zone)
        self._steering = (steering or Steering()).for_pool_of(len(sites))
        self.margin_share = margin_share + self._steering.withdrawal_risk_share
        self._places = {site: place for place, site in enumerate(sites)}
        self.control = PoolControl(len(sites), self._awarded, product.baseline_notice_s, silence_s)
        self.membership = Membership(sites, max_kw)
        self.control.max_kw = self.membership.max_kw
        self._delivery = DeliveryCounter(self.sites, rules or [delivery_rule(Site())] * len(sites))
        self._intervals: dict[float, tuple[Array, Array]] = {}
        self._has_new_offers = True

    def call_sites(self, now_s: float) -> bool:
        """Call the next wave of sites for a day that closes soon. True if one was due."""
        today = utc(now_s).astimezone(self._zone).date()
        for coming in (today + timedelta(days=ahead) for ahead in (1, 2)):
            left_s = self._product.closes_at(coming, self._zone).timestamp() - now_s
            if LAST_CALL_S < left_s <= FIRST_CALL_S:
                return self.call_wave(self.open_day(coming, now_s), now_s, left_s)
        return False

    def call_wave(self, day: Day, now_s: float, left_s: float) -> bool:
        """Call the next wave for `day`, if that is due `left_s` before its closing time."""
        self._screen_offers(now_s)
        return self.waves(day).advance(left_s)

    def waves(self, day: Day) -> Waves:
        caller = Caller(
            sites=len(self.sites),
            start=day.start,
            intervals=intervals_between(day.start, day.end),
            product=self._product,
            zone=self._zone,
            margin_share=self.margin_share,
            steering=self._steering,
        )
        return Waves(day, self.sites, caller)

    def take_offer(self, site: str, offer: Offer, now_s: float) -> None:
        """A site may replace its offer until the pool has made its own. After that it gets none."""
        if offer.end.timestamp() <= now_s:
            return
        self._check(site, offer, now_s)
        day = self.open_day(market_day(offer.start, offer.end, self._zone), now_s)
        if side := self._product.only_side:
            sides = sides_kw(offer, offer.start, len(offer.reserve_kw))
            offer = with_sides(offer, sides * [[side > 0], [side < 0]])
        if day.joined is None:
            if day.offers.get(site) != offer:
                day.offers[site], self._has_new_offers = offer, True
                self.refused.pop(site, None)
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
        if due:
            self._screen_offers(now_s)
        for day in due:
            self._refuse(day, too_few_to_switch(day.offers))
            joined, steering = self.possible_offer(day, now_s), self._steering
            if not steering.sell_at_a_loss:
                calls = self.waves(day).calls()
                offers = [(own, calls.get(site)) for site, own in day.offers.items()]
                block = self._product.blocks(day.start, len(joined.reserve_kw), self._zone)
                joined = paying_blocks(
                    joined, offers, block, self.margin_share, steering.most_pay_factor
                )
            day.joined = joined
        return bool(due)

    def possible_offer(self, day: Day, now_s: float) -> Offer:
        """The most that the sites' offers allow, whether it pays or not."""
        gate = utc(math.ceil((now_s + GATE_S) / INTERVAL_S) * INTERVAL_S)
        offers = [offer.since(gate) for offer in day.offers.values()]
        span = day.start, intervals_between(day.start, day.end)
        return join_offers(offers, *span, self._product, self._zone, self.margin_share)

    def take_award(self, award: Offer) -> None:
        """Share out what the market took, which is never more than was offered. It is final."""
        for day in self.offer_store.days:
            if day.joined is not None and day.award is None and day.start == award.start:
                span = day.start, len(day.joined.reserve_kw)
                granted = np.minimum(sides_kw(award, *span), sides_kw(day.joined, *span))
                day.award = with_sides(day.joined, granted)
                shares = share_award(day.award, list(day.offers.values()), self.margin_share)
                day.awards |= zip(day.offers, shares, strict=True)
                self._intervals.clear()

    def take_report(self, site: str, report: MemberReport) -> bool:
        """False for a report that cannot be true. The site then counts as silent."""
        return bool(self.take_reports(np.array([self._places[site]]), as_rows(report))[0])

    def take_reports(self, places: Places, rows: NDArray[Any]) -> Flags:
        """`take_report` for many of one time, as rows of `pool_messages.REPORT`."""
        if (is_believed := self.membership.believes(places, rows)).any():
            self.control.take_reports(places[is_believed], rows[is_believed])
        return is_believed

    def sample(self, now_s: float) -> tuple[Standing, list[Share]]:
        """Call it every 10 s. A quarter-hour's first sample brings the shares of the last."""
        standing, latest = self.control.sample(now_s), self.control.reports.latest
        tells_room = self.control.reports.announces & np.isnan(latest["mean_kw"])
        room_kw = np.where(tells_room, (latest["more_kw"] + latest["less_kw"]) / 2, np.inf)
        has_ended = self._delivery.ends_interval(now_s)
        shares = self._delivery.add(now_s, standing.members, room_kw)
        if has_ended:
            self.membership.judge(now_s, self._delivery.answers)
            self.control.counted_share[:] = 1.0 - self.membership.is_out(now_s)
        return standing, shares

    def sold_kw(self, time_s: float) -> Array:
        """The pool's two sides."""
        return self._awarded(time_s)[0]

    def counted_out(self) -> list[str]:
        return [self.sites[place] for place in np.flatnonzero(self.control.counted_share == 0)]

    def lost(self, now_s: float) -> list[str]:
        return [self.sites[place] for place in np.flatnonzero(~self.control.reports.alive(now_s))]

    def _screen_offers(self, now_s: float) -> None:
        """Zeros take the place of an offer that cannot be counted on, before it steers others."""
        for day in self.offer_store.days if self._has_new_offers else ():
            self._refuse(day, {} if day.joined else self.membership.refusals(day.offers, now_s))
        self._has_new_offers = False

    def _refuse(self, day: Day, reasons: dict[str, str]) -> None:
        self.refused |= reasons
        for site in reasons:
            day.offers[site] = day.offers[site].awarded([0.0] * len(day.offers[site].reserve_kw))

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

    def open_day(self, today: date, now_s: float) -> Day:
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
