"""`heatflex uninstall`."""

from __future__ import annotations

from typing import Annotated

import typer

from heatflex_cli import installed, options

Purge = Annotated[
    bool, typer.Option("--purge", help="Also delete the calibration, meter log and records.")
]
Force = Annotated[
    bool, typer.Option("--force", help="Do not wait for the operator to hear of the withdrawals.")
]


def uninstall(
    volttron_home: installed.HomeFolder = None,
    site_file: installed.SiteFile = None,
    purge: Purge = False,
    force: Force = False,
    timezone: options.Timezone = None,
    twin: options.TwinFile = None,
) -> None:
    """Hand the plant back, withdraw all reserves and remove the agents. Others stay as they are."""
    home = installed.open_home(volttron_home)
    if not home.site_ids():
        print(f"heatflex is not installed in {home.path}.")
        return
    site_id = installed.installed_id(home, site_file)
    folder = home.state_folder(site_id)
    # The platform's Python may hold version 0.1, which knows no `force`.
    flags = {"purge": purge, "force": True} if force else {"purge": purge}
    installed.on_platform(home, "uninstall", site_id=site_id, state_folder=str(folder), **flags)
    print(f"{site_id} is removed, and the plant's thermostat has the compressor.")
    if folder.exists():
        print(f"Its state is kept in {folder}.")


def register(app: typer.Typer) -> None:
    app.command()(uninstall)
