"""The `--influx` flag."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

from heatflex.errors import InputError

if TYPE_CHECKING:
    from heatflex.site import Site

WriteTo = Annotated[
    str | None, Option("--influx", metavar="URL", help="Write telemetry to this InfluxDB.")
]
ReadFrom = Annotated[
    str | None,
    Option(
        "--influx", metavar="URL", help="Take the site's history from InfluxDB, not from files."
    ),
]
Address = Annotated[
    str | None,
    Option("--influx", metavar="URL", help="InfluxDB's address.", show_default="the site's"),
]


def web_address(url: str, flag: str) -> str:
    from heatflex.site.telemetry import checked_url

    try:
        return checked_url(url)
    except ValueError as error:
        raise InputError(f"{flag}: {error}.") from None


def with_influx(site: Site, url: str | None) -> Site:
    """The site with the flag's address, or with its own. It has to have one."""
    if url is None and not site.telemetry.url:
        raise InputError("No InfluxDB is named. Give --influx URL, or telemetry.url in --site.")
    address = site.telemetry.url if url is None else web_address(url, "--influx")
    return site.model_copy(update={"telemetry": site.telemetry.model_copy(update={"url": address})})
