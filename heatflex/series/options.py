"""What a user can say about a file that the file does not say itself."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from typing import Any
from zoneinfo import ZoneInfo

from heatflex.errors import InputError
from heatflex.series.quantities import NAMES, TANK_NAME

ROLES = (
    "demand", "forecast", "signal", "frequency", "prices", "reserve-prices", "reserve-down-prices",
    "weather", "hot-water", "log",
)  # fmt: skip
"""What a file is to a command: the name of the flag that gives it."""
SPECIAL_COLUMNS = ("timestamp", "series", "status")
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


@dataclass(frozen=True)
class ReadOptions:
    """Settles what is ambiguous in a file. Whatever is left unset is worked out, or asked for."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Quantity, or `timestamp`, `series` or `status`, to `NAME[:UNIT]`."""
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
    where: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    """Column to the value, or values, of the rows to read."""
    hold_hours: float | None = None
    """The file is written on change, and a value holds for up to so long."""
    frozen_hours: float | None = None
    """A reading that rests for so long is missing. At 0, none is."""
    elapsed_from: str | None = None
    """The ISO date and time from which a column of elapsed time counts."""
    sensors_from: str | None = None
    """Whether tank sensor 1 is at the `top` or the `bottom`."""
    sensor_heights: tuple[float, ...] = ()
    """Of tank sensors 1 to N above the floor, as shares of the water's height."""
    full_speed_hz: float | None = None
    """The compressor frequency that counts as 100 %."""
    files: Mapping[str, ReadOptions] = field(default_factory=dict)
    """Where a run reads several files: options for one alone, by its role, such as `prices`."""
    role: str = ""
    """This file's role, if the flags in its messages need it in front."""
    currency: str | None = None
    """The site's, which prices are held against."""
    nominal_hz: float | None = None
    """The product's, which a frequency is held against, and a deviation added to."""
    cools: bool | None = None
    """Whether the site cools, so that its meters count the heat that is taken out."""

    def __post_init__(self) -> None:
        _check_choice("--date-order", self.date_order, ("dmy", "mdy", "ymd"))
        _check_choice("--decimal", self.decimal, ("point", "comma"))
        _check_choice("--stamps", self.stamps, ("start", "end"))
        _check_choice("--sensors-from", self.sensors_from, ("top", "bottom"))
        _check_range("--hold-hours", self.hold_hours, 0.001, 10_000)
        _check_range("--frozen-hours", self.frozen_hours, 0, 10_000)
        _check_range("--full-speed-hz", self.full_speed_hz, 1, 10_000)
        for height in self.sensor_heights:
            _check_range("--sensor-heights", height, 0, 1)
        for role in self.files:
            _check_choice("the file", role, ROLES)
        for name in self.columns:
            _check_quantity(name)
        if self.file_timezone is not None:
            parse_zone(self.file_timezone)
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.elapsed_from is not None:
            parse_origin(self.elapsed_from)

    def given(self) -> dict[str, Any]:
        """The options that are set."""
        values = {option.name: getattr(self, option.name) for option in fields(self)}
        return {name: value for name, value in values.items() if value or value == 0}

    def overlaid(self, other: ReadOptions) -> ReadOptions:
        """These options, with those that `other` sets in their place."""
        merged = {"columns": {**self.columns, **other.columns}}
        return replace(self, **other.given() | merged | {"where": {**self.where, **other.where}})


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


def parse_origin(text: str) -> datetime:
    try:
        origin = datetime.fromisoformat(text.strip().replace("Z", "+00:00"))
    except ValueError:
        origin = None
    if origin is None or not 1980 <= origin.year <= 2100:
        raise InputError(f"--elapsed-from {text!r} is no time. Write it as 2024-01-31T13:00.")
    return origin


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag} {value!r} is unknown. Choose from {', '.join(choices)}.")


def _check_range(flag: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{flag} {value:g} is out of range. Give {low:g} to {high:g}.")


def _check_quantity(name: str) -> None:
    known = [*SPECIAL_COLUMNS, *NAMES, "tank_1_c"]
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
