"""The alerts. A query gives a series a site, which fires when its last value is past a limit."""

from __future__ import annotations

from typing import Literal, NamedTuple

from heatflex_dashboards.panels import DATASOURCE, Json, target

from heatflex.intervals import HOUR_S
from heatflex.market.score import QUALIFYING_SCORE, ROLLING_HOURS
from heatflex.telemetry.queries import fleet
from heatflex.telemetry.schema import COLD_K, FREEZING_MARGIN_K

GROUP = "heatflex"
_DAY_S = 86400
_BY_SITE = 'GROUP BY "site"'
_EXPRESSION = {"type": "__expr__", "uid": "__expr__"}
# Grafana adds these to a query that lacks them, which would look like an edit.
_SAMPLING = {"intervalMs": 1000, "maxDataPoints": 43200}
_NO_DATABASE = {
    "summary": "InfluxDB does not answer, or holds no site: no plant is being watched.",
    "description": "Check that InfluxDB runs, and that the data source's token may read it. If "
    "the error is about a file limit, raise InfluxDB 3 Core's --query-file-limit. The plants "
    "run on, and their points wait in their spools.",
}


class Alert(NamedTuple):
    name: str
    title: str
    query: str
    window_s: int
    fires: tuple[Literal["gt", "lt"], float]
    severity: Literal["critical", "warning"]
    summary: str
    cure: str


def _by_site(column: str, measurement: str = "quarter_hour") -> str:
    return fleet(column, measurement, _BY_SITE)


# A silent site has no points to select, so its missing quarter-hours are filled with zeros.
# The newest is still running and the one before may be on its way, so three are looked at.
_SILENCE = fleet(
    'moving_average(max("online"), 3)', "quarter_hour", 'GROUP BY time(15m), "site" fill(0)'
)

ALERTS = (
    Alert(
        "silent",
        "Silent site",
        _SILENCE,
        3 * _DAY_S,
        ("lt", 0.1),
        "critical",
        "has sent no measurements for half an hour",
        "Run `heatflex status` at the site. If its agents are well, check the way to InfluxDB: "
        "points wait in the spool meanwhile. If they are not, the plant's own thermostat serves "
        "the building and the reserves are not delivered: tell the aggregator.",
    ),
    Alert(
        "cold",
        "Cold tank",
        _by_site('last("below_band_k")'),
        HOUR_S,
        ("gt", COLD_K),
        "critical",
        f"has a tank more than {COLD_K:g} K below its lower limit",
        "Check that the compressor runs and shows no fault. If it runs at full power, demand "
        "exceeds the heat pump: start the backup heat. If it does not, switch the plant to local "
        "and read the site's Operations dashboard.",
    ),
    Alert(
        "rooms",
        "Cold room",
        _by_site('last("room_below_band_k")'),
        HOUR_S,
        ("gt", COLD_K),
        "critical",
        f"has a room more than {COLD_K:g} K below its band (above it, if the site cools)",
        "heatflex gives no offset that makes this worse. If the tank is in its band, look at the "
        "room: a window, a valve, its control's own set point, or the sensor.",
    ),
    Alert(
        "warm",
        "Chilled water too warm",
        _by_site('last("above_band_k")'),
        HOUR_S,
        ("gt", COLD_K),
        "critical",
        f"cools, and has a tank more than {COLD_K:g} K above its upper limit",
        "Check that the chiller runs and shows no fault, and that its condenser gets air or water. "
        "If it runs at full power, the cooling demand exceeds it. If it does not, switch the plant "
        "to local and read the site's Operations dashboard.",
    ),
    Alert(
        "freezing",
        "Chilled water near freezing",
        _by_site('last("freezing_margin_k")'),
        HOUR_S,
        ("lt", FREEZING_MARGIN_K),
        "critical",
        f"has a tank sensor within {FREEZING_MARGIN_K:g} K of the chiller's cut-out",
        "Stop the chiller if it still runs. Check the flow through its evaporator, its frost "
        "protection and the tank's lowest sensor.",
    ),
    Alert(
        "score",
        "Low score",
        # Version 0.1 stored no threshold.
        _by_site('last("rolling_score") - last("qualifying_score")', "hour")
        + f" fill({QUALIFYING_SCORE})",
        12 * HOUR_S,
        ("lt", 0),
        "warning",
        f"has a {ROLLING_HOURS}-hour score below what its product takes to qualify",
        "Below the product's staying_score it loses its qualification. Zoom in on its electric "
        "power: if that swings or lags, try other tracker gains with `heatflex validate`; if it "
        "runs into a limit, lower reserve.max_kw.",
    ),
    Alert(
        "offer",
        "Missed offer",
        _by_site('last("no_offer")'),
        HOUR_S,
        ("gt", 0),
        "warning",
        "made no offer for the running market day",
        "The building is served, but earns nothing. On the site's Operations dashboard, see what "
        "the bidder and the tso agent said when the offer was due, and cure it before the next.",
    ),
    Alert(
        "undelivered",
        "Reserve not delivered",
        _by_site('sum("undelivered")'),
        2 * HOUR_S,
        ("gt", 2),
        "warning",
        "did not deliver its reserve in three quarter-hours of the last two hours",
        "Tell the aggregator, if your contract asks for it. On the site's page, a reserve that was "
        "withdrawn points to the tank or the forecast; one that was not, to the tracker or the "
        "connection to the plant.",
    ),
    Alert(
        "drift",
        "Drift",
        _by_site('last("drifts")', "twin"),
        HOUR_S,
        ("gt", 0),
        "warning",
        "no longer behaves like its twin",
        "The Twin dashboard names the sign. For a falling COP, have the refrigerant, the source "
        "and the heat exchangers checked. For a sensor, compare it with its neighbours and "
        "replace it.",
    ),
    Alert(
        "cycling",
        "Short cycling",
        _by_site('sum("short_cycles")'),
        3 * HOUR_S,
        ("gt", 1),
        "critical",
        "broke its compressor's minimum on or off time twice in three hours",
        "This wears the compressor out. heatflex keeps the minimum times, so look for cut-outs in "
        "the heat pump's fault log, for too little flow, and for a second controller that "
        "switches it.",
    ),
)


