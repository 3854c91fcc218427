"""Problem (15): the bid of someone who knows the day's signal and errors in advance."""

from __future__ import annotations

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from heatflex.planning.problem import Array, Problem
from heatflex.planning.solvers import Effort, run_solver

# Many on/off patterns cost nearly the same. The root node finds one; branching only proves it.
_EFFORT = Effort(gap=0.005, nodes=1, seconds=300)


class OmniscientBid(NamedTuple):
    cost: float
    reserve_kw: float
    """Summed over the quarter-hours, as is `base_kw`."""
    base_kw: float


def omniscient_bid(problem: Problem, signal: Array, effort: Effort = _EFFORT) -> OmniscientBid:
    """`problem.demand_kw` is the true demand; `signal` has a row of samples for each interval."""
    count = problem.intervals
    signal = np.nan_to_num(signal)
    base_kw, reserve_kw, slack_k = (cp.Variable(count, nonneg=True) for _ in range(3))
    on = cp.Variable(problem.block[-1] + 1, boolean=True)[problem.block]
    offers = cp.Variable(count, boolean=True)

    def power_kw(signal_value: Array) -> cp.Expression:
        return base_kw + cp.multiply(signal_value, reserve_kw)

    net_kw = cp.multiply(problem.cop, power_kw(signal.mean(axis=1))) - problem.demand_kw
    tank_c = problem.start_c + problem.k_per_kw * cp.cumsum(net_kw)
    cost = (
        problem.electricity_cost @ base_kw
        - problem.reserve_benefit @ reserve_kw
        + problem.slack_cost * cp.sum(slack_k)
    )
    constraints = [
        tank_c >= problem.min_c - slack_k,
        tank_c <= problem.max_c + slack_k,
        power_kw(signal.min(axis=1)) >= cp.multiply(problem.min_kw, on),
        power_kw(signal.max(axis=1)) <= cp.multiply(problem.max_kw, on),
        reserve_kw >= problem.min_reserve_kw * offers,
        reserve_kw <= problem.max_reserve_kw * offers,
        reserve_kw <= problem.max_reserve_kw * on,
    ]
    run_solver(cp.Problem(cp.Minimize(cost), constraints), "highs", effort)
    return OmniscientBid(
        *(float(np.asarray(part.value).sum()) for part in (cost, reserve_kw, base_kw))
    )
