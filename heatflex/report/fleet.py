"""The fleet and site dashboards as one offline page."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from heatflex.errors import InputError
from heatflex.intervals import HOUR_S, INTERVAL, INTERVAL_S
from heatflex.market.score import QUALIFYING_SCORE, ROLLING_HOURS, STAYING_SCORE
from heatflex.report.charts import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    RED,
    clock,
    faded,
    limit,
    line,
    time_chart,
)
from heatflex.report.fleet_pools import add_pool
from heatflex.report.page import Cell, Page, Tone, percent, period
from heatflex.report.score_levels import ScoreLevels
from heatflex.report.steps import RESERVES, add_steps, number
from heatflex.telemetry import queries
from heatflex.telemetry.fleet import Fleet
from heatflex.telemetry.schema import COLD_K

_SILENT_AFTER = 2 * INTERVAL
_STALE_AFTER = timedelta(hours=1)
_COLUMNS = (
    "Site",
    "Latest trouble",
    "Health",
    "Too cold, K",
    "Too warm, K",
    "Short cycles",
    "Undelivered, kW·h",
    "Score",
    "Earnings",
)


def write_fleet_report(fleet: Fleet, path: Path, worst: int, show: Sequence[str] = ()) -> None:
    """The `worst` sites, and those named in `show`, get charts of their own."""
    pools = fleet.pools()
    if pools and not show and fleet.ask(queries.FLEET_SITES).empty:
        page = _page(fleet, "pool_quarter_hour")
        for pool in pools:
            add_pool(page, fleet, pool, worst, has_headlines=len(pools) == 1)
        page.write(path)
        return
    sites = fleet.sites()
    if unknown := [name for name in show if name not in sites.index]:
        raise InputError(f"--show {unknown[0]!r}: no such site reported then. Check its id.")
    charted = [
        name
        for rank, name in enumerate(sites.index)
        if (rank < worst or name in show) and queries.is_site_id(name)
    ]
    heard = pd.to_datetime(sites["Last heard"], unit="ms", utc=True).dt.tz_convert(fleet.zone)
    # In a day that is still running, nobody has been heard at its end.
    due = min(fleet.end, datetime.now(timezone.utc))
    sites = sites.assign(heard=heard, silent=~(heard >= due - _SILENT_AFTER))
    levels = _score_levels(fleet)
    common = next(iter(levels.values())) if len(set(levels.values())) == 1 else None

    page = _page(fleet, "hour", "pool_quarter_hour")
    _add_headlines(page, fleet, sites, common)
    page.heading("Sites, worst first")
    caption = (
        "Health is one point for each quarter-hour reported, less penalties, most for a cold tank "
        "or a chiller's warm one. "
        f"Score is the {ROLLING_HOURS}-hour mean of the product's own, if it has one."
    )
    rows = [_row(name, site, name in charted, levels.get(name)) for name, site in sites.iterrows()]
    page.table(_COLUMNS, rows, caption, text_columns=2)
    _add_fleet_charts(page, fleet, common)
    for pool in pools:
        add_pool(page, fleet, pool, worst)
    for name in charted:
        _add_site_charts(page, fleet, name, levels.get(name))
    page.write(path)


def _page(fleet: Fleet, *measurements: str) -> Page:
    marks = (fleet.ask(queries.fleet('max("simulated") AS "any"', name)) for name in measurements)
    simulated = any(table["any"].iloc[0] for table in marks if len(table))
    span = period(fleet.start.astimezone(fleet.zone), fleet.end.astimezone(fleet.zone))
    page = Page("Fleet report", span, ["Includes simulated plants"] if simulated else [])
    is_stale = fleet.end < datetime.now(timezone.utc) - _STALE_AFTER
    if fleet.ends_with_newest and is_stale and not simulated:
        page.warnings(["No site has reported since this period ended."])
    return page


def _score_levels(fleet: Fleet) -> dict[str, ScoreLevels]:
    """Of each site that has a score. Version 0.1 stored none, and held all sites to PJM's."""
    columns = queries.each("last", score="score", qualify="qualifying_score", stay="staying_score")
    table = fleet.ask(queries.fleet(columns, rest='GROUP BY "site"'))
    table = table.reindex(columns=["site", "qualify", "stay"]).set_index("site").astype(float)
    table = table.fillna({"qualify": QUALIFYING_SCORE, "stay": STAYING_SCORE})
    return {site: ScoreLevels(*own) for site, *own in table.itertuples()}