def rule(alert: Alert) -> Json:
    """What the provisioning file and the API have in common."""
    kind, limit = alert.fires
    query = target(alert.query, alias="$tag_site") | _SAMPLING
    last = {"type": "reduce", "expression": "A", "reducer": "last", "settings": {"mode": "dropNN"}}
    past_limit = {
        "type": "threshold",
        "expression": "B",
        "conditions": [{"evaluator": {"type": kind, "params": [limit]}}],
    }
    texts = {"summary": f"Site {{{{ $labels.site }}}} {alert.summary}.", "description": alert.cure}
    # One rule speaks for the database: that with the longest query, which is the first to fail.
    watches_database = alert.name == "silent"
    if watches_database:
        texts = {
            key: "{{ if $labels.site }}" + text + "{{ else }}" + _NO_DATABASE[key] + "{{ end }}"
            for key, text in texts.items()
        }
    return {
        "uid": f"heatflex-{alert.name}",
        "title": alert.title,
        "condition": "C",
        "data": [
            _step("A", DATASOURCE["uid"], query, alert.window_s),
            _step("B", "__expr__", last | {"datasource": _EXPRESSION} | _SAMPLING),
            _step("C", "__expr__", past_limit | {"datasource": _EXPRESSION} | _SAMPLING),
        ],
        "for": "2m",
        "noDataState": "Alerting" if watches_database else "OK",
        "execErrState": "Error" if watches_database else "KeepLast",
        "isPaused": False,
        "labels": {"severity": alert.severity},
        "annotations": texts,
    }


def _step(name: str, source: str, model: Json, window_s: int = 0) -> Json:
    return {
        "refId": name,
        "datasourceUid": source,
        "relativeTimeRange": {"from": window_s, "to": 0},
        "model": model | {"refId": name},
    }
