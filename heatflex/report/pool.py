"""The files and the report of a pool's run."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from heatflex.accounting import comfort
from heatflex.intervals import INTERVAL
from heatflex.pool.simulation.results import PoolResults, PoolSummary
from heatflex.report.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    clock,
    edges,
    line,
    steps,
    time_chart,
)
from heatflex.report.page import Cell, Page, percent, period
from heatflex.report.result_files import write_table

LIMITS = (
    f"{comfort.LIMITS.band_violation_kh_per_day:g} K·h a day outside the band of tank or rooms, "
    f"{comfort.LIMITS.supply_shortfall_kh_per_day:g} K·h a day of supply below it, "
    f"and {100 * comfort.LIMITS.unserved_share:g} % of the heat unserved"
)
_RELIABLE_SHARE = 0.9
_TRACKED_SAMPLES = 14 * 8640
_LISTED_SITES = 250


def write_pool_results(results: PoolResults, folder: Path) -> None:
    for name in ("intervals", "blocks", "tracking", "scores"):
        write_table(getattr(results, name), folder / f"{name}.csv")
    results.sites.round(6).to_csv(folder / "sites.csv", lineterminator="\n")
    summary = results.summary.model_dump_json(indent=2) + "\n"
    (folder / "summary.json").write_text(summary, encoding="utf-8")
    _page(results).write(folder / "report.html")


def findings(summary: PoolSummary) -> list[str]:
    """What went wrong, the pool's own troubles first."""
    lines = []
    if unpaid := summary.unsold_at_a_loss_share:
        lines.append(
            f"{unpaid:.0%} of the blocks were not offered, since they would have cost the sites "
            "more than they pay. To sell them anyway, set sell_at_a_loss = true in the pool file."
        )
    elif not summary.sold_block_share:
        lines.append(
            f"Nothing was sold: after the margin, the sites never reach the minimum of "
            f"{summary.product} for a whole block. Add sites, or choose another product."
        )
    if summary.delivered_share < _RELIABLE_SHARE * (summary.held_share or 0.0):
        lines.append(
            f"The sites held {summary.held_share:.0%} of the reserve sold, but their meters "
            f"together delivered {summary.delivered_share:.0%}. In a small pool, one site's "
            "unannounced start or defrost is more than the others can make up for."
        )
    if cold := summary.sites - summary.comfortable_sites:
        lines.append(f"{cold} of {summary.sites} sites are outside the comfort limits of {LIMITS}.")
    said = summary.warnings.items()
    return lines + [f"{count} of {summary.sites} sites: {text}" for text, count in said]


def _page(results: PoolResults) -> Page:
    summary, index = results.summary, results.intervals.index
    labels = ["Simulated plants", *(["Synthetic inputs"] if summary.synthetic else [])]
    title = f"A pool of {summary.sites} sites selling {summary.product}"
    page = Page(title, period(index[0], index[-1] + INTERVAL), labels)
    _headlines(page, summary)
    page.warnings(findings(summary))
    _charts(page, results)
    page.heading("Sites")
    _site_table(page, results.sites, summary.currency)
    page.notes(summary.notes)
    return page


def _headlines(page: Page, summary: PoolSummary) -> None:
    page.headline("Blocks sold", percent(summary.sold_block_share), "%", f"of {summary.blocks}")
    offered = f"the sites offered {summary.mean_site_offers_kw:.1f} kW"
    page.headline("Mean reserve", f"{summary.mean_sold_kw:.1f}", "kW", offered)
    if summary.sold_block_share:
        held = f"{percent(summary.held_share or 0.0)} % was held"
        page.headline("Delivered", percent(summary.delivered_share), "%", held)
    if summary.product_score is not None:
        page.headline("Score", f"{summary.product_score:.2f}", detail="on the meters of all sites")
    page.headline(
        "Within comfort limits",
        str(summary.comfortable_sites),
        f"of {summary.sites}",
        f"worst: {summary.band_violation_kh_per_day:.2f} K·h a day",
        "good" if summary.comfortable_sites == summary.sites else "bad",
    )
    earned = f"{summary.reserve_pay - summary.penalties:.2f}"
    page.headline("Earnings", earned, summary.currency, "for reserves, after penalties")
    if (share := summary.lost_block_delivered_share) is not None:
        lost = f"of the block in which {summary.lost_sites} sites were lost"
        page.headline("Delivered in a loss", percent(share), "%", lost)


def _charts(page: Page, results: PoolResults) -> None:
    intervals, x = results.intervals, edges(results.intervals.index)
    reserve = time_chart("kW", 300)
    for name, column, colour in (
        ("Sites' offers", "site_offers_kw", GREY),
        ("Less the margin", "firm_kw", ORANGE),
        ("Held", "held_kw", GREEN),
        ("Sold", "offered_kw", BLUE),
    ):
        reserve.add_trace(steps(name, x, intervals[column], colour))
    caption = "The pool sells what lasts through a block after the margin, in the product's steps."
    page.chart(reserve, "Reserve", caption, link="time")

    holding = time_chart("Sites", 180)
    holding.add_trace(steps("Holding a reserve", x, intervals["holding_sites"], GREEN))
    page.chart(holding, "Sites taking turns", link="time")

    tracking = results.tracking.iloc[:_TRACKED_SAMPLES]
    response, times = time_chart("kW"), clock(tracking.index)
    response.add_trace(line("Request", times, tracking["signal"] * tracking["reserve_kw"], INK, 1))
    response.add_trace(
        line("Response", times, tracking["electric_kw"] - tracking["base_kw"], BLUE, 1)
    )
    caption = "The metered power of all sites, less the baseline that the pool declared."
    if len(tracking) < len(results.tracking):
        caption += " The first two weeks; tracking.csv has all."
    page.chart(response, "Following the signal", caption, link="time")


def _site_table(page: Page, sites: pd.DataFrame, currency: str) -> None:
    listed = sites.sort_values(
        ["comfortable", "band_violation_kh_per_day"], ascending=[True, False], kind="stable"
    ).head(_LISTED_SITES)
    rows: list[list[str | Cell]] = [
        [
            f"{site.Index}{' (lost)' if site.lost else ''}",
            Cell(f"{site.band_violation_kh_per_day:.3f}", "plain" if site.comfortable else "bad"),
            f"{site.thermostat_band_violation_kh_per_day:.3f}".replace("nan", "not played"),
            percent(site.unserved_share, 2),
            f"{site.starts_per_day:.1f}",
            f"{site.delivered_kwh:.1f}",
            f"{site.reserve_pay - site.penalty:.2f}",
        ]
        for site in listed.itertuples()
    ]
    header = ["Site", "Outside band, K·h a day", "The thermostat's", "Unserved, %", "Starts a day"]
    caption = f"Least comfortable first; sites.csv has all. The limits are {LIMITS}."
    page.table([*header, "Delivered, kW·h", f"Earnings, {currency}"], rows, caption)
