"""Problem (13) as a small exact MILP.

The tank is one integrator and the sets are boxes. Of the paper's policy matrices only two row
sums therefore matter: the tube's half-width, and the power held back for recourse.
"""

from __future__ import annotations

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array, eye_array

from heatflex.planning.problem import Array, Flags, Problem, Solution

_TOLERANCE_KW = 1e-5


class Tube(NamedTuple):
    """All temperatures that the tank may have at the end of each interval."""

    centre_c: cp.Variable
    half_width_k: cp.Variable


class Powers(NamedTuple):
    base_kw: cp.Variable
    reserve_kw: cp.Expression
    skew_kw: cp.Expression
    recourse_kw: cp.Expression


def _before(values: cp.Expression, first: float) -> cp.Expression:
    """The value at the start of each interval."""
    start = np.zeros(values.size)
    start[0] = first
    return eye_array(values.size, k=-min(1, values.size)) @ values + start


def _mean_kw(problem: Problem, powers: Powers) -> cp.Expression:
    return powers.base_kw + problem.mean_signal_bound * powers.skew_kw


def balance_energy(problem: Problem, tube: Tube, powers: Powers) -> list[cp.Constraint]:
    """The nominal temperature follows heat in less heat out (eq. 13b, 13c)."""
    net_kw = cp.multiply(problem.cop, _mean_kw(problem, powers)) - problem.demand_kw
    return [tube.centre_c == _before(tube.centre_c, problem.start_c) + problem.k_per_kw * net_kw]


def widen_tube(problem: Problem, tube: Tube, powers: Powers) -> list[cp.Constraint]:
    """Signal and errors widen the tube; recourse undoes past disturbances only (eq. 13i, 13j)."""
    k_per_electric_kw = problem.k_per_kw * problem.cop
    undone_k = cp.multiply(k_per_electric_kw, powers.recourse_kw)
    signal_k = cp.multiply(k_per_electric_kw * problem.mean_signal_bound, powers.reserve_kw)
    error_k = problem.k_per_kw * problem.heat_error_bound_kw
    before_k = _before(tube.half_width_k, 0.0)
    return [tube.half_width_k == before_k - undone_k + signal_k + error_k, undone_k <= before_k]


def keep_tank_in_band(problem: Problem, tube: Tube, slack_k: cp.Variable) -> list[cp.Constraint]:
    """The coldest and the warmest outcome stay within limits, or pay for slack (eq. 13d)."""
    return [
        tube.centre_c - tube.half_width_k >= problem.min_c - slack_k,
        tube.centre_c + tube.half_width_k <= problem.max_c + slack_k,
    ]


def keep_power_in_range(problem: Problem, powers: Powers, on: cp.Expression) -> list[cp.Constraint]:
    """Reserve and recourse both fit on either side of the base load (eq. 13e)."""
    held_kw = powers.reserve_kw + powers.recourse_kw
    return [
        powers.base_kw + powers.skew_kw - held_kw >= cp.multiply(problem.min_kw, on),
        powers.base_kw + powers.skew_kw + held_kw <= cp.multiply(problem.max_kw, on),
    ]


def size_reserve(
    problem: Problem, sold_kw: cp.Variable, offers: cp.Expression
) -> list[cp.Constraint]:
    """What a block sells is zero or within its limits (eq. 13f)."""
    return [sold_kw >= problem.min_reserve_kw * offers, sold_kw <= problem.max_swing_kw * offers]


def total_cost(
    problem: Problem, powers: Powers, on: cp.Expression, slack_k: cp.Variable
) -> cp.Expression:
    """The objective (eq. 13a). Starts and peak, which the paper lacks, are free by default."""
    cost = (
        problem.electricity_cost @ _mean_kw(problem, powers)
        - problem.reserve_benefit @ powers.reserve_kw
        + problem.slack_cost * cp.sum(slack_k)
    )
    if problem.skew_benefit.any():
        cost -= problem.skew_benefit @ powers.skew_kw
    if problem.start_cost:
        cost += problem.start_cost * cp.sum(cp.pos(on - _before(on, problem.running)))
    if problem.peak_cost:
        highest_kw = cp.max(powers.base_kw + powers.skew_kw + powers.reserve_kw)
        cost += problem.peak_cost * cp.pos(highest_kw - problem.peak_kw)
    return cost


