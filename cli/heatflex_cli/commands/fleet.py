"""`heatflex fleet report`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from heatflex_cli import options
from heatflex_cli.groups import grouped, site_flags
from heatflex_cli.influx import Address, with_influx

if TYPE_CHECKING:
    from heatflex.site import Site


@grouped(site=site_flags)
def report(
    site: Site,
    out: options.Out,
    influx: Address = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--start",
            metavar="DATE",
            help="First local day, as YYYY-MM-DD.",
            show_default="so as to end with the newest data",
        ),
    ] = None,
    days: Annotated[int, typer.Option("--days", min=1, max=92, help="Days to show.")] = 1,
    worst: Annotated[
        int, typer.Option("--worst", min=0, max=50, help="So many of the worst sites get charts.")
    ] = 10,
    show: Annotated[
        list[str] | None,
        typer.Option("--show", metavar="ID", help="This site gets charts too; repeatable."),
    ] = None,
    twin: options.TwinFile = None,
) -> None:
    """Write the fleet and its worst sites as one page that opens offline."""
    from heatflex.report.fleet import write_fleet_report
    from heatflex.telemetry.database import Database
    from heatflex.telemetry.fleet import Fleet

    database = Database(with_influx(site, influx).telemetry)
    first_day = None if start is None else options.parse_start(start)
    path = options.prepare_out(out) / "report.html"
    write_fleet_report(Fleet(database, site.zone, first_day, days), path, worst, show or ())
    print(path)


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Many sites at once, from InfluxDB.")
    group.command()(report)
    app.add_typer(group, name="fleet")
