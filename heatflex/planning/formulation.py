"""Problem (13) as a small exact MILP.

The tank is one integrator and the sets are boxes. Of the paper's policy matrices only two row
sums therefore matter: the tube's half-width, and the power held back for recourse.
"""

from __future__ import annotations

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.sparse import eye_array

from heatflex.planning.problem import Array, Flags, Problem, Solution


class Tube(NamedTuple):
    """All temperatures that the tank may have at the end of each interval."""

    centre_c: cp.Variable
    half_width_k: cp.Variable


class Powers(NamedTuple):
    base_kw: cp.Variable
    reserve_kw: cp.Expression
    recourse_kw: cp.Expression


def _before(values: cp.Variable, first: float) -> cp.Expression:
    """The value at the start of each interval."""
    start = np.zeros(values.size)
    start[0] = first
    return eye_array(values.size, k=-min(1, values.size)) @ values + start


def balance_energy(problem: Problem, tube: Tube, powers: Powers) -> list[cp.Constraint]:
    """The nominal temperature follows heat in less heat out (eq. 13b, 13c)."""
    net_kw = cp.multiply(problem.cop, powers.base_kw) - problem.demand_kw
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
        powers.base_kw - held_kw >= cp.multiply(problem.min_kw, on),
        powers.base_kw + held_kw <= cp.multiply(problem.max_kw, on),
    ]


def size_reserve(
    problem: Problem, powers: Powers, on: cp.Expression, offers: cp.Variable
) -> list[cp.Constraint]:
    """A reserve is zero or within its limits (eq. 13f)."""
    return [
        powers.reserve_kw >= cp.multiply(problem.min_reserve_kw, offers),
        powers.reserve_kw <= cp.multiply(problem.max_reserve_kw, offers),
        offers <= on,
    ]


class Milp:
    """One problem in cvxpy. Its switches can be held fixed or left to the solver."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        count, fixed = problem.intervals, problem.reserve_is_fixed
        self._firsts = np.flatnonzero(np.diff(problem.block, prepend=-1))
        # On/off for each block, then, for a bid, whether each interval offers a reserve.
        switches = cp.Variable(len(self._firsts) + (0 if fixed else count), boolean=True)
        self._lowest, self._highest = cp.Parameter(switches.size), cp.Parameter(switches.size)
        self._on = switches[problem.block]

        def amounts() -> cp.Variable:
            return cp.Variable(count, nonneg=True)

        self._powers = powers = Powers(
            base_kw=amounts(),
            reserve_kw=cp.Constant(problem.max_reserve_kw) if fixed else amounts(),
            recourse_kw=amounts() if problem.has_recourse else cp.Constant(np.zeros(count)),
        )
        tube, slack_k = Tube(cp.Variable(count), amounts()), amounts()
        constraints = [
            *balance_energy(problem, tube, powers),
            *widen_tube(problem, tube, powers),
            *keep_tank_in_band(problem, tube, slack_k),
            *keep_power_in_range(problem, powers, self._on),
            *([] if fixed else size_reserve(problem, powers, self._on, switches[-count:])),
            switches >= self._lowest,
            switches <= self._highest,
        ]
        cost = (
            problem.electricity_cost @ powers.base_kw
            - problem.reserve_benefit @ powers.reserve_kw
            + problem.slack_cost * cp.sum(slack_k)
        )
        self.program = cp.Problem(cp.Minimize(cost), constraints)

    def hold(self, on: Flags, offers: Flags) -> None:
        """Fix all switches, which leaves a linear program."""
        self._lowest.value = self._highest.value = self._switches(on, offers)

    def release(self) -> None:
        problem = self.problem
        self._lowest.value = self._switches(problem.must_run, np.zeros(problem.intervals, bool))
        self._highest.value = self._switches(problem.may_run, problem.may_run)

    def solution(self, is_optimal: bool) -> Solution:
        """The solver's values, cleared of its tolerances."""
        problem, on = self.problem, np.asarray(self._on.value) > 0.5
        base_kw, reserve_kw, recourse_kw = (
            np.where(on, np.maximum(np.round(np.asarray(amount.value), 7), 0), 0.0)
            for amount in self._powers
        )
        if problem.reserve_is_fixed:
            reserve_kw = problem.max_reserve_kw
        else:
            offered = reserve_kw > np.maximum(problem.min_reserve_kw / 2, 1e-5)
            limits = problem.min_reserve_kw, problem.max_reserve_kw
            reserve_kw = np.clip(reserve_kw, *limits) * offered
        return Solution(on, base_kw, reserve_kw, recourse_kw, is_optimal)

    def _switches(self, on: Flags, offers: Flags) -> Array:
        parts = [on[self._firsts]] + ([] if self.problem.reserve_is_fixed else [offers])
        return np.concatenate(parts).astype(float)
