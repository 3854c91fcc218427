"""`heatflex demo`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from heatflex_cli import options
from heatflex_cli.groups import grouped, site_and_policy_flags
from heatflex_cli.plants import choose_plant
from heatflex_cli.runs import play_and_write

if TYPE_CHECKING:
    from heatflex.site import Site


@grouped(site=site_and_policy_flags)
def demo(
    site: Site,
    out: options.Out = Path("out/demo"),
    days: options.Days = 3,
    seed: options.Seed = 0,
    twin: options.TwinFile = None,
    compare: options.Compare = True,
) -> None:
    """Simulate a few days on synthetic demand and a synthetic signal.

    It also writes synthetic-demand.csv, with six weeks of history, for trying other commands.
    """
    from heatflex.report.result_files import write_table
    from heatflex.simulation.synthetic import synthetic_inputs

    inputs = synthetic_inputs(site, days)
    site = site.in_duty(inputs.duty)
    play_and_write(site, inputs, days, choose_plant(site, twin), seed, out, compare=compare)
    write_table(inputs.demand_as_filed, out / "synthetic-demand.csv")


def register(app: typer.Typer) -> None:
    app.command()(demo)
