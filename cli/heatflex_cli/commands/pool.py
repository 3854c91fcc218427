"""`heatflex pool`."""

from __future__ import annotations

import logging
import math
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer
from typer import Argument, Option

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.console import progress
from heatflex_cli.groups import grouped, read_flags, site_and_policy_flags
from heatflex_cli.influx import WriteTo, web_address

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

    from heatflex.pool.file import PoolFile
    from heatflex.pool.simulation.loop import Outage
    from heatflex.pool.simulation.results import PoolSummary
    from heatflex.series import ReadOptions
    from heatflex.simulation.inputs import Inputs
    from heatflex.site import Site

log = logging.getLogger(__name__)


class PoolSettings(NamedTuple):
    pool: PoolFile
    """With the flags laid over its file."""
    common: Site
    """It has the pool's market."""
    plants: dict[str, Site]
    """Those of `--site`, by the name that a pool file gives them."""


def pool_flags(
    pool_file: Annotated[
        Path | None, Argument(metavar="[POOL_FILE]", help="Lists the sites.")
    ] = None,
    margin_share: Annotated[
        float | None,
        Option(help="Share of the reserve kept for lost sites.", show_default="the largest site"),
    ] = None,
    planning_pay: Annotated[
        float | None,
        Option(help="Pay per MW and hour that the sites plan with.", show_default="the market's"),
    ] = None,
    site_files: Annotated[
        list[Path] | None,
        Option(
            "--site",
            help="Site file. For --sites it may be repeated, and the plants are copied in turn.",
            show_default="the reference plant",
        ),
    ] = None,
    timezone: options.Timezone = None,
    policy: options.PolicyName = None,
    product: options.ProductName = None,
    prices: options.Prices = None,
    reserve_prices: options.ReservePrices = None,
    reserve_down_prices: options.ReserveDownPrices = None,
    replay_prices: options.ReplayPrices = False,
) -> PoolSettings:
    from heatflex.pool.file import PoolFile, read_pool_file
    from heatflex.site.file import parse_settings

    listed = read_pool_file(pool_file) if pool_file else PoolFile()
    others = (site_files or [])[1:]
    site_file = site_files[0] if site_files else Path(listed.site) if listed.site else None
    timezone, product = timezone or listed.timezone, product or listed.product or None
    money = prices, reserve_prices, replay_prices, reserve_down_prices
    common = site_and_policy_flags(site_file, timezone, policy, product, *money)
    plants = {"": common} | {
        str(path.resolve()): site_and_policy_flags(path, timezone, policy, product, *money)
        for path in filter(None, others)
    }
    if others and pool_file:
        raise InputError("Give --site once with a pool file, and name each site's own plant there.")
    settled = dict(listed) | {
        "site": str(site_file.resolve()) if site_file else "",
        "product": common.market.product,
        "timezone": common.timezone,
    }
    for flag, key, value in (
        ("--margin-share", "margin_share", margin_share),
        ("--planning-pay", "planning_pay_per_mwh", planning_pay),
    ):
        settled |= {} if value is None else {key: value}
        listed = parse_settings(PoolFile, settled, flag)
    return PoolSettings(listed, common, plants)


@grouped(settings=pool_flags, reading=read_flags)
def pool(
    settings: PoolSettings,
    reading: ReadOptions,
    out: options.Out,
    days: options.Days = 1,
    sites: Annotated[
        int | None, Option(help="Make this many varied sites, in place of a pool file.")
    ] = None,
    demand: Annotated[
        list[Path] | None,
        Option(help="Demand for --sites. May be repeated.", show_default="synthetic"),
    ] = None,
    demand_timezone: Annotated[
        list[str] | None,
        Option(metavar="ZONE", help="The clock of each --demand's building, in their order."),
    ] = None,
    demand_scale: options.DemandScale = 1.0,
    signal: Annotated[Path | None, options.SIGNAL] = None,
    start: Annotated[str, options.START] = "2025-01-20",
    lose: Annotated[
        float, Option(metavar="SHARE", help="Cut off this share of the sites at once.")
    ] = 0.0,
    lose_at: Annotated[
        str | None,
        Option(
            metavar="TIME", help="Local date and time, or random.", show_default="the last noon"
        ),
    ] = None,
    lose_hours: Annotated[float, Option(help="How long they stay cut off.")] = 1.0,
    seed: options.Seed = 0,
    twin: options.TwinFile = None,
    conditions: options.Conditions = None,
    comparisons: Annotated[
        bool, Option(help="Play every site's thermostat too, and not only the uncomfortable ones'.")
    ] = True,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    influx: WriteTo = None,
) -> None:
    """Play many sites as one offer, and write results and a report."""
    from heatflex.pool.file import require_size, write_pool_file
    from heatflex.pool.simulation.inputs import pool_inputs
    from heatflex.pool.simulation.loop import PoolSimulation
    from heatflex.pool.simulation.sites import read_sites, varied_pool
    from heatflex.pool.simulation.telemetry import record_pool, require_free
    from heatflex.report.pool import write_pool_results
    from heatflex.simulation.conditions import parse_conditions
    from heatflex.site_files import share_out

    listed, common, plants = settings
    first, field = options.parse_start(start), parse_conditions(conditions or ())
    if (sites is not None and listed.sites) or (
        sites is None and (demand or demand_scale != 1 or not listed.sites)
    ):
        raise InputError("Give either a pool file, or --sites N with any number of --demand FILE.")
    demands = [*(demand or ()), *(Path(entry.demand) for entry in listed.sites if entry.demand)]
    shared = share_out(common, reading, {"demand": next(iter(demands), None), "signal": signal})
    inputs, notes = pool_inputs(common, signal, first, days, seed, shared)
    outage = _outage(lose, lose_at, lose_hours, inputs, days, seed)
    options.prepare_out(out)
    if sites is not None:
        if not 0 <= demand_scale < math.inf:
            raise InputError(f"--demand-scale {demand_scale:g}: give a factor of 0 or more.")
        require_size(sites, "--sites")
        files = _with_zones(demand or [], demand_timezone or [], common)
        varied = varied_pool(sites, files, common, first, days, seed, reading, demand_scale, plants)
        listed = listed.model_copy(update={"sites": varied.sites, "note": varied.note})
        write_pool_file(listed, out / "varied-pool.toml")
    if (pay := listed.planning_pay_per_mwh) is not None:
        notes.append(
            f"The sites plan with a pay of {pay:g} per MW and hour, and earn the market's."
        )
    if influx is not None:
        address = listed.telemetry.model_copy(update={"url": web_address(influx, "--influx")})
        listed = listed.model_copy(update={"telemetry": address})
        require_free(listed, inputs.day_start(), inputs.day_start(days))
    members = read_sites(listed, common, first, days, twin, seed, reading, plants)
    how = workers, scheduler, listed.steering, field, float(comparisons)
    run = PoolSimulation(common, inputs, members, listed.margin_share, outage, seed, *how)
    with progress(f"Simulating {len(members)} sites") as advance:
        results = run.run(inputs.day_start(days), advance, [*filter(None, [listed.note]), *notes])
    write_pool_results(results, out)
    if influx is not None:
        record_pool(listed, results, out)
    _print_summary(results.summary, out)


