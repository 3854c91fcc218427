"""Reading the small, versioned files that heatflex writes and users keep."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from heatflex.errors import InputError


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
