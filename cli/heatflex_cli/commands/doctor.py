"""`heatflex doctor`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatflex.errors import InputError
from heatflex_agents.platform.findings import Finding
from heatflex_cli import installed, options

if TYPE_CHECKING:
    from heatflex_agents.platform.home import Home

Browse = Annotated[
    bool, typer.Option("--browse", help="Print a point map guessed from the server's names.")
]


def doctor(
    volttron_home: installed.HomeFolder = None,
    site_file: installed.SiteFile = None,
    browse: Browse = False,
    as_json: installed.AsJson = False,
    timezone: options.Timezone = None,
    twin: options.TwinFile = None,
) -> None:
    """Check the platform, the site file, the connections and every point. Writes nothing."""
    home, findings = _find_home(volttron_home)
    site = installed.given_or_installed(home, site_file, timezone)
    values = site.model_dump(mode="json")
    if twin:
        from heatflex.twin import load_plant

        load_plant(site, twin)
    if browse:
        print(_preferably_on(home, "propose_points", values), end="")
        return
    if home is not None:
        findings, is_usable = _examine_platform(home, values)
        home = home if is_usable else None
    if home is None and site.platform_driver.in_use:
        text = "The platform driver's points cannot be checked. Name a running platform."
        findings.append(Finding("FAIL", "connection", text))
    findings += [Finding(*each) for each in _preferably_on(home, "examine_site", values)]
    failures = sum(finding.level == "FAIL" for finding in findings)
    if as_json:
        print(json.dumps([finding._asdict() for finding in findings], indent=2))
    else:
        for finding in findings:
            installed.show(f"{finding.level:<6}{finding.subject}", finding.text, width=26)
        warnings = sum(finding.level == "warn" for finding in findings)
        print(f"\nFailures: {failures}. Warnings: {warnings}.")
    raise typer.Exit(1 if failures else 0)


def _find_home(folder: Path | None) -> tuple[Home | None, list[Finding]]:
    if not installed.names_a_home(folder):
        return None, [Finding("warn", "platform", "None is checked. Give --volttron-home.")]
    try:
        return installed.open_home(folder), []
    except InputError as error:
        return None, [Finding("FAIL", "platform", str(error))]


def _examine_platform(home: Home, site: dict[str, Any]) -> tuple[list[Finding], bool]:
    from heatflex_agents.platform.errors import PlatformError
    from heatflex_agents.platform.remote import run_job

    try:
        found = run_job(home, "examine_platform", installed.say, site=site)
    except (InputError, PlatformError) as error:
        return [Finding("FAIL", "platform", str(error))], False
    return [Finding(*each) for each in found], True


def _preferably_on(home: Home | None, job: str, site: dict[str, Any]) -> Any:
    """On the platform, files and secrets are tried with the rights that the agents will have."""
    if home is not None and home.is_running:
        return installed.on_platform(home, job, site=site)
    from heatflex_agents.doctor import site as here

    return getattr(here, job)(None, site)


def register(app: typer.Typer) -> None:
    app.command()(doctor)
