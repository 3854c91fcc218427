"""The five dashboards."""

from __future__ import annotations

from heatflex_dashboards.panels import (
    KELVIN,
    KELVIN_HOURS,
    KW,
    KWH,
    Json,
    band,
    chart,
    dashboard,
    graded,
    stat,
    styled,
    table,
    thresholds,
    timeline,
)

from heatflex.market.score import QUALIFYING_SCORE, STAYING_SCORE
from heatflex.telemetry import pool_queries
from heatflex.telemetry import queries as ask
from heatflex.telemetry.queries import each, fleet, of_site

_SCORES = thresholds("red", (STAYING_SCORE, "orange"), (QUALIFYING_SCORE, "green"))
_NONE_IS_GOOD = thresholds("green", (0.01, "red"))
_DASHED = {"lineStyle": {"fill": "dash", "dash": [6, 6]}}
_RESERVES = [
    styled(name, colour, {"fillOpacity": 30})
    for name, colour in (("Offered", "#8793a0"), ("Delivered", "green"), ("Withdrawn", "red"))
]
_SCORE_LEVELS = (
    "Each product's own; one that pays by delivery has none. The colours mark PJM's "
    f"{QUALIFYING_SCORE:.2f} to qualify and {STAYING_SCORE:.2f} to stay."
)
_SCORE_AXIS: Json = {"min": 0, "max": 1, "decimals": 2, "thresholds": _SCORES}
_BAND = "Kelvin-hours of the mean tank temperature outside its limits."
_ROOMS = f"{_BAND} Rooms: the same of the rooms, where a site stores heat in its building."
_EARNINGS = "Pay for delivered reserves less penalties, in the sites' currency."


def all_dashboards() -> list[Json]:
    return [_fleet(), _site(), _twin(), _operations(), _pool()]


def _fleet() -> Json:
    online = stat(
        "Sites online",
        "Sites that measured the last whole quarter-hour.",
        ask.FLEET_ONLINE_NOW,
        noValue="0",
    )
    by_hour = "By hour; the running hour grows each quarter-hour."
    panels = [
        online | {"timeFrom": "35m", "hideTimeOverride": True},
        stat("Reserve", "Offered and delivered.", ask.FLEET_RESERVE, 8, unit=KWH, decimals=0),
        stat("Earnings", _EARNINGS, ask.FLEET_EARNINGS, decimals=2),
        stat("Score", f"Weighted by reserve. {_SCORE_LEVELS}", ask.FLEET_SCORE, **_SCORE_AXIS),
        stat("Outside the band", _BAND, ask.FLEET_COMFORT, unit=KELVIN_HOURS, decimals=1),
        _sites(),
        chart("Reserve by hour", by_hour, [ask.FLEET_RESERVE_BY_HOUR], _RESERVES, unit=KWH, min=0),
        chart("Earnings by hour", _EARNINGS, [ask.FLEET_EARNINGS_BY_HOUR]),
        chart("Score by hour", _SCORE_LEVELS, [ask.FLEET_SCORE_BY_HOUR], width=8, **_SCORE_AXIS),
        chart("Comfort by hour", _ROOMS, [ask.FLEET_COMFORT_BY_HOUR], width=8, unit=KELVIN_HOURS),
        chart("Sites online by hour", by_hour, [ask.FLEET_ONLINE], width=8, min=0),
    ]
    return dashboard("fleet", "Fleet", "Which sites need attention, and why.", panels, "")


def _sites() -> Json:
    return table(
        "Sites, worst first",
        "Health is one point for each quarter-hour reported, less penalties: most for a cold tank "
        "or a chiller's warm one, then short cycles, undelivered reserves, faults, a missing "
        "offer, drift and a low score.",
        ask.FLEET_SITES,
        ("Health", "lowest"),
        [
            styled("Health", decimals=0),
            styled("Latest trouble", custom={"width": 480, "inspect": True}),
            styled("Last heard", unit="dateTimeFromNow"),
            graded("Too cold", thresholds("green", (0.3, "orange"), (1, "red")), unit=KELVIN),
            graded("Too warm", thresholds("green", (0.3, "orange"), (1, "red")), unit=KELVIN),
            graded("Short cycles", _NONE_IS_GOOD),
            graded("Undelivered", _NONE_IS_GOOD, unit=KWH, decimals=1),
            graded("Score", _SCORES, decimals=2),
            styled("Earnings", decimals=2),
        ],
        size=(24, 12),
    )


