"""An operator's hand-back, left on disk, so that it holds even if driver or platform is down."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from heatflex.messages import Mode

# The name says it all, so a note needs no room on the disk and cannot be half written.
_NOTES: dict[Mode, str] = {"off": "hand-back.off", "shadow": "hand-back.shadow"}


def leave_note(state_folder: Path, mode: Mode) -> None:
    """`active` takes a note away: only a running driver may be given the plant."""
    if mode in _NOTES:
        state_folder.mkdir(parents=True, exist_ok=True)
        (state_folder / _NOTES[mode]).touch()
    for other in _NOTES.keys() - {mode}:
        remove_note(state_folder, other)


def noted_mode(state_folder: Path) -> Mode | None:
    return next((mode for mode, name in _NOTES.items() if (state_folder / name).exists()), None)


def remove_note(state_folder: Path, mode: Mode) -> None:
    with suppress(KeyError, FileNotFoundError):
        (state_folder / _NOTES[mode]).unlink()
