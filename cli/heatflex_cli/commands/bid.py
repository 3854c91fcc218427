"""`heatflex bid`."""

from __future__ import annotations

import functools
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.groups import grouped, read_flags, site_and_policy_flags

if TYPE_CHECKING:
    from heatflex.messages import Forecast, Plan
    from heatflex.series import ReadOptions
    from heatflex.site import Site

log = logging.getLogger(__name__)

MAX_INTERVALS = 31 * 96


@functools.wraps(site_and_policy_flags)
def _bid_flags(policy: str | None = None, **flags: Any) -> Site:
    """A forecast file says nothing of its errors, so the default is the robust policy.

    Nor does it say how warm the building is, so the bid counts on the tank alone.
    """
    from heatflex.site import change_site

    changes = {"planner.policy": policy or "affine", "building.heat_loss_kw_per_k": 0.0}
    return change_site(site_and_policy_flags(**flags), changes, "--policy")


@grouped(site=_bid_flags, reading=read_flags)
def bid(
    site: Site,
    reading: ReadOptions,
    forecast: Annotated[Path, typer.Option(help="The heat demand to bid on, up to 31 days.")],
    tank_c: Annotated[float, typer.Option(help="Mean tank temperature at the start.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    twin: options.TwinFile = None,
) -> None:
    """Make one bid over the rows of a forecast. The policy is affine unless --policy is given."""
    from heatflex.market.tariff import read_tariff
    from heatflex.messages import PlantState
    from heatflex.planning import Bidder
    from heatflex.site_files import share_out

    if not 0 <= tank_c <= 120:
        raise InputError(f"--tank-c {tank_c:g}: give a water temperature from 0 to 120 °C.")
    site = site.in_duty(site.cooling.nearest_duty(site.tank, tank_c))
    state = PlantState(tank_c=tank_c, cop=site.heat_pump.cop)
    if twin:
        from heatflex.twin import load_plant

        plant = load_plant(site, twin)
        state = PlantState(tank_c=tank_c, cop=plant.cop, volume_l=plant.volume_l)

    reading = share_out(site, reading, {"forecast": forecast})
    demand = _read_forecast(forecast, site, reading)
    tariff = read_tariff(site, demand.start.astimezone(site.zone).date(), reading)
    demand = tariff.priced(site, demand)
    plan = Bidder(site).bid(demand, state, intervals=len(demand.heat_kw))
    for warning in (*demand.warnings, *plan.warnings):
        log.warning(warning)
    rows = _rows(plan, site)
    if as_json:
        print(json.dumps({"cost": plan.cost, "status": plan.status, "intervals": rows}, indent=2))
    else:
        _print_table(plan, rows)


def _read_forecast(path: Path, site: Site, reading: ReadOptions) -> Forecast:
    from heatflex.intervals import INTERVAL
    from heatflex.messages import Forecast
    from heatflex.series import resample
    from heatflex.site_files import check_demand, read_heat_demand

    table = read_heat_demand(path, site, reading, "forecast")
    check_demand(table["heat_kw"], site, path)
    if table.index[-1] - table.index[0] >= MAX_INTERVALS * INTERVAL:
        raise InputError(f"{path}: spans more than 31 days, the limit of one bid. Shorten it.")
    heat_kw = resample(table, INTERVAL)["heat_kw"]
    if heat_kw.isna().any():
        raise InputError(
            f"{path}: has no demand at {heat_kw.isna().idxmax():%Y-%m-%d %H:%M %Z}. "
            "A bid needs a value for every interval; fill the gap."
        )
    return Forecast(start=heat_kw.index[0].to_pydatetime(), heat_kw=heat_kw.tolist())


def _rows(plan: Plan, site: Site) -> list[dict[str, Any]]:
    from heatflex.intervals import INTERVAL

    skews_kw = plan.skew_kw or [0.0] * len(plan.on)
    return [
        {
            "timestamp": (plan.start + index * INTERVAL).astimezone(site.zone).isoformat(),
            "on": on,
            "base_kw": plan.base_kw[index],
            "reserve_kw": plan.reserve_kw[index],
            "recourse_kw": plan.recourse_kw[index],
            "consume_less_kw": round(plan.reserve_kw[index] - skews_kw[index], 6),
            "consume_more_kw": round(plan.reserve_kw[index] + skews_kw[index], 6),
        }
        for index, on in enumerate(plan.on)
    ]


def _print_table(plan: Plan, rows: list[dict[str, Any]]) -> None:
    powers: tuple[str, ...] = ("base_kw", "reserve_kw", "recourse_kw")
    powers += ("consume_less_kw", "consume_more_kw") if plan.skew_kw else ()
    print(f"{'timestamp':<27}{'on':<4}" + "".join(f"{name:>17}" for name in powers))
    for row in rows:
        figures = "".join(f"{row[name]:>17.2f}" for name in powers)
        print(f"{row['timestamp']:<27}{'yes' if row['on'] else 'no':<4}{figures}")
    print(f"Cost {plan.cost:.2f} ({plan.status})")


def register(app: typer.Typer) -> None:
    app.command()(bid)
