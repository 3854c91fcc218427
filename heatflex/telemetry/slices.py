"""One answer for a period, put together from slices where the server refuses it whole."""

from __future__ import annotations

import re
from datetime import datetime

import pandas as pd

from heatflex.telemetry.database import Database, TooManyFilesError
from heatflex.telemetry.queries import filled_in, in_slices, row_s

_RATIO = re.compile(r'(sum\("\w+"\)) / (sum\("\w+"\)) AS "([^"]+)"')
_TOTAL = re.compile(r'(sum|min|max|last)\("\w+"\) AS "([^"]+)"')


def whole_answer(
    database: Database, query: str, start: datetime, end: datetime, site: str = "", step_s: int = 60
) -> pd.DataFrame:
    def stacked(text: str) -> pd.DataFrame:
        tables = list(in_slices(database, text, start, end, site, step_s))
        return pd.concat(tables[::-1] or [pd.DataFrame()], ignore_index=True)

    try:
        return database.query(filled_in(query, start, end, site, step_s))
    except TooManyFilesError:
        if "GROUP BY time(" in query:
            return _with_every_row(stacked(query), query, start, end, step_s)
        if 'distinct("' in query:
            return (
                stacked(query)
                .drop(columns="time", errors="ignore")
                .drop_duplicates()
                .assign(time=start)
            )
        if "(" not in query:
            return stacked(query)
        # A ratio's two sums are asked for apart, since the slices' ratios do not add up.
        summed = _RATIO.sub(r'\1 AS "\3", \2 AS "\3 weight"', query)
        if "(" in _TOTAL.sub("", summed):
            raise
    table = _totals(stacked(summed), summed)
    for *_, name in _RATIO.findall(query) if len(table) else ():
        table[name] /= table.pop(f"{name} weight")
    return table


def _with_every_row(
    table: pd.DataFrame, query: str, start: datetime, end: datetime, step_s: int
) -> pd.DataFrame:
    """A slice without points has no rows, where the whole answer has filled ones."""
    if table.empty:
        return table
    step = pd.Timedelta(seconds=row_s(query, step_s))
    times = pd.date_range(pd.Timestamp(start).floor(step), end, freq=step, inclusive="left")
    filling = 0.0 if "fill(0)" in query else float("nan")
    return table.set_index("time").reindex(times, fill_value=filling).reset_index(names="time")


def _totals(table: pd.DataFrame, query: str) -> pd.DataFrame:
    """Each column is joined by the function that made it."""
    if table.empty:
        return table
    groups = table.groupby("site" if "site" in table else lambda _: 0)
    columns = {"time": groups["time"].last()}
    for function, name in _TOTAL.findall(query):
        columns[name] = getattr(groups[name], function)(min_count=1)
    return pd.DataFrame(columns).reset_index(drop="site" not in table)
