"""Time series from files as people save them."""

from __future__ import annotations

from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from heatflex.series.options import ReadOptions

__all__ = ["ReadOptions", "read_demand", "read_plant_log", "read_signal", "resample"]
_PLAIN = ReadOptions()


def read_plant_log(path: Path, zone: ZoneInfo, options: ReadOptions = _PLAIN) -> pd.DataFrame:
    table = pd.read_csv(path, index_col=0).astype(float)
    if table.index.str.contains(r"Z$|[+-]\d\d:\d\d$").all():
        table.index = pd.to_datetime(table.index, utc=True).tz_convert(zone)
    else:
        table.index = pd.to_datetime(table.index).tz_localize(zone)
    table = table.sort_index().rename_axis("timestamp")
    return table.asfreq(table.index.to_series().diff().median()) if len(table) > 1 else table


def read_demand(path: Path, zone: ZoneInfo, options: ReadOptions = _PLAIN) -> pd.DataFrame:
    return read_plant_log(path, zone, options).reindex(columns=["heat_kw", "outdoor_c"])


def resample(table: pd.DataFrame, step: timedelta) -> pd.DataFrame:
    own = table.index[1] - table.index[0] if len(table) > 1 else step
    if own <= step:
        return table.resample(step).mean()
    grid = pd.date_range(table.index[0], table.index[-1] + own - step, freq=step)
    return table.reindex(grid, method="ffill")


def read_signal(path: Path, zone: ZoneInfo, options: ReadOptions = _PLAIN) -> np.ndarray:
    files = sorted(Path(path).glob("*.csv")) if Path(path).is_dir() else [path]
    return np.concatenate([pd.read_csv(file)["signal"] for file in files]).reshape(-1, 43200)
