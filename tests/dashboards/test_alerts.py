"""Each rule as Grafana evaluates it, on what the recorder stored for a site with one fault."""

import re
from datetime import timedelta

import pytest
from heatflex_dashboards.alerts import ALERTS, rule

from heatflex.site import change_site
from heatflex.telemetry import queries
from heatflex.telemetry.points import make_point
from heatflex.twin.report import Drift
from tests.pool.offers import product_file
from tests.telemetry.servers import influxdb
from tests.telemetry.sites import REPORT, START, START_S, signal_at, store

HOURS = 2
CHILLER = {"heat_pump.duty": "cooling"}
HOUSED = {"building.heat_loss_kw_per_k": 1.9, "planner.policy": "adaptive"}
DRIFTING = REPORT.model_copy(
    update={"drift": (Drift(kind="cop", message="The COP has fallen.", since=START),)}
)


def answer_shakily(since_s):
    """Close enough to be delivered, and too far for a good score."""
    return {"electric_kw": 10 + 2 * signal_at(START_S + since_s) + 0.9 * (-1) ** (since_s // 10)}


SITES = {
    "healthy": {"change": lambda _: {"room_c": 19.5}},
    "resting": {"offer": False, "mode": "shadow", "change": lambda s: {"speed_pct": s // 1800 % 2}},
    "silent": {"hours": 1.25 - 60 / 3600, "until_h": 1.25},
    "cold": {"change": lambda since_s: {"tank_c": 26.5 if since_s > 6500 else 33}},
    "rooms": {"change": lambda s: {"room_c": 20.5, "room_1_c": 18.5 if s > 6000 else 20.5}},
    "warm": {"keys": CHILLER, "change": lambda s: {"tank_c": 13.5 if s > 6500 else 9}},
    "freezing": {"keys": CHILLER, "change": lambda s: {"tank_c": 7, "tank_6_c": 2.2}},
    "chilled": {"keys": CHILLER, "change": lambda since_s: {"tank_c": 9}},
    "score": {"change": answer_shakily},
    "offer": {"offer": False},
    "undelivered": {"change": lambda since_s: {"speed_pct": 35 * (since_s < 4000)}},
    "drift": {"report": DRIFTING},
    "cycling": {"offer": False, "mode": "off", "change": lambda s: {"speed_pct": s // 600 % 2}},
}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alerts")
    with influxdb(folder) as server:
        for name, options in SITES.items():
            site = server.site("heatflex", id=name)
            if name in ("rooms", "healthy"):
                site = change_site(site, HOUSED)
            options = {"hours": HOURS} | options
            store(change_site(site, options.pop("keys", {})), folder, **options)
        yield server.database()


def firing(database, alert, now):
    query, reduce, threshold = rule(alert)["data"]
    assert (reduce["model"]["expression"], threshold["model"]["expression"]) == ("A", "B")
    since = now - timedelta(seconds=query["relativeTimeRange"]["from"])
    table = database.query(queries.filled_in(query["model"]["query"], since, now))
    (column,) = set(table) - {"time", "site"}
    values = table.groupby("site")[column].agg(reduce["model"]["reducer"])
    evaluator = threshold["model"]["conditions"][0]["evaluator"]
    return set(values.index[getattr(values, evaluator["type"])(*evaluator["params"])])


@pytest.mark.parametrize("alert", ALERTS, ids=lambda alert: alert.name)
@pytest.mark.parametrize("minutes", [0.5, 14.9, 15.2])
def test_an_alert_fires_for_the_site_with_its_fault_and_no_other(database, alert, minutes):
    assert firing(database, alert, START + timedelta(hours=HOURS, minutes=minutes)) == {alert.name}


def test_the_score_alert_goes_by_each_sites_own_product(tmp_path):
    lenient = product_file(tmp_path, "pjm", qualifying_score=0.3, staying_score=0.2)
    half = {"change": lambda since_s: {"electric_kw": 10 + signal_at(START_S + since_s)}}
    with influxdb(tmp_path) as server:
        for name in ("paper", "pjm", "fcr", "lenient"):
            product = {"market.product": str(lenient) if name == "lenient" else name}
            store(change_site(server.site("heatflex", id=name), product), tmp_path, 1.25, **half)
        of_version_0_1 = [
            make_point("hour", {"site": name}, START_S, {"rolling_score": score}).line
            for name, score in (("old-good", 0.8), ("old-poor", 0.7))
        ]
        server.database().write(of_version_0_1)
        alert = next(alert for alert in ALERTS if alert.name == "score")
        now = START + timedelta(hours=HOURS)
        assert firing(server.database(), alert, now) == {"pjm", "old-poor"}


def test_a_site_is_still_silent_two_days_later(database):
    assert firing(database, ALERTS[0], START + timedelta(days=2)) == set(SITES)


@pytest.mark.parametrize("alert", ALERTS, ids=lambda alert: alert.name)
def test_an_alert_names_its_site_and_uses_no_dashboard_variable(alert):
    assert "{{ $labels.site }}" in rule(alert)["annotations"]["summary"]
    assert alert.query.count("$") == alert.query.count("$timeFilter") == 1


@pytest.mark.parametrize("trouble", ["execErrState", "noDataState"])
def test_a_database_that_is_down_or_empty_raises_one_alert_which_blames_no_plant(trouble):
    (raised,) = (one for one in map(rule, ALERTS) if one[trouble] not in ("OK", "KeepLast"))
    for text in raised["annotations"].values():
        without_site = re.fullmatch(r"{{ if \$labels.site }}.+{{ else }}(.+){{ end }}", text)[1]
        assert ("InfluxDB" in without_site, "{{" in without_site) == (True, False)
    assert raised["data"][0]["relativeTimeRange"]["from"] == max(one.window_s for one in ALERTS)


def test_an_outage_does_not_resolve_a_plants_alert():
    assert "OK" not in {rule(alert)["execErrState"] for alert in ALERTS}
