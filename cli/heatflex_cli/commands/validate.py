"""`heatflex validate`."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.console import progress
from heatflex_cli.groups import grouped, read_flags
from heatflex_cli.influx import ReadFrom, history_or_files
from heatflex_cli.options import Scheduler, Workers
from heatflex_cli.plants import choose_plant

if TYPE_CHECKING:
    from heatflex.series import ReadOptions
    from heatflex.site import Site
    from heatflex.workflows.validate.verdict import Verdict

log = logging.getLogger(__name__)

REJECTED = 1


def settings_flags(
    candidate: Annotated[Path | None, Option(help="The whole site file as it would be.")] = None,
    change: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="A key to change. May be repeated.")
    ] = None,
    site_file: options.SiteFile = None,
    timezone: options.Timezone = None,
) -> tuple[Site, Site]:
    """The current settings and the candidate."""
    from heatflex.site import load_site
    from heatflex.site.file import read_toml
    from heatflex.workflows.validate.candidate import changed_site

    if bool(candidate) == bool(change):
        raise InputError("Give either --candidate FILE or --change KEY=VALUE.")
    site = load_site(site_file, timezone)
    if change:
        return site, changed_site(site, change)
    proposed = load_site(candidate, timezone)
    # Without --site the policy is the newest, while a file that is silent means the paper's.
    # That difference is no change that the candidate's author asked for.
    if site_file is None and candidate and "policy" not in read_toml(candidate).get("planner", {}):
        site = changed_site(site, [f"planner.policy={proposed.planner.policy}"])
    return site, proposed


@grouped(settings=settings_flags, reading=read_flags)
def validate(
    settings: tuple[Site, Site],
    reading: ReadOptions,
    start: Annotated[str, options.START],
    days: options.Days,
    out: options.Out,
    demand: Annotated[Path | None, options.DEMAND] = None,
    signal: options.SignalOrSynthetic = None,
    influx: ReadFrom = None,
    demand_scale: options.DemandScale = 1.0,
    twin: options.TwinFile = None,
    draws: Annotated[
        int, Option(min=1, max=1000, help="Plants to draw from the twin's uncertainty.")
    ] = 5,
    seed: Annotated[int, Option(min=0, help="Seed of the draws and the sensor noise.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    plant: options.PlantName = "builtin",
    condition: options.Conditions = None,
    hot_water: options.HotWaterFile = None,
) -> None:
    """Try a change of settings on the twin. Exits with 0 to accept it, and 1 to reject it."""
    from heatflex.report.validation_files import write_validation
    from heatflex.simulation.hot_water import with_logged_draws
    from heatflex.simulation.inputs import read_inputs
    from heatflex.site_files import split_off
    from heatflex.workflows.validate import gate
    from heatflex.workflows.validate.trial import plan_trial

    reading, for_draws = split_off(reading, "hot-water", hot_water)
    site, candidate = settings
    first_day = options.parse_start(start)
    files = {"demand": demand} | ({"signal": signal} if signal else {})
    if history := history_or_files(site, influx, **files):
        inputs = history.inputs(first_day, days, demand_scale)
    else:
        assert demand
        inputs = read_inputs(demand, signal, first_day, site, demand_scale, reading)
    inputs = with_logged_draws(inputs, site, hot_water, for_draws)
    conditions = choose_plant(site.in_duty(inputs.duty), twin, plant, condition).conditions
    trial = plan_trial(site, inputs, inputs.day_start(days), draws, seed, twin, plant, conditions)
    options.prepare_out(out)
    with progress("Validating") as advance:
        validation = gate.validate(trial, candidate, workers, scheduler, advance)
    write_validation(validation, out)
    _print_verdict(validation.verdict, out)
    if not validation.verdict.accepted:
        raise typer.Exit(REJECTED)


def _print_verdict(verdict: Verdict, out: Path) -> None:
    for warning in verdict.warnings:
        log.warning(warning)
    scenarios = f"{len(verdict.scenarios)} scenarios on the simulated plant"
    if verdict.accepted:
        print(f"Accepted: in {scenarios}, no figure got worse by more than its limit.")
    else:
        print(f"Rejected, after {scenarios}:")
    for reason in verdict.reasons:
        print(f"  {reason}")
    print(f"Verdict: {out / 'verdict.json'}\nReport:  {out / 'report.html'}")


def register(app: typer.Typer) -> None:
    app.command()(validate)
