"""`heatflex backtest`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.console import progress
from heatflex_cli.groups import grouped, site_flags
from heatflex_cli.influx import ReadFrom, history_or_files
from heatflex_cli.reading import read_flags

if TYPE_CHECKING:
    from heatflex.series import ReadOptions
    from heatflex.site import Site
    from heatflex.workflows.backtest import Backtest

ALWAYS_COMPARED = ("lightgbm", "yesterday")

ModelName = Annotated[
    str | None,
    typer.Option("--model", help="lightgbm, ann or yesterday.", show_default="the site's"),
]
Compare = Annotated[
    list[str] | None,
    typer.Option(
        "--compare", metavar="MODEL", help="ann, to show it beside lightgbm and yesterday."
    ),
]


@grouped(site=site_flags, reading=read_flags)
def backtest(
    site: Site,
    reading: ReadOptions,
    start: Annotated[str, options.START],
    days: options.Days,
    out: options.Out,
    demand: Annotated[Path | None, options.DEMAND] = None,
    influx: ReadFrom = None,
    model: ModelName = None,
    compare: Compare = None,
    demand_scale: options.DemandScale = 1.0,
    twin: options.TwinFile = None,
) -> None:
    """Make each midnight's demand forecast from what was known then, and score it."""
    from heatflex.site import change_site
    from heatflex.site_files import duty_of, read_heat_demand, require_roles
    from heatflex.workflows import backtest as study

    first_day = options.parse_start(start)
    if not 0 <= demand_scale < math.inf:
        raise InputError(f"--demand-scale {demand_scale}: give a factor of 0 or more.")
    if model:
        site = change_site(site, {"forecast.model": model}, "--model")
    if twin:
        from heatflex.twin import load_plant

        load_plant(site, twin)  # No forecast depends on it, but a wrong path should not pass.
    if history := history_or_files(site, influx, demand=demand):
        duty = history.duty(first_day)
        table, source = history.demand(first_day, days), history.source
    else:
        assert demand
        require_roles(reading, ["demand"])
        duty = duty_of(demand, site, reading, first_day)
        table, source = read_heat_demand(demand, site, reading, duty=duty), str(demand)
    site = site.in_duty(duty)
    table = table.assign(heat_kw=table["heat_kw"] * demand_scale)
    options.prepare_out(out)
    others = [*(compare or ()), *ALWAYS_COMPARED]
    with progress("Forecasting") as advance:
        result = study.backtest(site, table, first_day, days, others, source, advance)
    _write(result, out)


def _write(result: Backtest, out: Path) -> None:
    from heatflex.report.backtest import write_backtest_report
    from heatflex.report.result_files import write_table

    summary = result.summary
    write_table(result.forecasts[summary.model], out / "forecasts.csv")
    (out / "summary.json").write_text(summary.model_dump_json(indent=2) + "\n", encoding="utf-8")
    write_backtest_report(result, out / "report.html")
    print(f"{'Model':<12}{'RMSE, kW':>10}{'CV(RMSE)':>10}{'In 90 % interval':>18}")
    for name, accuracy in summary.models.items():
        relative = "-" if accuracy.cv_rmse is None else f"{accuracy.cv_rmse:.1%}"
        print(f"{name:<12}{accuracy.rmse_kw:>10.2f}{relative:>10}{accuracy.coverage:>18.1%}")
    print(*summary.notes, f"Report: {out / 'report.html'}", sep="\n")


def register(app: typer.Typer) -> None:
    app.command()(backtest)
