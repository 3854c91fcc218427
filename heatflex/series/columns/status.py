"""Columns that say of each row whether its value is sound, and in what unit it is."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from heatflex.series.account import quote
from heatflex.series.columns.selection import where_flag
from heatflex.series.files.layout import Column, Layout
from heatflex.series.files.source import Kind
from heatflex.series.notation.units import parse_unit, words

_VALID = r"valid|validity|validated|gue?ltig|is|ok"
_FAULTY = r"error|fault|invalid|fehler"
_QUALITY = r"quality|qualita?e?t|qualite|gue?te|qc|reliability"
_NAME = re.compile(rf"\b(status|flags?|code|value|data|point|{_VALID}|{_FAULTY}|{_QUALITY})\b")
_IS_NAMED = re.compile(rf"\b(status|flags?|valid\w*|gue?ltig|{_FAULTY}|{_QUALITY})\b")
_BAD = re.compile(
    r"\b(down|stale|faulty?|bad\w*|invalid|err(or)?|disabled|null|off ?line|unreliable|uncertain\w*"
    r"|fail\w*|missing|unavailable|time ?out|comm\w*|no (data|sensor|response|output)|not \w+ed"
    r"|out of (service|range)|(over|under) range|(open|shorted) loop|gesto\w*|sto?e?rung|fehl\w*"
    r"|ungue?ltig|defekt|ausfall|invalide|defaut)\b"
)
_NEGATED = re.compile(r"\b(no|kein\w*|ohne|pas de) (\w+)")
_GOOD = re.compile(r"ok|good|valid|normal|reliable|gue?ltig|gut")
_RESTING = re.compile(r"\b(off|aus|idle|standby|stop\w*|bereit|arret)\b")
_OPC_CLASSIC_GOOD, _OPC_UA_UNCERTAIN = 192, 2**30


@dataclass(frozen=True)
class Status:
    column: Column
    is_bad: Callable[[str], bool]


def find_status(layout: Layout, value: Column, chosen: str | None) -> list[Status]:
    """The status columns that speak of the column `value`. `chosen` is the user's word."""
    if chosen is not None:
        column = None if chosen.lower() == "none" else layout.find(chosen)
        return [Status(column, _judge(column))] if column else []
    found = [c for c in layout.columns if c.index != value.index and is_status(c)]
    own = set(words(value.header).split())
    subjects = {c: set(_NAME.sub("", c.name).split()) if _is_named(c) else set() for c in found}
    general = [column for column in found if not subjects[column]]
    if len({column.name for column in general}) < len(general):
        general = _beside(layout, value, general)
    speaking = general + [column for column in found if set() < subjects[column] <= own]
    return [Status(column, _judge(column)) for column in speaking]


def warn_of_unknown_codes(layout: Layout, value: Column, status: Status) -> None:
    """A rare code under which the value never changes may well mark a fault."""
    if len(set(status.column.sample)) < 2:
        return
    seen: dict[str, list[str]] = {}
    for row in layout.head:
        if not status.is_bad(code := row.cell(status.column.index)) and row.cell(value.index):
            seen.setdefault(code, []).append(row.cell(value.index))
    usual = max(seen, key=lambda code: len(seen[code]), default="")
    for code, cells in seen.items():
        is_known = _GOOD.fullmatch(words(code)) or _RESTING.search(words(code))
        if code != usual and not is_known and len(cells) > 1 == len(set(cells)) and usual:
            layout.account.warn(
                f"{quote(code)} in column {status.column} is not known as a fault, so the "
                f"{quote(cells[0])} beside it counts. To leave such rows out, give "
                f"{where_flag(layout, status.column, [usual])}"
            )


def is_status(column: Column) -> bool:
    if _is_named(column):
        return not column.units
    if column.kind == Kind.NUMBER:
        return False
    # Without a header, the words themselves show it.
    cells = {words(cell) for cell in set(column.sample[:200])}
    is_good = [bool(_GOOD.fullmatch(cell)) for cell in cells]
    return any(is_good) and all(g or _BAD.search(c) for g, c in zip(is_good, cells, strict=True))


def find_unit_column(layout: Layout, value: Column) -> Column | None:
    """The column that gives the unit of `value` row by row."""
    units = [column for column in layout.columns if holds_units(column)]
    numbers = [c for c in layout.columns if c.kind == Kind.NUMBER and not c.units]
    if not units or value.units:
        return None
    if len(units) == 1 and (len(numbers) == 1 or re.search("value|wert|state", value.name)):
        return units[0]
    return next((column for column in units if column.index == value.index + 1), None)


def holds_units(column: Column) -> bool:
    is_named = re.search(r"\b(units?|uom|einheit|unite|enhed|enhet)\b", column.name)
    return bool(is_named and column.sample and parse_unit(column.sample[0]))


def _is_named(column: Column) -> bool:
    return bool(_IS_NAMED.search(column.name))


def _beside(layout: Layout, value: Column, statuses: Sequence[Column]) -> list[Column]:
    """Where each value has a status of its own, that follows it, or always comes before it."""
    before = layout.columns[statuses[0].index - 1] if statuses[0].index else None
    step = 1 if before and before.kind == Kind.NUMBER else -1
    return [column for column in statuses if column.index == value.index + step]


def _judge(column: Column) -> Callable[[str], bool]:
    """Only known codes are bad: a plain status of 0 or 1 may be off and on."""
    cells = {cell.lower() for cell in column.sample}
    is_binary = bool(cells) and cells <= {"0", "1", "true", "false", "yes", "no", "ja", "nein"}
    if is_binary and re.search(rf"\b({_FAULTY})\b", column.name):
        return lambda cell: cell.strip().lower() in ("1", "true", "yes", "ja")
    if is_binary and re.search(r"valid|gue?ltig", column.name):
        return lambda cell: cell.strip().lower() in ("0", "false", "no", "nein")
    if cells == {"0", "1"} and re.search(_QUALITY, column.name):
        # Either digit can mean good, but most of a log is.
        rarer = min("01", key=column.sample.count)
        return lambda cell: cell.strip() == rarer
    if column.kind != Kind.NUMBER:
        return _says_bad
    if str(_OPC_CLASSIC_GOOD) in cells and not cells - set(map(str, range(256))):
        return lambda cell: cell.strip().isdecimal() and int(cell) < _OPC_CLASSIC_GOOD
    return lambda cell: cell.strip().isdecimal() and int(cell[:20]) >= _OPC_UA_UNCERTAIN


@lru_cache(maxsize=1024)
def _says_bad(cell: str) -> bool:
    if re.fullmatch(r"0x[4-9a-f][0-9a-f]{7}", cell.strip().lower()):
        return True
    said = _NEGATED.sub(lambda no: "" if _BAD.fullmatch(no[2]) else no[0], words(cell))
    return _BAD.search(said) is not None
