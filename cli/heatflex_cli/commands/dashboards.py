"""`heatflex dashboards export` and `heatflex dashboards push`."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Annotated

import typer

from heatflex_cli import options
from heatflex_cli.groups import grouped, site_flags
from heatflex_cli.influx import web_address, with_influx

if TYPE_CHECKING:
    from heatflex.site import Site

log = logging.getLogger(__name__)

Influx = Annotated[
    str | None,
    typer.Option(
        "--influx",
        metavar="URL",
        help="InfluxDB's address as Grafana reaches it.",
        show_default="the site's",
    ),
]


@grouped(site=site_flags)
def export(
    site: Site, out: options.Out, influx: Influx = None, twin: options.TwinFile = None
) -> None:
    """Write the dashboards, the alerts, Grafana's provisioning files and a compose file."""
    from heatflex_dashboards.export import export as write_files

    settings = (site if influx is None else with_influx(site, influx)).telemetry
    for path in write_files(settings, options.prepare_out(out)):
        print(path)


@grouped(site=site_flags)
def push(
    site: Site,
    grafana: Annotated[
        str,
        typer.Option(
            "--grafana", metavar="URL", envvar="GRAFANA_URL", help="The token is GRAFANA_TOKEN."
        ),
    ],
    influx: Influx = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace what was edited in Grafana, too.")
    ] = False,
    only: Annotated[
        list[str] | None, typer.Option("--only", metavar="UID", help="Push just this; repeatable.")
    ] = None,
    twin: options.TwinFile = None,
) -> None:
    """Create or update the data source, folder, dashboards and alerts in a running Grafana."""
    from heatflex_dashboards.push import push as push_all

    url, settings = web_address(grafana, "--grafana"), with_influx(site, influx).telemetry
    for uid, outcome in push_all(url, settings, overwrite, only or ()):
        print(f"{outcome:<10}{uid}")
        if outcome == "kept":
            log.warning(
                "%s was made or edited in Grafana, and is left as it is. "
                "To replace it, add --overwrite --only %s.",
                uid,
                uid,
            )


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Grafana's dashboards and alerts.")
    group.command()(export)
    group.command()(push)
    app.add_typer(group, name="dashboards")
