"""The `--influx` flag."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

from heatflex.errors import InputError

if TYPE_CHECKING:
    from datetime import datetime
    from pathlib import Path

    from heatflex.site import Site
    from heatflex.telemetry.history import History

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
    return site if url is None else _with_address(site, web_address(url, "--influx"))


def for_a_twin(site: Site, url: str | None, start: datetime, end: datetime) -> Site:
    """A twin writes only where the flag says, never to the real site's database unasked."""
    if url is None:
        return _with_address(site, "")
    from heatflex.telemetry.simulated import require_free

    site = with_influx(site, url)
    require_free(site, start, end)
    return site


def history_or_files(site: Site, url: str | None, **files: Path | None) -> History | None:
    """The site's history in InfluxDB, or None where all `files` are given instead."""
    if any((path is None) == (url is None) for path in files.values()):
        flags = " and ".join(f"--{name}" for name in files)
        raise InputError(f"Give either {flags}, or --influx URL to take the history from there.")
    if url is None:
        return None
    from heatflex.telemetry.history import History

    return History(with_influx(site, url))


def _with_address(site: Site, url: str) -> Site:
    return site.model_copy(update={"telemetry": site.telemetry.model_copy(update={"url": url})})
