"""The files that a run leaves."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from heatflex.accounting.results import Results
from heatflex.report.run import write_run_report

INTERVAL_COLUMNS = (
    "demand_kw",
    "served_kw",
    "heat_kw",
    "electric_kw",
    "base_kw",
    "offered_kw",
    "delivered_kw",
    "tank_c",
)
_CHUNK_ROWS = 100_000


def write_results(results: Results, folder: Path) -> None:
    """Write `intervals.csv`, `tracking.csv`, `scores.csv`, `summary.json` and `report.html`."""
    folder.mkdir(parents=True, exist_ok=True)
    columns = [
        *INTERVAL_COLUMNS,
        *results.intervals.columns.intersection(
            ["backup_kw", "fuel_kw", "grid_limit_kw", "hot_water_c"]
        ),
    ]
    if "room_c" in results.intervals:
        columns += ["room_c", "room_offset_k", "asked_kw"]
    write_table(results.intervals[columns], folder / "intervals.csv")
    write_table(results.tracking, folder / "tracking.csv")
    write_table(results.scores, folder / "scores.csv")
    summary = results.summary.model_dump_json(indent=2) + "\n"
    (folder / "summary.json").write_text(summary, encoding="utf-8")
    write_run_report(results, folder / "report.html")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """CSV with ISO stamps that carry their offset, and a blank for what is missing."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["timestamp", *table.columns]) + "\n")
        for first in range(0, len(table), _CHUNK_ROWS):
            # Adding zero turns -0.0 into 0.0.
            chunk = table.iloc[first : first + _CHUNK_ROWS].round(4) + 0.0
            chunk.index = _iso_stamps(chunk.index)
            chunk.to_csv(file, header=False, lineterminator="\n")


def _iso_stamps(index: pd.DatetimeIndex) -> pd.Index:
    """Many times quicker than formatting each stamp."""
    clock = index.tz_localize(None)
    offsets_s = (clock - index.tz_convert(None)).total_seconds()
    _, examples, kinds = np.unique(offsets_s, return_index=True, return_inverse=True)
    suffixes = np.array([index[example].isoformat()[19:] for example in examples])
    return pd.Index(np.char.add(np.datetime_as_string(clock.to_numpy(), "s"), suffixes[kinds]))
