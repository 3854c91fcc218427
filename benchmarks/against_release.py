"""A season of `heatflex.simulate`, and a first `demo`, beside an earlier release in the same run.

python -m benchmarks.against_release FOLDER [season|compiling] [--start DATE] [--days N]

FOLDER is a checkout of version 0.1. Times are CPU seconds. A busy machine stretches even those, so
the seasons take turns day by day, and meet the same load.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path
from typing import Any

from benchmarks.measuring import SEASON_DAYS, SEASON_START, SHARED, verdict

HERE = Path(__file__).resolve().parents[1]
_ADAPTIVE = '[planner]\npolicy = "adaptive"\n'
_BUILDING = "[building]\nheat_loss_kw_per_k = 1.9\n"
# It runs under both versions, so it keeps to what 0.1 offers.
_SEASON = """
import json, logging, resource, sys, time, heatflex
from datetime import date
from pathlib import Path
logging.disable(logging.WARNING)
data, site_file, start, days = Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3], int(sys.argv[4])
site = heatflex.load_site(site_file, timezone="America/Los_Angeles")
files = data / "demand/berkeley.csv", data / "signal"
inputs = heatflex.read_inputs(*files, date.fromisoformat(start), site, 0.0768)
heatflex.simulate(site, inputs, 1)  # Loads the compiled code.
played, day_ends_s = 0, []

def take_turns(share):
    global played
    if share * days >= played:
        played += 1
        day_ends_s.append(time.process_time())
        print(flush=True)
        input()

began_s = time.process_time()
summary = heatflex.simulate(site, inputs, days, progress=take_turns).summary
peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
months_s = [end_s - start_s for start_s, end_s in zip(day_ends_s[::30], day_ends_s[30::30])]
spent = {"cpu_s": time.process_time() - began_s, "months_s": months_s, "mb": peak_mb}
print(json.dumps(summary.model_dump() | spent))
"""
_FIGURES = (
    *("flexible_share", "delivered_share", "score", "band_violation_kh_per_day"),
    *("unserved_share", "starts_per_day", "net_cost"),
)


def _environment(checkout: Path) -> dict[str, str]:
    path = [str(checkout / part) for part in ("", "twin", "agents", "cli")]
    path += os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, path)), "OMP_NUM_THREADS": "1"}


def _start_season(checkout: Path, site_file: Path, span: tuple[date, int]) -> subprocess.Popen[str]:
    given = SHARED.resolve() / "data", site_file, *span
    return subprocess.Popen(
        [sys.executable, "-c", _SEASON, *map(str, given)],
        cwd=site_file.parent,
        env=_environment(checkout),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _next_line(season: subprocess.Popen[str], after_a_turn: bool) -> str:
    assert season.stdin and season.stdout
    if after_a_turn:
        print(file=season.stdin, flush=True)
    line: str = season.stdout.readline()
    if not line:
        sys.exit("A season ended without a result.")
    return line.strip()


def season_targets(earlier: Path, start: date, days: int, folder: Path) -> dict[str, bool]:
    sides = {"version 0.1": (earlier, ""), "now": (HERE, ""), "with a building": (HERE, _BUILDING)}
    seasons, results = {}, dict[str, Any]()
    for index, (name, (checkout, site)) in enumerate(sides.items()):
        (folder / f"{index}.toml").write_text(_ADAPTIVE + site)
        seasons[name] = _start_season(checkout, folder / f"{index}.toml", (start, days))
        _next_line(seasons[name], after_a_turn=False)
    while len(results) < len(seasons):
        for name, season in seasons.items():
            if name not in results and (line := _next_line(season, after_a_turn=True)):
                results[name] = json.loads(line)
                season.communicate()
    then, now, building = (results[name] for name in sides)
    for name, result in results.items():
        figures = ", ".join(f"{figure} {result[figure]:.5g}" for figure in _FIGURES)
        share = result["cpu_s"] / then["cpu_s"]
        print(f"{name}: {result['cpu_s']:.1f} s ({share:.2f}), {result['mb']:.0f} MB\n  {figures}")
        months = zip(result["months_s"], then["months_s"], strict=True)
        print("  by 30 days:", *(f"{own_s:.0f} s ({own_s / old_s:.2f})" for own_s, old_s in months))
    return {
        f"{days} days in half the time": now["cpu_s"] <= then["cpu_s"] / 2,
        "with a building, in no more than all of it": building["cpu_s"] <= then["cpu_s"],
        "both in under 1 GB": max(now["mb"], building["mb"]) < 1000,
    }


def _demo_s(checkout: Path, cache: Path) -> float:
    environment = _environment(checkout) | {"NUMBA_CACHE_DIR": str(cache)}
    environment.pop("NUMBA_CACHE_LOCATOR_CLASSES", None)
    command = [sys.executable, "-m", "heatflex_cli", "demo", "--days", "1"]
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, cwd=cache.parent, env=environment, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def compiling_targets(earlier: Path, folder: Path) -> dict[str, bool]:
    """What a first `demo` takes beyond a second one is its compiling."""
    compiling_s = {}
    for name, checkout in {"version 0.1": earlier, "now": HERE}.items():
        first_s, second_s = (_demo_s(checkout, folder / name) for _ in range(2))
        compiling_s[name] = first_s - second_s
        print(f"{name}: a first demo compiles for {first_s - second_s:.1f} s of {first_s:.1f} s")
    return {"a first demo compiles for under 20 s": compiling_s["now"] < 20}


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("part", nargs="?", choices=("season", "compiling"))
    parser.add_argument("--start", type=date.fromisoformat, default=SEASON_START)
    parser.add_argument("--days", type=int, default=SEASON_DAYS)
    given, targets = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as folder:
        if given.part != "season":
            targets |= compiling_targets(given.folder.resolve(), Path(folder))
        if given.part != "compiling":
            targets |= season_targets(given.folder.resolve(), given.start, given.days, Path(folder))
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
