"""Solving problem (13): the last plan first, then the search, then branch and bound."""

from __future__ import annotations

import time

import numpy as np

from heatflex.planning.formulation import Milp
from heatflex.planning.problem import Flags, Problem, Solution
from heatflex.planning.solvers import Effort, SolveError, run_solver
from heatflex.planning.tube_search import search
from heatflex.site.control import Planner

PROVEN_BID_INTERVALS = 32
PROVEN_DISPATCH_INTERVALS = 8
"""Up to these horizons the solver proves the optimum. Beyond them the proof takes far longer
than the plan, and hardly ever changes it."""

_GAP = 1e-5
_NODES = 20_000
_BID_CELLS = 50
_DISPATCH_CELLS = 30


def solve(problem: Problem, planner: Planner, last_on: Flags | None = None) -> Solution:
    """The best plan found by the deadline. A dispatch may give its last plan as `last_on`."""
    milp, is_dispatch = Milp(problem), not problem.is_open.any()
    found = search(problem, _DISPATCH_CELLS if is_dispatch else _BID_CELLS)
    deadline = time.monotonic() + planner.deadline_s

    def run(is_linear: bool) -> Solution:
        effort = Effort(_GAP, _NODES, deadline - time.monotonic())
        is_proven = run_solver(milp.program, planner.solver, effort, is_linear)
        return milp.solution(is_optimal=is_proven and not is_linear)

    def polish(start: Solution, least_kw: float = 0.0) -> Solution:
        milp.hold(start, least_kw)
        return run(is_linear=True)

    best = None
    if last_on is not None:
        on = (problem.whole_blocks(last_on) | problem.must_run) & problem.may_run
        best = polish(found._replace(on=on))
    if best is None or not np.array_equal(best.on, found.on):
        best = _cheaper(problem, best, polish(found))
    # A reserve that the solver pushes down to its minimum may be better left out.
    if not is_dispatch:
        best = _cheaper(problem, best, polish(best, problem.min_reserve_kw))

    if problem.intervals <= (PROVEN_DISPATCH_INTERVALS if is_dispatch else PROVEN_BID_INTERVALS):
        milp.release()
        try:
            exact = run(is_linear=False)
        except SolveError:
            return best
        best = _cheaper(problem, best, exact)._replace(is_optimal=exact.is_optimal)
    return best


def _cheaper(problem: Problem, held: Solution | None, other: Solution) -> Solution:
    """A tie goes to `held`, so that plans do not change for nothing."""
    return held if held and held.cost(problem) <= other.cost(problem) + 1e-5 else other