def _add_headlines(
    page: Page, fleet: Fleet, sites: pd.DataFrame, levels: ScoreLevels | None
) -> None:
    def total(query: str, column: str) -> float:
        table = fleet.ask(query)
        return float(table[column].iloc[0]) if len(table) else float("nan")

    online, troubled = (~sites["silent"]).sum(), sites["Latest trouble"].notna() | sites["silent"]
    tone: Tone = "good" if online == len(sites) else "bad"
    detail = f"{troubled.sum()} had trouble"
    page.headline("Sites online", f"{online}", f"of {len(sites)}", detail, tone)
    offered, delivered = (total(queries.FLEET_RESERVE, name) for name in ("Offered", "Delivered"))
    detail = f"{percent(delivered / offered)} % of {offered:.0f} offered" if offered else ""
    page.headline("Reserve delivered", f"{delivered:.0f}", "kW·h", detail)
    currencies = fleet.ask(queries.fleet('distinct("currency")')).get("distinct", [])
    earnings = number(total(queries.FLEET_EARNINGS, "Earnings"), 2)
    mixed = "added up without conversion" if len(currencies) > 1 else "after penalties"
    page.headline("Earnings", earnings, ", ".join(currencies), mixed)
    score = total(queries.FLEET_SCORE, "Score")
    page.headline(
        "Score", number(score, 2), detail="weighted by reserve", tone=_score_tone(score, levels)
    )
    outside_kh = total(queries.FLEET_COMFORT, "Outside the band")
    page.headline("Outside the band", number(outside_kh, 1), "K·h", "all tanks together")


def _row(name: str, site: pd.Series, linked: bool, levels: ScoreLevels | None) -> list[str | Cell]:
    trouble = site["Latest trouble"] if pd.notna(site["Latest trouble"]) else ""
    if site["silent"]:
        since = f" since {site['heard']:%d %b, %H:%M}" if pd.notna(site["heard"]) else ""
        trouble = f"Silent{since}. {trouble}".strip()

    def graded(column: str, decimals: int, most: float) -> Cell:
        return Cell(number(site[column], decimals), "bad" if site[column] > most else "plain")

    return [
        Cell(name, anchor=f"site-{name}" if linked else ""),
        Cell(trouble, "bad" if site["silent"] else "plain"),
        number(site["Health"], 0),
        graded("Too cold", 1, COLD_K),
        graded("Too warm", 1, COLD_K),
        graded("Short cycles", 0, 0),
        graded("Undelivered", 1, 0),
        Cell(number(site["Score"], 2), _score_tone(site["Score"], levels)),
        number(site["Earnings"], 2),
    ]


def _add_fleet_charts(page: Page, fleet: Fleet, levels: ScoreLevels | None) -> None:
    page.heading("The fleet by hour")
    for title, unit, query, colours in (
        ("Reserve", "kW·h", queries.FLEET_RESERVE_BY_HOUR, RESERVES),
        ("Earnings", "", queries.FLEET_EARNINGS_BY_HOUR, {"Earnings": GREEN}),
        (
            "Comfort",
            "K·h",
            queries.FLEET_COMFORT_BY_HOUR,
            {"Outside the band": RED, "Rooms": ORANGE},
        ),
        ("Sites online", "", queries.FLEET_ONLINE, {"Online": BLUE}),
    ):
        figure = time_chart(unit, 160).update_yaxes(rangemode="nonnegative")
        add_steps(figure, fleet.ask(query).dropna(axis=1, how="all"), HOUR_S, colours, filled=True)
        page.chart(figure, title, link="fleet")
    scores = _scores(fleet.ask(queries.FLEET_SCORE_BY_HOUR), {"Score": INK, "Lowest": BLUE}, levels)
    page.chart(scores, "Score", "The mean by reserve, and the lowest site's.", link="fleet")


