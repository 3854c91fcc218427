"""Which columns tell the time, and how they join into one stamp."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from heatflex.series.account import quote
from heatflex.series.files.layout import TIME_NAME, Column, Layout, listing
from heatflex.series.files.source import TIME_KINDS, Block, Kind, kind_of
from heatflex.series.notation.timestamp_formats import Form, format_of, month_number
from heatflex.series.notation.timestamps import parse_stamps
from heatflex.series.notation.units import words

_PARTS = {
    "year": r"year|yr|yyyy|yy|jahr|annee|anno|ano|jaar|ar|vuosi|rok",
    "month": r"month|mon|mnth|mo|monat|mois|mese|mes|maand|maned|manad|kk",
    "day": r"day|dd|dy|day of month|tag|jour|giorno|dia|dag|pv",
    "hour": r"hour( ending| beginning| of day)?|hr|hh|he|h|stunde|std|heure|ora|hora|uur|timme"
    r"|time|zeit|uhrzeit|klo|hhmm",
    "minute": r"minutes?|min|mi|minuto|minuut|minut",
    "second": r"seconds?|sec|ss|sekunde|seconde",
}
_END = re.compile(r"\b(end|ending|ende|bis|to|until|de fin|fine|tot|til|till|slut|he|stop)\b")
_ZONES = {
    r"\b(utc|gmt)\s*([+-]\s*\d\d?(:?\d\d)?)": None,
    r"cet.*cest|mez.*mesz|\bcet\b": "Europe/Brussels",
    r"eet.*eest|\beet\b": "Europe/Helsinki",
    r"\b(utc|gmt)\b": "UTC",
}
_HOUR_RANGE = re.compile(r"\d\d?\s*[-–]\s*\d\d?")
_OFFSET = re.compile(r"(UTC|GMT)?[+-]\d\d?:?\d\d|UTC|GMT|BST|[CEW]ES?T|MES?Z|[ECMP][SD]T")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?\s*$")


@dataclass
class TimeColumns:
    columns: list[Column]
    """One stamp; or a date and a time; or year, month, day and what follows."""
    offsets: Column | None = None
    """Each stamp's offset from UTC, where that has a column of its own."""
    across: list[Column] = field(default_factory=list)
    """Value columns whose headers hold the other half of the stamp."""
    across_holds: Literal["dates", "times"] = "dates"
    _last_date: str = ""

    def texts(self, block: Block) -> list[str]:
        """Each row's stamp as one text."""
        stamps = self._joined(block)
        if self.offsets is None:
            return stamps
        return [
            " ".join(pair) for pair in zip(stamps, block.column(self.offsets.index), strict=True)
        ]

    def _joined(self, block: Block) -> list[str]:
        parts = [block.column(column.index) for column in self.columns]
        if len(parts) == 1:
            return parts[0]
        date_parts = 3 if _has_split_date(self.columns) else 1
        dates = _join_date(*parts[:3]) if date_parts == 3 else parts[0]
        if len(parts) == date_parts:
            return dates
        times = parts[-1] if len(parts) == date_parts + 1 else _join_time(parts[date_parts:])
        if _HOUR_RANGE.fullmatch(self.columns[-1].sample[0] if self.columns[-1].sample else ""):
            times = [time.strip()[:2].rstrip(" -–") for time in times]
        bare = {date: _MIDNIGHT.sub("", date.strip()) for date in set(dates)}
        stamps = []
        for date, time in zip(dates, times, strict=True):
            # A date is often written only where it changes.
            self._last_date = bare[date] or self._last_date
            stamps.append(f"{self._last_date} {time}" if time.strip() else f"{date} ?" * bool(date))
        return stamps

    @property
    def marks_end(self) -> bool:
        """Whether the header, or hours numbered 1 to 24, say that stamps close their intervals."""
        last = self.columns[-1]
        pattern = format_of(last.sample[0]) if last.sample else None
        if pattern and (pattern.is_interval or pattern.offset_may_be_end):
            return False
        numbered = len(self.columns) in (2, 4) and {"1", "24"} <= {
            c.lstrip("0") for c in last.sample
        }
        from_one = numbered and all(cell.strip("0") for cell in last.sample)
        return from_one or any(_END.search(column.name) for column in self.columns)

    @property
    def zone_name(self) -> str | None:
        """The zone that the header states."""
        header = " ".join(f"{column.header} {column.below}" for column in self.columns)
        header = re.sub(r"(?<=[a-z])(?=UTC)|_", " ", header).lower()
        for pattern, zone in _ZONES.items():
            if stated := re.search(pattern, header):
                return zone or stated[2].replace(" ", "")
        return None


def find_time_columns(layout: Layout, chosen: str | None) -> TimeColumns:
    columns = _chosen(layout, chosen) if chosen else _found(layout)
    time_columns = TimeColumns(columns)
    is_local = time_columns.zone_name is None and any(c.kind in TIME_KINDS for c in columns)
    if is_local and not any(map(_has_offset, columns)):
        time_columns.offsets = next(filter(_holds_offsets, layout.columns), None)
    kind = columns[0].kind if len(columns) == 1 else None
    other = {Kind.TIME: (Kind.DATE, Kind.STAMP), Kind.DATE: (Kind.TIME,), None: ()}.get(kind, ())
    time_columns.across = [column for column in layout.columns if kind_of(column.header) in other]
    layout.account.note("time", f"column {' + '.join(map(str, columns))}")
    if time_columns.across:
        time_columns.across_holds = "dates" if kind == Kind.TIME else "times"
        layout.account.note("time", f"the {time_columns.across_holds} run across the header")
    return time_columns


