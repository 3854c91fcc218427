"""The plan for when no solve succeeds. It needs no solver and cannot fail."""

from __future__ import annotations

import numpy as np

from heatflex.equipment.thermostat import band_set_points
from heatflex.intervals import intervals_to_midnight
from heatflex.market.product import market_zone
from heatflex.messages import Forecast, Offer, Plan, PlantState
from heatflex.mirror import Mirror
from heatflex.planning.posing import in_clock_blocks, pose
from heatflex.planning.problem import Array, Problem, Solution
from heatflex.site import Site


def safe_plan(
    site: Site,
    forecast: Forecast,
    state: PlantState,
    award: Offer | None = None,
    cause: str = "it ran past its deadline",
    intervals: int | None = None,
) -> Plan:
    """Steer the tank to the middle of its band, up to the market day's end.

    Awarded reserves are kept while the tank stays in its band; without `award` there are none.
    """
    if site.cools:
        mirror = Mirror(site)
        seen = mirror.site, mirror.reflected(forecast), mirror.reflected(state)
        return mirror.outward(safe_plan(*seen, award, cause, intervals))
    intervals = intervals or intervals_to_midnight(forecast.start, market_zone(site))
    free = in_clock_blocks(pose(site, forecast, state, intervals, award), site, forecast.start)
    held = free.holding(award, forecast.start)
    base_kw, keeps = np.zeros(intervals), np.zeros(intervals, bool)
    tank_c = free.start_c
    for number in np.unique(free.block):
        block = np.flatnonzero(free.block == number)
        base_kw[block], keeps[block] = _plan_block(
            held._replace(must_run=free.must_run), block, tank_c
        )
        tank_c = _end_c(free, block, tank_c, base_kw[block])

    reserve_kw, skew_kw = held.fixed_kw * keeps, held.fixed_skew_kw * keeps
    solution = Solution(base_kw > 0, base_kw, reserve_kw, skew_kw, np.zeros(intervals))
    warning = f"Planning failed: {cause}. A safe plan keeps the building warm instead."
    plan = solution.as_plan(free, forecast.start, award, [warning])
    return plan.model_copy(update={"status": "fallback"})


def _end_c(problem: Problem, block: np.ndarray, tank_c: float, base_kw: Array) -> float:
    net_kw = problem.cop[block] * base_kw - problem.demand_kw[block]
    return tank_c + problem.k_per_kw * float(net_kw.sum())


def _plan_block(problem: Problem, block: np.ndarray, tank_c: float) -> tuple[Array, bool]:
    """The block's base load, and whether it keeps its reserves."""
    nothing = np.zeros(len(block))
    if not problem.may_run[block[0]]:
        return nothing, False
    missing_kw = ((problem.min_c + problem.max_c) / 2 - tank_c) / problem.k_per_kw / len(block)
    wanted_kw = (problem.demand_kw[block] + missing_kw) / problem.cop[block]
    lowest_kw, highest_kw = problem.min_kw[block], problem.max_kw[block]

    reserve_kw, skew_kw = problem.fixed_kw[block], problem.fixed_skew_kw[block]
    if reserve_kw.any():
        base_kw = (
            np.clip(wanted_kw + skew_kw, lowest_kw + reserve_kw, highest_kw - reserve_kw) - skew_kw
        )
        if problem.min_c <= _end_c(problem, block, tank_c, base_kw) <= problem.max_c:
            return base_kw, True
    on_c = band_set_points(problem.min_c, problem.max_c).on_c
    stays_warm = _end_c(problem, block, tank_c, nothing) >= on_c
    if stays_warm and not problem.must_run[block[0]]:
        return nothing, False
    return np.clip(wanted_kw, lowest_kw, highest_kw), False
