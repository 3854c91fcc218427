"""The adaptive bid: the best-paid offer that keeps to the site's limits in expectation.

Violation, withdrawal and starts each have a limit and a price. Sweeps improve the offer at given
prices; between sweeps, each price moves towards the one at which its limit just holds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from heatflex.messages import BidExpectation
from heatflex.planning.adaptive.menu import without
from heatflex.planning.adaptive.model import Model, Prices, opening_prices
from heatflex.planning.adaptive.passes import Judgement, judge, sweep
from heatflex.planning.adaptive.sweeps import Menu, Picks
from heatflex.planning.problem import Array
from heatflex.site.control import Planner

TOO_SMALL = (
    "Heat pump and tank cannot be sure to hold the band under this demand, even without "
    "reserves. Nothing is offered around those hours."
)

_NOTICEABLE_KH_PER_DAY = 0.1
_CLEARANCE_INTERVALS = 4
_RECOVERY_INTERVALS = 8
_START_PRICE_STEPS = (1, 2, 4, 8, 16)
_STARTS_HEADROOM = 0.5
_ROUNDS = 5
_MOST_ROUNDS = 10
_LOOK_BACK = 2
# A violation that happens anyway also answers to its price, by about this share of itself.
_ELASTIC_SHARE = 0.7


class Bid(NamedTuple):
    model: Model
    prices: Prices
    reserve_kw: Array
    skew_kw: Array
    worth: float
    """Pay less the cost of electricity, in expectation."""
    outlook: BidExpectation
    pay: float
    """In the window alone."""
    warnings: tuple[str, ...] = ()
    cost_share: float = 0.0


def find_bid(planner: Planner, model: Model, menu: Menu, window: slice) -> Bid:
    """The best offer for the intervals of `window`. Under a peak charge it tries three peaks."""
    highest_kw = float(model.max_kw.max())
    levels = 3 if model.peak_cost and model.peak_kw < highest_kw else 1
    bids = [
        _bid_below_peak(planner, model._replace(peak_kw=float(peak_kw)), menu, window)
        for peak_kw in np.linspace(model.peak_kw, highest_kw, levels)
    ]
    return max(bids, key=lambda bid: bid.worth - model.peak_cost * bid.model.peak_kw)


def _bid_below_peak(planner: Planner, model: Model, menu: Menu, window: slice) -> Bid:
    days = (window.stop - window.start) / 96
    picks, opening = np.zeros(len(menu.pay), np.int64), opening_prices(model, planner)
    for factor in _START_PRICE_STEPS:
        prices = opening._replace(start=opening.start * factor)
        judged = judge(model, prices, menu, picks)
        if judged.expected[window, 2].sum() <= planner.max_starts_per_day * days - _STARTS_HEADROOM:
            break
    idle, best = judged.expected, _bid(model, prices, menu, picks, judged, window)

    idle_worth = best.worth
    noticeable_kh = max(_NOTICEABLE_KH_PER_DAY, planner.comfort_risk_kh_per_day)
    # A tank that merely starts outside its band is back within these first intervals.
    settled = slice(max(window.start, _RECOVERY_INTERVALS), window.stop)
    is_too_small = idle[settled, 0].sum() > noticeable_kh * max(days, 1)
    is_troubled = idle[window, 0].sum() > noticeable_kh * max(days, 1)
    is_elastic = is_troubled or len(model.unasked.risk_h) > 0
    elastic_kh = _ELASTIC_SHARE * idle[window, 0].sum() * is_elastic
    if is_troubled:
        troubled = idle[:, 0] > noticeable_kh / _CLEARANCE_INTERVALS / 2
        menu = without(menu, maximum_filter1d(troubled, 2 * _CLEARANCE_INTERVALS + 1))

    # What happens even without the offer is not its doing.
    allowed_starts = max(
        planner.max_starts_per_day * days, idle[window, 2].sum() + _STARTS_HEADROOM
    )
    allowed_kh = planner.comfort_risk_kh_per_day * days
    limits = np.array([allowed_kh, planner.withdrawal_risk_share, allowed_starts])
    has_found = False
    for round_number in range(_MOST_ROUNDS):
        picks, judged = sweep(model, prices, menu, picks, judged.chances, _LOOK_BACK)
        bid = _bid(model, prices, menu, picks, judged, window)
        added_kh, withdrawn_kw, _ = (judged.expected - idle)[window].sum(axis=0)
        offered_kw = max(bid.reserve_kw[window].sum(), 1e-9)
        used = np.array([added_kh, withdrawn_kw / offered_kw, bid.outlook.starts])
        if (used <= limits).all():
            has_found, best = True, max(best, bid, key=lambda bid: bid.worth)
        if round_number + 1 >= _ROUNDS and has_found:
            break
        prices = _reprice(bid, used, limits, elastic_kh, opening)
    cost_share = max(0.0, 1 - (best.worth - idle_worth) / best.pay) if best.pay > 0 else 0.0
    return best._replace(warnings=(TOO_SMALL,) if is_too_small else (), cost_share=cost_share)


def _reprice(bid: Bid, used: Array, limits: Array, elastic_kh: float, opening: Prices) -> Prices:
    """Aim a little below each limit. Starts that reserves call for answer weakly to their price."""
    damping = np.array([elastic_kh, 0, 0])
    usage = np.maximum(used + damping, 0) / (limits * (0.85, 0.7, 0.97) + damping)
    factors = np.clip(usage ** (1, 0.7, 12 if bid.reserve_kw.any() else 3), 0.4, 4)
    floors = np.array(opening) * (0.02, 0.5, 1)
    return Prices(*np.maximum(np.array(bid.prices) * factors, floors).tolist())


def _bid(
    model: Model, prices: Prices, menu: Menu, picks: Picks, judged: Judgement, window: slice
) -> Bid:
    picked = np.arange(len(picks)), picks
    reserve_kw = menu.reserve_kw[picked]
    violation_kh, withdrawn_kw, starts = judged.expected[window].sum(axis=0)
    outlook = BidExpectation(
        band_violation_kh=violation_kh,
        withdrawn_share=withdrawn_kw / max(reserve_kw[window].sum(), 1e-9),
        starts=starts,
        violation_price=prices.violation,
        withdrawal_price=prices.withdrawal,
        start_price=prices.start,
    )
    pay = float(menu.pay[picked][window].sum())
    return Bid(model, prices, reserve_kw, menu.skew_kw[picked], judged.worth, outlook, pay)
