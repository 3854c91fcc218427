"""Whole-day affine bids: cost, and speed beside the paper's literal matrix form."""

from __future__ import annotations

import json
import sys
import time
import warnings
from functools import partial
from multiprocessing import get_context

import cvxpy as cp
import psutil

from benchmarks.measuring import SHARED, timed, verdict
from heatflex.planning import Bidder
from tests.planning.cases import bid_on, learned_forecast, site_with, tank
from tests.planning.literal import literal_problem

WITHIN = 1.01
SPEED_UP = 100
RACED_KW = (25, 30, 35)


def solve_literally(demand_kw: float, good_enough: float, solver: str) -> None:
    """Returns as soon as the solver holds a solution that is good enough."""
    problem = literal_problem(33.0, [demand_kw] * 96)
    warnings.simplefilter("ignore")
    if solver == "scip":
        problem.solve(solver=cp.SCIP, scip_params={"limits/primal": good_enough})
    else:
        problem.solve(solver=cp.HIGHS, objective_target=good_enough, threads=1)
    sys.exit(0 if problem.value <= good_enough else 1)


def race(demand_kw: float, good_enough: float, solver: str, allowed_s: float) -> float | None:
    """CPU seconds that the literal form takes, or None if it is stopped at `allowed_s`."""
    # Forked, so that imports cost the baseline nothing.
    child = get_context("fork").Process(
        target=solve_literally, args=(demand_kw, good_enough, solver)
    )
    child.start()
    watched, used_s = psutil.Process(child.pid), 0.0
    while used_s < allowed_s and watched.status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.05)
        used_s = sum(watched.cpu_times()[:2])
    child.kill()
    child.join()
    if child.exitcode == 1:
        raise RuntimeError(f"{solver} failed on the literal form at {demand_kw} kW")
    return used_s if child.exitcode == 0 else None


def growth_with_horizon() -> dict[str, bool]:
    targets = {}
    for policy in ("affine", "adaptive"):
        bidder, seconds = Bidder(site_with(policy=policy)), {}
        for count in (8, 96, 960):
            forecast = learned_forecast(25.0, intervals=count)
            _, seconds[count] = timed(partial(bidder.bid, forecast, tank(), intervals=count))
        print(f"{policy}: 96 steps {seconds[96]:.2f} s, 960 steps {seconds[960]:.2f} s")
        targets[f"{policy}: ten times the steps take at most 15 times as long"] = (
            seconds[960] <= 15 * seconds[96]
        )
    return targets


def main() -> int:
    cases = json.loads((SHARED / "reference" / "bid-costs.json").read_text())["whole_day"]
    bid_on([30.0] * 40)
    close, quick, ahead = [], [], []
    print(f"{'kW':>4}{'over best':>11}{'CPU s':>8}  literal form to within 1 %")
    for case in cases:
        demand_kw, best = case["demand_kw"], case["affine_cost"]
        plan, seconds = timed(partial(bid_on, [demand_kw] * 96))
        close.append(plan.cost <= WITHIN * best)
        quick.append(seconds <= 1)
        line = f"{demand_kw:>4}{plan.cost / best - 1:>11.3%}{seconds:>8.2f}"
        for solver in ("scip", "highs") if demand_kw in RACED_KW else ():
            taken_s = race(demand_kw, WITHIN * best, solver, SPEED_UP * seconds)
            ahead.append(taken_s is None)
            outcome = (
                f"stopped at {SPEED_UP * seconds:.0f}" if taken_s is None else f"{taken_s:.1f}"
            )
            line += f"  {solver}: {outcome} s"
        print(line, flush=True)
    return verdict(
        {
            "every cost within 1 % of the best known": all(close),
            "every bid within a second": all(quick),
            f"{SPEED_UP} times quicker than the literal form on either solver": all(ahead),
            **growth_with_horizon(),
        }
    )


if __name__ == "__main__":
    sys.exit(main())