def _add_site_charts(page: Page, fleet: Fleet, site: str, levels: ScoreLevels | None) -> None:
    page.heading(f"Site {site}", anchor=f"site-{site}")
    reserves = fleet.ask(queries.SITE_RESERVES, site)
    if reserves.empty:
        page.text("Nothing was heard from this site in this period.")
        return
    demand = time_chart("kW", 200)
    for query, colours in (
        (queries.SITE_FORECAST, {"Forecast": BLUE}),
        (queries.SITE_BID_FORECAST, {"Forecast at the bid": ORANGE}),
        (queries.SITE_DEMAND, {"Demand": INK}),
    ):
        add_steps(demand, fleet.ask(query, site), INTERVAL_S, colours)
    held = time_chart("kW", 150).update_yaxes(rangemode="nonnegative")
    add_steps(held, reserves, INTERVAL_S, RESERVES, filled=True)
    power = time_chart("kW", 200)
    powers = fleet.ask(queries.SITE_POWER, site)
    add_steps(power, powers, fleet.step_s, {"Metered": BLUE, "Base load": ORANGE}, width=1)
    scores = _scores(fleet.ask(queries.SITE_SCORE, site), {"Hourly": BLUE, "Rolling": INK}, levels)
    for figure, title, caption in (
        (demand, "Heat or cooling demand", ""),
        (held, "Reserves", ""),
        (_tank(fleet, site), "Tank temperature", "The limits hold for the mean."),
        (power, "Electric power", f"Means over {fleet.step_s} s, within the reserve band."),
        (scores, "Performance score", ""),
    ):
        if figure.data:
            page.chart(figure, title, caption, link=f"site-{site}")
        else:
            page.text(f"{title}: nothing is stored for this period.")
    rooms = time_chart("°C", 170)
    colours = {"Rooms": INK, "Set point with offset": ORANGE}
    add_steps(rooms, fleet.ask(queries.SITE_ROOMS, site), INTERVAL_S, colours)
    if rooms.data:
        page.chart(rooms, "Room temperature", link=f"site-{site}")


def _tank(fleet: Fleet, site: str) -> go.Figure:
    figure = time_chart("°C", 200)
    table = fleet.ask(queries.SITE_TANK, site).dropna(axis=1, how="all")
    if "mean_tank_c" not in table:
        return figure
    x, layers = clock(table.index), table.drop(columns="mean_tank_c")
    for name in layers:
        layer = line("Sensors", x, layers[name], faded(BLUE, 0.45), 1)
        shown = name == layers.columns[0]
        figure.add_trace(layer.update(legendgroup="layers", showlegend=shown, hoverinfo="skip"))
    figure.add_trace(line("Mean", x, table["mean_tank_c"], INK, 2))
    low_c, high_c = fleet.ask(queries.SITE_TANK_LIMITS, site).iloc[-1]
    limit(figure, low_c, "Limits", RED)
    limit(figure, high_c, colour=RED)
    return figure


def _scores(table: pd.DataFrame, colours: dict[str, str], levels: ScoreLevels | None) -> go.Figure:
    figure = time_chart("", 170).update_yaxes(range=[0, 1.03])
    add_steps(figure, table, HOUR_S, colours)
    if levels:
        levels.draw(figure)
    return figure


def _score_tone(score: float, levels: ScoreLevels | None) -> Tone:
    return levels.tone(score) if levels and score < levels.qualifying else "plain"
