"""What a user can say about a file that the file does not say itself."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    """Settles what is ambiguous in a file. Whatever is left unset is worked out, or asked for."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Quantity (or `timestamp`) to `NAME[:UNIT]`."""
    date_order: str | None = None
    decimal: str | None = None
    stamps: str | None = None
    """Which end of its interval a row's stamp marks."""
    file_timezone: str | None = None
    """Zone of stamps without an offset, where it is not the site's."""
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[float, ...] = ()
    """Further numbers that stand for a dead sensor."""
