"""The flags that settle what is ambiguous in an input file, for every command that reads one."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from heatflex.errors import InputError

if TYPE_CHECKING:
    from heatflex.series import ReadOptions

_PANEL = "Reading files (for one file alone, put its flag's name first: --sheet prices:2024)"


def _flag(name: str, metavar: str, text: str) -> Any:
    return Option(name, metavar=metavar, help=text, rich_help_panel=_PANEL)


Texts = list[str] | None
Columns = Annotated[
    Texts, _flag("--column", "QUANTITY=NAME[:UNIT]", "Which column holds what, as in heat_kw=hw:W.")
]
Where = Annotated[Texts, _flag("--where", "COLUMN=VALUE", "Which rows of a long file to read.")]
DateOrder = Annotated[Texts, _flag("--date-order", "dmy|mdy|ymd", "How to read 01/02/03.")]
Decimal = Annotated[Texts, _flag("--decimal", "point|comma", "How to read 1,234 or 1.234.")]
Stamps = Annotated[
    Texts, _flag("--stamps", "start|end", "Which end of its interval a stamp marks.")
]
FileTimezone = Annotated[
    Texts, _flag("--file-timezone", "ZONE", "Zone of stamps without an offset.")
]
Encoding = Annotated[Texts, _flag("--encoding", "NAME", "Code page of a text file.")]
Sheet = Annotated[Texts, _flag("--sheet", "NAME", "Which sheet of a workbook.")]
Missing = Annotated[Texts, _flag("--missing", "NUMBER", "A number that stands for a dead sensor.")]
HoldHours = Annotated[
    Texts, _flag("--hold-hours", "HOURS", "How long a value holds in a log written on change.")
]
FrozenHours = Annotated[
    Texts, _flag("--frozen-hours", "HOURS", "When a resting value counts as frozen; 0 for never.")
]
ElapsedFrom = Annotated[Texts, _flag("--elapsed-from", "TIME", "When elapsed time began.")]
SensorsFrom = Annotated[Texts, _flag("--sensors-from", "top|bottom", "Where tank sensor 1 is.")]
SensorHeights = Annotated[
    Texts, _flag("--sensor-heights", "SHARES", "Heights of tank sensors 1 to N, as in 0.9,0.6,0.1.")
]
FullSpeed = Annotated[
    Texts, _flag("--full-speed-hz", "HZ", "The compressor frequency that counts as 100 %.")
]


def read_flags(
    column: Columns = None,
    where: Where = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    stamps: Stamps = None,
    file_timezone: FileTimezone = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
    hold_hours: HoldHours = None,
    frozen_hours: FrozenHours = None,
    elapsed_from: ElapsedFrom = None,
    sensors_from: SensorsFrom = None,
    sensor_heights: SensorHeights = None,
    full_speed_hz: FullSpeed = None,
) -> ReadOptions:
    given = dict(locals())
    from heatflex.series.options import ROLES, ReadOptions

    by_role: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, texts in given.items():
        for text in texts or ():
            role, colon, rest = text.partition(":")
            role = role.strip().replace("_", "-")
            has_role = colon and role in ROLES
            _add(by_role[role if has_role else ""], name, rest if has_role else text)
    bare = by_role.pop("", {})
    return ReadOptions(**bare, files={role: ReadOptions(**own) for role, own in by_role.items()})


def _add(options: dict[str, Any], name: str, text: str) -> None:
    flag = f"--{name.replace('_', '-')}"
    if name == "column":
        quantity, choice = _pair(flag, text, "QUANTITY=NAME[:UNIT], such as heat_kw=hw:W")
        options.setdefault("columns", {})[quantity.lower()] = choice
    elif name == "where":
        column, value = _pair(flag, text, "COLUMN=VALUE, such as PriceArea=DK2")
        options.setdefault(name, {}).setdefault(column, []).append(value)
    elif name == "missing":
        options[name] = (*options.get(name, ()), _number(flag, text))
    elif name == "sensor_heights":
        options[name] = _shares(flag, text)
    else:
        options[name] = _number(flag, text) if name.endswith(("_hours", "_hz")) else text


def _pair(flag: str, text: str, form: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise InputError(f"{flag} {text!r}: write it as {form}.")
    return name.strip(), value.strip()


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} {text!r} is no number. Write it with a decimal point.") from None


def _shares(flag: str, text: str) -> tuple[float, ...]:
    """`0.9,0.5`, or with the water's own height in any unit, `180,100/200`."""
    heights, _, full = text.partition("/")
    whole = _number(flag, full) if full else 100.0 if "%" in text else 1.0
    shares = [_number(flag, height.strip(" %")) / (whole or 1e-9) for height in heights.split(",")]
    if not all(0 <= share <= 1 for share in shares):
        raise InputError(
            f"{flag} {text!r}: give shares of the water's height from 0 to 1, such as 0.9,0.5,0.1, "
            "or heights and then the water's, such as 180,100,20/200."
        )
    return tuple(shares)
