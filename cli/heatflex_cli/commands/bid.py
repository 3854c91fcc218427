"""`heatflex bid`."""

from __future__ import annotations

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.groups import grouped, read_flags, site_flags

if TYPE_CHECKING:
    from heatflex.messages import Forecast, Plan
    from heatflex.series import ReadOptions
    from heatflex.site import Site

log = logging.getLogger(__name__)

MAX_INTERVALS = 31 * 96


@grouped(site=site_flags, reading=read_flags)
def bid(
    site: Site,
    reading: ReadOptions,
    forecast: Annotated[Path, typer.Option(help="The heat demand to bid on, up to 31 days.")],
    tank_c: Annotated[float, typer.Option(help="Mean tank temperature at the start.")],
    policy: Annotated[str, typer.Option(help="How to bid.")] = "affine",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    twin: options.TwinFile = None,
) -> None:
    """Make one bid over the rows of a forecast."""
    from heatflex.messages import PlantState
    from heatflex.planning import Bidder
    from heatflex.site import change_site

    if not 0 <= tank_c <= 120:
        raise InputError(f"--tank-c {tank_c:g}: give a water temperature from 0 to 120 °C.")
    site = change_site(site, {"planner.policy": policy}, "--policy")
    state = PlantState(tank_c=tank_c, cop=site.heat_pump.cop)
    if twin:
        from heatflex.twin import load_plant

        plant = load_plant(site, twin)
        state = PlantState(tank_c=tank_c, cop=plant.cop, volume_l=plant.volume_l)

    demand = _read_forecast(forecast, site, reading)
    plan = Bidder(site).bid(demand, state, intervals=len(demand.heat_kw))
    for warning in plan.warnings:
        log.warning(warning)
    rows = _rows(plan, site)
    if as_json:
        print(json.dumps({"cost": plan.cost, "status": plan.status, "intervals": rows}, indent=2))
    else:
        _print_table(plan, rows)


def _read_forecast(path: Path, site: Site, reading: ReadOptions) -> Forecast:
    from heatflex.intervals import INTERVAL
    from heatflex.messages import Forecast
    from heatflex.series import read_demand, resample

    table = read_demand(path, site.zone, reading)
    if table.index[-1] - table.index[0] >= MAX_INTERVALS * INTERVAL:
        raise InputError(f"{path}: spans more than 31 days, the limit of one bid. Shorten it.")
    heat_kw = resample(table, INTERVAL)["heat_kw"]
    if heat_kw.isna().any():
        raise InputError(
            f"{path}: has no heat demand at {heat_kw.isna().idxmax():%Y-%m-%d %H:%M %Z}. "
            "A bid needs a value for every interval; fill the gap."
        )
    return Forecast(start=heat_kw.index[0].to_pydatetime(), heat_kw=heat_kw.tolist())


def _rows(plan: Plan, site: Site) -> list[dict[str, Any]]:
    from heatflex.intervals import INTERVAL

    return [
        {
            "timestamp": (plan.start + index * INTERVAL).astimezone(site.zone).isoformat(),
            "on": on,
            "base_kw": plan.base_kw[index],
            "reserve_kw": plan.reserve_kw[index],
            "recourse_kw": plan.recourse_kw[index],
        }
        for index, on in enumerate(plan.on)
    ]


def _print_table(plan: Plan, rows: list[dict[str, Any]]) -> None:
    powers = ("base_kw", "reserve_kw", "recourse_kw")
    print(f"{'timestamp':<27}{'on':<4}" + "".join(f"{name:>13}" for name in powers))
    for row in rows:
        figures = "".join(f"{row[name]:>13.2f}" for name in powers)
        print(f"{row['timestamp']:<27}{'yes' if row['on'] else 'no':<4}{figures}")
    print(f"Cost {plan.cost:.2f} ({plan.status})")


def register(app: typer.Typer) -> None:
    app.command()(bid)
