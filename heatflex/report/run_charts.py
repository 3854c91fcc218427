"""The paper's two result figures: the whole run, and two hours of tracking."""

from __future__ import annotations

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike
from plotly.colors import sample_colorscale

from heatflex.accounting.results import Results
from heatflex.accounting.score import rolling_score
from heatflex.accounting.trace import TRACKING
from heatflex.intervals import INTERVAL, SAMPLE_S, SAMPLES_PER_INTERVAL
from heatflex.market.product import Product, product_of
from heatflex.market.score import ROLLING_HOURS
from heatflex.report.charts import (
    BLUE,
    DETAIL_DAYS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    band,
    clock,
    daily_from_afar,
    edges,
    faded,
    held,
    limit,
    line,
    steps,
    time_chart,
)
from heatflex.report.page import Page, period
from heatflex.report.rooms import room_chart
from heatflex.report.score_levels import ScoreLevels

_HOUR = pd.Timedelta(hours=1)
_MOST_POWER_POINTS = 90_000
_POWER_STEPS_S = (SAMPLE_S, 30, 60, 180, 300, 900)
_FORECAST_HOURS = 4
_MOST_LAYERS = 8
_PRICES = {"electricity_per_mwh": ("Electricity", BLUE), "reserve_per_mwh": ("Reserve", GREEN)}
_SCORE_PARTS = {"accuracy": ORANGE, "delay": GREEN, "precision": PURPLE, "composite": BLUE}
_LAYER_COLOURS = ["rgb(214,96,77)", "rgb(226,180,90)", "rgb(67,147,195)"]


def add_whole_run_charts(page: Page, results: Results) -> None:
    page.heading("The whole run")
    step_s = next(
        (s for s in _POWER_STEPS_S if len(results.tracking) * SAMPLE_S / s <= _MOST_POWER_POINTS),
        _POWER_STEPS_S[-1],
    )
    power = "Metered every 10 s." if step_s == SAMPLE_S else f"Means over {step_s} s."
    for figure, title, caption in (
        (_demand(results), "Heat demand", "Drag across any chart to zoom; double-click to return."),
        (_reserves(results.intervals), "Reserves", ""),
        (_tank(results), "Tank temperature", "The limits hold for the mean."),
        (_power(results, step_s), "Electric power", power),
    ):
        page.chart(daily_from_afar(figure), title, caption, link="run")
    if "room_c" in results.intervals:
        figure = daily_from_afar(room_chart(results))
        page.chart(figure, "Room temperature", "At the end of each quarter-hour.", link="run")
    if (product := product_of(results.site)).is_scored:
        caption = f"The {product.scoring} score against the award. An hour without one has none."
        figure = daily_from_afar(_score(results, product))
        page.chart(figure, "Performance score", caption, link="run")
    if (results.intervals[list(_PRICES)].nunique() > 1).any():
        page.chart(daily_from_afar(_prices(results)), "Prices", link="run")


def add_tracking_charts(page: Page, results: Results) -> None:
    page.heading("Tracking")
    if results.scores.empty:
        page.text("No hour had both a reserve and a signal, so there was nothing to track.")
        return
    first = _typical_start(results)
    samples = results.tracking[first : first + 2 * _HOUR - pd.Timedelta(seconds=SAMPLE_S)]
    end = samples.index[-1] + pd.Timedelta(seconds=SAMPLE_S)
    chosen = " These hours score closest to the run as a whole." if len(results.scores) > 2 else ""
    page.text(f"{period(first, end)}.{chosen}")

    x = clock(samples.index)
    signal, base_kw, reserve_kw, electric_kw = (samples[name] for name in TRACKING)
    requested_kw = base_kw + signal.fillna(0) * reserve_kw
    power = time_chart("kW", 260)
    _, low_kw, high_kw = _reserve_band(samples)
    quarters = edges(samples.index[::SAMPLES_PER_INTERVAL])
    power.add_traces(band("Reserve band", quarters, held(low_kw), held(high_kw), GREEN, "hv"))
    power.add_traces([line("Requested", x, requested_kw, ORANGE), line("Metered", x, electric_kw)])
    page.chart(power, "Electric power", link="tracking")
    asked = time_chart("", 150).add_trace(line("Signal", x, signal, PURPLE))
    asked.update_layout(showlegend=False, yaxis_range=[-1.1, 1.1], margin_t=8)
    page.chart(asked, "Regulation signal", "+1 asks for more consumption.", link="tracking")
    error = time_chart("kW", 150).add_trace(line("Error", x, electric_kw - requested_kw, RED, 1))
    error.update_layout(showlegend=False, margin_t=8)
    page.chart(error, "Tracking error", "Metered less requested power.", link="tracking")
    if product_of(results.site).is_scored:
        page.chart(_score_parts(results.scores, first, end), "Parts of the score")


