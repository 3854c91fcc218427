"""Small, versioned files that survive a crash, a power cut and damage."""

from __future__ import annotations

import json
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from heatflex.errors import InputError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
State = TypeVar("State", bound=BaseModel)


def read_small(path: Path, kind: str, cure: str, largest_mb: int = 1) -> bytes:
    """The content of a file that holds a `kind`. One that is too large is refused unread."""
    try:
        with path.open("rb") as file:
            content = file.read(largest_mb * 10**6 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). {cure}") from None
    if len(content) > largest_mb * 10**6:
        raise InputError(f"{path}: is larger than {largest_mb} MB, which no {kind} is. {cure}")
    return content


def read_versioned_json(
    path: Path, kind: str, cure: str, newest_version: int, largest_mb: int = 1
) -> dict[str, Any]:
    content = read_small(path, kind, cure, largest_mb)
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not JSON ({error}). {cure}") from None
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if version is None:
        raise InputError(f"{path}: has no format_version, so it is no {kind}. {cure}")
    if isinstance(version, int | float) and version > newest_version:
        raise InputError(
            f"{path}: has format_version {version}, and this heatflex reads {newest_version}. "
            "Upgrade heatflex."
        )
    return stored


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
