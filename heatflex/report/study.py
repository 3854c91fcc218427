"""The report of `heatflex study`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from heatflex.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE
from heatflex.report.page import Cell, Page
from heatflex.workflows.paper.claims import Claim, figures
from heatflex.workflows.paper.experiments import OMNISCIENT, PLAYED_POLICIES

_BEST, _WORST = f"{OMNISCIENT}, best draw", f"{OMNISCIENT}, worst draw"
_COLOURS = {
    "adaptive": GREEN,
    "affine": BLUE,
    "open-loop": ORANGE,
    "thermostat": GREY,
    OMNISCIENT: INK,
    _BEST: INK,
    _WORST: PURPLE,
}
_RESERVE_UNIT = "Σ kW over a day"


def headline_table(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """The flexible share of each policy in closed loop, by demand."""
    shares = figures(table, "played", "flexible_share")[[*PLAYED_POLICIES[2::-1], OMNISCIENT]]
    rows = [[f"{kw:g}", *(f"{share:.1%}" for share in row)] for kw, row in shares.iterrows()]
    return ["Demand, kW", *shares.columns], rows


def write_study_report(
    table: pd.DataFrame, claims: Sequence[Claim], notes: Sequence[str], path: Path
) -> None:
    page = Page("The paper's studies", "Bids, and bids played out", labels=["Synthetic demand"])
    page.headline("Claims that hold", f"{sum(c.holds for c in claims)} of {len(claims)}", "")
    delivered = figures(table, "played", "reserve_kw").sum()
    for policy in PLAYED_POLICIES[:3]:
        share = f"{100 * delivered[policy] / max(delivered[OMNISCIENT], 1e-9):.0f}"
        page.headline(policy, share, "%", detail="of the omniscient reserve, delivered")
    page.notes(notes)

    page.heading("The paper's claims")
    page.table(["Claim", "Test", "Verdict"], [_verdict(claim) for claim in claims], text_columns=3)

    reserve, cost = (figures(table, "bid", name) for name in ("reserve_kw", "cost"))
    page.heading("Affine policies against open-loop")
    page.chart(_by_demand(reserve[["affine", "open-loop"]], _RESERVE_UNIT), "Reserves offered", "")
    page.chart(_by_demand(cost[["affine", "open-loop"]], "cost"), "Cost", "Slack included.")

    page.heading("Affine policies against perfect knowledge")
    reserve, cost = _with_draws(table, "reserve_kw", "max"), _with_draws(table, "cost", "min")
    page.chart(_by_demand(reserve, _RESERVE_UNIT), "Reserves offered", "")
    page.chart(_by_demand(cost, "cost"), "Cost", "Slack included.")
    page.chart(_by_demand(cost.loc[15:40], "cost"), "Cost in detail", "")

    page.heading("Played out in closed loop")
    page.table(*headline_table(table), caption="Flexible share")
    for name, unit, title in (
        ("reserve_kw", _RESERVE_UNIT, "Reserves delivered"),
        ("cost", "cost a day", "Net cost"),
        ("band_violation_kh_per_day", "K·h a day", "Band violation"),
        ("unserved_share", "share of demand", "Unserved heat"),
        ("starts_per_day", "a day", "Starts"),
    ):
        page.chart(_by_demand(figures(table, "played", name).dropna(axis=1), unit), title, "")
    page.write(path)


def _verdict(claim: Claim) -> list[str | Cell]:
    where = ", ".join(f"{kw:g}" for kw in claim.fails_at_kw)
    verdict = Cell("Holds", "good") if claim.holds else Cell(f"Fails at {where} kW", "bad")
    return [claim.claim, claim.test, verdict]


def _with_draws(table: pd.DataFrame, name: str, best: str) -> pd.DataFrame:
    ends = {how: figures(table, "bid", name, how) for how in ("min", "max")}
    good, bad = ends.pop(best), ends.popitem()[1]
    return pd.DataFrame(
        {"affine": good["affine"], _BEST: good[OMNISCIENT], _WORST: bad[OMNISCIENT]}
    )


def _by_demand(columns: pd.DataFrame, unit: str) -> go.Figure:
    axes = {"xaxis": {"title": {"text": "Heat demand, kW"}}, "yaxis": {"title": {"text": unit}}}
    figure = go.Figure(layout={"template": {}, "height": 300, **axes})
    for name, values in columns.items():
        figure.add_scatter(
            name=name,
            x=values.index.tolist(),
            y=values.round(4).tolist(),
            mode="lines+markers",
            line={"color": _COLOURS[name]},
        )
    return figure
