"""`heatflex assess`."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.console import progress
from heatflex_cli.groups import grouped, read_flags, site_and_policy_flags

if TYPE_CHECKING:
    from heatflex.series import ReadOptions
    from heatflex.site import Site
    from heatflex.workflows.assess import Assessment

log = logging.getLogger(__name__)

_TODAYS_PRODUCTS = ("pjm", "fcr", "afrr", "fcr-n")
_TANK_FACTORS = (0.5, 1, 2)


def _nameplate(text: str) -> Any:
    return Option(help=text, show_default="the site's", rich_help_panel="Nameplate")


def plant_flags(
    product: Annotated[
        list[str] | None,
        Option(
            help="paper, pjm, fcr, afrr, fcr-n, fcr-d-up, fcr-d-down, or a file. May be repeated.",
            show_default="pjm, fcr, afrr, fcr-n",
        ),
    ] = None,
    cop: Annotated[float | None, _nameplate("COP at mid power.")] = None,
    min_kw: Annotated[float | None, _nameplate("Lowest electric power while it runs.")] = None,
    max_kw: Annotated[float | None, _nameplate("Highest electric power.")] = None,
    site_file: options.SiteFile = None,
    timezone: options.Timezone = None,
    policy: options.PolicyName = None,
    prices: options.Prices = None,
    reserve_prices: options.ReservePrices = None,
    reserve_down_prices: options.ReserveDownPrices = None,
    replay_prices: options.ReplayPrices = False,
) -> tuple[Site, list[str]]:
    """The site, and the products to try."""
    from heatflex.workflows.assess_cases import with_nameplate

    def selling(name: str | None) -> Site:
        market = name, prices, reserve_prices, replay_prices, reserve_down_prices
        return site_and_policy_flags(site_file, timezone, policy, *market)

    names = [selling(name).market.product for name in product or _TODAYS_PRODUCTS]
    if reserve_prices and len(names) > 1:
        raise InputError("--reserve-prices holds the pay of one product. Name it with --product.")
    site = selling(names[0] if len(names) == 1 and reserve_prices else None)
    if site.planner.policy == "thermostat":
        raise InputError("The thermostat is what assess compares with. Choose another --policy.")
    if not product and site.market.product != "paper":
        names.insert(0, site.market.product)
    return with_nameplate(site, cop, min_kw, max_kw), list(dict.fromkeys(names))


@grouped(plant=plant_flags, reading=read_flags)
def assess(
    plant: tuple[Site, list[str]],
    reading: ReadOptions,
    demand: Annotated[Path, options.DEMAND],
    out: options.Out = Path("heatflex-assessment"),
    tank_l: Annotated[
        list[float] | None,
        Option(help="A tank's volume. May be repeated.", show_default="½, 1 and 2 × the site's"),
    ] = None,
    signal: Annotated[
        Path | None, Option(help="The operator's signal.", show_default="synthetic")
    ] = None,
    frequency: Annotated[
        Path | None, Option(help="The grid frequency, for FCR.", show_default="synthetic")
    ] = None,
    start: Annotated[str | None, options.START] = None,
    days: Annotated[
        int | None, Option(min=1, max=731, help="Length of the season.", show_default="365")
    ] = None,
    sample_days: Annotated[int, Option(min=1, help="How many of its days to simulate.")] = 8,
    every_day: Annotated[bool, Option("--every-day", help="Simulate all of them.")] = False,
    demand_scale: options.DemandScale = 1.0,
    twin: options.TwinFile = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Estimate a season's earnings against a thermostat, by product and tank size."""
    from heatflex.report.assessment import write_assessment
    from heatflex.site_files import duty_of, share_out
    from heatflex.twin import load_plant
    from heatflex.workflows.assess import assess as play
    from heatflex.workflows.assess_cases import season_days, spread_sample
    from heatflex.workflows.assess_inputs import assumptions, inputs_by_product, scaled_demand

    site, products = plant
    first = options.parse_start(start) if start else None
    reading = share_out(site, reading, {"demand": demand, "signal": signal, "frequency": frequency})
    duty = duty_of(demand, site, reading, first)
    table, site = scaled_demand(demand, site, demand_scale, reading, duty), site.in_duty(duty)
    season = season_days(table["heat_kw"], str(demand), first, days)
    sample = season if every_day else spread_sample(season, sample_days)
    files = {"operator": signal, "frequency": frequency}
    inputs = inputs_by_product(site, products, table, str(demand), season[0], files, reading)
    tanks_l = sorted(set(tank_l or (max(50, site.tank.volume_l * k) for k in _TANK_FACTORS)))
    true, notes = load_plant(site, twin), assumptions(site, inputs)
    options.prepare_out(out)
    cases = len(products) * len(tanks_l)
    with progress(f"Simulating {len(sample)} days of {cases} cases") as advance:
        found = play(
            site, true, inputs, tanks_l, season, sample, notes, workers, scheduler, advance
        )
    write_assessment(found, out)
    _print_assessment(found, out)


def _print_assessment(assessment: Assessment, out: Path) -> None:
    from heatflex.report.assessment import basis, earnings_table, failures

    for warning in assessment.warnings:
        log.warning(warning)
    header, rows, numbered = earnings_table(assessment)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for line in failures(assessment):
        print(line)
    print("A season against a thermostat with the same tank, whose comfort is in brackets:")
    for name, *figures in (header, *rows):
        print(f"  {name:<{widths[0]}}", *map(str.rjust, figures, widths[1:]), sep="  ")
    print(*numbered, "", basis(assessment), *assessment.notes, sep="\n")
    print(f"Report: {out / 'report.html'}")


def register(app: typer.Typer) -> None:
    app.command()(assess)
