"""A table as the clean CSV that every command reads without a doubt."""

from __future__ import annotations

from typing import TextIO

import numpy as np
import pandas as pd

from heatflex.series.kinds.demand import DEMAND_COLUMNS
from heatflex.series.quantities import COOLING_DEMAND, OUTDOOR
from heatflex.series.times.grid import unix_ms
from heatflex.series.times.time_zones import moment, offsets_ms

_BLOCK_ROWS = 100_000


def write_clean_csv(table: pd.DataFrame, out: TextIO) -> None:
    """ISO stamps with their offset, ten significant digits, and a blank for what is missing."""
    if set(table.columns) <= set(DEMAND_COLUMNS):
        table = table.reindex(columns=DEMAND_COLUMNS)
    elif list(table.columns) == [COOLING_DEMAND.name]:
        table = table.reindex(columns=[COOLING_DEMAND.name, OUTDOOR.name])
    out.write(",".join(["timestamp", *table.columns]) + "\n")
    for first in range(0, len(table), _BLOCK_ROWS):
        block = table.iloc[first : first + _BLOCK_ROWS]
        columns = [_stamps(block.index), *(_numbers(block[name]) for name in block.columns)]
        out.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _stamps(index: pd.DatetimeIndex) -> list[str]:
    utc_ms = unix_ms(index)
    offsets = offsets_ms(utc_ms, index.tz)
    distinct, rows = np.unique(offsets, return_index=True)
    suffixes = {
        offset: moment(utc_ms[row], index.tz).isoformat(timespec="seconds")[19:]
        for offset, row in zip(distinct.tolist(), rows, strict=True)
    }
    wall = (utc_ms + offsets).astype("datetime64[ms]")
    texts = np.datetime_as_string(wall, unit="ms" if (utc_ms % 1000).any() else "s").tolist()
    return [text + suffixes[offset] for text, offset in zip(texts, offsets.tolist(), strict=True)]


def _numbers(values: pd.Series) -> list[str]:
    return ["" if text == "nan" else text for text in map("{:.10g}".format, values.tolist())]
