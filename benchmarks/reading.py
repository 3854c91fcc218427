"""Reading ten years of one-minute data, beside plain pandas, and refusing what is too big.

The files are synthetic. Each is read in a process of its own, so that peak memory is its own.
`--earlier FOLDER` also reads them with the checkout of an earlier release in that folder.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from benchmarks.measuring import in_own_process, verdict
from heatflex.errors import InputError
from heatflex.series import limits, read_demand

ZONE = ZoneInfo("Europe/Berlin")
MINUTES = pd.date_range("2015-01-01", "2025-01-01", freq="min", tz="UTC", inclusive="left")
MEAN_KW = 24.0
TARGET_CPU_S = 20.0
TARGET_MB = 1_000
TARGET_REFUSAL_S = 1.0
TARGET_SLOWDOWN = 1.25
TARGET_GROWTH = 12.0
"""Of the time, for ten times the rows."""
_READERS = {
    "heatflex": "from heatflex.series import read_demand\nread = lambda: read_demand(path, zone)",
    "pandas": "def read():\n table = pd.read_csv(path, index_col=0)\n"
    " return table.set_index(pd.to_datetime(table.index, format='ISO8601', utc=True))",
}
# A script, so that it runs on another release's code too.
_MEASURE = """
import json, resource, sys, time, zoneinfo
import pandas as pd
path, zone = sys.argv[1], zoneinfo.ZoneInfo("Europe/Berlin")
{reader}
began_s = time.process_time()
heat_kw = read()["heat_kw"]
cpu_s = time.process_time() - began_s
peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(json.dumps([cpu_s, peak_mb, int(heat_kw.count()), heat_kw.mean()]))
"""


class Result(NamedTuple):
    cpu_s: float
    peak_mb: float
    is_right: bool


def write_files(clean: Path, awkward: Path, tenth: Path) -> None:
    """The same demand twice: clean, and as a German meter's register, newest first."""
    minute = np.arange(len(MINUTES))
    heat_kw = np.round(MEAN_KW + 12 * np.sin(2 * np.pi * minute / 1440), 2)
    outdoor_c = np.round(9 - 10 * np.cos(2 * np.pi * minute / 525_960), 1)
    register_kwh = 52_000 + (np.cumsum(heat_kw) - heat_kw) / 60
    utc, local = MINUTES.tz_localize(None), MINUTES.tz_convert(ZONE).tz_localize(None)
    blocks = [slice(first, first + 200_000) for first in range(0, len(minute), 200_000)]

    def rows(times: pd.DatetimeIndex, values: np.ndarray, block: slice) -> list[Any]:
        stamps = np.datetime_as_string(times.values[block], unit="s").tolist()
        return list(zip(stamps, values[block].tolist(), outdoor_c[block].tolist(), strict=True))

    with clean.open("w") as file:
        file.write("timestamp,heat_kw,outdoor_c\n")
        for block in blocks:
            file.writelines(f"{t}Z,{h},{o}\n" for t, h, o in rows(utc, heat_kw, block))
    with clean.open() as source, tenth.open("w") as file:
        file.writelines(islice(source, 1 + len(minute) // 10))
    with awkward.open("w", encoding="cp1252") as file:
        file.write("Anlage 7\nDatum;Uhrzeit;Wärme [kWh];Außentemperatur [°C]\n")
        for block in blocks[::-1]:
            file.writelines(
                f"{t[8:10]}.{t[5:7]}.{t[:4]};{t[11:16]};" + f"{e:.4f};{o}\n".replace(".", ",")
                for t, e, o in rows(local, register_kwh, block)[::-1]
            )


def measure(path: Path, rows: int, reader: str = "heatflex", release: Path | None = None) -> Result:
    root = (release or Path(__file__).parents[1]).resolve()
    command = [sys.executable, "-c", _MEASURE.format(reader=_READERS[reader]), str(path)]
    paths = {"PYTHONPATH": os.pathsep.join([str(root), str(root / "twin")])}
    printed = subprocess.check_output(command, cwd=root, env=os.environ | paths)
    cpu_s, peak_mb, known, mean_kw = json.loads(printed)
    return Result(cpu_s, peak_mb, known >= rows - 1 and abs(mean_kw - MEAN_KW) < 0.01)


def refusal_s(path: Path) -> float:
    start_s = time.process_time()
    try:
        read_demand(path, ZONE)
    except InputError as error:
        if "limit" in str(error):
            return time.process_time() - start_s
    return float("inf")


def oversize_files(folder: Path) -> dict[str, Path]:
    files = {name: folder / name for name in ("bytes", "rows", "span")}
    with files["bytes"].open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with files["rows"].open("w") as file:
        file.write("timestamp,heat_kw\n")
        file.writelines("1700000000,1\n" * 10**6 for _ in range(limits.MAX_ROWS // 10**6 + 1))
    files["span"].write_text(
        "time,heat_kw\n1000000000,1\n1000000001,1\n1000000002,1\n4000000000,1\n"
    )
    return files


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", type=Path, metavar="FOLDER")
    earlier, rows, targets = parser.parse_args().earlier, len(MINUTES), {}

    def shown(label: str, result: Result) -> Result:
        print(f"{label:<44}{result.cpu_s:>8.2f}{result.peak_mb:>9.0f}  {result.is_right}")
        return result

    with tempfile.TemporaryDirectory() as name:
        clean, awkward, tenth = (Path(name) / f"{n}.csv" for n in ("clean", "awkward", "tenth"))
        in_own_process(write_files, clean, awkward, tenth)
        print(f"{f'{rows:,} rows':<44}{'CPU s':>8}{'peak MB':>9}  right")
        shown("clean, pandas alone", measure(clean, rows, "pandas"))
        short = shown("clean, a tenth of the rows", measure(tenth, rows // 10))
        for label, path in (("clean", clean), ("register, local, newest first", awkward)):
            own = shown(label, measure(path, rows))
            is_within = own.cpu_s <= TARGET_CPU_S and own.peak_mb <= TARGET_MB
            targets[f"{label}: {TARGET_CPU_S:g} s and {TARGET_MB} MB"] = own.is_right and is_within
            if path is clean:
                growth = own.cpu_s / short.cpu_s
                targets[f"ten times the rows: {growth:.1f} times"] = growth <= TARGET_GROWTH
            if earlier:
                before = shown(f"{label}, earlier", measure(path, rows, release=earlier))
                ratio = own.cpu_s / before.cpu_s
                targets[f"{label}: {ratio:.2f} times the earlier"] = ratio <= TARGET_SLOWDOWN
        for label, path in oversize_files(Path(name)).items():
            cpu_s = refusal_s(path)
            targets[f"refusal, {label}: {cpu_s:.2f} s"] = cpu_s <= TARGET_REFUSAL_S
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
