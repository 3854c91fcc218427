import json
import os
import subprocess
import sys

import pandas as pd
import pytest

from heatflex.report.result_files import write_table
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import load_site

RESULT_FILES = ("intervals.csv", "tracking.csv", "scores.csv", "summary.json", "report.html")


@pytest.fixture(scope="module")
def simulate(tmp_path_factory):
    """The arguments of a one-day run from files."""
    folder = tmp_path_factory.mktemp("inputs")
    inputs = synthetic_inputs(load_site(timezone="America/New_York"), days=1)
    write_table(inputs.demand, folder / "demand.csv")
    stamps = pd.date_range("2024-05-01", periods=43200, freq="2s", name="timestamp")
    pd.Series(inputs.signal_days[0], stamps, name="signal").round(3).to_csv(folder / "signal.csv")
    return [
        *("simulate", "--demand", folder / "demand.csv", "--signal", folder / "signal.csv"),
        *("--start", "2025-01-20", "--days", "1", "--timezone", "America/New_York"),
        *("--policy", "adaptive"),
    ]


def test_the_same_seed_gives_the_same_files_on_a_host_in_another_zone(heatflex, simulate, tmp_path):
    here, there, other = (tmp_path / name for name in ("here", "there", "other"))
    outcome = heatflex(*simulate, "--out", here)
    assert (outcome.code, "100 %" in outcome.err) == (0, True)
    command = [sys.executable, "-m", "heatflex_cli", *simulate, "--out", there]
    subprocess.run(command, check=True, env=os.environ | {"TZ": "Asia/Kathmandu"})
    for name in RESULT_FILES:
        assert (here / name).read_bytes() == (there / name).read_bytes(), name
    assert heatflex(*simulate, "--seed", "1", "--out", other).code == 0
    assert (here / "tracking.csv").read_bytes() != (other / "tracking.csv").read_bytes()

    intervals, tracking = (pd.read_csv(here / name) for name in RESULT_FILES[:2])
    assert ",".join(intervals.columns) == (
        "timestamp,demand_kw,served_kw,heat_kw,electric_kw,base_kw,offered_kw,delivered_kw,tank_c"
    )
    assert ",".join(tracking.columns) == "timestamp,signal,base_kw,reserve_kw,electric_kw"
    assert intervals["timestamp"][0] == tracking["timestamp"][0] == "2025-01-20T00:00:00-05:00"
    operators = pd.read_csv(simulate[4])["signal"].to_numpy()[::5]
    assert tracking["signal"].to_numpy() == pytest.approx(-operators)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--start", "20.1.2025"], "YYYY-MM-DD"),
        (["--start", "2030-01-01"], "covers 2024-12-09"),
        (["--policy", "best"], "--policy"),
        (["--product", "regx"], "afrr, fcr, fcr-d-down, fcr-d-up, fcr-n, paper, pjm"),
        (["--product", "fcr"], "--signal is the grid frequency"),
        (["--demand-scale", "-1"], "--demand-scale"),
        (["--timezone", "Mars/Olympus"], "no time zone"),
        (["--site", "absent.toml"], "absent.toml"),
        (["--demand", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_input_exits_2_with_one_plain_message(heatflex, simulate, tmp_path, flags, message):
    outcome = heatflex(*simulate, "--out", tmp_path, *flags)
    assert outcome.code == 2
    assert message in outcome.err
    assert len(outcome.err.splitlines()) == 1


def test_the_demo_says_that_it_is_synthetic(heatflex, tmp_path):
    assert "synthetic" in heatflex("demo", "--days", "1", "--out", tmp_path).out
    assert json.loads((tmp_path / "summary.json").read_text())["synthetic"] is True


def forecast_file(path, start, heat_kw, step="15min"):
    index = pd.date_range(start, periods=len(heat_kw), freq=step, tz="Europe/Zurich")
    write_table(pd.DataFrame({"heat_kw": heat_kw}, index), path)
    return ["bid", "--forecast", path, "--tank-c", "33", "--timezone", "Europe/Zurich", "--json"]


def test_bid_prints_a_row_for_each_quarter_hour_of_an_hourly_forecast(heatflex, tmp_path):
    outcome = heatflex(*forecast_file(tmp_path / "f.csv", "2025-10-26", [35.0] * 25, "h"))
    rows = json.loads(outcome.out)["intervals"]
    assert list(rows[0])[:5] == ["timestamp", "on", "base_kw", "reserve_kw", "recourse_kw"]
    assert (len(rows), rows[-1]["timestamp"]) == (100, "2025-10-26T23:45:00+01:00")
    assert sum(row["reserve_kw"] for row in rows) > 80


def test_bid_refuses_a_forecast_with_a_gap(heatflex, tmp_path):
    outcome = heatflex(*forecast_file(tmp_path / "f.csv", "2025-01-20", [35.0, None, 35.0]))
    assert (outcome.code, "2025-01-20 00:15" in outcome.err) == (2, True)
