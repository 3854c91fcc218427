"""The columns that tell the time, and how they join into one stamp."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Literal

from heatflex.series.columns.date_parts import HOUR_RANGE, has_split_date, join_date, join_time
from heatflex.series.columns.elapsed import Elapsed
from heatflex.series.files.layout import Column
from heatflex.series.files.source import Block
from heatflex.series.notation.timestamp_formats import format_of
from heatflex.series.notation.timestamps import HOUR_MS

END_NAME = re.compile(r"\b(end|ending|ende|bis|to|until|de fin|fine|tot|til|till|slut|he|stop)\b")
MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?\s*$")
BLOCK_PRODUCT = re.compile(r"(?:([A-Za-z_]*?)_)?([012]\d)_([012]\d)")
"""A reserve market's block of the day, such as `POS_00_04`."""
_ZONES = {
    r"\b(utc|gmt)\s*([+-]\s*\d\d?(:?\d\d)?)": None,
    r"cet.*cest|mez.*mesz|\bcet\b": "Europe/Brussels",
    r"eet.*eest|\beet\b": "Europe/Helsinki",
    r"\b(utc|gmt)\b": "UTC",
}


@dataclass
class TimeColumns:
    columns: list[Column]
    """One stamp; or a date and a time or block; or year, month, day and what follows."""
    offsets: Column | None = None
    """Each stamp's offset from UTC, where that has a column of its own."""
    across: dict[Column, str] = field(default_factory=dict)
    """Value columns whose headers give the other half of the stamp, and that half."""
    across_holds: Literal["dates", "times", "hours"] = "dates"
    elapsed: Elapsed | None = None
    _last_date: str = ""

    def texts(self, block: Block) -> list[str]:
        """Each row's stamp as one text."""
        stamps = self._joined(block)
        if self.elapsed:
            return self.elapsed.stamps(stamps)
        if self.offsets is None:
            return stamps
        return [
            " ".join(pair) for pair in zip(stamps, block.column(self.offsets.index), strict=True)
        ]

    def texts_across(self, texts: list[str], column: Column) -> list[str]:
        """The stamps of one of the columns whose headers hold dates or times."""
        half = self.across[column]
        if self.across_holds != "dates":
            is_later = column is not next(iter(self.across)) and self.across_holds == "times"
            clock = "24:00" if is_later and _is_midnight(half) else half
            return [f"{MIDNIGHT.sub('', text)} {clock}" for text in texts]
        date = MIDNIGHT.sub("", half)
        stamps = [f"{date} {text}" if text.strip() else "" for text in texts]
        if texts and _is_midnight(texts[-1]) and (len(texts) == 1 or texts[-2].strip()[:2] == "23"):
            stamps[-1] = f"{date} 24:00"
        return stamps

    @property
    def block_product(self) -> re.Match[str] | None:
        """The first row's, if the time of day is given as a market's block."""
        last = self.columns[-1]
        return BLOCK_PRODUCT.fullmatch(last.sample[0]) if last.sample else None

    @property
    def block_ms(self) -> int | None:
        product = self.block_product
        return (int(product[3]) - int(product[2])) % 24 * HOUR_MS or None if product else None

    @property
    def gives_starts(self) -> bool:
        """Whether the file names whole intervals, so that `texts` are their starts for certain."""
        return self.across_holds == "hours" or self.block_product is not None

    @property
    def marks_end(self) -> bool:
        """Whether the header, or hours numbered 1 to 24, say that stamps close their intervals."""
        last = self.columns[-1]
        pattern = format_of(last.sample[0]) if last.sample else None
        if pattern and (pattern.is_interval or pattern.offset_may_be_end):
            return False
        hours = {cell.lstrip("0") for cell in last.sample}
        from_one = len(self.columns) in (2, 4) and {"1", "24"} <= hours and "" not in hours
        return from_one or any(END_NAME.search(column.name) for column in self.columns)

    @property
    def is_on_change(self) -> bool:
        return any("changed" in column.name.split() for column in self.columns)

    @property
    def zone_name(self) -> str | None:
        """The zone that the header states, or that the market keeps."""
        header = " ".join(f"{column.header} {column.below}" for column in self.columns)
        header = re.sub(r"(?<=[a-z])(?=UTC)|_", " ", header).lower()
        for pattern, zone in _ZONES.items():
            if stated := re.search(pattern, header):
                return zone or stated[2].replace(" ", "")
        product = self.block_product
        return "Europe/Berlin" if product and product[1] in ("POS", "NEG", "NEGPOS") else None

    def _joined(self, block: Block) -> list[str]:
        parts = [block.column(column.index) for column in self.columns]
        if len(parts) == 1:
            return parts[0]
        date_parts = 3 if has_split_date(self.columns) else 1
        dates = join_date(*parts[:3]) if date_parts == 3 else parts[0]
        if len(parts) == date_parts:
            return dates
        times = parts[-1] if len(parts) == date_parts + 1 else join_time(parts[date_parts:])
        if self.block_product:
            times = [_block_start(time) for time in times]
        elif HOUR_RANGE.fullmatch(self.columns[-1].sample[0] if self.columns[-1].sample else ""):
            times = [time.strip()[:2].rstrip(" -–") for time in times]
        bare = {date: MIDNIGHT.sub("", date.strip()) for date in set(dates)}
        stamps = []
        for date, time in zip(dates, times, strict=True):
            # A date is often written only where it changes.
            self._last_date = bare[date] or self._last_date
            stamps.append(f"{self._last_date} {time}" if time.strip() else f"{date} ?" * bool(date))
        return stamps


def _block_start(cell: str) -> str:
    product = BLOCK_PRODUCT.fullmatch(cell.strip())
    return f"{product[2]}:00" if product else cell


def _is_midnight(time: str) -> bool:
    return MIDNIGHT.fullmatch(f" {time.strip()}") is not None
