"""`heatflex simulate`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.groups import grouped, read_flags, site_and_policy_flags
from heatflex_cli.influx import WriteTo, for_a_twin
from heatflex_cli.plants import choose_plant
from heatflex_cli.runs import play_and_write

if TYPE_CHECKING:
    from heatflex.series import ReadOptions
    from heatflex.site import Site


@grouped(site=site_and_policy_flags, reading=read_flags)
def simulate(
    site: Site,
    reading: ReadOptions,
    start: Annotated[str, options.START],
    days: options.Days,
    out: options.Out,
    demand: Annotated[Path | None, options.DEMAND] = None,
    signal: options.SignalOrSynthetic = None,
    demand_scale: options.DemandScale = 1.0,
    seed: options.Seed = 0,
    twin: options.TwinFile = None,
    influx: WriteTo = None,
    plant: options.PlantName = "builtin",
    condition: options.Conditions = None,
    hot_water: options.HotWaterFile = None,
    compare: options.Compare = True,
    grid_limit: options.GridLimits = None,
    limit_notice_h: options.LimitNotice = 0.0,
) -> None:
    """Play the controllers on the twin, and write results and a report."""
    from heatflex.simulation.grid_limits import PlayedLimits
    from heatflex.simulation.hot_water import with_logged_draws
    from heatflex.simulation.inputs import read_inputs
    from heatflex.simulation.plants.choice import APARTMENTS
    from heatflex.site_files import split_off

    limits = PlayedLimits.parse(grid_limit or (), limit_notice_h)
    first_day = options.parse_start(start)
    choose = partial(choose_plant, twin=twin, name=plant, conditions=condition, makes_demand=True)
    choice = choose(site)  # Refuses a plant before any file is read.
    if plant == APARTMENTS:
        from heatflex.simulation.apartment_demand import write_apartment_demand

        if demand or demand_scale != 1:
            raise InputError(
                f"--plant {plant} has a demand and weather of its own. Drop --demand and "
                "--demand-scale."
            )
        demand = options.prepare_out(out) / "apartment_demand.csv"
        write_apartment_demand(demand, site, choice.parameters, first_day, days)
    elif demand is None:
        raise InputError("Missing option --demand. Give the building's heat demand.")
    reading, for_draws = split_off(reading, "hot-water", hot_water)
    inputs = read_inputs(demand, signal, first_day, site, demand_scale, reading)
    if site.heat_pump.duty == "reversible":
        site = site.in_duty(inputs.duty)
        choice = choose(site)
    inputs = replace(with_logged_draws(inputs, site, hot_water, for_draws), grid_limits=limits)
    if influx is None:
        play_and_write(site, inputs, days, choice, seed, out, compare=compare)
        return

    from heatflex.telemetry.listener import RecordingListener
    from heatflex.telemetry.simulated import recording

    site = for_a_twin(site, influx, inputs.day_start(), inputs.day_start(days))
    with recording(site, out, inputs.tariff) as recorder:
        play_and_write(
            site, inputs, days, choice, seed, out, RecordingListener(recorder, inputs), compare
        )


def register(app: typer.Typer) -> None:
    app.command()(simulate)
