"""The house style of figures, and the compact form in which a page holds them."""

from __future__ import annotations

import base64
import html
import math
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike, NDArray

from heatflex.intervals import INTERVAL

INK = "#1c2733"
BLUE = "#1f6fb2"
ORANGE = "#e08214"
GREEN = "#1b8a6b"
RED = "#c43d3d"
PURPLE = "#8461b3"
GREY = "#8793a0"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY)

DETAIL_DAYS = 21

_FONTS = "-apple-system, 'Segoe UI', Roboto, Arial, sans-serif"
_TIME_TICKS = (
    {"dtickrange": [None, 59_000], "value": "%H:%M:%S\n%a %-d %b"},
    {"dtickrange": [59_000, 86_399_000], "value": "%H:%M\n%a %-d %b"},
    {"dtickrange": [86_399_000, None], "value": "%-d %b\n%Y"},
)
_AXIS = {"gridcolor": "#e9edf1", "zeroline": False, "automargin": True, "title": {"standoff": 6}}
STYLE = {
    "colorway": PALETTE,
    "font": {"family": _FONTS, "size": 12, "color": "#52606d"},
    "margin": {"l": 52, "r": 12, "t": 24, "b": 36},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
    "hoverlabel": {"bgcolor": "white", "bordercolor": "#d5dbe1", "font": {"color": INK}},
    "xaxis": _AXIS | {"linecolor": "#c3cbd3", "showline": True},
    "yaxis": _AXIS,
}

# Plotly reads tags in these, so they are escaped. Templates stay as the report wrote them.
_TEXT_KEYS = frozenset(
    {"name", "text", "hovertext", "ticktext", "customdata", "x", "y", "categoryarray", "labels"}
)
_EXACT_IN_FLOAT32 = 2**24


