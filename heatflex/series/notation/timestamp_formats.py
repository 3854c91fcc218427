"""Where year, month, day, time and offset stand in a stamp.

A stamp's shape is its text with every digit replaced by 0. A file has few shapes, so each is
worked out once, here, and its digits are then read for all rows together.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache

from heatflex.series.notation.units import words

Span = tuple[int, int]
DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
LONGEST_STAMP = 120


class Form(IntEnum):
    UNREADABLE = 0
    YEAR_FIRST = 1
    """Or put in that order, because a month's name settles it."""
    OPEN_ORDER = 2
    DOTTED = 3
    TIME_ONLY = 4


@dataclass
class TimestampFormat:
    form: Form = Form.TIME_ONLY
    date: list[Span | int] = field(default_factory=list)
    """Three places, of which the month may be a known number."""
    time: list[Span] = field(default_factory=list)
    """Hour, minute, second and fraction, as far as they are given."""
    afternoon: bool | None = None
    offset: list[Span] = field(default_factory=list)
    offset_sign: int = 1
    named_offset_min: int | None = None
    offset_may_be_end: bool = False
    """As in `00:00-00:15`."""
    is_interval: bool = False


_MONTHS = (
    "jan|ene|gen|tammi|sty|led", "feb|fev|helmi|lut|uno", "mar|mrz|mrt|maa|maer|brez",
    "apr|avr|abr|huhti|kwi|dub", "may|mai|mag|mei|maj|touko|kvet", "jun|juin|giu|kesa|cze",
    "jul|juil|lug|heina|lip", "aug|aou|ago|elo|sie|srp", "sep|set|syys|wrz|zar",
    "oct|okt|ott|out|loka|paz|rij", "nov|marras|lis", "dec|dez|dic|des|joulu|gru|pro",
)  # fmt: skip
_FILLERS = re.compile(
    r"(mo|tu|we|th|fr|sa|su|di|mi|do|so|lu|ma|me|je|ve|gi|ju|vi|wo|vr|za|zo|ti|on|to|lo|sø|lø)"
    r"(\w{0,2}|\w*(day|tag|dag|di|woch|che|ica|ato|es|ado|ngo))"
    r"|t|h|st|nd|rd|er|de|of|at|um|a|kl|klo|uhr|r|年|月|日|时|時|分|秒"
)
# CST and IST each name several zones, so they count as no offset.
_ZONES_H = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12,
    "nzdt": 13, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
    "cst": None, "ist": None,
}  # fmt: skip
_ZONE_NAME = re.compile(rf"(?<![a-z])({'|'.join(_ZONES_H)})(?![a-z])")
_CLOCK = r"(?<![0:])(00?)[:h](00?)(?:(?::|\.(?=00(?![0.])))(00?)(?:[.,:](0+))?)?(?!0)"
_COMPACT_CLOCK = r"(?:(?<=0{8})|(?<=0{4}-00-00))[t _:]?(00)(00)(?:(00)(?:\.(0+))?)?(?![0:])"
_HALF_DAY = re.compile(r"(?<![a-z])([ap])\.? ?m\b\.?")
_OFFSET = re.compile(r" *(?:utc|gmt)? *([+−-])(00?)(?::?(00))?(?![0:./-])")
_INTERVAL_END = re.compile(r"(?: +(?:-|to|bis) +| *[–—~] *|/(?=0000-)|-(?=00?:00:))0.*")
_REMARK = re.compile(r"\([a-z ]{9,}\)|\[\w+/[\w/]+\]")


def format_of(text: str) -> TimestampFormat | None:
    if len(text) > LONGEST_STAMP:
        return None
    return _format_of_shape(text.translate(DIGITS_TO_ZERO))


@lru_cache(maxsize=4096)
def _format_of_shape(shape: str) -> TimestampFormat | None:
    pattern = TimestampFormat()
    rest = _Rest(shape)
    rest.take(_REMARK)
    clock = re.search(_COMPACT_CLOCK, rest.text) or re.search(_CLOCK, rest.text)
    if clock:
        pattern.time = _spans(clock)
        pattern.is_interval = rest.take(_INTERVAL_END, clock.end()) is not None
    if half_day := rest.take(_HALF_DAY):
        pattern.afternoon = half_day[1] == "p"
    if clock:
        rest.blank(clock)
        _take_offset(rest, clock, pattern)
    zone = rest.take(_ZONE_NAME)
    if zone and (hours := _ZONES_H[zone[1]]) is not None:
        pattern.named_offset_min = hours * 60
    return pattern if _take_date(rest.text, pattern) else None