class Milp:
    """One problem in cvxpy. Its switches can be held fixed or left to the solver.

    The switches are on/off for each block, then whether each open block of the product sells a
    reserve: once if it is symmetric, else once for consuming less and once for consuming more.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        count, opened = problem.intervals, np.flatnonzero(problem.is_open)
        self._firsts = np.flatnonzero(np.diff(problem.block, prepend=-1))
        _, firsts, numbers = np.unique(problem.reserve_block[opened], True, True)
        self._open_firsts = opened[firsts]
        is_two_sided = problem.is_separate and not problem.only_side
        self._sides = (-1, 1) if is_two_sided else (problem.only_side,)
        switches = cp.Variable(len(self._firsts) + len(firsts) * len(self._sides), boolean=True)
        self._lowest, self._highest = cp.Parameter(switches.size), cp.Parameter(switches.size)
        self._on = switches[problem.block]
        constraints = [switches >= self._lowest, switches <= self._highest]

        reserve_kw: cp.Expression = cp.Constant(problem.fixed_kw)
        skew_kw: cp.Expression = cp.Constant(problem.fixed_skew_kw)
        by_interval = csr_array((np.ones(len(opened)), (opened, numbers)), (count, len(firsts)))
        for index, side in enumerate(self._sides if len(firsts) else ()):
            sold_kw = cp.Variable(len(firsts), nonneg=True)
            offers = switches[len(self._firsts) + index * len(firsts) :][: len(firsts)]
            constraints += [
                *size_reserve(problem, sold_kw, offers),
                by_interval @ offers <= self._on,
            ]
            reserve_kw += by_interval @ sold_kw / (2 if side else 1)
            skew_kw += by_interval @ sold_kw * side / 2 if side else 0
        if problem.is_separate and len(opened):
            constraints.append(reserve_kw[opened] <= problem.max_reserve_kw)

        def amounts() -> cp.Variable:
            return cp.Variable(count, nonneg=True)

        recourse_kw = amounts() if problem.has_recourse else cp.Constant(np.zeros(count))
        self._powers = powers = Powers(amounts(), reserve_kw, skew_kw, recourse_kw)
        tube, slack_k = Tube(cp.Variable(count), amounts()), amounts()
        constraints += [
            *balance_energy(problem, tube, powers),
            *widen_tube(problem, tube, powers),
            *keep_tank_in_band(problem, tube, slack_k),
            *keep_power_in_range(problem, powers, self._on),
        ]
        cost = total_cost(problem, powers, self._on, slack_k)
        self.program = cp.Problem(cp.Minimize(cost), constraints)

    def hold(self, solution: Solution, least_kw: float = 0.0) -> None:
        """Fix the switches as in `solution`, but sell only where it sells more than `least_kw`."""
        sold_kw = [solution.reserve_kw + side * solution.skew_kw for side in self._sides]
        offers = [kw > least_kw + 1e-6 for kw in sold_kw]
        self._lowest.value = self._highest.value = self._switches(solution.on, offers)

    def release(self) -> None:
        problem, sides = self.problem, len(self._sides)
        never = np.zeros(problem.intervals, bool)
        self._lowest.value = self._switches(problem.must_run, [never] * sides)
        self._highest.value = self._switches(problem.may_run, [~never] * sides)

    def solution(self, is_optimal: bool) -> Solution:
        """The solver's values, cleared of its tolerances."""
        problem, on = self.problem, np.asarray(self._on.value) > 0.5
        base_kw, reserve_kw, skew_kw, recourse_kw = (
            np.where(on & (np.abs(kw) > _TOLERANCE_KW), np.round(kw, 6), 0.0)
            for kw in (np.asarray(amount.value) for amount in self._powers)
        )
        reserve_kw = np.where(problem.is_open, reserve_kw, problem.fixed_kw)
        skew_kw = np.where(problem.is_open, skew_kw, problem.fixed_skew_kw)
        return Solution(on, base_kw, reserve_kw, skew_kw, recourse_kw, is_optimal)

    def _switches(self, on: Flags, offers: list[Flags]) -> Array:
        parts = [on[self._firsts], *(flags[self._open_firsts] for flags in offers)]
        return np.concatenate(parts).astype(float)
