"""State that survives a crash, a power cut and a damaged file."""

from __future__ import annotations

import json
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import BaseModel

from heatflex.errors import InputError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
State = TypeVar("State", bound=BaseModel)


def write_atomically(path: Path, text: str, mode: int | None = None) -> None:
    """A reader finds the old text or the new, never a part."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if mode is not None:
            draft.chmod(mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class StateFile(Generic[State]):
    """A model as JSON, kept twice."""

    def __init__(self, path: Path, model: type[State]) -> None:
        self.path, self._model = path, model
        self._copies = (path, path.with_suffix(".copy.json"))
        self.damaged: list[Path] = []
        """The copies that `load` had to pass over."""

    def load(self) -> State | None:
        """The state in the first sound copy, or None. A newer format is refused and left alone."""
        for path in self._copies:
            try:
                stored = json.loads(path.read_bytes())
                if stored["format_version"] <= FORMAT_VERSION:
                    return self._model.model_validate(stored["state"])
            except FileNotFoundError:
                continue
            except (ValueError, KeyError, TypeError):
                log.warning("%s is damaged and is passed over.", path)
                self.damaged.append(path)
                continue
            raise InputError(f"{path}: written by a newer heatflex. Upgrade heatflex.")
        return None

    def save(self, state: State) -> None:
        """On a full disk it raises, but first stores the state in place wherever that fits."""
        text = json.dumps(
            {"format_version": FORMAT_VERSION, "state": state.model_dump()}, default=str
        )
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            for path in self._copies:
                write_atomically(path, text)
        except OSError:
            with suppress(OSError):
                for path in self._copies:
                    _overwrite(path, text.encode())
            raise


def _overwrite(path: Path, data: bytes) -> None:
    """This needs no new block. It is not atomic, so the other copy has to be whole meanwhile."""
    status = path.stat()
    if len(data) <= max(status.st_size, 512 * getattr(status, "st_blocks", 0)):
        with path.open("r+b") as file:
            file.write(data)
            file.truncate()
            file.flush()
            os.fsync(file.fileno())
