"""The rooms in the report of a run."""

from __future__ import annotations

import plotly.graph_objects as go

from heatflex.accounting.comfort import LIMITS
from heatflex.accounting.results import Results, Summary
from heatflex.intervals import INTERVAL
from heatflex.report.charts import (
    GREEN,
    INK,
    ORANGE,
    band,
    clock,
    edges,
    held,
    line,
    steps,
    time_chart,
)
from heatflex.report.page import Page, Tone


def signed_k(deviation_k: float) -> str:
    return f"{round(deviation_k, 2) + 0.0:+.2f}"


def add_room_headlines(page: Page, summary: Summary) -> None:
    violation, deviation_k = summary.room_violation_kh_per_day, summary.room_mean_deviation_k
    if violation is None or deviation_k is None:
        return
    worst = summary.worst_room_violation_kh_per_day or 0.0
    tone: Tone = "warn" if max(violation, worst) > LIMITS.room_violation_kh_per_day else "plain"
    detail = "a day" + (f"; {worst:.2f} in the worst room" if worst > violation + 0.005 else "")
    page.headline("Rooms outside band", f"{violation:.2f}", "K·h", detail, tone)
    detail = f"from the set point; {summary.lowest_room_c:.1f} to {summary.highest_room_c:.1f} °C"
    page.headline("Rooms' mean", signed_k(deviation_k), "K", detail)


def room_chart(results: Results) -> go.Figure:
    table, set_point_c = results.intervals, results.site.building.set_point_c
    x, band_k = edges(table.index), table["room_band_k"]
    return time_chart("°C", 200).add_traces(
        [
            *band("Band", x, held(set_point_c - band_k), held(set_point_c + band_k), GREEN, "hv"),
            steps("Set point with offset", x, set_point_c + table["room_offset_k"], ORANGE),
            line("Rooms", clock(table.index + INTERVAL), table["room_c"], INK, 1.2),
        ]
    )
