"""What a pool's member reports every 10 s, and what it is told every 2 s.

Only power and times appear here, never a building's demand or temperatures. An unknown is NaN.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.intervals import SAMPLE_S

LONGEST_NOTICE_S = 180
"""A member learns of a stop from its plan five minutes ahead, and has to announce it."""
EASING_S = 600.0
"""The baseline follows a fixed-speed unit's mean with this lag, or many would switch at once."""


def notice_samples(notice_s: float) -> int:
    """How many samples ahead the baseline is declared. One is for the messages' way."""
    return math.ceil(notice_s / SAMPLE_S) + 1


LONGEST_COURSE = notice_samples(LONGEST_NOTICE_S) + 1
LATER_SPELLS = 6


class MemberReport(NamedTuple):
    """A member of an earlier version sends the first five fields only."""

    time_s: float
    electric_kw: float
    base_kw: float
    holds: bool
    """Whether it keeps the reserve that it was awarded."""
    next_base_kw: float = math.nan
    """The base load of the next quarter-hour."""
    course_kw: tuple[float, ...] = ()
    """What its meter will show without an offset: now, in 10 s, and so on past the notice."""
    more_kw: float = 0.0
    less_kw: float = 0.0
    """The largest offsets that it takes just now, with or without an award."""
    delay_s: float = 0.0
    """From an order until its meter shows two thirds of the answer."""
    ramp_kw_per_s: float = 0.0
    mean_kw: float = math.nan
    """A fixed-speed unit's planned mean power in `EASING_S`, if the pool may switch it."""
    start_kw: float = 0.0
    stop_kw: float = 0.0
    """The step that a start or a stop would make; 0 while it may not."""
    start_due_s: float = 0.0
    stop_due_s: float = 0.0
    """How soon it would make that switch by itself."""
    spare_starts: float = 0.0
    """Starts that it has saved up; below 0 if it has made more than its owner allows."""
    later_kw: tuple[float, ...] = ()
    later_s: tuple[float, ...] = ()
    """What it will draw if it is cut off from the pool: each power until so long from now."""


class MemberOrder(NamedTuple):
    signal: float
    """A share of its reserve. This is all that a member of an earlier version heeds."""
    offset_kw: float = math.nan
    """How much more than its own course it is to draw."""
    switch: int = 0
    """1 to start a compressor, -1 to stop one. It is repeated for up to 10 s, and means one."""


SERIES = {"course_kw": LONGEST_COURSE, "later_kw": LATER_SPELLS, "later_s": LATER_SPELLS}
_KINDS = {"holds": ("?",)} | {name: ("f8", length) for name, length in SERIES.items()}
REPORT = np.dtype([(name, *_KINDS.get(name, ("f8",))) for name in MemberReport._fields], align=True)
"""A `MemberReport` as a row of a table. A shorter series is filled up with NaN."""


def as_rows(*reports: MemberReport) -> NDArray[Any]:
    rows = [
        own._replace(**{name: _filled(getattr(own, name), size) for name, size in SERIES.items()})
        for own in reports
    ]
    return np.array([tuple(row) for row in rows], REPORT)


def _filled(values: tuple[float, ...], length: int) -> Any:
    return (*values, *(math.nan,) * length)[:length]


def as_report(row: Any) -> MemberReport:
    report = MemberReport(*row.item())
    known: dict[str, Any] = {
        name: tuple(float(value) for value in getattr(report, name) if not math.isnan(value))
        for name in SERIES
    }
    return report._replace(**known)
