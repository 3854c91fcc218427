"""The few kinds of panel that the dashboards use, as Grafana's JSON."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

Json = dict[str, Any]

DATASOURCE = {"type": "influxdb", "uid": "heatflex-influxdb"}
SITE_LINK = "/d/heatflex-site?var-site=${__value.raw}&${__url_time_range}"
KWH = "suffix: kW·h"
KELVIN = "suffix: K"
KELVIN_HOURS = "suffix: K·h"
KW = "suffix: kW"

_ON_TIME_CHANGE = 2
_WIDTH = 24
_LISTED_IN = {"site": "spool", "pool": "pool_quarter_hour"}
_LEGEND = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}


def target(query: str, number: int = 0, shape: str = "time_series", alias: str = "$col") -> Json:
    return {
        "refId": chr(ord("A") + number),
        "datasource": DATASOURCE,
        "query": query,
        "rawQuery": True,
        "resultFormat": shape,
        "alias": alias,
    }


def thresholds(base: str, *steps: tuple[float, str]) -> Json:
    levels = [{"value": value, "color": colour} for value, colour in ((None, base), *steps)]
    return {"mode": "absolute", "steps": levels}


def styled(name: str, colour: str = "", custom: Json | None = None, **standard: Any) -> Json:
    """An override for one series or column; a name between slashes is a pattern."""
    if colour:
        standard["color"] = {"mode": "fixed", "fixedColor": colour}
    settings = standard | {f"custom.{key}": value for key, value in (custom or {}).items()}
    return {
        "matcher": {"id": "byRegexp" if name.startswith("/") else "byName", "options": name},
        "properties": [{"id": key, "value": value} for key, value in settings.items()],
    }


def band(low: str = "Low", high: str = "High", colour: str = "green") -> list[Json]:
    edge = {"lineWidth": 0, "hideFrom": {"legend": True, "tooltip": False, "viz": False}}
    filled = edge | {"fillBelowTo": low, "fillOpacity": 20}
    return [styled(low, colour, edge), styled(high, colour, filled)]


def graded(name: str, levels: Json, **standard: Any) -> Json:
    """A column whose text takes the colour of its level."""
    return styled(name, "", {"cellOptions": {"type": "color-text"}}, thresholds=levels, **standard)


def stat(title: str, description: str, query: str, width: int = 4, **field: Any) -> Json:
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"], "values": False},
        "orientation": "auto",
        "colorMode": "value",
        "graphMode": "none",
        "justifyMode": "auto",
        "textMode": "auto",
        "wideLayout": True,
        "showPercentChange": False,
        "percentChangeColorMode": "standard",
    }
    field = {"thresholds": thresholds("text"), "color": {"mode": "thresholds"}} | field
    return _panel("stat", title, description, [target(query)], (width, 4), options, field)


def chart(
    title: str,
    description: str,
    queries: Sequence[str],
    overrides: Sequence[Json] = (),
    width: int = 12,
    draw: str = "steps",
    alias: str = "$col",
    **field: Any,
) -> Json:
    """`draw` is steps, line or points. Thresholds show as dashed levels."""
    field["custom"] = {
        "drawStyle": "points" if draw == "points" else "line",
        "lineInterpolation": "stepAfter" if draw == "steps" else "linear",
        "showPoints": "auto",
        "thresholdsStyle": {"mode": "dashed" if "thresholds" in field else "off"},
    }
    field["color"] = {"mode": "palette-classic"}
    options = {"legend": _LEGEND, "tooltip": {"mode": "multi", "sort": "none"}}
    targets = [target(query, number, alias=alias) for number, query in enumerate(queries)]
    panel = _panel("timeseries", title, description, targets, (width, 8), options, field, overrides)
    return panel | {"interval": "10s"}


def table(
    title: str,
    description: str,
    query: str,
    first: tuple[str, str],
    overrides: Sequence[Json] = (),
    size: tuple[int, int] = (_WIDTH, 10),
    timed: bool = False,
) -> Json:
    """`first` is the column to sort by, and "lowest" or "highest". A site links to its page."""
    order = [{"displayName": first[0], "desc": first[1] == "highest"}]
    options = {"frameIndex": 0, "showHeader": True, "cellHeight": "sm", "sortBy": order}
    link = styled("site", links=[{"title": "Open this site", "url": SITE_LINK}])
    targets = [target(query, shape="table")]
    panel = _panel("table", title, description, targets, size, options, {}, [link, *overrides])
    hide_time = {"id": "organize", "options": {"excludeByName": {"Time": True}}}
    return panel if timed else panel | {"transformations": [hide_time]}


def timeline(title: str, description: str, query: str, overrides: Sequence[Json]) -> Json:
    """A bar for each column, cut where its value changes."""
    options = {
        "mergeValues": True,
        "showValue": "auto",
        "rowHeight": 0.8,
        "legend": _LEGEND | {"showLegend": False},
        "tooltip": {"mode": "single", "sort": "none"},
    }
    field, targets = {"color": {"mode": "palette-classic"}}, [target(query)]
    return _panel(
        "state-timeline", title, description, targets, (12, 10), options, field, overrides
    )


def dashboard(
    name: str, title: str, description: str, panels: Sequence[Json], picks: str = "site"
) -> Json:
    """`picks` is the tag that the viewer chooses a value of, or "" for none."""
    return {
        "uid": f"heatflex-{name}",
        "title": title,
        "description": description,
        "tags": ["heatflex"],
        "schemaVersion": 39,
        "editable": True,
        "graphTooltip": 1,
        "timezone": "browser",
        "time": {"from": "now-24h", "to": "now"},
        "refresh": "1m",
        "links": [_links()],
        "templating": {"list": [_variable(picks)] if picks else []},
        "panels": _laid_out(panels),
    }


def _panel(
    kind: str,
    title: str,
    description: str,
    targets: list[Json],
    size: tuple[int, int],
    options: Json,
    field: Json,
    overrides: Sequence[Json] = (),
) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": description,
        "datasource": DATASOURCE,
        "targets": targets,
        "gridPos": {"w": size[0], "h": size[1]},
        "options": options,
        "fieldConfig": {"defaults": field, "overrides": list(overrides)},
    }


def _laid_out(panels: Sequence[Json]) -> list[Json]:
    """From left to right, and on to the next row where one is full."""
    placed: list[Json] = []
    x = y = bottom = 0
    for number, panel in enumerate(panels, start=1):
        size = panel["gridPos"]
        if x + size["w"] > _WIDTH:
            x, y = 0, bottom
        placed.append({"id": number} | panel | {"gridPos": size | {"x": x, "y": y}})
        x, bottom = x + size["w"], max(bottom, y + size["h"])
    return placed


def _variable(tag: str) -> Json:
    return {
        "name": tag,
        "label": tag.capitalize(),
        "type": "query",
        "datasource": DATASOURCE,
        # Without a time of its own, InfluxDB 3 looks at the last day.
        "query": f'SHOW TAG VALUES FROM "{_LISTED_IN[tag]}" WITH KEY = "{tag}" WHERE $timeFilter',
        "refresh": _ON_TIME_CHANGE,
        "sort": 7,
        "multi": False,
        "includeAll": False,
    }


def _links() -> Json:
    return {
        "type": "dashboards",
        "title": "heatflex",
        "tags": ["heatflex"],
        "asDropdown": False,
        "includeVars": True,
        "keepTime": True,
        "targetBlank": False,
        "icon": "dashboard",
        "tooltip": "",
    }
