"""A small simulated fleet in a real InfluxDB: its totals, panels, report and history."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from heatflex_dashboards.views import all_dashboards

from heatflex.errors import InputError
from heatflex.simulation.loop import Simulation
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site, change_site
from heatflex.telemetry import queries
from heatflex.telemetry.history import History
from heatflex.telemetry.listener import RecordingListener
from heatflex.telemetry.points import make_point
from heatflex.telemetry.recorder import Recorder
from heatflex.telemetry.schema import RAW_MEASUREMENTS
from heatflex.telemetry.simulated import recording, require_free
from heatflex.telemetry.spool import Spool
from tests.browser import chromium, opened
from tests.telemetry.sites import START, START_S, assert_totals_equal, panel_answers, store

HOURS = 5
END = START + timedelta(hours=HOURS)
DOCS = Path(__file__).parents[2] / "docs"


@dataclass
class Run:
    site: Site
    inputs: object
    results: object


def simulate(site, out, hours, seed=0, scale=1.0):
    inputs = synthetic_inputs(site, 3, seed)
    inputs.demand.loc[inputs.day_start() :, "heat_kw"] *= scale
    with recording(site, out, inputs.tariff) as recorder:
        simulation = Simulation(
            site, inputs, seed=seed, listener=RecordingListener(recorder, inputs)
        )
        results = simulation.run(inputs.day_start() + timedelta(hours=hours))
    return Run(site, inputs, results)


@pytest.fixture(scope="module")
def fleet(influx, tmp_path_factory):
    """One site is well. The other cannot meet its demand, and then falls silent."""
    out = tmp_path_factory.mktemp("fleet")
    cold = change_site(influx.site("fleet", id="cold"), {"market.product": "pjm"}, "test")
    return {
        "well": simulate(influx.site("fleet", id="well"), out, HOURS),
        "cold": simulate(cold, out, 2, seed=1, scale=2.0),
    }


def test_each_site_s_totals_equal_its_summary(influx, fleet):
    assert fleet["well"].results.summary.delivered_kwh > 0
    assert fleet["cold"].results.summary.band_violation_kh_per_day > 1
    for name, run in fleet.items():
        assert_totals_equal(influx.database("fleet"), name, run.results.summary.model_dump())
    stored = influx.database("fleet").query("SELECT rolling_score FROM hour WHERE site = 'well'")
    assert stored["rolling_score"].tolist() == pytest.approx(
        fleet["well"].results.scores["rolling"].tolist()
    )


def test_every_panel_has_rows_and_the_fleet_s_show_the_sums(influx, fleet):
    answers = panel_answers(influx.database("fleet"), START, END, "well")
    assert len(answers) >= 20
    assert [name for name, table in answers.items() if table.empty] == []
    blank = {column for table in answers.values() for column in table if table[column].isna().all()}
    of_other_plants = {"Rooms", "Too warm", "Grid limit", "Fuel", "Backup heat"}
    assert blank == {"Trouble", *of_other_plants}

    summaries = pd.DataFrame(run.results.summary.model_dump() for run in fleet.values())
    for panel in ("Reserve", "Reserve by hour"):
        assert answers["Fleet", panel, "A"].sum().tolist() == pytest.approx(
            summaries[["offered_kwh", "delivered_kwh"]].sum().tolist()
        )
    variable = all_dashboards()[1]["templating"]["list"][0]
    picker = queries.filled_in(variable["query"], START, END)
    assert influx.database("fleet").query(picker)["value"].tolist() == ["cold", "well"]
    assert ("$timeFilter" in variable["query"], variable["refresh"]) == (True, 2)
    assert answers["Fleet", "Sites online by hour", "A"]["Online"].tolist() == [2, 2, 1, 1, 1]
    worst = answers["Fleet", "Sites, worst first", "A"].sort_values("Health").iloc[0]
    assert "too cold" in worst["Latest trouble"]


def test_the_docs_name_every_measurement_and_field(influx, fleet):
    database, manual = influx.database("fleet"), (DOCS / "telemetry.md").read_text()
    parameters = Simulation(Site(), fleet["well"].inputs).twin.report().parameters
    names = {
        *database.query("SHOW MEASUREMENTS")["name"],
        *database.query("SHOW FIELD KEYS")["fieldKey"],
    }
    names = {re.sub(r"_\d+_c", "_N_c", name) for name in names}
    names -= {name + end for name in parameters for end in ("", "_low", "_high")}
    assert sorted(name for name in names if f"`{name}`" not in manual) == []


def test_the_default_spool_holds_well_over_a_week_and_recording_changes_no_result(fleet, tmp_path):
    run, end = fleet["well"], START + timedelta(hours=1)
    spool = Spool(tmp_path / "spool", 100)
    listener = RecordingListener(Recorder(run.site, spool), run.inputs)
    simulation = Simulation(run.site, run.inputs, listener=listener)
    assert simulation.run(end).summary == Simulation(run.site, run.inputs).run(end).summary
    assert Site().telemetry.spool_mb / spool.figures()["used_mb"] > 14 * 24


def test_history_gives_back_what_the_site_went_through(fleet):
    run = fleet["well"]
    inputs = History(run.site).inputs(START.date(), 1)
    assert inputs.demand.index.freq == "15min"
    expected_kw = run.results.intervals["demand_kw"].tolist()
    assert inputs.demand["heat_kw"].tolist() == pytest.approx(expected_kw)
    times_s = np.arange(START_S, END.timestamp(), 2)
    assert inputs.signal(times_s) == pytest.approx(run.inputs.signal(times_s), abs=1e-6)
    assert np.isnan(inputs.signal(times_s + 12 * 3600)).all()

    log = History(run.site).plant_log(START.date(), 1)
    assert list(log)[:3] == ["electric_kw", "demand_kw", "tank_1_c"]
    metered_kw = run.results.tracking["electric_kw"].to_numpy()
    assert log["electric_kw"].to_numpy()[:-1] == pytest.approx(metered_kw, abs=1e-4)


def test_history_that_is_not_there_is_refused_with_the_cure(influx, fleet):
    with pytest.raises(InputError, match=r"site other.*no heat demand.*id in the site file"):
        History(influx.site("fleet", id="other")).inputs(START.date(), 1)
    with pytest.raises(InputError, match="no signal is stored from 2025-01-22"):
        History(fleet["well"].site).inputs(date(2025, 1, 22), 1)


def test_the_report_shows_the_worst_site_first_and_links_to_its_charts(
    influx, fleet, heatflex, tmp_path
):
    site_file = tmp_path / "site.toml"
    site_file.write_text(f'[telemetry]\nurl = "{influx.url}"\ndatabase = "fleet"\n')
    odd_name, trouble = "<b>x</b>'/", '<img src=x onerror="alert(1)">'
    fields = {"health_points": 4, "trouble": trouble, "heard_ms": END.timestamp() * 1000}
    odd = make_point("hour", {"site": odd_name}, START_S - 3600, fields)
    last_s = START_S - 5 * 86400
    lost = make_point("hour", {"site": "lost"}, last_s - 3600, {"heard_ms": last_s * 1000})
    influx.database("fleet").write([odd.line, lost.line])
    assert heatflex("fleet", "report", "--site", site_file, "--out", tmp_path).code == 0

    with chromium() as browser, opened(browser, tmp_path / "report.html") as page:
        rows = [row.split("\t") for row in page.locator("tbody tr").all_inner_texts()]
        assert [row[0] for row in rows] == ["cold", "lost", odd_name, "well"]
        assert rows[0][1].startswith("Silent since 20 Jan, 02:00. The tank was")
        assert [rows[1][1], rows[2][1]] == ["Silent since 15 Jan, 00:00.", trouble]
        assert "Includes simulated plants" in page.inner_text("header")
        bills = [run.results.summary.bill for run in fleet.values()]
        earnings = sum(bill.reserves - bill.penalties for bill in bills)
        assert page.locator(".headlines .value").all_inner_texts()[2].split() == [
            f"{earnings:.2f}",
            bills[0].currency,
        ]
        assert page.locator(".js-plotly-plot").count() == 5 + 2 * 5
        page.click("tbody >> text=well")
        assert page.inner_text(":target") == "Site well"

    outcome = heatflex(
        "fleet", "report", "--site", site_file, "--out", tmp_path, "--start", "2020-01-01"
    )
    assert (outcome.code, "no site reported" in outcome.err) == (2, True)
    outcome = heatflex("fleet", "report", "--site", site_file, "--out", tmp_path, "--show", "wel")
    assert (outcome.code, "no such site" in outcome.err) == (2, True)


def test_fleet_and_report_do_without_raw_points(influx, heatflex, tmp_path):
    store(influx.site("pruned"), tmp_path, hours=1)
    store(influx.site("pruned", id="gone"), tmp_path, hours=0.25, offer=False)
    database = influx.database("pruned")
    for measurement in RAW_MEASUREMENTS:
        statement = f"DELETE FROM {measurement} WHERE time < now() - 30d"
        database._request("POST", "/query", {"db": "pruned", "q": statement})
    answers = panel_answers(database, START, END, "reference")
    assert answers["Site", "Electric power", "A"].empty
    assert all(len(table) for name, table in answers.items() if name[0] == "Fleet")
    (tmp_path / "site.toml").write_text('[telemetry]\ndatabase = "pruned"\n')
    flags = ["--site", tmp_path / "site.toml", "--influx", influx.url, "--out", tmp_path]
    assert heatflex("fleet", "report", *flags).code == 0
    page = (tmp_path / "report.html").read_text()
    assert "Electric power: nothing is stored" in page
    assert "No site has reported since" in page


def test_a_newer_schema_is_refused(influx):
    database = influx.database("newer")
    database.write([f"hour,schema=2,site=a online_h=1 {START_S}000"])
    with pytest.raises(InputError, match="Upgrade heatflex"):
        queries.require_known_schema(database, START, END)


def test_a_simulation_never_overwrites_a_real_site(influx, fleet, tmp_path):
    real = influx.site("real")
    require_free(real, START, END)
    store(real, tmp_path, hours=0.25)
    with pytest.raises(InputError, match="real site reference"):
        require_free(real, START, END)
    require_free(real, END, END + timedelta(days=1))
    require_free(fleet["well"].site, START, END)


def test_validate_asks_the_database_for_its_days(influx, fleet, heatflex, tmp_path):
    site_file = tmp_path / "site.toml"
    site_file.write_text('id = "well"\n[telemetry]\ndatabase = "fleet"\n')
    flags = ["--site", site_file, "--influx", influx.url, "--change", "tracker.kp=3"]
    outcome = heatflex("validate", *flags, "--start", START.date(), "--days", 1, "--out", tmp_path)
    assert outcome.code == 2
    assert "(site well): covers 2025-01-20 00:00 to 2025-01-20 04:45" in outcome.err
