"""The flags that settle what is ambiguous in an input file, for every command that reads one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from heatflex.errors import InputError

if TYPE_CHECKING:
    from heatflex.series import ReadOptions


def _flag(name: str, metavar: str, text: str) -> Any:
    return Option(name, metavar=metavar, help=text, rich_help_panel="Reading files")


Columns = Annotated[
    list[str] | None,
    _flag("--column", "QUANTITY=NAME[:UNIT]", "Which column holds what, as in heat_kw=hw:W."),
]
DateOrder = Annotated[str | None, _flag("--date-order", "dmy|mdy|ymd", "How to read 01/02/03.")]
Decimal = Annotated[str | None, _flag("--decimal", "point|comma", "How to read 1,234 or 1.234.")]
Stamps = Annotated[
    str | None, _flag("--stamps", "start|end", "Which end of its interval a stamp marks.")
]
FileTimezone = Annotated[
    str | None, _flag("--file-timezone", "ZONE", "Zone of stamps without an offset.")
]
Encoding = Annotated[str | None, _flag("--encoding", "NAME", "Code page of a text file.")]
Sheet = Annotated[str | None, _flag("--sheet", "NAME", "Which sheet of a workbook.")]
Missing = Annotated[
    list[float] | None, _flag("--missing", "NUMBER", "A number that stands for a dead sensor.")
]


def read_flags(
    column: Columns = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    stamps: Stamps = None,
    file_timezone: FileTimezone = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    missing: Missing = None,
) -> ReadOptions:
    from heatflex.series import ReadOptions

    return ReadOptions(
        columns=dict(map(_split_column, column or [])),
        date_order=date_order,
        decimal=decimal,
        stamps=stamps,
        file_timezone=file_timezone,
        encoding=encoding,
        sheet=sheet,
        missing=tuple(missing or ()),
    )


def _split_column(text: str) -> tuple[str, str]:
    quantity, _, name = text.partition("=")
    if not quantity.strip() or not name.strip():
        raise InputError(
            f"--column {text!r}: write it as QUANTITY=NAME[:UNIT], such as heat_kw=hw:W."
        )
    return quantity.strip().lower(), name.strip()