def _site() -> Json:
    tank = [
        styled("/^Sensor .*/", "blue", {"lineWidth": 1}),
        styled("Sensor 1", "orange"),
        styled("mean_tank_c", "text", {"lineWidth": 3}, displayName="Mean"),
        styled("/.* limit$/", "red", _DASHED),
    ]
    name_sensors = {
        "id": "renameByRegex",
        "options": {"regex": "mean_tank_([0-9]+)_c", "renamePattern": "Sensor $1"},
    }
    panels = [
        chart(
            "Heat or cooling demand",
            "The forecast is the last one made for each quarter-hour, with its 90 % interval.",
            [ask.SITE_DEMAND, ask.SITE_FORECAST, ask.SITE_BID_FORECAST],
            [*band(colour="blue"), styled("Forecast", "blue"), styled("Demand", "text")],
            24,
            unit=KW,
        ),
        chart("Reserves", "By quarter-hour.", [ask.SITE_RESERVES], _RESERVES, 24, unit=KW, min=0),
        chart(
            "Tank temperature",
            "Sensor 1 is at the top. The limits hold for the mean.",
            [ask.SITE_TANK, ask.SITE_TANK_LIMITS],
            tank,
            24,
            "line",
            unit="celsius",
        )
        | {"transformations": [name_sensors]},
        chart(
            "Room temperature",
            "The sensors' mean within the rooms' band. Empty for a site without [building].",
            [ask.SITE_ROOMS],
            [*band(), styled("Rooms", "text"), styled("Set point with offset", "orange")],
            24,
            unit="celsius",
        ),
        chart(
            "Electric power",
            "Metered power within the reserve band. Zoom in for every 10 s.",
            [ask.SITE_POWER],
            [*band(), styled("Metered", "blue"), styled("Base load", "orange")],
            24,
            unit=KW,
        ),
        chart(
            "Second source and grid limit",
            "Beside the electricity, by quarter-hour. Each shows only where the site has it.",
            [ask.SITE_BACKUP],
            [styled("Electricity", "blue"), styled("Fuel", "orange"), styled("Grid limit", "red")],
            24,
            unit=KW,
            min=0,
        ),
        chart("Performance score", _SCORE_LEVELS, [ask.SITE_SCORE], width=24, **_SCORE_AXIS),
        table(
            "Troubles",
            "Each quarter-hour, newest first; blank where all was well.",
            of_site(each("", Mode="mode", Measured="coverage", Trouble="trouble"), "quarter_hour"),
            ("Time", "highest"),
            [styled("Measured", unit="percentunit", decimals=0)],
            timed=True,
        ),
    ]
    return dashboard("site", "Site", "Demand, reserves, tank, rooms, power and score.", panels)


def _twin() -> Json:
    def estimate(title: str, name: str, description: str, unit: str) -> Json:
        columns = each("", Estimate=name, Low=f"{name}_low", High=f"{name}_high")
        overrides = [*band(colour="blue"), styled("Estimate", "blue")]
        return chart(
            title, description, [of_site(columns, "twin")], overrides, 12, "line", unit=unit
        )

    errors = each("", **{"15_minutes_ahead": "error_15min_k", "4_hours_ahead": "error_4h_k"})
    misses = each("", Latest_forecast="forecast_error_kw", At_the_bid="bid_forecast_error_kw")
    panels = [
        estimate("COP", "cop", "At mid power and mid band, with its 90 % interval.", "none"),
        estimate("Tank losses", "loss_w_per_k", "With their 90 % interval.", "suffix: W/K"),
        chart(
            "Error of the predicted tank temperature",
            "Root mean square over about a day.",
            [of_site(errors, "twin")],
            draw="line",
            unit=KELVIN,
            min=0,
        ),
        chart(
            "Error of the demand forecast",
            "Forecast less measured demand.",
            [of_site(misses, "quarter_hour")],
            unit=KW,
        ),
        chart(
            "Signs of drift",
            "Changes of the plant or of a sensor that the twin has noticed.",
            [of_site(each("", Signs="drifts"), "twin")],
            min=0,
            decimals=0,
        ),
        table(
            "Drift in the fleet",
            "What each site's twin said last.",
            fleet(
                each("last", Signs="drifts", Drift="drift", COP="cop"), "twin", 'GROUP BY "site"'
            ),
            ("Signs", "highest"),
            [graded("Signs", _NONE_IS_GOOD), styled("COP", decimals=2)],
            (12, 8),
        ),
    ]
    return dashboard("twin", "Twin and forecasts", "How well the models fit the site.", panels)


