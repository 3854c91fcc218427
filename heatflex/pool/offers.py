"""Joining the sites' offers into one, and sharing out its award.

Reserves are handled as two sides: row 0 is how much more can be consumed, row 1 how much less.
A symmetric reserve has equal sides.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from heatflex.market.product import Product
from heatflex.messages import Offer

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]

_ROUNDING = 1e-9
# A tenth of the sites may be cut off at once, on top of the usual withdrawals.
_SPARE_SHARE = 0.15


def sides_kw(offer: Offer, start: datetime, count: int) -> Array:
    """Both sides of `count` intervals from `start`; zero outside the offer."""
    reserve_kw = np.array(offer.reserves_from(start, count))
    skew_kw = np.array(offer.skews_from(start, count))
    return np.maximum(0.0, [reserve_kw + skew_kw, reserve_kw - skew_kw])


def with_sides(offer: Offer, sides: Array) -> Offer:
    """`offer` with other reserves."""
    more_kw, less_kw = sides
    skew_kw = (more_kw - less_kw) / 2
    return offer.model_copy(
        update={
            "reserve_kw": tuple(((more_kw + less_kw) / 2).tolist()),
            "skew_kw": tuple(skew_kw.tolist()) if skew_kw.any() else (),
        }
    )


def sites_in_share(share: float, sites: int) -> int:
    """How many sites make `share` of them: rounded up, and one at least."""
    return max(1, math.ceil(share * sites - _ROUNDING))


def firm_kw(offers: Sequence[Offer], start: datetime, count: int, margin_share: float) -> Array:
    """The sum of the offers less the margin."""
    stacked = stack_sides(offers, start, count)
    return less_margin_kw(stacked.sum(axis=0), stacked.max(axis=0, initial=0.0), margin_share)


def less_margin_kw(total_kw: Array, largest_kw: Array | float, margin_share: float) -> Array:
    """The margin is the largest site, or `margin_share` of the total if that is more."""
    return total_kw - np.maximum(largest_kw, margin_share * total_kw)


def stack_sides(offers: Sequence[Offer], start: datetime, count: int) -> Array:
    """What can be counted on, by site, side and interval."""
    firm = [sides_kw(offer, start, count) * offer.firm_share for offer in offers]
    return np.reshape(firm, (-1, 2, count))


def join_offers(
    offers: Sequence[Offer],
    start: datetime,
    count: int,
    product: Product,
    zone: ZoneInfo,
    margin_share: float = 0.0,
) -> Offer:
    """The largest offer that keeps the product's blocks, step and minimum, and the margin.

    Only the sum has to last through a block, so the sites may take turns within it.
    """
    firm = firm_kw(offers, start, count, margin_share)
    if product.shape == "symmetric":
        firm[:] = firm.min(axis=0)
    block = product.blocks(start, count, zone)
    sold_kw = np.minimum.reduceat(firm, np.flatnonzero(np.diff(block, prepend=-1)), axis=1)
    if product.step_kw:
        sold_kw = np.floor(sold_kw / product.step_kw + _ROUNDING) * product.step_kw
    sold_kw[sold_kw < product.minimum_kw - _ROUNDING] = 0.0
    return with_sides(Offer(start=start, reserve_kw=()), sold_kw[:, block])


def share_award(award: Offer, offers: Sequence[Offer], margin_share: float = 0.0) -> list[Offer]:
    """Each site's award: the same share of every offer.

    As far as the offers reach, it is enough for `award` without the largest `margin_share` of the
    sites, and without 15 % of the sum. The rest is left to the sites, to look after their tanks.
    """
    start, count = award.start, len(award.reserve_kw)
    ranked = np.sort(stack_sides(offers, start, count), axis=0)
    left_kw = ranked[: -sites_in_share(margin_share, len(offers))].sum(axis=0)
    left_kw = np.minimum(left_kw, (1 - _SPARE_SHARE) * ranked.sum(axis=0))
    share = np.minimum(1.0, sides_kw(award, start, count) / np.maximum(left_kw, _ROUNDING))
    shared = with_sides(award, share)
    awards = []
    for offer in offers:
        span = offer.start, len(offer.reserve_kw)
        awards.append(with_sides(offer, sides_kw(offer, *span) * sides_kw(shared, *span)))
    return awards
