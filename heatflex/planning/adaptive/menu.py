"""Which reserves an adaptive bid may choose from, and what each would be paid."""

from __future__ import annotations

import numpy as np

from heatflex.intervals import INTERVAL_S
from heatflex.market.product import product_of
from heatflex.messages import Forecast, SignalStatistics
from heatflex.planning.adaptive.sweeps import SIZES, Menu
from heatflex.planning.adaptive.uncertainty import expected_score
from heatflex.planning.posing import per_interval
from heatflex.planning.problem import Array, Flags, Problem
from heatflex.site import Site
from heatflex.site.control import Planner

_LOWEST_SCORE = 0.85
# Of the shut-offs against a building's habit, those that are taken to last for the rest of its day.
_LASTING_SHARE = 0.4
# A reserve is worth nothing if it is lost this many times as often as the site allows on the whole.
_WORTHLESS_RISKS = 25


def build_menu(site: Site, problem: Problem, signal: SignalStatistics) -> Menu:
    """Sizes run from the smallest that still scores well to the largest that fits its block."""

    def score(reserve_kw: Array) -> Array:
        if product_of(site).scoring == "delivery":
            return np.ones_like(reserve_kw)
        return expected_score(signal, reserve_kw, site.heat_pump.kw_per_pct)

    steps = np.arange(problem.intervals)
    continues = (np.diff(problem.reserve_block, prepend=-1) == 0) & problem.is_open
    continues &= np.roll(problem.is_open, 1)
    block_first = np.maximum.accumulate(np.where(continues, 0, steps))
    room_kw = np.full(problem.intervals, problem.max_reserve_kw, float)
    np.minimum.at(room_kw, block_first, (problem.max_kw - problem.min_kw) / 2 * problem.is_open)
    largest_kw = room_kw[block_first]

    tried_kw = np.linspace(problem.min_reserve_kw, largest_kw.max(), 20)
    scores = score(tried_kw)
    smallest_kw = max(tried_kw[np.argmax(scores >= min(_LOWEST_SCORE, scores.max()))], tried_kw[0])
    smallest_kw = np.clip(smallest_kw, largest_kw / SIZES, largest_kw)
    sizes_kw = np.round(np.linspace(smallest_kw, largest_kw, SIZES, axis=1), 6)
    sizes_kw[largest_kw < problem.min_reserve_kw - 1e-9] = 0.0

    one_sided_kw = np.minimum(sizes_kw, problem.max_swing_kw / 2)
    shapes = [(sizes_kw, 0), *((one_sided_kw, side) for side in (1, -1) if problem.is_separate)]
    shapes = [(kw, side) for kw, side in shapes if problem.only_side in (0, side)]
    reserve_kw = np.column_stack([problem.fixed_kw, *(kw for kw, _ in shapes)])
    skew_kw = np.column_stack([problem.fixed_skew_kw, *(kw * side for kw, side in shapes)])
    pay = problem.reserve_benefit[:, None] * reserve_kw + problem.skew_benefit[:, None] * skew_kw
    menu = Menu(reserve_kw, skew_kw, pay * score(reserve_kw), block_first)
    return without(menu, pay[:, 1:].max(axis=1) <= 0)


def with_shut_off_risk(menu: Menu, forecast: Forecast, planner: Planner) -> Menu:
    """A building that is shut off by hand may be so at any time, and take all later reserves.

    The forecast's errors know only the hours at which that has happened so far.
    """
    heat_kw = per_interval(forecast.heat_kw, len(menu.pay))
    if not (forecast.unplanned_shut_offs_per_day and heat_kw.any()):
        return menu
    steps, draws = np.arange(len(heat_kw)), heat_kw > heat_kw.mean() / 3
    drawn = steps - np.maximum.accumulate(np.where(draws, 0, steps))
    day_share = np.minimum(1.0, drawn / max(1, draws[: 86400 // INTERVAL_S].sum()))
    # The longer a building has been heated, the sooner it is found warm enough.
    chances = _LASTING_SHARE * forecast.unplanned_shut_offs_per_day * day_share**2
    kept = np.maximum(0.0, 1 - chances / (_WORTHLESS_RISKS * planner.withdrawal_risk_share))
    return without(menu._replace(pay=menu.pay * kept[:, None]), kept == 0)


def without(menu: Menu, barred: Flags) -> Menu:
    """With nothing to offer in the blocks that touch `barred`."""
    reserve_kw = menu.reserve_kw.copy()
    reserve_kw[np.isin(menu.block_first, menu.block_first[barred]), 1:] = 0.0
    return menu._replace(reserve_kw=reserve_kw)
