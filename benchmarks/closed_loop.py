"""Speed and memory of closed-loop runs, beside plain SCIP on the same problems."""

from __future__ import annotations

import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import cvxpy as cp

from benchmarks.measuring import (
    SEASON_DAYS,
    SEASON_START,
    SHARED,
    in_own_process,
    peak_mb,
    timed,
    verdict,
)
from heatflex.accounting.results import Summary
from heatflex.planning import Bidder, Dispatcher
from heatflex.planning.formulation import Milp
from heatflex.planning.posing import in_blocks, pose
from heatflex.planning.problem import Flags, Problem, Solution
from heatflex.report.result_files import write_results
from heatflex.simulation.loop import Simulation, simulate
from heatflex.site import Site
from tests.planning.cases import learned_forecast, tank
from tests.simulation.runs import measured, play_hours


class OutOfTime(BaseException):
    """Not an `Exception`, which a planner would answer with a safe plan."""


def solve_cold(problem: Problem) -> Solution:
    """Plain SCIP on the small form, to a gap of 1 %: no last plan, and no search for a start."""
    milp = Milp(problem)
    milp.release()
    milp.program.solve(solver=cp.SCIP, scip_params={"limits/gap": 0.01})
    return milp.solution(is_optimal=True)


class ColdBidder(Bidder):
    def solve(self, problem: Problem, last_on: Flags | None = None) -> Solution:
        return solve_cold(problem)


class ColdDispatcher(Dispatcher):
    def solve(self, problem: Problem, last_on: Flags | None = None) -> Solution:
        return solve_cold(problem)


def play(
    building: str, policy: str, days: int, start: date | None = None
) -> tuple[Summary, float, float]:
    """The summary, CPU seconds with the results written, and peak memory."""
    site, inputs = measured(SHARED, building, policy, start=start)
    play_hours(site, inputs, 0.25)  # Loads the compiled code.
    with tempfile.TemporaryDirectory() as folder:
        results, played_s = timed(lambda: simulate(site, inputs, days))
        _, written_s = timed(lambda: write_results(results, Path(folder)))
    return results.summary, played_s + written_s, peak_mb()


def share_played_cold(building: str, allowed_s: float) -> float:
    """How much of the ten days gets played in `allowed_s` with every solve started cold."""
    site, inputs = measured(SHARED, building)
    simulation, done = Simulation(site, inputs), [0.0]
    simulation.bidder, simulation.dispatcher = ColdBidder(site), ColdDispatcher(site)
    deadline_s = time.process_time() + allowed_s

    def watch(share: float) -> None:
        done.append(share)
        if time.process_time() > deadline_s:
            raise OutOfTime

    try:
        simulation.run(inputs.day_start(10), watch)
    except OutOfTime:
        return done[-2]
    return 1.0


def affine_targets() -> dict[str, bool]:
    targets = {}
    for building in ("berkeley", "sonderborg"):
        summary, seconds, memory_mb = in_own_process(play, building, "affine", 10)
        share = share_played_cold(building, 3 * seconds)
        print(f"affine, {building}, 10 days: {seconds:.0f} s, {memory_mb:.0f} MB", flush=True)
        print(f"  cold, stopped after three times as long: {share:.0%} played\n  {summary!r}")
        targets[f"{building}: at most a third of the cold time"] = share < 1
        targets[f"{building}: two minutes and 1 GB"] = seconds <= 120 and memory_mb < 1000
    return targets


def adaptive_targets() -> dict[str, bool]:
    problem = in_blocks(pose(Site(), learned_forecast(25.0), tank(), 96), Site())
    _, bid_s = timed(lambda: solve_cold(problem))
    print(f"one bid at 25 kW on plain SCIP: {bid_s:.1f} s")
    seconds = {}
    for days in (1, 18, SEASON_DAYS):
        played = in_own_process(play, "berkeley", "adaptive", days, SEASON_START)
        summary, seconds[days], memory_mb = played
        print(
            f"adaptive, berkeley, {days} days: {seconds[days]:.1f} s, {memory_mb:.0f} MB",
            flush=True,
        )
    print(f"  {summary!r}")
    return {
        "a day of adaptive is quicker than that one bid": seconds[1] < bid_s,
        "a season in five minutes and 1 GB": seconds[SEASON_DAYS] <= 300 and memory_mb < 1000,
        "ten times the days take at most 13 times as long": seconds[SEASON_DAYS]
        <= 13 * seconds[18],
    }


def main() -> int:
    parts = {"affine": affine_targets, "adaptive": adaptive_targets}
    targets: dict[str, bool] = {}
    for name in sys.argv[1:] or parts:
        targets |= parts[name]()
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
