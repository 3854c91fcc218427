"""The questions that the dashboards and the fleet report both ask, in InfluxQL.

They hold Grafana's placeholders: `$timeFilter`, `$__interval`, and `$site` or `$pool`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING

from heatflex.errors import InputError
from heatflex.intervals import utc
from heatflex.telemetry.database import Database, TooManyFilesError
from heatflex.telemetry.schema import SCHEMA_VERSION

if TYPE_CHECKING:
    import pandas as pd

_SITE_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")
_CHOSEN = re.compile(r"=~ /\^\$(site|pool)\$/")


def fleet(columns: str, measurement: str = "hour", rest: str = "") -> str:
    return f'SELECT {columns} FROM "{measurement}" WHERE $timeFilter {rest}'.strip()


def of_site(columns: str, measurement: str, rest: str = "") -> str:
    return fleet(columns, measurement, f'AND "site" =~ /^$site$/ {rest}')


def each(function: str, **fields: str) -> str:
    """Columns that are named by the keywords, with a space for each underscore."""
    template = function + '("{}")' if function else '"{}"'
    return ", ".join(
        f'{template.format(field)} AS "{name.replace("_", " ")}"' for name, field in fields.items()
    )


_SCORE = 'sum("weighted_score") / sum("score_weight") AS "Score"'
_HOURLY = "GROUP BY time(1h) fill(null)"
_ZOOMED = "GROUP BY time($__interval) fill(null)"
_RESERVE = each("sum", Offered="offered_kwh", Delivered="delivered_kwh")

FLEET_RESERVE = fleet(_RESERVE)
FLEET_EARNINGS = fleet(each("sum", Earnings="earnings"))
FLEET_SCORE = fleet(_SCORE)
FLEET_COMFORT = fleet(each("sum", Outside_the_band="band_violation_kh"))
FLEET_ONLINE = fleet(each("sum", Online="online_h"), rest="GROUP BY time(1h) fill(0)")
FLEET_ONLINE_NOW = (
    'SELECT sum("online") AS "Online" FROM ('
    + fleet(each("max", online="online"), "quarter_hour", 'GROUP BY "site"')
    + ")"
)
FLEET_RESERVE_BY_HOUR = fleet(_RESERVE, rest=_HOURLY)
FLEET_EARNINGS_BY_HOUR = fleet(each("sum", Earnings="earnings"), rest=_HOURLY)
FLEET_SCORE_BY_HOUR = fleet(f"{_SCORE}, {each('min', Lowest='score')}", rest=_HOURLY)
FLEET_COMFORT_BY_HOUR = fleet(
    each("sum", Outside_the_band="band_violation_kh", Rooms="room_violation_kh"), rest=_HOURLY
)
FLEET_SITES = fleet(
    ", ".join(
        [
            each("sum", Health="health_points"),
            each("last", Latest_trouble="trouble"),
            each("max", Last_heard="heard_ms", Too_cold="below_band_k"),
            each("max", Too_warm="above_band_k"),
            each("sum", Short_cycles="short_cycles", Undelivered="undelivered_kwh"),
            each("last", Score="rolling_score"),
            each("sum", Earnings="earnings"),
        ]
    ),
    rest='GROUP BY "site"',
)

SITE_DEMAND = of_site(each("", Demand="demand_kw"), "quarter_hour")
SITE_FORECAST = of_site(each("", Forecast="heat_kw", Low="low_kw", High="high_kw"), "forecast")
SITE_BID_FORECAST = of_site(each("", Forecast_at_the_bid="demand_kw"), "offer")
SITE_RESERVES = of_site(
    each("", Offered="offered_kw", Delivered="delivered_kw", Withdrawn="withdrawn_kw"),
    "quarter_hour",
)
SITE_TANK = of_site("mean(/^tank_([0-9]+_)?c$/)", "plant", _ZOOMED)
SITE_TANK_LIMITS = of_site(
    each("", Lower_limit="tank_min_c", Upper_limit="tank_max_c"), "quarter_hour"
)
SITE_ROOMS = of_site(
    each("", Low="room_min_c", High="room_max_c", Rooms="room_c")
    + ', ("room_min_c" + "room_max_c") / 2 + "room_offset_k" AS "Set point with offset"',
    "quarter_hour",
)
SITE_BACKUP = of_site(
    each("", Backup_heat="backup_kw", Fuel="fuel_kw", Electricity="electric_kw")
    + f", {each('', Grid_limit='grid_limit_kw')}",
    "quarter_hour",
)
SITE_POWER = of_site(
    'mean("base_kw") - mean("reserve_kw") AS "Low", mean("base_kw") + mean("reserve_kw") AS "High"'
    f", {each('mean', Base_load='base_kw', Metered='electric_kw')}",
    "tracking",
    _ZOOMED,
)
SITE_SCORE = of_site(each("", Hourly="score", Rolling="rolling_score"), "hour")


def filled_in(query: str, start: datetime, end: datetime, site: str = "", step_s: int = 60) -> str:
    """`query` for the time from `start` up to `end`, and for the site or pool `site`."""
    if _CHOSEN.search(query) and not is_site_id(site):
        raise InputError(f"{site!r} is no site id. One has only letters, digits, _ and -.")
    first_ms, end_ms = (round(moment.timestamp() * 1000) for moment in (start, end))
    return (
        _CHOSEN.sub(lambda _: f"= '{site}'", query)
        .replace("$timeFilter", f"time >= {first_ms}ms AND time < {end_ms}ms")
        .replace("$__interval", f"{step_s}s")
    )


def row_s(query: str, step_s: int) -> int:
    """The time that one row of a query with `GROUP BY time(...)` covers."""
    return step_s if "$__interval" in query else 3600


def in_slices(
    database: Database, query: str, start: datetime, end: datetime, site: str = "", step_s: int = 60
) -> Iterator[pd.DataFrame]:
    """The answers that have rows, newest first. The period is halved until the server takes it."""
    try:
        table = database.query(filled_in(query, start, end, site, step_s))
    except TooManyFilesError:
        # A cut through a row would give that row twice.
        grid_s = row_s(query, step_s)
        middle = utc(round((start.timestamp() + end.timestamp()) / 2 / grid_s) * grid_s)
        if not start < middle < end:
            raise
    else:
        if len(table):
            yield table
        return
    yield from in_slices(database, query, middle, end, site, step_s)
    yield from in_slices(database, query, start, middle, site, step_s)


def is_site_id(text: str) -> bool:
    return bool(_SITE_ID.fullmatch(text))


def require_known_schema(database: Database, start: datetime, end: datetime) -> None:
    query = fleet('count("online_h")', rest='GROUP BY "schema"')
    for version in (
        one for table in in_slices(database, query, start, end) for one in table["schema"]
    ):
        if version != str(SCHEMA_VERSION):
            raise InputError(
                f"{database.settings.url}: holds telemetry of schema {version!r}, and this "
                f"heatflex reads {SCHEMA_VERSION}. Upgrade heatflex."
            )
