"""A sheet of an Excel or OpenDocument workbook as rows of text cells."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, Any

from heatflex.series import limits
from heatflex.series.account import Account, quote, shell_word
from heatflex.series.files.source import (
    HEAD_ROWS,
    SAMPLE_ROWS,
    Block,
    Row,
    kind_of,
    looks_like_data,
)

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BLOCK_ROWS = 20_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
_HALF_SECOND = timedelta(milliseconds=500)


class Workbook:
    separator = ","
    """Numbers that are stored as numbers come with a point, as in a comma-separated file."""

    def __init__(self, account: Account, sheet: str | None) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        try:
            _refuse_oversize(account)
            with account.path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            name, self._sheet = _choose_sheet(book, sheet, account)
        except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise account.error(
                f"cannot be read as a workbook ({error}). Unpack it if it is an archive, "
                "or save it again as .xlsx or CSV, without a password."
            ) from None
        self.head = list(islice(_rows(self._sheet), HEAD_ROWS))
        account.note("file", f"workbook, sheet {quote(name)}")

    def blocks(self, first_line: int, width: int) -> Iterator[Block]:
        rows = (row for row in _rows(self._sheet) if row.line >= first_line)
        while some := list(islice(rows, _BLOCK_ROWS)):
            yield Block.of(some, width)


def _refuse_oversize(account: Account) -> None:
    too_big = account.error(
        f"the workbook unpacks to over the limit of {limits.MAX_WORKBOOK_BYTES // 10**6} MB. "
        "Save it as CSV."
    )
    if account.path.stat().st_size > limits.MAX_WORKBOOK_BYTES:
        raise too_big
    if not zipfile.is_zipfile(account.path):
        return
    with zipfile.ZipFile(account.path) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
            raise too_big
        for name in archive.namelist():
            if re.search(r"worksheets/[^/]*\.xml$", name):
                with archive.open(name) as sheet:
                    _refuse_far_cells(sheet, account)


def _refuse_far_cells(sheet: IO[bytes], account: Account) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far out would fill the memory."""
    rows = columns = 0
    tail = b""
    while piece := sheet.read(4_000_000):
        if cells := _FILLED_CELL.findall(tail + piece):
            letters = max({column for column, _ in cells}, key=lambda name: (len(name), name))
            column = sum((code - 64) * 26**place for place, code in enumerate(letters[::-1]))
            rows, columns = max(rows, *(int(row) for _, row in cells)), max(columns, column)
        tail = piece[-200:]
        if rows * columns > limits.MAX_SHEET_CELLS:
            raise account.error(
                f"a sheet spans {rows:,} rows by {columns:,} columns, over the limit of "
                f"{limits.MAX_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
            )


def _choose_sheet(book: Any, wanted: str | None, account: Account) -> tuple[str, Any]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None and len(sheets) > 1:
        for sheet in sheets:
            if sheet.name.casefold().strip() == wanted.casefold().strip():
                return sheet.name, book.get_sheet_by_name(sheet.name)
        choices = _choices([sheet.name for sheet in sheets])
        raise account.error(f"no sheet {quote(wanted)}. Give {choices}")
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if len(visible) == 1:
        return visible[0], book.get_sheet_by_name(visible[0])
    sizes = {name: _data_rows(book.get_sheet_by_name(name)) for name in visible}
    # A cover or a summary has a few figures too.
    tables = [name for name, size in sizes.items() if size > max(sizes.values()) / 4]
    if not tables:
        raise account.error("no sheet has rows of stamps and numbers. Export the data again.")
    if len(tables) > 1:
        names = ", ".join(map(quote, tables))
        raise account.error(f"the sheets {names} all hold data. Choose one with {_choices(tables)}")
    return tables[0], book.get_sheet_by_name(tables[0])


def _choices(names: list[str]) -> str:
    return " or ".join(f"--sheet {shell_word(name)}" for name in names)


def _data_rows(sheet: Any) -> int:
    sample = islice(_rows(sheet), SAMPLE_ROWS)
    return sum(looks_like_data([kind_of(cell) for cell in row.cells]) for row in sample)


def _rows(sheet: Any) -> Iterator[Row]:
    if sheet.start is None:
        return
    for line, values in enumerate(sheet.iter_rows(), 1):
        cells = [_text(value) for value in values]
        if "".join(cells).strip():
            yield Row(line, cells)


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal keeps 1.234 from being taken for thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    # Times are stored as fractions of a day, so they come back a little off the second.
    if isinstance(value, datetime):
        return (value + _HALF_SECOND).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value).replace("\0", "")
