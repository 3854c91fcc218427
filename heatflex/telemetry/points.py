"""Points, and how they are written in InfluxDB's line protocol."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from heatflex.telemetry.schema import RAW_MEASUREMENTS, SCHEMA_VERSION

MOST_TEXT = 1000

Fields = Mapping[str, float | str | None]

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]")
_SEPARATORS = re.compile(r"[ ,=]")


class Point(NamedTuple):
    """A point that is written again, with the same measurement, tags and time, stays one point."""

    key: str
    """Series and time."""
    line: str
    raw: bool


def make_point(
    measurement: str, tags: Mapping[str, str], time_s: float, fields: Fields
) -> Point | None:
    """Fields that are None, NaN or infinite are left out; None if that leaves none."""
    written = ",".join(
        f"{_name(name)}={text}" for name, value in fields.items() if (text := _value(value))
    )
    if not written:
        return None
    series = _series(measurement, *tags.items())
    time_ms = round(time_s * 1000)
    line = f"{series} {written} {time_ms}"
    return Point(f"{series} {time_ms}", line, measurement in RAW_MEASUREMENTS)


@lru_cache(maxsize=1024)
def _series(measurement: str, *tags: tuple[str, str]) -> str:
    tagged = sorted([*tags, ("schema", str(SCHEMA_VERSION))])
    return ",".join([measurement, *(f"{name}={_name(value)}" for name, value in tagged)])


@lru_cache(maxsize=1024)
def _name(text: str) -> str:
    # The servers disagree on a backslash or a quote in a name, so none is sent.
    plain = _UNPRINTABLE.sub(" ", text[:MOST_TEXT]).replace("\\", "/").replace('"', "'")
    return _SEPARATORS.sub(r"\\\g<0>", plain) or "_"


def _value(value: float | str | None) -> str:
    if isinstance(value, str):
        text = _UNPRINTABLE.sub(" ", value[:MOST_TEXT])
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
    # Always a float: a field that changes its type is refused.
    return repr(float(value)) if value is not None and math.isfinite(value) else ""
