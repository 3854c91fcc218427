"""`heatflex up`."""

from __future__ import annotations

import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.console import progress
from heatflex_cli.groups import grouped, read_flags, site_and_policy_flags
from heatflex_cli.influx import WriteTo, for_a_twin
from heatflex_cli.plants import choose_plant
from heatflex_cli.runs import print_summary

if TYPE_CHECKING:
    from heatflex.series import ReadOptions
    from heatflex.simulation.inputs import Inputs
    from heatflex.site import Site

Speed = Annotated[float, typer.Option("--speed", help="Plant seconds for each real second.")]
Hours = Annotated[
    float | None,
    typer.Option(
        "--hours", help="Plant hours to run.", show_default="until Ctrl-C or the demand ends"
    ),
]

_DEMO_DAYS = 3


@grouped(site=site_and_policy_flags, reading=read_flags)
def up(
    site: Site,
    reading: ReadOptions,
    out: options.Out,
    demand: Annotated[Path | None, options.DEMAND] = None,
    signal: Annotated[Path | None, options.SIGNAL] = None,
    start: Annotated[str | None, options.START] = None,
    demand_scale: options.DemandScale = 1.0,
    speed: Speed = 1.0,
    hours: Hours = None,
    seed: options.Seed = 0,
    twin: options.TwinFile = None,
    influx: WriteTo = None,
    plant: options.PlantName = "builtin",
    condition: options.Conditions = None,
    hot_water: options.HotWaterFile = None,
    grid_limit: options.GridLimits = None,
) -> None:
    """Run the agents on a private VOLTTRON, against the twin over OPC-UA."""
    from heatflex_agents.rehearsal.agent_settings import check_request, run_end

    check_request(speed, hours)  # First, since the rest cannot even be imported on some systems.

    from heatflex.simulation.grid_limits import PlayedLimits
    from heatflex.simulation.hot_water import with_draws, with_logged_draws
    from heatflex.simulation.weather_error import with_weather_error
    from heatflex.site import change_site
    from heatflex.site_files import share_out, split_off, with_price_options
    from heatflex_agents.rehearsal.results import TOO_SHORT, write_run
    from heatflex_agents.rehearsal.run import Order, Run

    reading, for_draws = split_off(reading, "hot-water", hot_water)
    reading = share_out(site, reading, {"demand": demand, "signal": signal})
    site = with_price_options(site, reading)
    inputs = _inputs(site, reading, demand, signal, start, demand_scale, hours)
    choice = choose_plant(site.in_duty(inputs.duty), twin, plant, condition)
    choice.require_duty(site)
    # The run begins before its first midnight, when the dates may still give the other duty.
    undated = site.cooling.model_copy(update={"first_day": "", "last_day": ""})
    site = site.model_copy(update={"cooling": undated})
    inputs = with_draws(with_logged_draws(inputs, site, hot_water, for_draws), site, seed)
    inputs = with_weather_error(inputs, choice.conditions, seed)
    if grid_limit:
        inputs = replace(inputs, grid_limits=PlayedLimits.parse(grid_limit))
        site = change_site(site, {"grid_limit.point": True})
    end = run_end(inputs, hours)
    patched = inputs.check(end)
    site = for_a_twin(site, influx, inputs.day_start(), end)
    order = Order(site, inputs, choice, end, speed, seed, options.prepare_out(out))
    with progress("Plant time") as advance:
        run = Run(order, lambda step: print(step, file=sys.stderr), advance)
        run.decisions.add_warnings(patched)
        trace = run.play()
    if trace is not None or not run.failure:
        results = write_run(order, trace, run.decisions)
        print_summary(results, out) if results else print(TOO_SHORT)
    if run.failure:
        print(run.failure, file=sys.stderr)
        raise typer.Exit(1)


def _inputs(
    site: Site,
    reading: ReadOptions,
    demand: Path | None,
    signal: Path | None,
    start: str | None,
    demand_scale: float,
    hours: float | None,
) -> Inputs:
    from heatflex.simulation.inputs import read_inputs
    from heatflex.simulation.synthetic import synthetic_inputs

    if demand and signal and start:
        first_day = options.parse_start(start)
        return read_inputs(demand, signal, first_day, site, demand_scale, reading)
    if demand or signal or start or demand_scale != 1:
        given = {"--demand": demand, "--signal": signal, "--start": start}
        missing = " and ".join(flag for flag, value in given.items() if not value)
        raise InputError(f"Give {missing} too, or no inputs at all to run on the demo's.")
    return synthetic_inputs(site, max(_DEMO_DAYS, math.ceil((hours or 0) / 24)))


def register(app: typer.Typer) -> None:
    app.command()(up)