class _Rest:
    """What is left of a shape. Parts are blanked, not cut, so that places stay as they are."""

    def __init__(self, shape: str) -> None:
        self.text = "".join(letter.lower()[0] for letter in shape).replace("\xa0", " ")

    def take(self, regex: re.Pattern[str], start: int = 0) -> re.Match[str] | None:
        if match := regex.search(self.text, start):
            self.blank(match)
        return match

    def blank(self, match: re.Match[str]) -> None:
        start, end = match.span()
        self.text = self.text[:start] + " " * (end - start) + self.text[end:]


def _spans(match: re.Match[str], first: int = 1) -> list[Span]:
    return [match.span(group) for group in range(first, match.re.groups + 1) if match[group]]


def _take_offset(rest: _Rest, clock: re.Match[str], pattern: TimestampFormat) -> None:
    if offset := _OFFSET.match(rest.text, clock.end()):
        pattern.offset = _spans(offset, first=2)
        pattern.offset_sign = 1 if offset[1] == "+" else -1
        pattern.offset_may_be_end = len(pattern.time) == 2 and offset[1] == "-"
        rest.blank(offset)


def _take_date(text: str, pattern: TimestampFormat) -> bool:
    numbers = [match.span() for match in re.finditer("0+", text)]
    names = re.findall(r"[^\W\d_]+", words(text))
    months = [month for name in names if (month := month_number(name))]
    if any(not month_number(name) and not _FILLERS.fullmatch(name) for name in names):
        return False
    if not numbers:
        return bool(pattern.time) and not months
    if _width(numbers[0]) == 8:
        start = numbers[0][0]
        numbers[:1] = [(start, start + 4), (start + 4, start + 6), (start + 6, start + 8)]
    # `mar` before three numbers is a Tuesday.
    if months and (len(numbers) == 2 or not re.match(r"\W*mar\w*\W+0+[./-]0+[./-]0", text)):
        return _date_with_month_name(numbers, months[-1], pattern)
    if len(numbers) < 3:
        return False
    widths = [_width(span) for span in numbers[:3]]
    if widths[1] > 2 or sorted(widths)[1] > 2 or max(widths) not in (2, 4):
        return False
    pattern.date = list(numbers[:3])
    if widths[0] == 4:
        pattern.form = Form.YEAR_FIRST
    elif widths[2] == 1:
        return False
    else:
        pattern.form = Form.DOTTED if text[numbers[0][1]] == "." else Form.OPEN_ORDER
    return _take_loose_time(numbers[3:], pattern)


def _date_with_month_name(numbers: list[Span], month: int, pattern: TimestampFormat) -> bool:
    if len(numbers) < 2:
        return False
    year, day = numbers[:2] if _width(numbers[0]) == 4 else numbers[1::-1]
    pattern.form, pattern.date = Form.YEAR_FIRST, [year, month, day]
    return _width(year) in (2, 4) and _width(day) <= 2 and _take_loose_time(numbers[2:], pattern)


def _take_loose_time(numbers: list[Span], pattern: TimestampFormat) -> bool:
    """Numbers after the date, as in `13.15`, `1315` or a bare hour."""
    if not numbers:
        return True
    if pattern.time:
        return False
    if len(numbers) == 1 and _width(numbers[0]) in (4, 6):
        numbers = [(start, start + 2) for start in range(*numbers[0], 2)]
    pattern.time = numbers
    return (
        len(numbers) <= 3
        and _width(numbers[0]) <= 2
        and all(_width(span) == 2 for span in numbers[1:])
    )


def _width(span: Span) -> int:
    return span[1] - span[0]


def month_number(name: str) -> int | None:
    matches = [n for n, starts in enumerate(_MONTHS, 1) if re.match(starts, name)]
    return matches[-1] if matches else None
