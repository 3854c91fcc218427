"""Made-up sites that feed a real recorder, and what is asked of a database afterwards."""

import math
from datetime import datetime, timezone

import pytest
from heatflex_dashboards.views import all_dashboards

from heatflex.intervals import SAMPLE_S, utc
from heatflex.messages import Offer
from heatflex.telemetry import queries
from heatflex.telemetry.database import Database
from heatflex.telemetry.recorder import Recorder
from heatflex.telemetry.spool import Spool
from heatflex.telemetry.uploader import Uploader
from heatflex.twin.report import Estimate, TwinReport

START = datetime(2025, 1, 20, tzinfo=timezone.utc)
START_S = int(START.timestamp())
REPORT = TwinReport(parameters={"cop": Estimate(value=3.5, std=0.1, low=3.3, high=3.7)})


def signal_at(time_s):
    return 0.6 * math.sin(time_s / 47) + 0.4 * math.sin(time_s / 113)


def feed(recorder, first_s, end_s, change=None, offer=True, report=REPORT, mode="active"):
    """A plant that follows 2 kW of reserve perfectly, but for what `change(since_s)` returns."""
    if offer:
        recorder.award(Offer(start=utc(START_S), reserve_kw=(2.0,) * 96))
    for time_s in range(first_s, end_s, SAMPLE_S):
        signal = signal_at(time_s)
        sensed = {"electric_kw": 10 + 2 * signal, "speed_pct": 35, "demand_kw": 30, "tank_c": 33}
        sensed |= change(time_s - START_S) if change else {}
        recorder.plant(time_s, sensed)
        tracked = {"signal": signal, "base_kw": 10, "reserve_kw": 2 * offer, "controlled": 1}
        recorder.tracking(time_s, tracked | {"electric_kw": sensed["electric_kw"]})
        recorder.mode(time_s, mode, True)
        if time_s % 900 == 0:
            recorder.twin(time_s, report)


def store(site, folder, hours, until_h=None, **options):
    """Play `hours`, count up to `until_h`, and deliver."""
    spool = Spool(folder / f"{site.id}.sqlite", 100)
    recorder = Recorder(site, spool)
    feed(recorder, START_S, START_S + round(hours * 3600) + SAMPLE_S, **options)
    recorder.advance(START_S + (until_h or hours) * 3600)
    Uploader(spool, Database(site.telemetry)).deliver()
    spool.close()


def panel_answers(database, start, end, site, of_pool=False, has_rooms=False):
    """The answer to each query of each panel that applies, without the rows that are empty."""
    answers = {}
    for board in all_dashboards():
        for panel in board["panels"] if (board["title"] == "Pool") == of_pool else ():
            for target in panel["targets"]:
                table = database.query(queries.filled_in(target["query"], start, end, site))
                values = table.drop(columns=["time", "site", "agent"], errors="ignore")
                if not has_rooms and panel["title"] == "Room temperature":
                    assert values.empty
                    continue
                answers[board["title"], panel["title"], target["refId"]] = values.dropna(how="all")
    return answers


def assert_totals_equal(database, site_id, summary):
    total = database.query(f"SELECT sum(*) FROM hour WHERE site = '{site_id}'").iloc[0]
    total = total.rename(lambda name: name.removeprefix("sum_"))
    energies = ("electric", "heat", "demand", "offered", "delivered", "withdrawn")
    stored = {f"{name}_kwh": total[f"{name}_kwh"] for name in energies} | {
        "unserved_share": total["unserved_kwh"] / total["demand_kwh"],
        "band_violation_kh_per_day": total["band_violation_kh"] / summary["days"],
        "starts_per_day": total["starts"] / summary["days"],
        "fallback_plans": total["fallbacks"],
        "supply_shortfall_kh_per_day": total["supply_shortfall_kh"] / summary["days"],
    }
    if summary["product_score"] is not None:
        stored["product_score"] = total["weighted_score"] / total["score_weight"]
    assert stored == pytest.approx({name: summary[name] for name in stored}, abs=1e-6)
    bill = summary["bill"]
    assert total["earnings"] == pytest.approx(bill["reserves"] - bill["penalties"])
    assert total["energy_cost"] == pytest.approx(bill["energy"])
