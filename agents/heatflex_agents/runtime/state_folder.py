"""Keeping a site to the folder that holds its mode and its offers."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from heatflex.errors import InputError
from heatflex.storage import write_atomically
from heatflex_agents.runtime.settings import Settings


def require_same_state(settings: Settings, running: Settings | None) -> None:
    """Refuse a `state_folder` that would leave the state behind. A folder that was moved passes."""
    wanted = settings.state_folder
    earlier = running.state_folder if running else _noted(settings.site.id)
    if earlier is None or earlier.resolve() == wanted.resolve():
        return
    if running or any(earlier.glob("driver*.json")):
        raise InputError(
            f"config store: state_folder changes from {earlier} to {wanted}, which would lose the "
            "mode and the offers. Change it back, or stop the agents and move the folder."
        )


def note_state_folder(settings: Settings) -> None:
    """So that a change is also noticed if it was made while the agents were down."""
    note = _note_file(settings.site.id)
    if note is not None and _noted(settings.site.id) != settings.state_folder:
        with suppress(OSError):
            note.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(note, str(settings.state_folder))


def _note_file(site_id: str) -> Path | None:
    home = os.environ.get("VOLTTRON_HOME")
    return Path(home, "heatflex", site_id, ".state-folder") if home else None


def _noted(site_id: str) -> Path | None:
    with suppress(OSError, ValueError):
        if note := _note_file(site_id):
            return Path(note.read_text("utf-8"))
    return None
