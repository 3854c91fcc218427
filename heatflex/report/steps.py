"""Answers from the database as steps in a chart, and as figures."""

from __future__ import annotations

import pandas as pd
import plotly.graph_objects as go

from heatflex.report.charts import BLUE, GREEN, GREY, RED, band, clock, faded, line

RESERVES = {"Offered": GREY, "Delivered": GREEN, "Withdrawn": RED}


def add_steps(
    figure: go.Figure,
    table: pd.DataFrame,
    step_s: int,
    colours: dict[str, str],
    filled: bool = False,
    width: float = 1.5,
) -> None:
    """Each value holds for its step and no longer. Columns Low and High become a band."""
    if table.empty:
        return
    ends = (table.index + pd.Timedelta(seconds=step_s)).difference(table.index)
    table = table.astype(float).reindex(table.index.union(ends))
    # A line stops at its last value, so the value is repeated at the start of each gap.
    table = table.ffill(limit=1)
    gaps = ends + pd.Timedelta(seconds=1)
    table = table.reindex(table.index.union(gaps))
    x = clock(table.index)
    if "Low" in table and table["Low"].notna().any():
        name, colour = ("Reserve band", GREEN) if "Metered" in table else ("90 %", BLUE)
        name, colour = ("Band", GREEN) if "Rooms" in table else (name, colour)
        figure.add_traces(band(name, x, table["Low"], table["High"], colour, "hv"))
    for name in (name for name in colours if name in table):
        trace = line(name, x, table[name], colours[name], width, shape="hv")
        if filled:
            trace.update(y=table[name].fillna(0), fill="tozeroy", line_width=0)
            trace.update(fillcolor=faded(colours[name], 0.6))
        figure.add_trace(trace)


def number(value: float, decimals: int) -> str:
    return "–" if pd.isna(value) else f"{value:.{decimals}f}"
