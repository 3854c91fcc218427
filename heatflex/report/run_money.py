"""What a run cost, and what it saved against a thermostat."""

from __future__ import annotations

import plotly.graph_objects as go

from heatflex.accounting.results import Results, Summary
from heatflex.accounting.savings import Outcome, Savings
from heatflex.market.product import pay_note, product_of
from heatflex.report.charts import BLUE, GREEN, RED
from heatflex.report.page import Page, percent
from heatflex.report.rooms import signed_k

BILL_NAMES = {
    "owners_thermostat": "Owner's thermostat",
    "best_thermostat": "Best thermostat",
    "without_reserves": "Without reserves",
    "heatflex": "heatflex",
}


def against(savings: Savings) -> str:
    return f"against the {BILL_NAMES.get(savings.baseline or '', 'thermostat').lower()}"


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
    _add_bills(page, summary)
    if summary.bills and (savings := summary.savings):
        ours, without = summary.bills.heatflex, summary.bills.without_reserves
        gain, extra = without.total - ours.total, savings.extra_starts_per_day or 0.0
        page.text(
            f"Selling reserves makes the bill {money(abs(gain))} {ours.currency} "
            f"{'lower' if gain > 0 else 'higher'}, and changes the electricity by "
            f"{ours.electric_kwh - without.electric_kwh:+,.1f} kWh. Counted {against(savings)}, "
            f"heatflex makes {abs(extra):.1f} {'fewer' if extra < 0 else 'extra'} starts a day."
            + ("" if market.start_cost else " No bill counts their wear: set market.start_cost.")
        )
        caption = f"Counted {against(savings)}. Positive saves."
        page.chart(_parts(savings), f"Saving, in {ours.currency}", caption)


def _parts(savings: Savings) -> go.Figure:
    parts = {
        "Reserves": savings.reserves,
        "Shifted energy": savings.shifted_energy,
        "Peak charge": savings.peak,
        "Energy used": savings.lost_cop,
        **({"Fuel": savings.fuel} if savings.fuel else {}),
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
    outcomes = {"This run": summary.outcome()}
    caption = ""
    if summary.bills:
        outcomes = {BILL_NAMES[name]: outcome for name, outcome in summary.bills if outcome}
        caption = (
            "The same days on the same plant. The best thermostat is the cheapest fixed setting "
            "found that keeps the band as well as heatflex does."
        )
        if not summary.bills.owners_thermostat:
            caption += " For the owner's thermostat, set thermostat.on_c and thermostat.off_c."
    burns_fuel = any(outcome.fuel_kwh for outcome in outcomes.values())
    columns = [_column(outcome, burns_fuel) for outcome in outcomes.values()]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    page.table(["Bill", *outcomes], [row for row in rows if set(row[1:]) != {"–"}], caption)


def _column(own: Outcome, burns_fuel: bool) -> dict[str, str]:
    violation, deviation_k = own.room_violation_kh_per_day, own.room_mean_deviation_k
    has_rooms = violation is not None
    sums = {
        "Energy": own.energy,
        **({"Fuel": own.fuel} if burns_fuel else {}),
        "Peak charge": own.peak,
        "Wear of starts": own.starts,
        "Penalties": own.penalties,
        **({"Restoring tank and building": own.stored_heat} if has_rooms else {}),
        "Pay for reserves": -own.reserves,
        "Total": own.total,
    }
    return {f"{name}, {own.currency}": money(amount) for name, amount in sums.items()} | {
        "Electricity, kWh": f"{own.electric_kwh:,.0f}",
        "Fuel, kWh": f"{own.fuel_kwh:,.0f}" if burns_fuel else "–",
        "Starts a day": f"{own.starts_per_day:.1f}",
        "Band violation, K·h a day": f"{own.band_violation_kh_per_day:.3f}",
        "Supply too cold, K·h a day": f"{own.supply_shortfall_kh_per_day:.3f}",
        "Rooms outside band, K·h a day": f"{violation:.3f}" if has_rooms else "–",
        "Rooms' mean from set point, K": "–" if deviation_k is None else signed_k(deviation_k),
        "Unserved heat, %": percent(own.unserved_share, 2),
        "On and off, °C": "–" if own.on_c is None else f"{own.on_c:.1f} and {own.off_c:.1f}",
    }
