"""Which day is offered when, and what stands from earlier offers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from heatflex.intervals import (
    INTERVAL,
    LOOK_PAST_MIDNIGHT,
    PLAN_LEAD,
    day_start,
    intervals_between,
)
from heatflex.market.product import market_zone, product_of
from heatflex.messages import Offer
from heatflex.site import Site

_BUILDING_HORIZON = timedelta(hours=36)


class Window(NamedTuple):
    """The time that one offer covers."""

    start: datetime
    end: datetime
    closes: datetime


def due_windows(site: Site, start: datetime) -> list[Window]:
    """The days that have to be offered by the cycle for `start`, earliest first.

    The first is what is left of today. A day is due in the last cycle before its closing time.
    """
    zone = market_zone(site)
    days = _coming_days(product_of(site).closes_at, zone, start.astimezone(zone).date())
    due_by = start - PLAN_LEAD + INTERVAL
    return [Window(max(start, day.start), *day[1:]) for day in days if day.closes < due_by]


@lru_cache(maxsize=16)
def _coming_days(
    closes_at: Callable[[date, ZoneInfo], datetime], zone: ZoneInfo, today: date
) -> tuple[Window, ...]:
    days = [today + timedelta(days=ahead) for ahead in range(4)]
    return tuple(
        Window(day_start(day, zone), day_start(after, zone), closes_at(day, zone))
        for day, after in pairwise(days)
    )


def market_day(start: datetime, end: datetime, zone: ZoneInfo) -> date:
    """The day that an offer from `start` to `end` is for.

    Its middle decides: one that was stored before the market's zone changed overlaps two days.
    """
    return (start + (end - start) / 2).astimezone(zone).date()


def open_window(site: Site, start: datetime, offers: Iterable[Offer]) -> Window | None:
    """The first day that is due and has none of `offers`, less what the day before reaches into."""
    zone, offers = market_zone(site), list(offers)
    offered = {market_day(offer.start, offer.end, zone) for offer in offers}
    for window in due_windows(site, start):
        ends = [offer.end for offer in offers if offer.start <= window.start]
        free_from = max([window.start, *ends])
        if window.start.astimezone(zone).date() not in offered and free_from < window.end:
            return window._replace(start=free_from)
    return None


def horizon(site: Site, start: datetime) -> int:
    """How long a forecast the cycle for `start` needs: past the end of the last day that is due."""
    count = intervals_between(start, due_windows(site, start)[-1].end) + LOOK_PAST_MIDNIGHT
    return max(count, _BUILDING_HORIZON // INTERVAL) if site.building.is_used else count


def standing(awards: Iterable[Offer], start: datetime) -> Offer | None:
    """All that is awarded from `start` on, as one offer. The day in hand gives its outlook."""
    # A day that ends at `start` holds nothing any more, but still tells the month's peak.
    ahead = sorted((award for award in awards if award.end >= start), key=lambda a: a.start)
    if not ahead:
        return None
    count = intervals_between(start, ahead[-1].end)
    current = next((award for award in ahead if award.end > start), ahead[-1]).since(start)

    def summed(part: Callable[[Offer, datetime, int], tuple[float, ...]]) -> tuple[float, ...]:
        if len(ahead) == 1:
            return part(ahead[0], start, count)
        return tuple(map(sum, zip(*(part(award, start, count) for award in ahead), strict=True)))

    return current.model_copy(
        update={
            "start": start,
            "reserve_kw": summed(Offer.reserves_from),
            "skew_kw": summed(Offer.skews_from),
            "heater_kw": summed(Offer.heater_from) if any(a.heater_kw for a in ahead) else (),
            "peak_kw": max(award.peak_kw for award in ahead),
            "on": current.on if current.start == start else (),
        }
    )
