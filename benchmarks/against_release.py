"""Ten days of `heatflex.simulate`, beside an earlier release in the same run.

python -m benchmarks.against_release FOLDER

FOLDER is a checkout of that release. Each side runs twice in turn, and its quicker run counts.
"""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.measuring import SHARED, verdict

TARGET_SLOWDOWN = 1.25
_RUN = """
import sys, time, heatflex
from datetime import date
from pathlib import Path
data, site = Path(sys.argv[1]), heatflex.load_site(timezone="Europe/Copenhagen")
files = data / "demand/sonderborg.csv", data / "signal"
inputs = heatflex.read_inputs(*files, date(2011, 2, 1), site, 0.4626)
heatflex.simulate(site, inputs, 1)  # Loads the compiled code.
began_s = time.process_time()
heatflex.simulate(site, inputs, 10)
print(time.process_time() - began_s)
"""


def cpu_s(checkout: Path) -> float:
    path = os.pathsep.join(str(checkout / part) for part in ("", "twin"))
    environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", _RUN, str(SHARED.resolve() / "data")]
    return float(subprocess.check_output(command, cwd=checkout, env=environment))


def main(earlier: str) -> int:
    sides = Path(earlier).resolve(), Path(__file__).resolve().parents[1]
    then_s, now_s = map(min, zip(*([cpu_s(side) for side in sides] for _ in range(2)), strict=True))
    print(f"Ten days of sonderborg: {now_s:.1f} s, against {then_s:.1f} s ({now_s / then_s:.2f})")
    return verdict({f"at most {TARGET_SLOWDOWN} times as long": now_s <= TARGET_SLOWDOWN * then_s})


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