def faded(colour: str, opacity: float) -> str:
    """A colour of the palette, made transparent."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def clock(times: pd.DatetimeIndex) -> NDArray[np.datetime64]:
    """Positions on a time axis that reads as the clock of the times' own zone.

    Where the clock is put back, both passes share the repeated hour, so no line runs backwards.
    """
    wall = times.tz_localize(None)
    if times.tz is None:
        return wall.to_numpy("datetime64[ms]")
    early, late = (
        wall.tz_localize(times.tz, ambiguous=np.full(len(wall), summer)) for summer in (True, False)
    )
    positions = wall.to_numpy("datetime64[ms]", copy=True)
    for row in np.flatnonzero(early != late):
        first, second = sorted((early[row], late[row]))
        change = _clock_change(first, second)
        hour_begins = change.tz_localize(None)
        positions[row] = hour_begins + (times[row] - change + (second - first)) / 2
    return positions


def _clock_change(before: pd.Timestamp, after: pd.Timestamp) -> pd.Timestamp:
    quarters = pd.date_range(before.tz_convert("UTC").ceil("15min"), periods=13, freq="15min")
    return next(t for t in quarters.tz_convert(after.tz) if t.utcoffset() == after.utcoffset())


def time_chart(unit: str, height: int = 240) -> go.Figure:
    """An empty figure over time, for `line`, `band` and `limit`."""
    return go.Figure(
        layout={
            "template": {},
            "height": height,
            "hovermode": "x unified",
            "showlegend": True,
            "xaxis": {
                "type": "date",
                "hoverformat": "%a %-d %b %Y, %H:%M:%S",
                "tickformatstops": _TIME_TICKS,
            },
            "yaxis": {"title": {"text": unit}, "hoverformat": ".2f", "fixedrange": True},
        }
    )


def line(
    name: str,
    x: ArrayLike,
    y: ArrayLike,
    colour: str = BLUE,
    width: float = 1.5,
    dash: str = "solid",
    shape: str = "linear",
) -> go.Scatter:
    """`shape="hv"` holds each value until the next. NaN leaves a gap."""
    style = {"color": colour, "width": width, "dash": dash, "shape": shape}
    return go.Scatter(name=name, x=x, y=np.asarray(y, float), mode="lines", line=style)


def edges(starts: pd.DatetimeIndex, end: pd.Timestamp | None = None) -> NDArray[np.datetime64]:
    """`clock` of the intervals' starts and of the last one's end, by default a quarter-hour on."""
    return clock(starts.append(pd.DatetimeIndex([starts[-1] + INTERVAL if end is None else end])))


def held(values: ArrayLike) -> NDArray[np.float64]:
    """Repeat the last value, so that its step reaches the last edge."""
    return np.pad(np.asarray(values, float), (0, 1), mode="edge")


def steps(name: str, x: ArrayLike, y: ArrayLike, colour: str, width: float = 1.5) -> go.Scatter:
    """A value for each interval between the `edges` in `x`."""
    return line(name, x, held(y), colour, width, shape="hv")


def band(
    name: str,
    x: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    colour: str = BLUE,
    shape: str = "linear",
) -> list[go.Scatter]:
    """The area between two lines."""
    lower, upper = (line(name, x, edge, colour, 0, shape=shape) for edge in (low, high))
    lower.update(showlegend=False, legendgroup=name, hoverinfo="skip")
    upper.update(fill="tonexty", fillcolor=faded(colour, 0.22), legendgroup=name, hoverinfo="skip")
    return [lower, upper]


def limit(figure: go.Figure, value: float, label: str = "", colour: str = GREY) -> None:
    """A dotted level across the figure."""
    figure.add_shape(
        type="line",
        xref="paper",
        x0=0,
        x1=1,
        y0=value,
        y1=value,
        line={"color": colour, "width": 1.2, "dash": "dot"},
        name=label,
        showlegend=bool(label),
    )


def daily_from_afar(figure: go.Figure) -> go.Figure:
    """Show daily means while more than `DETAIL_DAYS` are in view, where lines would be a smear.

    A line whose `meta` is "low" or "high" shows the day's extreme instead; "detail" is left out.
    """
    return figure.update_layout(meta={"detail_days": DETAIL_DAYS})


def packed(figure: go.Figure) -> dict[str, Any]:
    """The figure as `page.js` reads it."""
    layout = figure.layout.to_plotly_json()
    layout.pop("template", None)
    return _pack({"data": [trace.to_plotly_json() for trace in figure.data], "layout": layout})


def _pack(value: Any, is_text: bool = False) -> Any:
    if isinstance(value, dict):
        return {key: _pack(part, key in _TEXT_KEYS) for key, part in value.items()}
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "Mf":
        return _pack_times(value) if value.dtype.kind == "M" else _pack_numbers(value)
    if isinstance(value, list | tuple | np.ndarray):
        return [_pack(part, is_text) for part in value]
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[ms]"))
    if isinstance(value, datetime):
        return value.replace(tzinfo=None).isoformat()
    if isinstance(value, np.generic):
        return _pack(value.item(), is_text)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, str) and is_text:
        return html.escape(value, quote=False).replace("\n", "<br>")
    return value


def _pack_times(times: NDArray[np.datetime64]) -> dict[str, Any]:
    """Runs of equal steps in ms, the first of them from 1970."""
    steps_ms = np.diff(times.astype("datetime64[ms]").astype(np.int64), prepend=0)
    firsts = np.flatnonzero(np.diff(steps_ms, prepend=steps_ms[:1] + 1))
    counts = np.diff(firsts, append=len(steps_ms))
    return {"packed_times": np.column_stack([steps_ms[firsts], counts]).tolist()}


def _pack_numbers(numbers: NDArray[np.float64]) -> Any:
    if (np.abs(numbers) > _EXACT_IN_FLOAT32).any():
        return _pack(numbers.tolist())
    return {"packed_numbers": base64.b64encode(numbers.astype("<f4").tobytes()).decode()}
