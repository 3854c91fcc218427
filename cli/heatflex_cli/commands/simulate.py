"""`heatflex simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatflex_cli import options
from heatflex_cli.console import progress
from heatflex_cli.groups import grouped, read_flags, site_and_policy_flags
from heatflex_cli.influx import WriteTo, for_a_twin
from heatflex_cli.runs import play_and_write, print_summary

if TYPE_CHECKING:
    from heatflex.series import ReadOptions
    from heatflex.site import Site
    from heatflex.study.inputs import Inputs


@grouped(site=site_and_policy_flags, reading=read_flags)
def simulate(
    site: Site,
    reading: ReadOptions,
    demand: Annotated[Path, options.DEMAND],
    signal: Annotated[Path, options.SIGNAL],
    start: Annotated[str, options.START],
    days: options.Days,
    out: options.Out,
    demand_scale: options.DemandScale = 1.0,
    seed: options.Seed = 0,
    twin: options.TwinFile = None,
    influx: WriteTo = None,
) -> None:
    """Play the controllers on the twin, and write results and a report."""
    from heatflex.study.inputs import read_inputs

    first_day = options.parse_start(start)
    inputs = read_inputs(demand, signal, first_day, site.zone, demand_scale, reading)
    if influx is None:
        play_and_write(site, inputs, days, twin, seed, out)
    else:
        site = for_a_twin(site, influx, inputs.day_start(), inputs.day_start(days))
        _play_and_record(site, inputs, days, twin, seed, out)


def _play_and_record(
    site: Site, inputs: Inputs, days: int, twin: Path | None, seed: int, out: Path
) -> None:
    from heatflex.study.output import write_results
    from heatflex.study.simulation import Simulation
    from heatflex.telemetry.simulated import record, recording
    from heatflex.twin import load_plant

    simulation = Simulation(site, inputs, load_plant(site, twin), seed)
    options.prepare_out(out)
    with recording(site, out) as recorder:
        record(simulation, recorder)
        with progress("Simulating") as advance:
            results = simulation.run(inputs.day_start(days), advance)
        write_results(results, out)
    print_summary(results, out)


def register(app: typer.Typer) -> None:
    app.command()(simulate)
