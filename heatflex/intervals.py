"""The quarter-hour grid and the local market day."""

from __future__ import annotations

from datetime import date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

HOUR_S = 3600
INTERVAL_S = 900
INTERVAL = timedelta(seconds=INTERVAL_S)
PLAN_LEAD_S = 300
PLAN_LEAD = timedelta(seconds=PLAN_LEAD_S)
LOOK_PAST_MIDNIGHT = 16
GATE_S = 60
"""An offer counts for the intervals that begin this much later, or more."""
SIGNAL_STEP_S = 2
SAMPLE_S = 10
"""Results are recorded and scored at this step."""
SAMPLES_PER_INTERVAL = INTERVAL_S // SAMPLE_S


def utc(time_s: float) -> datetime:
    """The moment of a Unix time."""
    return datetime.fromtimestamp(time_s, timezone.utc)


def interval_start_s(time_s: float) -> float:
    """The start of the quarter-hour that holds a Unix time."""
    return time_s // INTERVAL_S * INTERVAL_S


def interval_at(time_s: float) -> datetime:
    return utc(interval_start_s(time_s))


def day_start(day: date, zone: ZoneInfo) -> datetime:
    """The first moment of a local day, in UTC, where sums of times ignore clock changes."""
    return datetime.combine(day, time(), zone).astimezone(timezone.utc)


def intervals_between(start: datetime, end: datetime) -> int:
    return int((end.timestamp() - start.timestamp()) // INTERVAL_S)


def intervals_to_midnight(start: datetime, zone: ZoneInfo) -> int:
    """Quarter-hours left in the market day: 92, 96 or 100 from its start."""
    tomorrow = start.astimezone(zone).date() + timedelta(days=1)
    return intervals_between(start, day_start(tomorrow, zone))


def intervals_since_midnight(start: datetime, zone: ZoneInfo) -> int:
    return intervals_between(day_start(start.astimezone(zone).date(), zone), start)
