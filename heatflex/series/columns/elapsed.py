"""Time that counts from a log's start, as laboratories write it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import pairwise

from heatflex.series.files.layout import Column
from heatflex.series.notation.units import words

_SECONDS = {
    r"ms|millis\w*": 1e-3, r"s|secs?|seconds?|sek\w*": 1.0, r"min\w*": 60.0,
    r"h|hrs?|hours?|std|stunden": 3600.0, r"d|days?|tage": 86400.0,
}  # fmt: skip
_COUNTS_UP = r"elapsed|duration|relative|offset|laufzeit|dauer"
_NAME = re.compile(rf"(\w*({_COUNTS_UP}|time|zeit|temps|run|test|since|start)|in|t)? ?")
_CLOCK = re.compile(r"(\d{1,5}):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_LONGEST_S = 10 * 365 * 86400


@dataclass(frozen=True)
class Elapsed:
    unit_s: float
    origin_ms: int

    def stamps(self, cells: list[str]) -> list[str]:
        """As Unix microseconds. A cell that is no length of time stays as it is."""
        lengths_s = (_length_s(cell, self.unit_s) for cell in cells)
        return [
            cell if length_s is None else f"{self.origin_ms + round(1000 * length_s)}000"
            for cell, length_s in zip(cells, lengths_s, strict=True)
        ]


def seconds_in(unit: str) -> float | None:
    return next((s for name, s in _SECONDS.items() if re.fullmatch(name, words(unit))), None)


def stated_unit_s(column: Column) -> float | None:
    """The unit of a column that is named as elapsed time and counts up; else None."""
    name = words(f"{column.header} {column.below}")
    if re.search(_COUNTS_UP, name) and column.sample and _CLOCK.fullmatch(column.sample[0]):
        return 1.0
    *others, unit = name.split() or [""]
    unit_s = seconds_in(unit)
    is_named = all(_NAME.fullmatch(word) for word in others)
    return unit_s if unit_s and is_named and counts_up(column, unit_s) else None


def counts_up(column: Column, unit_s: float = 1.0) -> bool:
    lengths_s = [s for cell in column.sample if (s := _length_s(cell, unit_s)) is not None]
    rises = sum(earlier < later for earlier, later in pairwise(lengths_s))
    return rises >= max(1, 0.9 * (len(column.sample) - 2))


def _length_s(cell: str, unit_s: float) -> float | None:
    if clock := _CLOCK.fullmatch(cell.strip()):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)
    try:
        length_s = float(cell.replace(",", ".")) * unit_s
    except ValueError:
        return None
    return length_s if 0 <= length_s < _LONGEST_S * 0.9 else None
