"""What a user can say about a file that the file does not say itself."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from difflib import get_close_matches
from zoneinfo import ZoneInfo

from heatflex.errors import InputError
from heatflex.series.quantities import NAMES, TANK_NAME

_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


@dataclass(frozen=True)
class ReadOptions:
    """Settles what is ambiguous in a file. Whatever is left unset is worked out, or asked for."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Quantity, or `timestamp`, to `NAME[:UNIT]`."""
    date_order: str | None = None
    """`dmy`, `mdy` or `ymd`."""
    decimal: str | None = None
    """`point` or `comma`."""
    stamps: str | None = None
    """Whether a stamp marks the `start` or the `end` of its interval."""
    file_timezone: str | None = None
    """Zone or fixed offset of stamps that carry none, where it is not the site's."""
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[float, ...] = ()
    """Further numbers that stand for a dead sensor."""

    def __post_init__(self) -> None:
        _check_choice("--date-order", self.date_order, ("dmy", "mdy", "ymd"))
        _check_choice("--decimal", self.decimal, ("point", "comma"))
        _check_choice("--stamps", self.stamps, ("start", "end"))
        for name in self.columns:
            _check_quantity(name)
        if self.file_timezone is not None:
            parse_zone(self.file_timezone)
        if self.encoding is not None:
            _check_encoding(self.encoding)


def parse_zone(name: str) -> tzinfo:
    """A zone such as Europe/Zurich, or a fixed offset such as +01:00."""
    if offset := _OFFSET.fullmatch(name.strip()):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--file-timezone {name!r} is no time zone. Write it as Europe/Zurich, UTC or +01:00."
        ) from None


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag} {value!r} is unknown. Choose from {', '.join(choices)}.")


def _check_quantity(name: str) -> None:
    known = ["timestamp", *NAMES, "tank_1_c"]
    if name not in known and not TANK_NAME.fullmatch(name):
        nearest = get_close_matches(name, known, n=1)
        cure = f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(known)}."
        raise InputError(f"--column: unknown quantity {name!r}. {cure}")


def _check_encoding(name: str) -> None:
    try:
        io.TextIOWrapper(io.BytesIO(), encoding=name)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {name!r} is unknown. Name a code page such as cp1250 or utf-8."
        ) from None


NO_OPTIONS = ReadOptions()
