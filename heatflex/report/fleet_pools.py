"""A pool's part of the fleet report."""

from __future__ import annotations

import pandas as pd

from heatflex.intervals import HOUR_S, INTERVAL_S
from heatflex.report.charts import BLUE, GREY, INK, ORANGE, RED, time_chart
from heatflex.report.page import Cell, Page, percent
from heatflex.report.steps import RESERVES, add_steps, number
from heatflex.telemetry import pool_queries
from heatflex.telemetry.fleet import Fleet

_COLUMNS = ("Member", "Awarded, kW·h", "Undelivered, kW·h", "Hours counted out", "Earnings")


def add_pool(page: Page, fleet: Fleet, pool: str, worst: int, has_headlines: bool = False) -> None:
    """Its figures stand in a table, unless the page has room for them on top."""
    page.heading(f"Pool {pool}", anchor=f"pool-{pool}")
    figures = _figures(fleet, pool)
    if has_headlines:
        for figure in figures:
            page.headline(*figure)
    else:
        cells = [f"{value} {unit}".strip() for _, value, unit, _ in figures]
        page.table([label for label, *_ in figures], [cells], text_columns=0)
    troubles = fleet.ask(pool_queries.TROUBLES, pool).get("Trouble", pd.Series(dtype=str))
    for time, text in troubles.dropna().tail(1).items():
        page.warnings([f"The latest trouble, on {time:%d %b, %H:%M}: {text}"])
    _add_charts(page, fleet, pool)
    if worst and len(members := fleet.ask(pool_queries.MEMBERS, pool)):
        members = members.astype({"Hours counted out": float})
        ranked = members.sort_values("Undelivered", ascending=False, kind="stable").head(worst)
        caption = f"The {len(ranked)} of {len(members)} members with an award that missed most."
        page.table(_COLUMNS, [_row(member) for _, member in ranked.iterrows()], caption)


def _figures(fleet: Fleet, pool: str) -> list[tuple[str, str, str, str]]:
    """Each with its label, value, unit and detail."""

    def total(query: str, column: str) -> float:
        table = fleet.ask(query, pool)
        return float(table[column].astype(float).iloc[0]) if len(table) else float("nan")

    members, heard, out = (
        number(total(pool_queries.MEMBERS_NOW, name), 0)
        for name in ("Members", "Heard", "Counted out")
    )
    sold, delivered = (total(pool_queries.RESERVE, name) for name in ("Sold", "Delivered"))
    share = f"{percent(delivered / sold)} % of what was sold" if sold else "nothing was sold"
    currency = fleet.ask(pool_queries.of_pool('distinct("currency")'), pool).get("distinct", [])
    earnings = number(total(pool_queries.EARNINGS, "Earnings"), 2)
    precision = number(total(pool_queries.PRECISION, "Precision"), 2)
    return [
        ("Members heard", heard, f"of {members}", f"{out} counted out")
        if heard.isdigit()
        else ("Members", members, "", ""),
        ("Reserve delivered", f"{delivered:.0f}", f"of {sold:.0f} kW·h", share),
        ("Precision", precision, "", "on the meters of all members"),
        ("Earnings", earnings, ", ".join(currency), "after penalties"),
    ]


def _add_charts(page: Page, fleet: Fleet, pool: str) -> None:
    power = {"Baseline": ORANGE, "Requested": INK, "Metered": BLUE}
    counts = {"Members": GREY, "Heard": BLUE, "Counted out": RED}
    for title, unit, query, step_s, colours in (
        ("Power of all members", "kW", pool_queries.POWER, fleet.step_s, power),
        ("Reserves", "kW", pool_queries.RESERVES, INTERVAL_S, RESERVES),
        ("Scores", "", pool_queries.SCORES, HOUR_S, {"Precision": INK, "Composite": BLUE}),
        ("Members", "", pool_queries.MEMBER_COUNTS, INTERVAL_S, counts),
    ):
        figure = time_chart(unit, 220 if colours is power else 150)
        add_steps(figure, fleet.ask(query, pool), step_s, colours, filled=colours is RESERVES)
        if figure.data:
            figure.update_yaxes(rangemode="normal" if colours is power else "tozero")
            page.chart(figure, title, link=f"pool-{pool}")
        else:
            page.text(f"{title}: nothing is stored for this period.")


def _row(member: pd.Series) -> list[str | Cell]:
    out_h = member["Hours counted out"]
    return [
        member["site"],
        number(member["Awarded"], 1),
        number(member["Undelivered"], 1),
        Cell(number(out_h, 2), "bad" if out_h > 0 else "plain"),
        number(member["Earnings"], 2),
    ]
