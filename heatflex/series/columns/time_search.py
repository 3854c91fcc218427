"""Finding the columns that tell the time."""

from __future__ import annotations

import re
from datetime import tzinfo

from heatflex.series.account import quote, shell_word
from heatflex.series.columns import date_parts
from heatflex.series.columns.elapsed import Elapsed, counts_up, seconds_in, stated_unit_s
from heatflex.series.columns.time_columns import BLOCK_PRODUCT, END_NAME, MIDNIGHT, TimeColumns
from heatflex.series.files.layout import TIME_NAME, Column, Layout, columns_called, listing
from heatflex.series.files.source import TIME_KINDS, Kind, kind_of
from heatflex.series.notation.timestamp_formats import Form, format_of
from heatflex.series.notation.timestamps import parse_stamps
from heatflex.series.options import SPECIAL_COLUMNS, ReadOptions, parse_origin, parse_zone

STAND_IN_ORIGIN = "2000-01-01"
_OFFSET = re.compile(r"(UTC|GMT)?[+-]\d\d?:?\d\d|UTC|GMT|BST|[CEW]ES?T|MES?Z|[ECMP][SD]T")
_NUMBERED_HOUR = re.compile(
    r"(?i)(?:h[eb]?|hr|hour(?:[ _]?(?:ending|beginning))?|stunde|std|hora|ora|uur|heure)?[ _.]*"
    r"(\d\d?) ?[abxh*]?"
)


def find_time_columns(layout: Layout, zone: tzinfo, options: ReadOptions) -> TimeColumns:
    chosen = options.columns.get("timestamp")
    columns, unit_s = _chosen(layout, chosen) if chosen else (_found(layout, options), None)
    time = TimeColumns(columns)
    layout.account.note("time", f"column {' + '.join(map(str, columns))}")
    if unit_s := unit_s or (stated_unit_s(columns[0]) if len(columns) == 1 else None):
        origin = parse_origin(options.elapsed_from or STAND_IN_ORIGIN)
        clock = parse_zone(options.file_timezone) if options.file_timezone else zone
        origin = origin.replace(tzinfo=origin.tzinfo or clock)
        time.elapsed = Elapsed(unit_s, round(origin.timestamp() * 1000))
        layout.account.note("time", f"elapsed, counted from {origin.isoformat()} (--elapsed-from)")
        return time
    is_local = time.zone_name is None and any(c.kind in TIME_KINDS for c in columns)
    if is_local and not any(map(has_offset, columns)):
        time.offsets = next(filter(_holds_offsets, layout.columns), None)
    _find_across(layout, time)
    return time


def has_offset(column: Column) -> bool:
    pattern = format_of(column.sample[0]) if column.sample else None
    return bool(pattern and (pattern.offset or pattern.named_offset_min is not None))


def _find_across(layout: Layout, time: TimeColumns) -> None:
    kind = time.columns[0].kind if len(time.columns) == 1 else None
    other = {Kind.TIME: (Kind.DATE, Kind.STAMP), Kind.DATE: (Kind.TIME,), None: ()}.get(kind, ())
    time.across = {c: c.header for c in layout.columns if kind_of(c.header) in other}
    time.across_holds = "dates" if kind == Kind.TIME else "times"
    is_by_day = _are_days(time.columns[0]) if kind else len(time.columns) == 3
    if is_by_day and not time.across and (hours := _hours_across(layout)):
        time.across, time.across_holds = hours, "hours"
    if time.across:
        layout.account.note("time", f"the {time.across_holds} run across the header")


def _hours_across(layout: Layout) -> dict[Column, str]:
    """The start of each hour, for headers such as `he01` to `he24`, `0` to `23` or `00-01`."""
    numbers = {}
    for column in layout.columns:
        hour = _NUMBERED_HOUR.fullmatch(column.header)
        if hour := hour or date_parts.HOUR_RANGE.fullmatch(column.header):
            numbers[column] = int(hour[1])
    first = min(numbers.values(), default=0)
    if first > 1 or set(numbers.values()) - {25} != set(range(first, first + 24)):
        return {}
    if extra := next((c for c, hour in numbers.items() if hour == 25 and c.sample), None):
        layout.account.warn(
            f"column {extra} is left out, since markets place a 25th hour differently. "
            "Check the day on which the clock goes back."
        )
    return {column: f"{hour - first:02}:00" for column, hour in numbers.items() if hour != 25}


def _holds_offsets(column: Column) -> bool:
    is_named = re.search("offset|zone|^tz$", column.name)
    return bool(is_named and column.sample) and all(map(_OFFSET.fullmatch, column.sample))