def _with_zones(files: list[Path], zones: list[str], common: Site) -> list[tuple[Path, ZoneInfo]]:
    from heatflex.site import change_site

    if zones and len(zones) != len(files):
        raise InputError("Give one --demand-timezone for each --demand, or none.")
    clocks = [change_site(common, {"timezone": zone}, "--demand-timezone").zone for zone in zones]
    return list(zip(files, clocks or [common.zone] * len(files), strict=True))


def _outage(
    share: float, at: str | None, hours: float, inputs: Inputs, days: int, seed: int
) -> Outage | None:
    from heatflex.pool.simulation.loop import Outage, drawn_moment

    if not 0 <= share <= 1 or (at and not share):
        raise InputError(f"--lose {share:g}: give a share above 0 and up to 1, such as 0.1.")
    if not 0 < hours <= 24 * 731:
        raise InputError(f"--lose-hours {hours:g}: give a time above 0, such as 1.")
    if not share:
        return None
    if at == "random":
        at = drawn_moment(inputs.day_start(), inputs.day_start(days), seed).isoformat()
    try:
        moment = datetime.fromisoformat(at or f"{inputs.start + timedelta(days=days - 1)}T12:00")
        moment = moment.replace(tzinfo=moment.tzinfo or inputs.zone).astimezone(timezone.utc)
    except (ValueError, OverflowError):
        raise InputError(
            f"--lose-at {at!r} is no time. Write it as YYYY-MM-DDTHH:MM, or random."
        ) from None
    if not inputs.day_start() <= moment < inputs.day_start(days):
        raise InputError(f"--lose-at {at}: lies outside the run. Change it, --start or --days.")
    return Outage(share, moment, moment + timedelta(hours=hours))


def _print_summary(summary: PoolSummary, out: Path) -> None:
    from heatflex.report.pool import findings

    for line in findings(summary):
        log.warning(line)
    sold = summary.sold_block_share > 0
    figures = {
        "Blocks sold": f"{summary.sold_block_share:.1%} of {summary.blocks}",
        "Mean reserve": f"{summary.mean_sold_kw:.1f} kW sold, "
        f"of {summary.mean_site_offers_kw:.1f} kW that the sites offered",
        "Delivered": f"{summary.delivered_share:.1%}" if sold else "nothing was sold",
        "Score": "none" if summary.product_score is None else f"{summary.product_score:.3f}",
        "Precision": f"{summary.precision:.3f}" if sold else "none",
        "Comfort": f"{summary.comfortable_sites} of {summary.sites} sites within the limits",
        "Earnings": f"{summary.reserve_pay - summary.penalties:.2f} {summary.currency}",
        "Electricity": f"{summary.electric_kwh:.0f} kWh",
        "Starts a day": f"{summary.starts_per_day:.1f}",
    }
    if (plain_kwh := summary.thermostat_electric_kwh) is not None:
        figures["Electricity"] += f", against {plain_kwh:.0f} kWh under their thermostats"
        figures["Starts a day"] += f", {summary.extra_starts_per_day:+.1f} on their thermostats"
    if summary.lost_sites:
        share = summary.lost_block_delivered_share
        outcome = "was not sold" if share is None else f"was delivered to {share:.1%}"
        figures["Loss"] = f"{summary.lost_sites} sites at once; that block {outcome}"
    figures["Report"] = str(out / "report.html")
    print(f"A pool of {summary.sites} simulated sites that sells {summary.product}:")
    print(*(f"  {name:<16}{figure}" for name, figure in figures.items()), *summary.notes, sep="\n")


def register(app: typer.Typer) -> None:
    app.command()(pool)
