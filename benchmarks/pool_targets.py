"""One of the three pools that have targets, on measured demand and signals.

python -m benchmarks.pool_targets reference|mixed|fixed-speed [--hours H] [--seed S] [--out DIR]
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import SHARED, peak_mb, timed, verdict
from heatflex.report.pool import write_pool_results
from tests.pool.rows import ROWS, play_row, targets


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("row", choices=ROWS)
    parser.add_argument("--hours", type=int, default=72)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--size", type=float, default=1.0, help="A factor on sites and step.")
    parser.add_argument("--compared", type=float, default=1.0, help="Share with thermostat runs.")
    parser.add_argument("--out", type=Path, help="An existing folder for the run's files.")
    given = parser.parse_args()
    row, how = ROWS[given.row], (given.hours, given.seed, given.size, given.compared)
    with tempfile.TemporaryDirectory() as folder:
        results, cpu_s = timed(lambda: play_row(row, SHARED, Path(folder), *how))
    if given.out:
        write_pool_results(results, given.out)
    print(results.summary.model_dump_json(indent=1), f"{cpu_s:.0f} CPU s, {peak_mb():.0f} MB")
    figures = targets(row, results, given.size).items()
    return verdict({f"{name}: {figure:.3f}": is_met for name, (figure, is_met) in figures})


if __name__ == "__main__":
    sys.exit(main())
