"""The calibration's targets, on simulated plants whose truth it does not know."""

from __future__ import annotations

import argparse
import statistics
import sys

from rich.console import Console
from rich.table import Table

from tests.twin import trials

MOST_CPU_S_A_DAY = 0.15


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=36, help="Plants for each case.")
    parser.add_argument("--case", action="append", choices=list(trials.CASES))
    arguments = parser.parse_args()

    table = Table(
        "Case",
        "Worst COP error",
        "All intervals hold",
        "COP's holds",
        "Drop flagged after, median and worst",
        "False alarms",
        "Worst 4 h error ÷ nameplate's",
    )
    misses, measured = [], []
    for name in arguments.case or trials.CASES:
        figures = trials.measure(trials.CASES[name], arguments.seeds)
        measured.append(figures)
        row = (
            name,
            f"{figures.worst_cop_error:.1%}",
            f"{figures.pooled_coverage:.0%}",
            format(figures.coverage["planner's cop"], ".0%"),
            f"{statistics.median(figures.hours_to_flag):g} h, {max(figures.hours_to_flag):g} h",
            str(len(figures.false_alarms)),
            f"{figures.worst_error_ratio:.2f}",
        )
        table.add_row(*row)
        held = ", ".join(f"{key} {share:.0%}" for key, share in figures.coverage.items())
        print(*row, held, *figures.false_alarms, sep=" | ", file=sys.stderr, flush=True)
        misses += [f"{name}: {target}" for target in figures.misses()]
    Console(width=140).print(table)

    shares = trials.overall_coverage(measured)
    print(
        f"Over all cases, {shares[0]:.0%} of the intervals hold, and {shares[1]:.0%} of the COP's"
    )
    if not all(0.85 <= share <= 0.95 for share in shares):
        misses.append("intervals hold 85 to 95 %")
    twin_s, plant_s = trials.cpu_s_a_day(days=10)
    print(f"CPU a day: twin {twin_s:.3f} s; the simulated plant that feeds it {plant_s:.3f} s")
    if twin_s > MOST_CPU_S_A_DAY:
        misses.append(f"{MOST_CPU_S_A_DAY} CPU s a day")
    for miss in misses:
        print(f"Missed: {miss}")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
