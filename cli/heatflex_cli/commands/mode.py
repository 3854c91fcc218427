"""`heatflex mode` and `heatflex hand-back`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast, get_args

import typer

from heatflex.errors import InputError
from heatflex_cli import installed, options

if TYPE_CHECKING:
    from heatflex.messages import Mode
    from heatflex_agents.platform.home import Home


def mode(
    name: Annotated[str, typer.Argument(metavar="MODE", help="shadow, active or off.")],
    volttron_home: installed.HomeFolder = None,
    site_file: installed.SiteFile = None,
    timezone: options.Timezone = None,
    twin: options.TwinFile = None,
) -> None:
    """Set the mode: active controls the plant, shadow only plans, off only measures."""
    from heatflex.messages import Mode

    if name not in get_args(Mode):
        raise InputError(f"{name!r} is no mode. Choose {', '.join(get_args(Mode))}.")
    _set_mode(volttron_home, site_file, cast("Mode", name))


def hand_back(
    volttron_home: installed.HomeFolder = None,
    site_file: installed.SiteFile = None,
    timezone: options.Timezone = None,
    twin: options.TwinFile = None,
) -> None:
    """Give the plant to its own thermostat at once, and withdraw the reserves that are sold."""
    _set_mode(volttron_home, site_file, "shadow")


def _set_mode(folder: Path | None, site_file: Path | None, mode: Mode) -> None:
    from heatflex_agents.platform.errors import PlatformError
    from heatflex_agents.platform.remote import run_job

    home = installed.open_home(folder)
    site_id = installed.installed_id(home, site_file)
    is_noted = _note(home, site_id, mode)
    try:
        control = run_job(home, "set_mode", installed.say, site_id=site_id, mode=mode)
    except (PlatformError, InputError) as error:
        installed.say(str(error) if not is_noted else f"warning: {error}")
        if not is_noted:
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        print(f"{site_id}: the driver has not confirmed. It takes {mode} as soon as it runs;")
        print("until then it gives no heartbeat, so the plant's thermostat has the compressor.")
        return
    if mode == "active":
        print(f"{site_id} is active. `heatflex status` tells when the plant follows.")
    else:
        print(f"{site_id} is in mode {control['mode']}. The plant's thermostat has the compressor.")
        print("Any reserve that was sold is withdrawn.")


def _note(home: Home, site_id: str, mode: Mode) -> bool:
    """Whether a hand-back is on disk. The driver sees it sooner than any call could reach it."""
    from heatflex_agents.runtime.mode_note import leave_note

    try:
        folder = home.settings(site_id).state_folder
        if mode == "active":
            home.running()  # Or a hand-back would be lost with nothing in its place.
        with home.as_owner():
            leave_note(folder, mode)
    except (OSError, InputError):
        return False
    return mode != "active"


def register(app: typer.Typer) -> None:
    app.command()(mode)
    app.command("hand-back")(hand_back)