def _typical_start(results: Results) -> pd.Timestamp:
    """Of the pairs of hours that are well filled with reserves, the one with the usual score."""
    index = results.intervals.index
    hours = _hourly(results.scores, index[0], index[-1] + INTERVAL)
    if len(hours) <= 2:
        return index[0]
    pairs = hours.rolling(2, min_periods=1).mean().shift(-1).iloc[:-1]
    offers = (results.intervals["offered_kw"] > 0).rolling(8, min_periods=1).sum().shift(-7)
    offers = offers.reindex(pairs.index).fillna(0).where(pairs["composite"].notna())
    filled = pairs[offers >= 0.75 * offers.max()]
    return (filled["composite"] - results.summary.score).abs().idxmin()


def _hourly(scores: pd.DataFrame, first: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    return scores.reindex(pd.date_range(first, end, freq="h", inclusive="left"))


def _area(name: str, x: ArrayLike, y: ArrayLike, colour: str, opacity: float) -> go.Scatter:
    return steps(name, x, y, colour, 0).update(fill="tozeroy", fillcolor=faded(colour, opacity))


def _demand(results: Results) -> go.Figure:
    table = results.intervals
    x = edges(table.index)
    figure = time_chart("kW", 230)
    for number, lane_kw in enumerate(_forecast_lanes(results)):
        lane = steps(f"Next {_FORECAST_HOURS} hours", x, lane_kw, faded(GREY, 0.45), 1)
        lane.update(legendgroup="fan", showlegend=number == 0, hoverinfo="skip", meta="detail")
        figure.add_trace(lane)
    figure.add_trace(steps("Midnight forecast", x, table["day_ahead_kw"], ORANGE))
    figure.add_trace(steps("15-minute forecast", x, table["forecast_kw"], BLUE, 1))
    figure.add_trace(steps("Demand", x, table["demand_kw"], INK))
    if "room_c" in table:
        figure.add_trace(steps("Served, with offsets", x, table["served_kw"], PURPLE, 1))
    if "backup_kw" in table:
        name = results.site.backup.name.capitalize()
        figure.add_trace(_area(name, x, table["backup_kw"], PURPLE, 0.4))
    unserved_kw = table["asked_kw"] - table["served_kw"]
    if (unserved_kw > 0.01 * table["demand_kw"].max()).any():
        figure.add_trace(_area("Unserved", x, unserved_kw, RED, 0.7))
    return figure.update_layout(legend_traceorder="reversed")


def _forecast_lanes(results: Results) -> np.ndarray:
    """Each hour's corrected forecast, dealt out to lines in which they do not overlap."""
    index = results.intervals.index
    lanes = np.full((_FORECAST_HOURS, len(index)), np.nan)
    for hour, start in enumerate(index[::4].tz_convert("UTC").to_pydatetime()):
        ahead = lanes[hour % _FORECAST_HOURS, 4 * hour :][: 4 * _FORECAST_HOURS - 1]
        heat_kw = results.decisions.forecasts.get(start, ahead)[: len(ahead)]
        ahead[: len(heat_kw)] = heat_kw
    return lanes


def _reserves(table: pd.DataFrame) -> go.Figure:
    x = edges(table.index)
    figure = time_chart("kW", 180).update_yaxes(rangemode="nonnegative")
    return figure.add_traces(
        [
            _area("Offered", x, table["offered_kw"], GREY, 0.4),
            _area("Delivered", x, table["delivered_kw"], GREEN, 0.8),
            _area("Withdrawn", x, table["withdrawn_kw"], RED, 0.8),
        ]
    )


def _tank(results: Results) -> go.Figure:
    table, tank = results.intervals, results.site.tank
    x = clock(table.index + INTERVAL)
    layers = table.filter(regex=r"^tank_\d+_c$")
    count = len(layers.columns)
    shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_LAYERS)).round().astype(int))
    figure = time_chart("°C", 240)
    for layer in shown if count > 1 else []:
        name = {0: "Top", count - 1: "Bottom"}.get(layer, f"Sensor {layer + 1}")
        colour = sample_colorscale(_LAYER_COLOURS, [layer / (count - 1)])[0]
        trace = line(name, x, layers.iloc[:, layer], colour, 1)
        figure.add_trace(trace.update(opacity=0.65, showlegend=bool(layer in (0, count - 1))))
    if len(table) * INTERVAL > pd.Timedelta(days=DETAIL_DAYS):
        low, high = band("Daily range of the mean", x, table["tank_c"], table["tank_c"], GREY)
        figure.add_traces([low.update(meta="low"), high.update(meta="high")])
    figure.add_trace(line("Mean", x, table["tank_c"], INK, 2))
    if len(table) == 1:
        figure.update_traces(mode="markers")
    needed, other = ("max_c", "min_c") if results.site.cools else ("min_c", "max_c")
    if results.site.heating_curve.outdoor_c:
        curve = line("Limits", x, table[needed], INK, 1)
        figure.add_trace(curve.update(line_dash="dash"))
    else:
        limit(figure, getattr(tank, needed), "Limits", INK)
    limit(figure, getattr(tank, other), colour=INK)
    return figure