def _operations() -> Json:
    by_agent = 'GROUP BY "agent"'
    losses = each("", Raw_dropped="dropped_raw", Others_dropped="dropped_other", Refused="refused")
    panels = [
        table(
            "Agents",
            "What each agent said last.",
            of_site(each("last", Problems="problems", Cause="cause"), "health", by_agent),
            ("Problems", "highest"),
            [graded("Problems", _NONE_IS_GOOD)],
            (12, 10),
        ),
        timeline(
            "Mode changes",
            "The mode, whether heatflex runs the compressor, and why it does not.",
            of_site(each("", Mode="mode", In_control="in_control", Cause="cause"), "mode"),
            [styled("In control", unit="bool_yes_no")],
        ),
        chart(
            "Problems by agent",
            "Zero while an agent is well.",
            [of_site('"problems"', "health", by_agent)],
            width=8,
            alias="$tag_agent",
            min=0,
            decimals=0,
        ),
        chart(
            "Solve times",
            "Wall time of each bid and plan.",
            [of_site('"wall_s"', "solve", by_agent)],
            width=8,
            draw="points",
            alias="$tag_agent",
            unit="s",
            min=0,
        ),
        chart(
            "Fallbacks",
            "Quarter-hours in each hour that ran on a safe plan, for want of a solved one.",
            [of_site(each("", Fallbacks="fallbacks"), "hour")],
            width=8,
            min=0,
            decimals=0,
        ),
        chart(
            "Spool",
            "Disk taken by points that wait. An outage shows here once it is over.",
            [of_site(each("", Used="used_mb"), "spool")],
            unit="decmbytes",
            min=0,
        ),
        chart("Points lost", "Since the spool began.", [of_site(losses, "spool")], min=0),
    ]
    return dashboard("operations", "Operations", "Agents, solves, modes and the spool.", panels)


def _pool() -> Json:
    asked, all_meters = pool_queries, "By the meters of all members, against the declared baseline."
    power = [styled("Baseline", "orange"), styled("Requested", "text"), styled("Metered", "blue")]
    panels = [
        stat("Members", "In the last whole quarter-hour.", asked.MEMBERS_NOW, 8, decimals=0),
        stat("Reserve", all_meters, asked.RESERVE, 8, unit=KWH, decimals=0),
        stat("Precision", "Weighted by reserve.", asked.PRECISION, **_SCORE_AXIS),
        stat("Earnings", _EARNINGS, asked.EARNINGS, decimals=2),
        chart("Power", "Zoom in for every 10 s.", [asked.POWER], power, 24, "line", unit=KW),
        chart("Reserves", all_meters, [asked.RESERVES], _RESERVES, width=8, unit=KW, min=0),
        chart("Scores by hour", all_meters, [asked.SCORES], width=8, **_SCORE_AXIS),
        chart(
            "Members by quarter-hour",
            "A member is counted out while it does not follow.",
            [asked.MEMBER_COUNTS],
            width=8,
            min=0,
            decimals=0,
        ),
        table(
            "Members, worst first",
            "Each by its own meter. Those without an award are left out.",
            asked.MEMBERS,
            ("Undelivered", "highest"),
            [
                styled("/^(Undelivered|Awarded)$/", unit=KWH, decimals=1),
                graded("Hours counted out", _NONE_IS_GOOD),
                styled("Earnings", decimals=2),
            ],
            (12, 10),
        ),
        table(
            "Troubles",
            "Each quarter-hour, newest first; blank where all was well.",
            asked.TROUBLES,
            ("Time", "highest"),
            size=(12, 10),
            timed=True,
        ),
    ]
    return dashboard("pool", "Pool", "A pool's power, delivery and members.", panels, "pool")
