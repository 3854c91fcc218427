"""SCIP and HiGHS behind one call. Each starts from what it found for the same program before."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import highspy
import numpy as np
import pyscipopt
from cvxpy import settings
from cvxpy.reductions.solvers.conic_solvers.scip_conif import SCIP
from scipy.sparse import csr_array


class SolveError(RuntimeError):
    """The solver gave no usable plan."""


class Effort(NamedTuple):
    """When to stop. Gap and nodes give repeatable results; `seconds` is the safety net."""

    gap: float
    nodes: int
    seconds: float


class _WarmScip(SCIP):
    """cvxpy's own interface ignores `warm_start`, and is slow to hand over a model."""

    def name(self) -> str:
        return "WARM_SCIP"

    def solve_via_data(  # type: ignore[override]
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any],
    ) -> dict[str, Any]:
        model = pyscipopt.Model()
        model.hideOutput()
        variables = _load(model, data)
        if solver_opts["is_linear"]:
            model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
            model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams(solver_opts["limits"])
        found = solver_cache.setdefault(self.name(), [])
        for values in found if warm_start else ():
            start = model.createSol()
            for variable, value in zip(variables, values, strict=True):
                model.setSolVal(start, variable, value)
            model.addSol(start)
        model.optimize()

        result = {
            settings.SOLVE_TIME: model.getSolvingTime(),
            settings.NUM_ITERS: model.getNLPIterations(),
            "status": settings.SOLVER_ERROR,
        }
        if model.getNSols():
            best = model.getBestSol()
            found.append(np.array([model.getSolVal(best, variable) for variable in variables]))
            proven = model.getStatus() in ("optimal", "gaplimit")
            result["status"] = settings.OPTIMAL if proven else settings.OPTIMAL_INACCURATE
            result.update(primal=found[-1], value=model.getSolObjVal(best))
        model.freeProb()
        return result


# cvxpy keeps its compiled form and the earlier solutions only while the solver stays the same.
_SCIP = _WarmScip()


def _load(model: pyscipopt.Model, data: dict[str, Any]) -> list[pyscipopt.Variable]:
    costs, matrix = data[settings.C], csr_array(data[settings.A])
    lower, upper = data.get("lower_bounds"), data.get("upper_bounds")
    variables = [
        model.addVar(vtype="B", obj=cost)
        if index in data[settings.BOOL_IDX]
        else model.addVar(
            lb=None if lower is None else lower[index],
            ub=None if upper is None else upper[index],
            obj=cost,
        )
        for index, cost in enumerate(costs.tolist())
    ]
    terms = [pyscipopt.scip.Term(variable) for variable in variables]
    columns, factors, edges = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    for row, limit in enumerate(data[settings.B].tolist()):
        entries = range(edges[row], edges[row + 1])
        total = pyscipopt.Expr({terms[columns[entry]]: factors[entry] for entry in entries})
        is_equation = row < data["dims"].zero
        model.addCons(pyscipopt.ExprCons(total, lhs=limit if is_equation else None, rhs=limit))
    return variables


def run_solver(program: cp.Problem, solver: str, effort: Effort, is_linear: bool = False) -> bool:
    """Solve `program`, and say whether the result is proven to be within the gap."""
    if effort.seconds <= 0:
        raise SolveError("it ran past its deadline")
    options: dict[str, Any]
    if solver == "scip":
        limits = {
            "limits/gap": effort.gap,
            "limits/totalnodes": effort.nodes,
            "limits/time": effort.seconds,
            # Ctrl-C belongs to the program, not to the solver.
            "misc/catchctrlc": False,
        }
        options = {"solver": _SCIP, "limits": limits, "is_linear": is_linear}
    else:
        # HiGHS has one pool of threads a process, and refuses to run if that has another size.
        highspy.Highs.resetGlobalScheduler(True)
        options = {
            "solver": cp.HIGHS,
            "mip_rel_gap": effort.gap,
            "mip_max_nodes": effort.nodes,
            "time_limit": effort.seconds,
            "threads": 1,
        }
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.solve(warm_start=True, **options)
    except cp.SolverError as error:
        raise SolveError("the solver found no plan in time") from error
    # At a limit, HiGHS reports values even where it has found no solution.
    if program.status not in settings.SOLUTION_PRESENT or (
        program.status != cp.OPTIMAL
        and any(np.max(rule.violation()) > 1e-4 for rule in program.constraints)
    ):
        raise SolveError("the solver found no plan in time")
    return program.status == cp.OPTIMAL
