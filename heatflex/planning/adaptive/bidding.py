"""The adaptive bid: the best-paid offer that keeps to the site's limits in expectation.

Violation, withdrawal and starts each have a limit and a price. Sweeps improve the offer at given
prices; between sweeps, each price moves towards the one at which its limit just holds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from heatflex.messages import Outlook, SignalStatistics
from heatflex.planning.adaptive.model import Model, Prices, opening_prices
from heatflex.planning.adaptive.sweeps import Judgement, Menu, Picks, judge, sweep
from heatflex.planning.adaptive.uncertainty import expected_score
from heatflex.planning.problem import Array, Flags
from heatflex.site import Site

TOO_SMALL = (
    "Heat pump and tank cannot hold the band under this demand, even without reserves. "
    "Nothing is offered around those hours."
)

_SIZES = 4
_LOWEST_SCORE = 0.85
_WITHDRAWN_SHARE = 0.002
_NOTICEABLE_KH_PER_DAY = 0.1
_CLEARANCE_INTERVALS = 4
_ROUNDS = 5
_MOST_ROUNDS = 10
_LOOK_BACK = 2


class Bid(NamedTuple):
    reserve_kw: Array
    prices: Prices
    outlook: Outlook
    warnings: tuple[str, ...]


def find_bid(site: Site, model: Model, signal: SignalStatistics, intervals: int) -> Bid:
    """Offer in the first `intervals` of the model's horizon."""
    days, planner = intervals / 96, site.planner
    menu = _menu(site, model, signal, intervals)
    nothing = np.zeros(model.problem.intervals, np.int64)
    prices = opening_prices(model)
    idle = judge(model, prices, menu, nothing)
    idle_kh, _, idle_starts = idle.tally[:intervals].sum(axis=0)

    warnings: tuple[str, ...] = ()
    noticeable_kh = max(_NOTICEABLE_KH_PER_DAY, planner.comfort_risk_kh_per_day)
    if idle_kh > noticeable_kh * max(days, 1):
        warnings = (TOO_SMALL,)
        menu = _without(menu, _around(idle.tally[:, 0] > noticeable_kh / _CLEARANCE_INTERVALS / 2))

    # What happens even without reserves is not the offer's doing.
    allowed_starts = max(planner.max_starts_per_day * days, idle_starts + 0.5)
    limits = np.array([planner.comfort_risk_kh_per_day * days, _WITHDRAWN_SHARE, allowed_starts])
    best, picks, judged = _bid(menu, nothing, prices, idle, intervals, warnings), nothing, idle
    best_worth = -np.inf
    for round_number in range(_MOST_ROUNDS):
        picks = sweep(model, prices, menu, picks, judged.chances, _LOOK_BACK)
        judged = judge(model, prices, menu, picks)
        bid = _bid(menu, picks, prices, judged, intervals, warnings)
        outlook = bid.outlook
        used = np.array(
            [outlook.band_violation_kh - idle_kh, outlook.withdrawn_share, outlook.starts]
        )
        worth = judged.tally.sum(axis=0) @ np.array(prices) - judged.cost
        if (used <= limits).all() and worth > best_worth:
            best, best_worth = bid, worth
        if round_number + 1 >= _ROUNDS and best_worth > -np.inf:
            break
        prices = _reprice(prices, used / limits, opening_prices(model))
        judged = judge(model, prices, menu, picks)
    return best


def _reprice(prices: Prices, usage: Array, opening: Prices) -> Prices:
    """Aim a little below each limit. Starts answer weakly to their price, so it moves further."""
    factors = np.clip((np.maximum(usage, 0) / (0.85, 0.7, 0.97)) ** (1, 0.7, 12), 0.4, 4)
    floors = np.array(opening) * (0.02, 0.5, 1)
    return Prices(*np.maximum(np.array(prices) * factors, floors).tolist())


def _menu(site: Site, model: Model, signal: SignalStatistics, intervals: int) -> Menu:
    """Sizes from the smallest that still scores well to the largest that fits."""
    problem, pump = model.problem, site.heat_pump
    step_kw = (pump.max_speed_kw - pump.min_speed_kw) / (pump.max_speed_pct - pump.min_speed_pct)
    largest_kw = np.minimum(problem.max_reserve_kw, (problem.max_kw - problem.min_kw) / 2)
    largest_kw[intervals:] = 0.0

    tried_kw = np.linspace(site.reserve.min_kw, largest_kw.max(), 20)
    scores = expected_score(signal, tried_kw, step_kw)
    smallest_kw = tried_kw[np.argmax(scores >= min(_LOWEST_SCORE, scores.max()))]
    smallest_kw = np.clip(smallest_kw, largest_kw / _SIZES, largest_kw)
    sizes_kw = np.round(np.linspace(smallest_kw, largest_kw, _SIZES, axis=1), 6)
    reserve_kw = np.column_stack([np.zeros(problem.intervals), sizes_kw])
    pay = (
        problem.reserve_benefit[:, None] * reserve_kw * expected_score(signal, reserve_kw, step_kw)
    )
    return _without(Menu(reserve_kw, pay), largest_kw < problem.min_reserve_kw - 1e-9)


def _without(menu: Menu, barred: Flags) -> Menu:
    return Menu(*(np.where(barred[:, None], 0.0, table) for table in menu))


def _around(flags: Flags) -> Flags:
    return maximum_filter1d(flags, 2 * _CLEARANCE_INTERVALS + 1)


def _bid(
    menu: Menu,
    picks: Picks,
    prices: Prices,
    judged: Judgement,
    intervals: int,
    warnings: tuple[str, ...],
) -> Bid:
    reserve_kw = menu.reserve_kw[np.arange(len(picks)), picks]
    violation_kh, withdrawn_kw, starts = judged.tally[:intervals].sum(axis=0)
    outlook = Outlook(
        band_violation_kh=violation_kh,
        withdrawn_share=withdrawn_kw / max(reserve_kw.sum(), 1e-9),
        starts=starts,
        violation_price=prices.violation,
        withdrawal_price=prices.withdrawal,
        start_price=prices.start,
    )
    return Bid(reserve_kw, prices, outlook, warnings)
