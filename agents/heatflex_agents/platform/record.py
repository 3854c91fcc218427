"""What operators did to an installed site, and the settings that a rollback returns to."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any, Literal

from heatflex.intervals import utc
from heatflex.messages import Message, UtcTime
from heatflex.storage import StateFile

Action = Literal["install", "uninstall", "apply", "force", "rollback", "mode"]


class Entry(Message):
    time: UtcTime
    user: str
    action: Action
    detail: str


class Record(Message):
    entries: tuple[Entry, ...] = ()
    earlier_sites: tuple[dict[str, Any], ...] = ()
    """Oldest first: the settings before each `apply` that has not been rolled back."""

    def adding(self, user: str, action: Action, detail: str, **changes: Any) -> Record:
        entry = Entry(time=utc(time.time()), user=user, action=action, detail=detail)
        return self.model_copy(update={"entries": (*self.entries, entry), **changes})


def load_record(state_folder: Path) -> Record:
    return _file(state_folder).load() or Record()


def save_record(state_folder: Path, record: Record) -> None:
    _file(state_folder).save(record)


def _file(state_folder: Path) -> StateFile[Record]:
    return StateFile(state_folder / "changes.json", Record)