def _reserve_band(samples: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Base load and the band's edges by quarter-hour. A reserve may differ by direction."""

    def usual(values: pd.Series) -> pd.Series:
        return values.groupby(np.arange(len(values)) // SAMPLES_PER_INTERVAL).median()

    base_kw, reserve_kw, signal = (
        usual(samples["base_kw"]),
        samples["reserve_kw"],
        samples["signal"],
    )
    less_kw, more_kw = (
        usual(reserve_kw.where(asked)).fillna(usual(reserve_kw))
        for asked in (signal < 0, signal > 0)
    )
    return base_kw, base_kw - less_kw, base_kw + more_kw


def _power(results: Results, step_s: int) -> go.Figure:
    table, tracking = results.intervals, results.tracking
    x = edges(table.index)
    base_kw, low_kw, high_kw = _reserve_band(tracking)
    metered_kw = tracking["electric_kw"].resample(f"{step_s}s", origin="start").mean()
    return time_chart("kW", 240).add_traces(
        [
            *band("Reserve band", x, held(low_kw), held(high_kw), GREEN, "hv"),
            line("Metered", clock(metered_kw.index), metered_kw, faded(BLUE, 0.8), 0.8),
            steps("Base load", x, base_kw, ORANGE),
        ]
    )


def _prices(results: Results) -> go.Figure:
    table = results.intervals
    figure = time_chart(f"{results.summary.bill.currency}/MWh", 190)
    for column, (name, colour) in _PRICES.items():
        figure.add_trace(steps(name, edges(table.index), table[column], colour))
    return figure


def _score(results: Results, product: Product) -> go.Figure:
    index, own = results.intervals.index, results.scores[product.scoring]
    rolling = [rolling_score(own.to_numpy()[: hour + 1]) for hour in range(len(own))]
    hours = _hourly(own.to_frame("score").assign(rolling=rolling), index[0], index[-1] + INTERVAL)
    x = edges(hours.index, index[-1] + INTERVAL)
    figure = time_chart("", 190).update_yaxes(range=[0, 1.03])
    figure.add_trace(_area("Hourly", x, hours["score"].fillna(0), BLUE, 0.2))
    figure.update_traces(hoverinfo="skip", legendgroup="hourly", showlegend=False, meta="detail")
    figure.add_trace(steps("Hourly", x, hours["score"], BLUE).update(legendgroup="hourly"))
    figure.add_trace(steps(f"{ROLLING_HOURS}-hour mean", x, hours["rolling"].ffill(), INK))
    ScoreLevels(product.qualifying_score, product.staying_score).draw(figure)
    return figure


def _score_parts(scores: pd.DataFrame, first: pd.Timestamp, end: pd.Timestamp) -> go.Figure:
    hours = _hourly(scores, first, end).dropna()
    names = [f"Hour from {start:%H:%M %Z}" for start in hours.index]
    figure = go.Figure(layout={"template": {}, "height": 190, "bargap": 0.3, "bargroupgap": 0.08})
    for part, colour in _SCORE_PARTS.items():
        figure.add_bar(name=part.title(), x=names, y=hours[part].to_numpy(), marker_color=colour)
    figure.update_traces(texttemplate="%{y:.2f}", textposition="outside", hoverinfo="skip")
    figure.update_yaxes(range=[0, 1.2], tickvals=[0, 0.5, 1], fixedrange=True)
    return figure.update_xaxes(fixedrange=True)
