"""What a run cost, and what it saved against a thermostat."""

from __future__ import annotations

import plotly.graph_objects as go

from heatflex.accounting.bill import Bill, Savings
from heatflex.accounting.results import Results, Summary
from heatflex.market.product import pay_note, product_of
from heatflex.report.charts import BLUE, GREEN, RED
from heatflex.report.page import Page, percent


def money(amount: float) -> str:
    return f"{round(amount, 2) + 0.0:,.2f}"


def add_money(page: Page, results: Results) -> None:
    summary, market = results.summary, results.site.market
    sentences = [f'The product is "{summary.product}".', *pay_note(results.site)]
    sentences.append(product_of(results.site).withdrawal_cost)
    if not market.electricity_prices:
        sentences.append(
            f"Electricity costs a flat {market.electricity_per_mwh:g} {market.currency} per MWh."
        )
    page.heading("Money")
    page.text(" ".join(sentences))
    if summary.savings:
        caption = "Against a plain thermostat on the same days. Positive saves."
        page.chart(_parts(summary.savings), f"Saving, in {summary.bill.currency}", caption)
    _add_bills(page, summary)


def _parts(savings: Savings) -> go.Figure:
    parts = {
        "Reserves": savings.reserves,
        "Shifted energy": savings.shifted_energy,
        "Peak charge": savings.peak,
        "Lost COP": savings.lost_cop,
        "Starts": savings.starts,
        "Penalties": savings.penalties,
    }
    amounts = [*parts.values(), savings.total]
    bars = go.Bar(
        y=[*parts, "Total"],
        x=amounts,
        orientation="h",
        marker_color=[*(GREEN if amount >= 0 else RED for amount in parts.values()), BLUE],
        text=[money(amount) for amount in amounts],
        textposition="outside",
        cliponaxis=False,
        hoverinfo="skip",
    )
    low, high = min(0, *amounts), max(0, *amounts)
    room = 0.2 * (high - low) or 1
    figure = go.Figure(bars, layout={"template": {}, "height": 200, "margin": {"t": 6, "b": 6}})
    figure.update_xaxes(range=[low - room, high + room], visible=False, fixedrange=True)
    return figure.update_yaxes(autorange="reversed", ticksuffix=" ", fixedrange=True)


def _add_bills(page: Page, summary: Summary) -> None:
    def column(bill: Bill, violation_kh_per_day: float, unserved_share: float) -> list[str]:
        sums = (bill.energy, bill.peak, bill.starts, bill.penalties, -bill.reserves, bill.total)
        return [*map(money, sums), f"{violation_kh_per_day:.2f}", percent(unserved_share, 2)]

    items = ("Energy", "Peak charge", "Wear of starts", "Penalties", "Pay for reserves", "Total")
    names = [f"{item}, {summary.bill.currency}" for item in items]
    columns = {
        "Bill": [*names, "Band violation, K·h a day", "Unserved heat, %"],
        "This run": column(summary.bill, summary.band_violation_kh_per_day, summary.unserved_share),
    }
    if savings := summary.savings:
        comfort = savings.thermostat_band_violation_kh_per_day, savings.thermostat_unserved_share
        columns["Thermostat"] = column(savings.thermostat, *comfort)
    page.table(list(columns), zip(*columns.values(), strict=True))
