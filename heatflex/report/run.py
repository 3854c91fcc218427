"""The report of a run, simulated or live."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from heatflex.accounting.failures import COLD_UNSERVED_SHARE
from heatflex.accounting.results import Results, Summary
from heatflex.intervals import INTERVAL, INTERVAL_S, SAMPLE_S
from heatflex.market.product import Product, product_of
from heatflex.report.backup_and_limit import backup_and_limit_figures
from heatflex.report.page import Cell, Page, Tone, percent, period
from heatflex.report.rooms import add_room_headlines
from heatflex.report.run_charts import add_tracking_charts, add_whole_run_charts
from heatflex.report.run_money import add_money, against, money
from heatflex.report.score_levels import ScoreLevels

_TOLERABLE_VIOLATION_KH_PER_DAY = 1.0
_RELIABLE_DELIVERED_SHARE = 0.9
_HOURS_PER_INTERVAL = INTERVAL_S / 3600


def write_run_report(results: Results, path: Path) -> None:
    site, summary, index = results.site, results.summary, results.intervals.index
    made_up = "Synthetic signal" if summary.has_stand_in_signal else "Synthetic inputs"
    labels = [made_up] if summary.synthetic else []
    if any("plant is simulated" in note for note in summary.notes):
        labels.append("Simulated plant")
    when = period(index[0], index[-1] + INTERVAL)
    page = Page("Run report", f"Site {site.id} · {when} · policy {summary.policy}", labels)

    if summary.failures:
        word = "Too cold" if summary.cold_building else "No reserve"
        page.verdict(word, summary.failures, "bad" if summary.cold_building else "warn")
    _add_headlines(page, summary, product_of(site))
    page.warnings(
        text if count == 1 else f"{text} ({count} times)"
        for text, count in summary.warnings.items()
    )
    page.notes(_notes(results))
    add_whole_run_charts(page, results)
    add_tracking_charts(page, results)
    add_money(page, results)
    _add_totals(page, results)
    _add_days(page, results)
    page.write(path, summary.duty)


def _add_headlines(page: Page, summary: Summary, product: Product) -> None:
    page.headline("Flexible share", percent(summary.flexible_share), "%", "of the electricity")
    if summary.offered_kwh:
        detail = "of the reserve offered"
        tone: Tone = "plain" if summary.delivered_share >= _RELIABLE_DELIVERED_SHARE else "warn"
        page.headline("Delivered", percent(summary.delivered_share), "%", detail, tone)
    else:
        page.headline("Delivered", "–", detail="none was offered")
    if summary.product_score is not None:
        levels = ScoreLevels(product.qualifying_score, product.staying_score)
        detail = f"{product.scoring}; {levels.qualifying:.2f} qualifies"
        score = summary.product_score
        page.headline("Score", f"{score:.2f}", "", detail, levels.tone(score))
    elif product.is_scored:
        page.headline("Score", "–", detail="no hour was scored")

    unserved, violation = summary.unserved_share, summary.band_violation_kh_per_day
    tone = "bad" if unserved >= COLD_UNSERVED_SHARE else "plain"
    page.headline("Unserved heat", percent(unserved, 2), "%", "of the demand", tone)
    tone = "warn" if violation >= _TOLERABLE_VIOLATION_KH_PER_DAY else "plain"
    page.headline("Band violation", f"{violation:.2f}", "K·h", "a day", tone)
    if summary.lowest_supply_c is not None:
        shortfall = summary.supply_shortfall_kh_per_day
        tone = "warn" if shortfall >= _TOLERABLE_VIOLATION_KH_PER_DAY else "plain"
        detail = f"a day; {summary.lowest_supply_c:.1f} °C at the lowest"
        if summary.duty == "cooling":
            detail = f"a day; {summary.lowest_supply_c:.1f} to {summary.highest_supply_c:.1f} °C"
        page.headline("Supply too cold", f"{shortfall:.2f}", "K·h", detail, tone)
    add_room_headlines(page, summary)
    detail = "a day"
    if summary.savings and summary.savings.extra_starts_per_day is not None:
        detail += f"; {summary.savings.extra_starts_per_day:+.1f} against the thermostat"
    page.headline("Starts", f"{summary.starts_per_day:.1f}", "", detail)
    detail = f"{summary.heat_kwh:,.0f} kWh of heat"
    page.headline("Electricity", f"{summary.electric_kwh:,.0f}", "kWh", detail)
    if summary.fuel_kwh:
        detail = f"{summary.backup_kwh:,.0f} kWh of heat from the boiler"
        page.headline("Fuel", f"{summary.fuel_kwh:,.0f}", "kWh", detail)
    if summary.savings and not summary.cold_building:
        tone = "plain" if summary.savings.total >= 0 else "warn"
        saved = money(summary.savings.total)
        page.headline("Saving", saved, summary.bill.currency, against(summary.savings), tone)


def _notes(results: Results) -> list[str]:
    notes = list(results.summary.notes)
    if results.summary.synthetic and not results.summary.has_stand_in_signal:
        notes.insert(0, "Demand, weather and signal are synthetic: they describe no real building.")
    index = results.intervals.index
    if (index.tz_localize(None) - index.tz_convert(None)).nunique() > 1:
        notes.append(
            "The clock changes during this run. The charts bridge a skipped hour, "
            "and fit both passes of a repeated hour into one."
        )
    return notes


def _add_totals(page: Page, results: Results) -> None:
    summary, heat_pump = results.summary, results.site.heat_pump

    def shortest(length_s: float | None, least_s: float) -> Cell:
        if length_s is None:
            return Cell("–")
        too_short = length_s < least_s - SAMPLE_S
        text = f"{length_s / 60:,.0f} min (at least {least_s / 60:.0f})"
        return Cell(text, "bad" if too_short else "plain")

    heater_kwh = (summary.backup_kwh or 0.0) * results.site.backup.electric_per_heat
    compressor_kwh = summary.electric_kwh - heater_kwh
    cop = f"{summary.heat_kwh / compressor_kwh:.2f}" if compressor_kwh > 1e-6 else "–"
    hot_water = []
    if summary.hot_water_kwh is not None:
        hot_water.append(["Hot water drawn", f"{summary.hot_water_kwh:,.1f} kWh"])
        hot_water.append(["Coldest hot water", f"{summary.lowest_hot_water_c:.1f} °C"])
    wear = ["Compressor travel", f"{summary.travel_pct_per_day:,.0f} % a day"]
    if hours := summary.compressor_hours:
        wear = ["Running hours, by compressor", " / ".join(f"{own:,.1f}" for own in hours)]
    page.heading("Totals")
    page.table(
        ["Figure", "Value"],
        [
            ["Heat demanded", f"{summary.demand_kwh:,.1f} kWh"],
            ["Heat served", f"{summary.served_kwh:,.1f} kWh"],
            ["Heat lost from the tank", f"{summary.lost_kwh:,.1f} kWh"],
            *hot_water,
            *backup_and_limit_figures(results).items(),
            ["Mean COP", cop],
            ["Reserve delivered", f"{summary.delivered_kwh:,.1f} kW·h"],
            ["Reserve withdrawn", f"{summary.withdrawn_kwh:,.1f} kW·h"],
            ["Net cost, in the planner's units", f"{summary.net_cost:,.1f}"],
            wear,
            ["Shortest run", shortest(summary.shortest_run_s, heat_pump.min_on_s)],
            ["Shortest pause", shortest(summary.shortest_pause_s, heat_pump.min_off_s)],
            [
                "Fallback plans",
                Cell(str(summary.fallback_plans), "warn" if summary.fallback_plans else "plain"),
            ],
        ],
    )


def _add_days(page: Page, results: Results) -> None:
    intervals, scores = results.intervals, results.scores
    by_day = intervals.groupby(intervals.index.date)
    if len(by_day) < 2:
        return
    days = by_day.sum() * _HOURS_PER_INTERVAL
    weights = scores["reserve_kw"].groupby(scores.index.date).sum()
    product = product_of(results.site)
    hourly = scores[product.scoring] if product.is_scored else float("nan")
    weighted = (hourly * scores["reserve_kw"]).groupby(scores.index.date).sum(min_count=1)
    days = days.assign(
        score=weighted / weights, low_c=by_day["tank_c"].min(), high_c=by_day["tank_c"].max()
    )
    page.heading("Day by day")
    page.table(
        [
            *("Day", "Demand, kWh", "Unserved, kWh", "Electricity, kWh", "Offered, kW·h"),
            *("Delivered, kW·h", "Score", "Tank, °C"),
        ],
        (
            [
                f"{day.Index}".replace("-", "\N{NON-BREAKING HYPHEN}"),
                f"{day.demand_kw:,.0f}",
                f"{max(0.0, day.asked_kw - day.served_kw):,.1f}",
                f"{day.electric_kw:,.0f}",
                f"{day.offered_kw:,.1f}",
                f"{day.delivered_kw:,.1f}",
                "–" if pd.isna(day.score) else f"{day.score:.2f}",
                f"{day.low_c:.1f} to {day.high_c:.1f}",
            ]
            for day in days.itertuples()
        ),
    )
