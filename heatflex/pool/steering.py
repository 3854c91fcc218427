"""Steering the sites' turns towards the blocks in which the pool is short.

The sites bid in waves, each once. A wave's call raises the pay that it plans with where the offers
so far fall short of a quantity that the market takes, and lowers it where they overshoot.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatflex.market.product import Product
from heatflex.messages import Call, Offer
from heatflex.pool.offers import Array, less_margin_kw, stack_sides

_WAVES = 10
_SITES_THAT_EVEN_OUT = 100
# The last wave's offers scatter, and nobody comes after it to make up for that.
_HEADROOM = 1.2
# Offers answer weakly to their pay, so it moves further than they are to.
_PAY_EXPONENT = 3.0
# The aim goes by two hours' mean, and takes the next step from three quarters of it.
_LEVEL_INTERVALS = 9
_ROUND_UP_FROM = 0.75


class Steering(NamedTuple):
    """The keys of the pool file with these names."""

    most_pay_factor: float = 4.0
    withdrawal_risk_share: float = 0.05
    sell_at_a_loss: bool = False

    def for_pool_of(self, sites: int) -> Steering:
        """Among few sites withdrawals do not even out, and one of them uses up the margin."""
        share = min(1.0, sites / _SITES_THAT_EVEN_OUT)
        return self._replace(withdrawal_risk_share=share * self.withdrawal_risk_share)


class Caller(NamedTuple):
    """Calls the `sites` of a pool for `intervals` quarter-hours from `start`."""

    sites: int
    start: datetime
    intervals: int
    product: Product
    zone: ZoneInfo
    margin_share: float
    """With the withdrawals that the pool expects."""
    steering: Steering

    def waves(self) -> list[list[int]]:
        """The sites' places, drawn by lot each day: a late wave is steered hardest."""
        lot = np.random.default_rng(self.start.astimezone(self.zone).toordinal())
        drawn = np.array_split(lot.permutation(self.sites), min(_WAVES, self.sites))
        return [wave.tolist() for wave in drawn]

    def call(self, offers: Sequence[Offer], called: int) -> Call:
        """For the next wave, after `called` sites have made `offers`."""
        factors = self._pay_factors(offers, called) if offers else np.ones(self.intervals)
        return Call(
            start=self.start,
            pay_factor=factors.round(3).tolist(),
            withdrawal_risk_share=self.steering.withdrawal_risk_share,
        )

    def _pay_factors(self, offers: Sequence[Offer], called: int) -> Array:
        sides = stack_sides(offers, self.start, self.intervals)
        sum_kw, largest_kw = sides.sum(axis=0).mean(axis=0), float(sides.max())
        expected_kw = sum_kw * self.sites / called
        sold_kw = self._aim_kw(less_margin_kw(expected_kw, largest_kw, self.margin_share))
        needed_kw = _HEADROOM * np.maximum(sold_kw + largest_kw, sold_kw / (1 - self.margin_share))
        # The sites whose turns go on have to hold all that is sold while the others arrive.
        lasting_kw = np.minimum(sides[..., :-1], sides[..., 1:]).sum(axis=0).mean(axis=0)
        bridged_kw = np.minimum(sold_kw[:-1], sold_kw[1:])
        at_changes = np.pad(self._wanted_growth(lasting_kw, bridged_kw, called), 1)
        growth = [self._wanted_growth(sum_kw, needed_kw, called), at_changes[:-1], at_changes[1:]]
        most = self.steering.most_pay_factor
        return np.clip(np.max(growth, axis=0) ** _PAY_EXPONENT, most**-0.5, most)

    def _wanted_growth(self, sum_kw: Array, needed_kw: Array, called: int) -> Array:
        """What each site still to come has to offer, over what those so far did."""
        # One site's worth on both sides keeps an interval that nobody has offered in from 0 / 0.
        prior_kw = max(float(sum_kw.mean()) / called, 1e-9)
        wanted_kw = (np.maximum(0, needed_kw - sum_kw) + prior_kw) / (self.sites - called + 1)
        return wanted_kw / ((sum_kw + prior_kw) / (called + 1))

    def _aim_kw(self, firm_kw: Array) -> Array:
        """By block, the quantity in the product's steps that the sites come close to anyway."""
        product = self.product
        block = product.blocks(self.start, self.intervals, self.zone)
        padded_kw = np.pad(firm_kw / _HEADROOM, _LEVEL_INTERVALS // 2, mode="edge")
        level_kw = sliding_window_view(padded_kw, _LEVEL_INTERVALS).mean(axis=1)
        level_kw = (np.bincount(block, level_kw) / np.bincount(block))[block]
        if product.step_kw:
            level_kw = np.floor(level_kw / product.step_kw + 1 - _ROUND_UP_FROM) * product.step_kw
        return np.maximum(level_kw, max(product.minimum_kw, product.step_kw))
