"""The calibration's targets on measured plants: laboratory water heaters, and a block of flats."""

from __future__ import annotations

import argparse
import logging
import statistics
import sys
from pathlib import Path

from rich.console import Console
from rich.table import Table

from heatflex.workflows.calibrate import calibrate_log
from tests.twin import real_logs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", type=Path, help="The folder with lab/ and bayview.csv.")
    folder = parser.parse_args().plants
    logging.disable(logging.WARNING)

    fits = real_logs.lab_fits(folder / "lab")
    table = Table("Log", "COP by balance", "Error", "Volume found", "4 h error", "Nameplate's")
    for name, lab in fits.items():
        fit = lab.twin.fit
        figures = f"{lab.true_cop:.2f}", f"{lab.cop_error:+.1%}"
        volume = f"{fit.fitted_volume_l / lab.twin.volume_l - 1:+.0%}"
        errors = f"{fit.error_4h_k:.2f} K", f"{fit.nameplate_error_4h_k:.2f} K"
        table.add_row(name, *figures, volume, *errors)
    Console(width=120).print(table)
    sizes = [abs(lab.cop_error) for lab in fits.values()]
    complaints = [f"{name}: {line}" for name, lab in fits.items() for line in lab.complaints]
    print(f"Error of the mean COP: median {statistics.median(sizes):.1%}, worst {max(sizes):.1%}")
    print(f"Disputed volumes and drift: {len(complaints)}", *complaints, sep="\n")

    site, log = real_logs.site_and_log(folder / "bayview.csv")
    twin = calibrate_log(site, log).twin
    excess = real_logs.replayed_share(site, twin, log) - 1
    print(f"Bayview's twin uses {excess:+.1%} of electricity against the measured")
    met = statistics.median(sizes) < 0.05 and max(sizes) <= 0.15 and abs(excess) <= 0.1
    return 0 if met and not complaints else 1


if __name__ == "__main__":
    sys.exit(main())
