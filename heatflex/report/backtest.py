"""The page that shows forecast models side by side."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from heatflex.report.charts import BLUE, GREY, INK, ORANGE, band, clock, line, time_chart
from heatflex.report.page import Cell, Page, Tone, percent, period
from heatflex.workflows.backtest import PERFECT_WEATHER, Accuracy, Backtest, BacktestSummary

_COLOURS = {"lightgbm": BLUE, "ann": ORANGE, "yesterday": GREY}
_HONEST_COVERAGE = (0.85, 0.95)
_MOST_ROWS = 20_000


def write_backtest_report(result: Backtest, path: Path) -> None:
    summary, tables = result.summary, result.forecasts
    days = pd.date_range(summary.start, periods=summary.days + 1).to_pydatetime()
    zone = tables[summary.model].index.tz
    page = Page(
        "Forecast backtest",
        period(days[0].replace(tzinfo=zone), days[-1].replace(tzinfo=zone)),
        labels=["Measured weather as the forecast"] if PERFECT_WEATHER in summary.notes else [],
    )
    _add_headlines(page, summary)
    page.warnings(summary.warnings)
    _add_comparison(page, summary.models)
    for name, table in tables.items():
        page.chart(_forecast_chart(name, table), f"Midnight forecasts of {name}", link="time")
    page.chart(_daily_chart(tables), "RMSE by day", link="time")
    page.chart(_hourly_chart(tables), "RMSE by hour of the day")
    page.notes(summary.notes)
    page.write(path, result.summary.duty)


def _add_headlines(page: Page, summary: BacktestSummary) -> None:
    relative = "" if summary.cv_rmse is None else f", {percent(summary.cv_rmse)} % of mean demand"
    page.headline("Day-ahead RMSE", f"{summary.rmse_kw:.2f}", "kW", summary.model + relative)
    for name, other in summary.models.items():
        if name != summary.model and other.rmse_kw > 1e-6:
            change = summary.rmse_kw / other.rmse_kw - 1
            tone: Tone = "good" if change <= 0 else "warn"
            detail = f"{name}: {other.rmse_kw:.2f} kW"
            page.headline(f"RMSE against {name}", f"{100 * change:+.1f}", "%", detail, tone)
    page.headline(
        "Inside the 90 % interval",
        percent(summary.coverage),
        "%",
        f"{summary.interval_width_kw:.2f} kW wide on average",
        _coverage_tone(summary),
    )


def _coverage_tone(accuracy: Accuracy) -> Tone:
    return "plain" if _HONEST_COVERAGE[0] <= accuracy.coverage <= _HONEST_COVERAGE[1] else "warn"


def _add_comparison(page: Page, models: dict[str, Accuracy]) -> None:
    best_kw = min(accuracy.rmse_kw for accuracy in models.values())
    page.table(
        ["Model", "RMSE, kW", "CV(RMSE), %", "MAE, kW", "Bias, kW", "Covered, %", "Width, kW"],
        (
            [
                name,
                Cell(f"{model.rmse_kw:.2f}", "good" if model.rmse_kw == best_kw else "plain"),
                "–" if model.cv_rmse is None else percent(model.cv_rmse),
                f"{model.mae_kw:.2f}",
                f"{model.bias_kw:+.2f}",
                Cell(percent(model.coverage), _coverage_tone(model)),
                f"{model.interval_width_kw:.2f}",
            ]
            for name, model in models.items()
        ),
        caption="Bias is forecast less measured. Covered and width are of the 90 % interval.",
    )


def _forecast_chart(name: str, table: pd.DataFrame) -> go.Figure:
    for step in ("15min", "1h"):
        if len(table) > _MOST_ROWS:
            table = table.resample(step).mean()
    figure, x, colour = time_chart("kW"), clock(table.index), _COLOURS[name]
    figure.add_traces(
        [
            *band("90 % interval", x, table["low_kw"], table["high_kw"], colour, shape="hv"),
            line("Measured", x, table["actual_kw"], INK, width=1, shape="hv"),
            line("Forecast", x, table["forecast_kw"], colour, shape="hv"),
        ]
    )
    return figure


def _rmse_by(table: pd.DataFrame, groups: pd.Index) -> pd.Series:
    return np.sqrt(((table["forecast_kw"] - table["actual_kw"]) ** 2).groupby(groups).mean())


def _daily_chart(tables: dict[str, pd.DataFrame]) -> go.Figure:
    figure = time_chart("kW")
    for name, table in tables.items():
        rmse_kw = _rmse_by(table, table.index.tz_localize(None).normalize())
        noons = clock(rmse_kw.index + pd.Timedelta(hours=12))
        figure.add_trace(line(name, noons, rmse_kw, _COLOURS[name]).update(mode="lines+markers"))
    return figure.update_yaxes(rangemode="tozero")


def _hourly_chart(tables: dict[str, pd.DataFrame]) -> go.Figure:
    figure = go.Figure(layout={"height": 240, "hovermode": "x unified", "showlegend": True})
    for name, table in tables.items():
        rmse_kw = _rmse_by(table, table.index.hour)
        trace = line(name, rmse_kw.index.to_numpy(float), rmse_kw, _COLOURS[name])
        figure.add_trace(trace.update(mode="lines+markers"))
    figure.update_xaxes(title_text="Hour", dtick=3)
    return figure.update_yaxes(title_text="kW", rangemode="tozero", hoverformat=".2f")
