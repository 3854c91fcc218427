"""What the commands for an existing VOLTTRON share."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatflex.errors import InputError

if TYPE_CHECKING:
    from heatflex.site import Site
    from heatflex_agents.platform.home import Home

HomeFolder = Annotated[
    Path | None,
    typer.Option("--volttron-home", help="The platform's folder.", show_default="VOLTTRON_HOME"),
]
SiteFile = Annotated[
    Path | None, typer.Option("--site", help="The site file.", show_default="the installed site")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def open_home(folder: Path | None) -> Home:
    if not sys.platform.startswith("linux"):
        raise InputError("VOLTTRON runs on Linux only. Run this on the platform's machine.")
    from heatflex_agents.platform.home import Home

    return Home(folder)


def names_a_home(folder: Path | None) -> bool:
    return bool(
        folder or os.environ.get("VOLTTRON_HOME") or Path("~/.volttron").expanduser().exists()
    )


def installed_id(home: Home, site_file: Path | None) -> str:
    """Only the file's id counts, so a slip elsewhere in it never stands in a hand-back's way."""
    from heatflex.site import Site
    from heatflex.site.file import read_toml

    return home.choose_site(str(read_toml(site_file).get("id", Site().id)) if site_file else None)


def given_or_installed(home: Home | None, site_file: Path | None, timezone: str | None) -> Site:
    from heatflex.site import change_site, load_site

    if site_file or home is None or not home.site_ids():
        return load_site(site_file, timezone)
    site = home.settings(home.choose_site(None)).site
    return change_site(site, {"timezone": timezone}, "--timezone") if timezone else site


def say(text: str) -> None:
    print(text, file=sys.stderr)


def on_platform(home: Home, job: str, **arguments: Any) -> Any:
    """A platform that fails gives exit code 1."""
    from heatflex_agents.platform.errors import PlatformError
    from heatflex_agents.platform.remote import run_job

    try:
        return run_job(home, job, say, **arguments)
    except PlatformError as error:
        say(str(error))
        raise typer.Exit(1) from None


def show(label: str, text: str, width: int = 12) -> None:
    """One line of a report. Servers and agents have a say in `text`, so no control code passes."""
    line = "".join(char if char.isprintable() else " " for char in f"{label:<{width}}{text}")
    encoding = sys.stdout.encoding or "utf-8"
    print(line.encode(encoding, "replace").decode(encoding))
