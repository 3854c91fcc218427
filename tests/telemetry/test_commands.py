"""The commands that write to InfluxDB or take their history from it."""

import json
from datetime import timedelta

import pandas as pd
import pytest

from heatflex.report.result_files import write_table
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site
from heatflex.telemetry.points import make_point
from tests.telemetry.servers import free_port
from tests.telemetry.sites import START, assert_totals_equal, panel_answers


def write_inputs(folder, days):
    inputs = synthetic_inputs(Site(), days)
    write_table(inputs.demand, folder / "demand.csv")
    index = pd.date_range(START, periods=43200, freq="2s")
    write_table(pd.DataFrame({"signal": inputs.signal_days[0]}, index), folder / "signal.csv")
    files = ["--demand", folder / "demand.csv", "--signal", folder / "signal.csv"]
    return [*files, "--start", START.date(), "--days", days]


def test_simulate_stops_before_it_starts_if_the_database_is_down(heatflex, tmp_path):
    url = f"http://127.0.0.1:{free_port()}"
    outcome = heatflex("simulate", *write_inputs(tmp_path, 1), "--influx", url, "--out", tmp_path)
    assert outcome.code == 2
    assert f"{url}: InfluxDB does not answer" in outcome.err


def test_simulate_fills_the_database_and_the_other_commands_read_it(influx, heatflex, tmp_path):
    def run(command, *flags):
        outcome = heatflex(command, *flags, "--influx", influx.url, "--out", tmp_path / command)
        assert outcome.code == 0, outcome.err
        return tmp_path / command

    out = run("simulate", *write_inputs(tmp_path, 1), "--policy", "affine")
    summary = json.loads((out / "summary.json").read_text())
    assert_totals_equal(influx.database(), "reference", summary)

    day = ["--start", START.date(), "--days", 1]
    twin = json.loads((run("calibrate", *day) / "twin.json").read_text())
    assert twin["uncertainty"]["cop"]["value"] == pytest.approx(3.53, rel=0.03)


def test_backtest_takes_its_weeks_of_demand_from_the_database(influx, heatflex, tmp_path):
    demand = synthetic_inputs(Site(), 1).demand.iloc[-12 * 96 :].round(4)
    write_table(demand, tmp_path / "demand.csv")
    rows = demand.rename(columns={"heat_kw": "demand_kw"}).to_dict("index").items()
    points = [make_point("quarter_hour", {"site": "b"}, t.timestamp(), row) for t, row in rows]
    influx.database("weeks").write([point.line for point in points])
    (tmp_path / "site.toml").write_text('id = "b"\n[telemetry]\ndatabase = "weeks"\n')
    flags = ["--site", tmp_path / "site.toml", "--start", START.date(), "--days", 1]
    sources = {"file": ["--demand", tmp_path / "demand.csv"], "influx": ["--influx", influx.url]}
    for name, source in sources.items():
        assert heatflex("backtest", *flags, *source, "--out", tmp_path / name).code == 0
    from_file, from_influx = ((tmp_path / name / "forecasts.csv").read_text() for name in sources)
    assert from_influx == from_file

    for source in ([], [*sources["file"], *sources["influx"]]):
        outcome = heatflex("backtest", *flags, *source, "--out", tmp_path)
        assert (outcome.code, "Give either --demand, or --influx" in outcome.err) == (2, True)


@pytest.mark.acceptance
def test_a_fleet_over_days_adds_up_and_a_change_is_tried_on_its_history(influx, heatflex, tmp_path):
    inputs, database, site_file = write_inputs(tmp_path, 2), influx.database("days"), tmp_path / "s"
    for number, zone in enumerate(["Europe/Zurich", "Asia/Kolkata", "UTC"]):
        name, out = f"site-{number}", tmp_path / str(number)
        site_file.write_text(f'id = "{name}"\ntimezone = "{zone}"\n[telemetry]\ndatabase = "days"')
        flags = ["--site", site_file, "--influx", influx.url, "--out", out]
        assert heatflex("simulate", *inputs, *flags, "--demand-scale", 1.4 - number / 5).code == 0
        assert_totals_equal(database, name, json.loads((out / "summary.json").read_text()))
        answers = panel_answers(database, START, START + timedelta(days=2), name)
        assert [name for name, table in answers.items() if table.empty] == []
    trial = ["--start", "2025-01-21", "--days", 1, "--draws", 1, "--workers", 1]
    outcome = heatflex("validate", *flags, *trial, "--change", "tracker.kp=200")
    assert (outcome.code, outcome.out.startswith("Rejected")) == (1, True)
