"""What the Pool dashboard and the fleet report ask about a pool."""

from __future__ import annotations

from heatflex.telemetry.queries import each, fleet


def of_pool(columns: str, measurement: str = "pool_quarter_hour", rest: str = "") -> str:
    return fleet(columns, measurement, f'AND "pool" =~ /^$pool$/ {rest}')


POOLS = fleet('distinct("id")', "pool_quarter_hour")
RESERVE = of_pool(each("sum", Sold="offered_kwh", Delivered="delivered_kwh"))
EARNINGS = of_pool(each("sum", Earnings="earnings"))
PRECISION = of_pool('sum("weighted_precision") / sum("score_weight") AS "Precision"', "pool_hour")
MEMBERS_NOW = of_pool(each("last", Members="members", Heard="heard", Counted_out="counted_out"))
POWER = of_pool(
    each("mean", Baseline="base_kw", Requested="requested_kw", Metered="electric_kw"),
    "pool_tracking",
    "GROUP BY time($__interval) fill(null)",
)
RESERVES = of_pool(
    each("", Offered="offered_kw", Delivered="delivered_kw", Withdrawn="withdrawn_kw")
)
SCORES = of_pool(each("", Precision="precision", Composite="composite"), "pool_hour")
MEMBER_COUNTS = of_pool(each("", Members="members", Heard="heard", Counted_out="counted_out"))
TROUBLES = of_pool(each("", Trouble="trouble"))
MEMBERS = of_pool(
    each(
        "sum",
        Undelivered="undelivered_kwh",
        Awarded="awarded_kwh",
        Hours_counted_out="counted_out_h",
        Earnings="earnings",
    ),
    "pool_member",
    'GROUP BY "site"',
)