def stamps_across(time_columns: TimeColumns, texts: list[str], column: Column) -> list[str]:
    """The stamps of one of the columns whose headers hold dates or times."""
    if time_columns.across_holds == "times":
        closes_day = column is not time_columns.across[0] and _is_midnight(column.header)
        return [f"{text} {'24:00' if closes_day else column.header}" for text in texts]
    date = _MIDNIGHT.sub("", column.header)
    stamps = [f"{date} {text}" if text.strip() else "" for text in texts]
    if texts and _is_midnight(texts[-1]) and (len(texts) == 1 or texts[-2].strip()[:2] == "23"):
        stamps[-1] = f"{date} 24:00"
    return stamps


def _has_offset(column: Column) -> bool:
    pattern = format_of(column.sample[0]) if column.sample else None
    return bool(pattern and (pattern.offset or pattern.named_offset_min is not None))


def _holds_offsets(column: Column) -> bool:
    is_named = re.search("offset|zone|^tz$", column.name)
    return bool(is_named and column.sample) and all(map(_OFFSET.fullmatch, column.sample))


def _is_midnight(time: str) -> bool:
    return _MIDNIGHT.fullmatch(f" {time.strip()}") is not None


def _chosen(layout: Layout, names: str) -> list[Column]:
    if whole := layout.find(names):
        return [whole]
    columns = [layout.find(name.strip()) for name in names.split("+")]
    if found := [column for column in columns if column] * all(columns):
        return found
    raise layout.account.error(
        f"no column {quote(names)} for --column timestamp. It has {listing(layout.columns)}."
    )


def _found(layout: Layout) -> list[Column]:
    def of_kind(kind: Kind) -> list[Column]:
        return sorted((c for c in layout.columns if c.kind == kind), key=_preference)

    stamps, dates, times = of_kind(Kind.STAMP), of_kind(Kind.DATE), of_kind(Kind.TIME)
    numbers = [column for column in of_kind(Kind.NUMBER) if _holds_stamp_numbers(column)]
    parts = _named_parts(layout.columns)
    clock = times[:1] or _leading(parts, ("hour", "minute", "second"))
    whole = [column for column in stamps if not all(map(_MIDNIGHT.search, column.sample))]
    whole = [column for column in whole if len(set(column.sample)) > 1] or whole
    if whole:
        return whole[:1]
    if (dates or stamps) and clock and not (clock[0] in numbers and not times):
        return (dates or stamps)[:1] + clock
    if len(split_date := _leading(parts, ("year", "month", "day"))) == 3:
        return split_date + clock
    if numbers and clock and numbers[0] is not clock[0] and _are_days(numbers[0]):
        return numbers[:1] + clock
    if found := stamps or numbers or dates or times:
        return found[:1]
    raise layout.account.error(
        f"no column holds dates and times. Of {listing(layout.columns)}, name it with "
        "--column timestamp=NAME, or timestamp=DATE+TIME, and write stamps like 2024-01-31 13:00."
    )


def _preference(column: Column) -> tuple[bool, bool, bool, int]:
    is_absolute = _has_offset(column) or "utc" in column.name
    is_named = bool(TIME_NAME.search(column.name)) or column.index == 0
    return bool(_END.search(column.name)), not is_named, not is_absolute, column.index


def _holds_stamp_numbers(column: Column) -> bool:
    if not TIME_NAME.search(column.name) and (column.index or column.units):
        return False
    return bool((parse_stamps(column.sample)["form"] != Form.UNREADABLE).mean() > 0.5)


def _are_days(column: Column) -> bool:
    return not parse_stamps(column.sample)["time_ms"].any()


def _named_parts(columns: list[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in columns:
        name = re.sub(r" (utc|gmt|local)$", "", words(column.header))
        if name == "mm":
            name = "minute" if "month" in parts else "month"
        for part, pattern in _PARTS.items():
            if re.fullmatch(pattern, name) and (column.kind == Kind.NUMBER or part == "month"):
                parts.setdefault(part, column)
        if column.sample and all(map(_HOUR_RANGE.fullmatch, column.sample[:24])):
            parts.setdefault("hour", column)
    return parts


def _leading(parts: dict[str, Column], names: Sequence[str]) -> list[Column]:
    """The parts with these names, up to the first that is absent."""
    present = [name in parts for name in names] + [False]
    return [parts[name] for name in names[: present.index(False)]]


def _has_split_date(columns: list[Column]) -> bool:
    is_year = columns[0].kind == Kind.NUMBER and len(_whole(columns[0].sample[0])) <= 4
    return len(columns) >= 3 and is_year


def _whole(cell: str) -> str:
    return cell.strip().removesuffix(".0")


def _join_date(years: list[str], months: list[str], days: list[str]) -> list[str]:
    joined = {}
    for year, month, day in set(zip(years, months, days, strict=True)):
        century = "20" if len(_whole(year)) == 2 else ""
        number = month_number(words(month)) or _whole(month)
        text = f"{century}{_whole(year)}-{number}-{_whole(day)}"
        joined[year, month, day] = "" if text == "--" else text
    return [joined[date] for date in zip(years, months, days, strict=True)]


def _join_time(parts: list[list[str]]) -> list[str]:
    return [":".join(map(_whole, time)).strip(":") for time in zip(*parts, strict=True)]
