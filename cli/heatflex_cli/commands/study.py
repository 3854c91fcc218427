"""`heatflex study`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatflex_cli import options
from heatflex_cli.console import progress
from heatflex_cli.groups import grouped, read_flags, site_flags

if TYPE_CHECKING:
    import pandas as pd

    from heatflex.series import ReadOptions
    from heatflex.site import Site

_BOUND = (
    "The omniscient bid knows errors and signal in advance. It plans on the paper's linear model "
    "with half-hour blocks, so it bounds that model and is a close guide for the simulated plant."
)


@grouped(site=site_flags, reading=read_flags)
def study(
    site: Site,
    reading: ReadOptions,
    out: options.Out = Path("out/study"),
    draws: Annotated[
        int, typer.Option(min=1, max=100_000, help="Omniscient bids for each demand.")
    ] = 10,
    days: Annotated[int, typer.Option(min=1, max=14, help="Days to play in closed loop.")] = 1,
    signal: Annotated[Path | None, options.SIGNAL] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seed of all draws.")] = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    twin: options.TwinFile = None,
) -> None:
    """Repeat the paper's numerical studies for 5 to 50 kW, and play all policies out."""
    import numpy as np

    from heatflex.market.product import product_of
    from heatflex.simulation.synthetic_signal import synthetic_signal
    from heatflex.site import change_site
    from heatflex.site.market import Market
    from heatflex.site_files import read_signal_days, require_roles
    from heatflex.twin import load_plant
    from heatflex.workflows.paper.experiments import Setup, run_experiments

    # The studies are of the paper's market, whatever the site sells.
    site = change_site(site, {"market": Market().model_dump()})
    if signal:
        require_roles(reading, ["signal"])
        signal_days = product_of(site).inside_signal(read_signal_days(signal, site, reading, None))
    else:
        signal_days = synthetic_signal(np.random.default_rng(seed), days=3)
    setup = Setup(site, load_plant(site, twin), signal_days, draws, days, seed)
    options.prepare_out(out)
    with progress("Studying") as advance:
        table = run_experiments(setup, workers, scheduler, advance)
    notes = [
        f"The signal is {'the one given' if signal else 'synthetic'}. "
        "Each demand is constant, with errors drawn evenly from the planner's set.",
        f"Draws for each demand: {draws}. Days in closed loop on the simulated plant: {days}.",
        _BOUND,
    ]
    _write(site, table, notes, out)


def _write(site: Site, table: pd.DataFrame, notes: list[str], out: Path) -> None:
    from heatflex.report.study import headline_table, write_study_report
    from heatflex.workflows.paper.claims import judge_claims

    claims = judge_claims(table, site.reserve.max_kw)
    table.round(5).to_csv(out / "results.csv", index=False)
    summary = {"format_version": 1, "notes": notes, "claims": [c._asdict() for c in claims]}
    (out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    write_study_report(table, claims, notes, out / "report.html")

    print("Flexible share in closed loop:")
    header, rows = headline_table(table)
    for row in (header, *rows):
        print("".join(f"{cell:>12}" for cell in row))
    for claim in claims:
        print(f"{'holds' if claim.holds else 'FAILS'}: {claim.claim}")
    print(f"Report: {out / 'report.html'}")


def register(app: typer.Typer) -> None:
    app.command()(study)
