"""Small files for the reader's tests, and what they should read as."""

import math
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

BERLIN = ZoneInfo("Europe/Berlin")
UTC = ZoneInfo("UTC")
HOUR = timedelta(hours=1)
QUARTER = timedelta(minutes=15)


def moments(start, rows, step=HOUR, zone=BERLIN):
    """Evenly spaced in real time, on the zone's clock."""
    first = datetime.fromisoformat(start).replace(tzinfo=zone).astimezone(timezone.utc)
    return [(first + row * step).astimezone(zone) for row in range(rows)]


TIMES = moments("2024-03-12", 48)
HEAT = [round(1010 + 400 * math.sin(row / 4), 1) for row in range(48)]
OUTDOOR = [round(4 * math.sin(row / 5), 1) for row in range(48)]


def table_text(header="timestamp,heat_kw,outdoor_c", row=None):
    row = row or (lambda time, heat, outdoor: f"{time:%Y-%m-%d %H:%M},{heat},{outdoor}")
    return "\n".join([header, *map(row, TIMES, HEAT, OUTDOOR)]) + "\n"


def column_text(values, header="heat_kw", times=None):
    times = times or moments("2024-01-15", len(values))
    rows = (f"{time:%Y-%m-%d %H:%M:%S},{value}" for time, value in zip(times, values, strict=True))
    return "\n".join([f"timestamp,{header}", *rows]) + "\n"


def assert_times(table, times):
    assert [stamp.timestamp() for stamp in table.index] == [time.timestamp() for time in times]


def assert_values(column, values):
    np.testing.assert_allclose(column, np.array(values, float), rtol=1e-6, atol=1e-6)


def assert_is_the_sample(table: pd.DataFrame):
    assert_times(table, TIMES)
    assert_values(table["heat_kw"], HEAT)
    assert_values(table["outdoor_c"], OUTDOOR)


def lines_text(header, rows):
    return "\n".join([header, *rows] if header else rows) + "\n"


def wave(rows, mean=28.0, swing=6.0):
    """Values that never repeat from one row to the next."""
    return [round(mean + swing * math.sin(row / 3.1) + row % 3 / 10, 2) for row in range(rows)]
