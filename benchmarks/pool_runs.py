"""The CPU time of `heatflex pool`: beside an earlier release, and with ten times the sites.

python -m benchmarks.pool_runs [--earlier FOLDER] [--sites N] [--days N]

FOLDER is a checkout of version 0.1. The sites are made up, and their demand is synthetic.
"""

from __future__ import annotations

import argparse
import resource
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

from benchmarks.against_release import HERE, _environment
from benchmarks.measuring import timed, verdict
from benchmarks.pool import MOST_GROWTH, SITE
from heatflex.pool.simulation.inputs import pool_inputs
from heatflex.pool.simulation.loop import PoolSimulation
from heatflex.pool.simulation.sites import read_sites, varied_pool
from heatflex.series import ReadOptions
from heatflex.simulation.synthetic import DEMO_START


def command_s(checkout: Path, sites: int, days: int) -> float:
    """The whole command, with each version's own comparison with thermostats."""
    flags = "--sites", sites, "--days", days, "--product", "pjm", "--workers", 1, "--out", "out"
    command = [sys.executable, "-m", "heatflex_cli", "pool", *map(str, flags)]
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as cwd:
        subprocess.run(
            command, cwd=cwd, env=_environment(checkout), check=True, capture_output=True
        )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def loop_s(sites: int, hours: int) -> float:
    """A day's bids, and `hours` of the closed loop."""
    inputs, _ = pool_inputs(SITE, None, DEMO_START, 1, 0, ReadOptions())
    members = read_sites(varied_pool(sites, [], SITE, DEMO_START, 1), SITE, DEMO_START, 1)
    run = PoolSimulation(SITE, inputs, members, workers=1, compared_share=0.0)
    return timed(lambda: run.run(inputs.day_start() + timedelta(hours=hours)))[1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", type=Path)
    parser.add_argument("--sites", type=int, default=200)
    parser.add_argument("--days", type=int, default=3)
    parser.add_argument("--growth", type=int, default=1000, help="The larger pool; 0 for none.")
    parser.add_argument("--hours", type=int, default=6, help="Played by those two pools.")
    given, targets = parser.parse_args(), {}
    if given.earlier:
        checkouts = given.earlier.resolve(), HERE
        for checkout in checkouts:
            command_s(checkout, 2, 1)  # Compiles.
        then_s, now_s = (command_s(checkout, given.sites, given.days) for checkout in checkouts)
        targets[f"{given.sites} sites: {now_s:.0f} s, against {then_s:.0f} s"] = now_s <= then_s
    if given.growth:
        loop_s(2, 1)  # Loads the compiled code.
        few_s, many_s = (loop_s(sites, given.hours) for sites in (given.growth // 10, given.growth))
        text = f"{given.growth} sites: {many_s:.0f} s, {many_s / few_s:.1f} times a tenth's"
        targets[text] = many_s <= MOST_GROWTH * few_s
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