def _chosen(layout: Layout, names: str) -> tuple[list[Column], float | None]:
    """The columns, and the unit of elapsed time if the user gave one."""
    name, _, unit = names.rpartition(":")
    if name and seconds_in(unit) and (counting := layout.find(name)):
        return [counting], seconds_in(unit)
    if whole := layout.find(names):
        return [whole], None
    columns = [layout.find(name.strip()) for name in names.split("+")]
    if found := [column for column in columns if column] * all(columns):
        return found, None
    raise layout.account.error(
        f"no column {quote(names)} holds the time. Of {listing(layout.columns)}, name it with "
        "--column timestamp=NAME"
    )


def _found(layout: Layout, options: ReadOptions) -> list[Column]:
    free = _not_named_by_user(layout, options)

    def of_kind(kind: Kind) -> list[Column]:
        return sorted((c for c in free if c.kind == kind), key=_preference)

    stamps, dates, times = of_kind(Kind.STAMP), of_kind(Kind.DATE), of_kind(Kind.TIME)
    elapsed = [column for column in free if stated_unit_s(column)]
    numbers = [c for c in of_kind(Kind.NUMBER) if c not in elapsed and _holds_stamp_numbers(c)]
    parts = date_parts.named_parts(free)
    blocks = [c for c in free if c.sample and all(map(BLOCK_PRODUCT.fullmatch, c.sample[:12]))]
    clock = times[:1] or date_parts.leading(parts, date_parts.CLOCK) or blocks[:1]
    whole = [column for column in stamps if not all(map(MIDNIGHT.search, column.sample))]
    whole = [column for column in whole if len(set(column.sample)) > 1] or whole
    if whole:
        return whole[:1]
    if (dates or stamps) and clock and not (clock[0] in numbers and not times):
        return (dates or stamps)[:1] + clock
    split_date = date_parts.leading(parts, date_parts.DATE)
    if len(split_date) == 3 and clock:
        return split_date + clock
    if not (stamps or numbers or dates) and (by_numbers := date_parts.parts_by_their_numbers(free)):
        if by_numbers != split_date:
            layout.account.warn(
                f"the columns {listing(by_numbers)} are taken as year, month, day and what "
                f"follows. Confirm it with {_flag(by_numbers)}"
            )
        return by_numbers
    if len(split_date) == 3:
        return split_date
    if numbers and clock and numbers[0] is not clock[0] and _are_days(numbers[0]):
        return numbers[:1] + clock
    if found := stamps or numbers or dates or times or elapsed:
        return found[:1]
    if counting := [c for c in free if TIME_NAME.search(c.name) and counts_up(c)][:1]:
        raise layout.account.error(
            f"column {counting[0]} counts up, in no stated unit. For elapsed time, give "
            f"{_flag(counting)}:s or {_flag(counting)}:min or {_flag(counting)}:h"
        )
    raise layout.account.error(
        f"no column holds dates and times such as 2024-01-31 13:00. Of {listing(layout.columns)}, "
        "name it with --column timestamp=NAME or --column timestamp=DATE+TIME"
    )


def _not_named_by_user(layout: Layout, options: ReadOptions) -> list[Column]:
    choices = [c for quantity, c in options.columns.items() if quantity not in SPECIAL_COLUMNS]
    named = {
        column
        for choice in choices
        for column in columns_called(layout.columns, choice.rpartition(":")[0] or choice)
    }
    return [column for column in layout.columns if column not in named or column.kind in TIME_KINDS]


def _flag(columns: list[Column]) -> str:
    plain = all(re.fullmatch(r"[\w ]{1,30}", c.header) and not c.header.isdigit() for c in columns)
    names = (column.header if plain else str(column.index + 1) for column in columns)
    return f"--column timestamp={shell_word('+'.join(names))}"


def _preference(column: Column) -> tuple[bool, bool, bool, int]:
    is_absolute = has_offset(column) or "utc" in column.name
    is_named = bool(TIME_NAME.search(column.name)) or column.index == 0
    return bool(END_NAME.search(column.name)), not is_named, not is_absolute, column.index


def _holds_stamp_numbers(column: Column) -> bool:
    if not TIME_NAME.search(column.name) and (column.index or column.units):
        return False
    return bool((parse_stamps(column.sample)["form"] != Form.UNREADABLE).mean() > 0.5)


def _are_days(column: Column) -> bool:
    return not parse_stamps(column.sample)["time_ms"].any()
