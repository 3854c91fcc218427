"""Dates that stand in several columns: year, month, day, hour and minute."""

from __future__ import annotations

import re
from collections import Counter
from datetime import datetime, timedelta
from itertools import combinations, pairwise, takewhile

from heatflex.series.files.layout import Column
from heatflex.series.files.source import Kind
from heatflex.series.notation.timestamp_formats import month_number
from heatflex.series.notation.units import words

DATE, CLOCK = ("year", "month", "day"), ("hour", "minute", "second")
_WORDS = {
    "year": r"\w*(year|jahr|jaar)|annee|anno|ano|vuosi|rok",
    "month": r"\w*(month|monat|maand)|mois|mese|mes|maned|manad|kuukausi|miesiac",
    "day": r"day|\w*tag|jour|giorno|dia|dag|paiva|dzien",
    "hour": r"hour|\w*stunde|heure|ora|hora|uur|timme|tunti|godzina",
    "minute": r"minutes?|minuto|minuut|minut",
    "second": r"seconds?|sekunde|seconde",
}
# These name a part only as a whole header.
_SHORT = {
    "year": r"yr|yyyy|yy|ar", "month": r"mon|mnth|mo|kk", "day": r"dd|dy|dom|pv",
    "hour": r"hr|hh|he|h|std|hod|time|zeit|uhrzeit|klo|hhmm", "minute": r"min|mi",
    "second": r"sec|ss",
}  # fmt: skip
_RANGES = {"year": (1980, 2100), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
_RANGES |= {"minute": (0, 59), "second": (0, 59)}
_OF_THE_WEEK = re.compile(r"week|woche|sem[ae]|settim|uge|vecka|viikko|\bdow\b|wday|typ|feier|holi")
_OF_THE_YEAR = re.compile(r"year|jahr|jaar|annee|anno|\bano\b")
HOUR_RANGE = re.compile(r"(\d\d?)\s*[-–]\s*(\d\d?)")


def named_parts(columns: list[Column]) -> dict[str, Column]:
    """A header is named for its first such word: `Tag_im_Monat` holds the day."""
    parts: dict[str, Column] = {}
    by_phrase: dict[str, Column] = {}
    for column in columns:
        name = re.sub(r" (utc|gmt|local)$", "", words(column.header))
        if name == "mm":
            name = "minute" if "month" in parts else "month"
        for part in _WORDS:
            is_word = re.fullmatch(f"{_WORDS[part]}|{_SHORT[part]}", name)
            is_whole = is_word and not _OF_THE_WEEK.search(name)
            if is_whole and (column.kind == Kind.NUMBER or part == "month"):
                parts.setdefault(part, column)
        if (led := _leading_part(name)) and not column.units and _is_within(column, led):
            by_phrase.setdefault(led, column)
        if column.sample and all(map(HOUR_RANGE.fullmatch, column.sample[:24])):
            parts.setdefault("hour", column)
    return by_phrase | parts


def leading(parts: dict[str, Column], names: tuple[str, ...]) -> list[Column]:
    """The parts with these names, up to the first that is absent."""
    return [parts[name] for name in takewhile(parts.__contains__, names)]


def parts_by_their_numbers(columns: list[Column]) -> list[Column]:
    """Year, month, day and perhaps hour and minute, in that order, whatever they are called."""
    whole = [c for c in columns if c.sample and all(_whole(cell).isdigit() for cell in c.sample)]
    whole = [column for column in whole if not _OF_THE_WEEK.search(column.name)]
    year = next((column for column in whole if _is_within(column, "year")), None)
    if year is None:
        return []
    later = [column for column in whole if column.index > year.index][:7]
    for size in (2, 3, 4):
        names = (*DATE, *CLOCK)[1:]
        fitting = [
            [year, *chosen]
            for chosen in combinations(later, size)
            if all(map(_is_within, chosen, names))
        ]
        if fitting and _evenness(best := max(fitting, key=_evenness)) > 0.9:
            return best
    return []


def has_split_date(columns: list[Column]) -> bool:
    is_year = columns[0].kind == Kind.NUMBER and len(_whole(columns[0].sample[0])) <= 4
    return len(columns) >= 3 and is_year


def join_date(years: list[str], months: list[str], days: list[str]) -> list[str]:
    joined = {}
    for year, month, day in set(zip(years, months, days, strict=True)):
        century = "20" if len(_whole(year)) == 2 else ""
        number = month_number(words(month)) or _whole(month)
        text = f"{century}{_whole(year)}-{number}-{_whole(day)}"
        joined[year, month, day] = "" if text == "--" else text
    return [joined[date] for date in zip(years, months, days, strict=True)]


def join_time(parts: list[list[str]]) -> list[str]:
    return [":".join(map(_whole, time)).strip(":") for time in zip(*parts, strict=True)]


def _leading_part(name: str) -> str | None:
    if _OF_THE_WEEK.search(name):
        return None
    for word in name.split():
        for part, pattern in _WORDS.items():
            if re.fullmatch(pattern, word) or re.match(f"({pattern})(of|im|des)", word):
                return None if part in ("day", "hour") and _OF_THE_YEAR.search(name) else part
    return None


def _is_within(column: Column, part: str) -> bool:
    low, high = _RANGES[part]
    cells = [_whole(cell) for cell in column.sample]
    # A few may be those of totals or of a repeated header.
    inside = sum(cell.isdecimal() and low <= int(cell) <= high for cell in cells if len(cell) < 5)
    return inside > 0.9 * len(cells)


def _evenness(columns: list[Column]) -> float:
    """The share of rows that follow the one before at the commonest step, if that is not 0."""
    moments = []
    for cells in zip(*(column.sample[:500] for column in columns), strict=False):
        year, month, day, hour, minute = [*map(int, map(_whole, cells)), 0, 0][:5]
        try:
            moments.append(datetime(year, month, day) + timedelta(hours=hour, minutes=minute))  # noqa: DTZ001
        except (ValueError, OverflowError):
            return 0.0
    steps = Counter(later - earlier for earlier, later in pairwise(moments))
    step, rows = steps.most_common(1)[0] if steps else (None, 0)
    return rows / (len(moments) - 1) if step else 0.0


def _whole(cell: str) -> str:
    return cell.strip().removesuffix(".0")
