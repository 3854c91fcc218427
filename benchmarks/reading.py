"""Reading ten years of one-minute data, beside plain pandas, and refusing what is too big.

The files are synthetic. Each is read in a process of its own, so that peak memory is its own.
"""

from __future__ import annotations

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from benchmarks.measuring import in_own_process
from heatflex.errors import InputError
from heatflex.series import limits, read_demand

ZONE = ZoneInfo("Europe/Berlin")
MINUTES = pd.date_range("2015-01-01", "2025-01-01", freq="min", tz="UTC", inclusive="left")
MEAN_KW = 24.0
TARGET_CPU_S = 20.0
TARGET_MB = 1_000
TARGET_REFUSAL_S = 1.0


def write_files(clean: Path, awkward: Path) -> None:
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
    with awkward.open("w", encoding="cp1252") as file:
        file.write("Anlage 7\nDatum;Uhrzeit;Wärme [kWh];Außentemperatur [°C]\n")
        for block in blocks[::-1]:
            file.writelines(
                f"{t[8:10]}.{t[5:7]}.{t[:4]};{t[11:16]};" + f"{e:.4f};{o}\n".replace(".", ",")
                for t, e, o in rows(local, register_kwh, block)[::-1]
            )


def with_heatflex(path: Path) -> pd.DataFrame:
    return read_demand(path, ZONE)


def with_pandas(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, index_col=0)
    return table.set_index(pd.to_datetime(table.index, format="ISO8601", utc=True))


def measure(read: Callable[[Path], pd.DataFrame], path: Path) -> tuple[float, float, bool]:
    """CPU seconds, peak MB, and whether the table is right."""
    start_s = time.process_time()
    table = read(path)
    cpu_s = time.process_time() - start_s
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    heat_kw = table["heat_kw"]
    complete = len(heat_kw) == len(MINUTES) and heat_kw.isna().sum() <= 1
    return cpu_s, peak_mb, bool(complete and abs(heat_kw.mean() - MEAN_KW) < 1e-3)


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
    met = []
    with tempfile.TemporaryDirectory() as name:
        clean, awkward = Path(name) / "clean.csv", Path(name) / "awkward.csv"
        in_own_process(write_files, clean, awkward)
        print(f"{len(MINUTES):,} rows; targets {TARGET_CPU_S:g} CPU s and {TARGET_MB} MB")
        print(f"{'':<34}{'file MB':>8}{'CPU s':>8}{'peak MB':>9}  right")
        for label, read, path in (
            ("clean, pandas alone (baseline)", with_pandas, clean),
            ("clean", with_heatflex, clean),
            ("register, local, newest first", with_heatflex, awkward),
        ):
            cpu_s, peak_mb, right = in_own_process(measure, read, path)
            size_mb = path.stat().st_size / 1e6
            print(f"{label:<34}{size_mb:>8.0f}{cpu_s:>8.1f}{peak_mb:>9.0f}  {right}")
            within = cpu_s <= TARGET_CPU_S and peak_mb <= TARGET_MB
            met.append(right and (within or read is with_pandas))
        for label, path in oversize_files(Path(name)).items():
            cpu_s = refusal_s(path)
            print(f"{'refusal: ' + label:<42}{cpu_s:>8.2f}")
            met.append(cpu_s <= TARGET_REFUSAL_S)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
