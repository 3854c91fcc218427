"""Build time, size and time to draw of a 180-day report, beside Plotly's own page of that run.

The run is made up, as only its length matters here.
"""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
from playwright.sync_api import Browser
from plotly.subplots import make_subplots
from rich.console import Console
from rich.table import Table

from heatflex.accounting.results import Results
from heatflex.report.run import write_run_report
from tests.browser import chromium, opened
from tests.report.runs import made_up_run

TARGETS = {"Build, CPU s": 5.0, "Size, MB": 8.0, "Draw, CPU s": 4.0, "Zoom, CPU s": 1.0}
ZOOM = """() => Plotly.relayout(document.querySelector('.js-plotly-plot'),
    {'xaxis.range[0]': '2025-01-21', 'xaxis.range[1]': '2025-01-22'})"""
PAINTED = "() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def write_plain_plotly(results: Results, path: Path) -> None:
    """The baseline: the quarter-hours and three-minute means of power, as Plotly writes them."""
    table = results.intervals
    panels: list[pd.DataFrame] = [
        table[["demand_kw", "day_ahead_kw", "forecast_kw"]],
        table[["offered_kw", "delivered_kw", "withdrawn_kw"]],
        table.filter(like="tank"),
        results.tracking[["electric_kw"]].resample("180s").mean(),
        results.scores[["composite", "rolling"]],
    ]
    figure = make_subplots(rows=len(panels), shared_xaxes=True)
    for row, panel in enumerate(panels, start=1):
        for name, values in panel.items():
            figure.add_trace(go.Scatter(name=name, x=panel.index, y=values), row=row, col=1)
    figure.write_html(path)


def measure(
    browser: Browser, write: Callable[[Results, Path], None], results: Results, path: Path
) -> list[float]:
    began_s = time.process_time()
    write(results, path)
    build_s = time.process_time() - began_s
    with opened(browser, path) as page:
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable")

        def renderer_s() -> float:
            page.evaluate(PAINTED)
            metrics = tools.send("Performance.getMetrics")["metrics"]
            return next(metric["value"] for metric in metrics if metric["name"] == "ProcessTime")

        draw_s = renderer_s()
        page.evaluate(ZOOM)
        return [build_s, path.stat().st_size / 1e6, draw_s, renderer_s() - draw_s]


def main() -> int:
    day, season = made_up_run(3 * 96), made_up_run(180 * 96)
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        short = measure(browser, write_run_report, day, Path(folder, "short.html"))
        long = measure(browser, write_run_report, season, Path(folder, "long.html"))
        plain = measure(browser, write_plain_plotly, season, Path(folder, "plain.html"))
    table = Table("", "3 days", "180 days", "Target", "Plain Plotly, 180 days")
    for name, *values in zip(TARGETS, short, long, TARGETS.values(), plain, strict=True):
        table.add_row(name, *(f"{value:.2f}" for value in values))
    Console().print(table)
    return int(any(value > most for value, most in zip(long, TARGETS.values(), strict=True)))


if __name__ == "__main__":
    sys.exit(main())
