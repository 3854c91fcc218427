"""A second source and a grid limit in the commands, in telemetry and on EnergyPlus."""

import json

import pandas as pd
import pytest

from heatflex.simulation.plants.choice import PlantChoice
from heatflex.site import change_site
from heatflex.telemetry.recorder import Recorder
from heatflex.telemetry.spool import Spool
from heatflex.workflows.assess import PARTS
from tests.backup.test_second_source import BOILER, HEATER
from tests.simulation.runs import play_hours, steady_inputs
from tests.telemetry.sites import START_S
from tests.telemetry.test_rollups import rolled_up

SITE = """
[heat_pump]
min_kw = 2.4
max_kw = 4
[tank]
volume_l = 700
[backup]
heat_kw = 30
efficiency = 0.9
fuel_per_mwh = 60
"""


@pytest.fixture
def run(heatflex, demand_files, tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    usual = "--site", tmp_path / "site.toml", "--out", tmp_path / "out", "--days", 1
    return lambda command, *flags: heatflex(command, *usual, *demand_files, *flags)


def test_simulate_plays_a_limit_and_puts_fuel_into_every_bill(run, tmp_path):
    outcome = run("simulate", "--grid-limit", "17:00-19:00=1", "--limit-notice-h", 24)
    assert "kWh fuel" in outcome.out and "2.0 h in force" in outcome.out
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert all(bill["fuel"] > 5 for bill in summary["bills"].values() if bill)
    savings = summary["savings"]
    assert sum(savings[part] for part in PARTS) == pytest.approx(savings["total"])
    table = pd.read_csv(tmp_path / "out" / "intervals.csv").dropna(subset="grid_limit_kw")
    assert len(table) == 8 and table["electric_kw"].max() < 0.1


@pytest.mark.parametrize(
    "flags", [("--grid-limit", "2031-01-01T17:00-19:00=1"), ("--limit-notice-h", 2)]
)
def test_a_limit_that_would_never_act_is_refused(run, flags):
    outcome = run("simulate", *flags)
    assert outcome.code == 2 and "--grid-limit" in outcome.err


@pytest.mark.acceptance
def test_the_gate_rejects_a_change_that_burns_fuel_for_nothing(run):
    outcome = run("validate", "--change", "backup.fuel_per_mwh=1", "--draws", 2)
    assert outcome.code == 1 and "Net cost" in outcome.out


@pytest.mark.acceptance
def test_an_assessment_counts_fuel(run, tmp_path):
    assert run("assess", "--product", "paper", "--tank-l", 700).code == 0
    (case,) = json.loads((tmp_path / "out" / "summary.json").read_text())["cases"]
    assert case["fuel"] < 0 and sum(case[part] for part in PARTS) == pytest.approx(case["earnings"])
    assert "Fuel" in (tmp_path / "out" / "report.html").read_text()


def test_a_live_sites_roll_ups_have_its_fuel_and_the_limit(tmp_path):
    recorder = Recorder(BOILER, Spool(tmp_path / "spool", 100))
    values = {"electric_kw": 10.0, "speed_pct": 30.0, "tank_c": 30.0, "backup_kw": 18.0}
    for second in range(0, 4510, 10):
        limit = {"grid_limit_kw": 11.0} if 1000 <= second < 1500 else {}
        recorder.plant(START_S + second, values | limit)
    recorder.advance(START_S + 4500)
    hour, quarters = (rolled_up(recorder.spool, name) for name in ("hour", "quarter_hour"))
    assert hour.loc[0, ["backup_kwh", "fuel_kwh"]].tolist() == pytest.approx([18, 20])
    assert hour.loc[0, "fuel_cost"] == pytest.approx(20 * 0.06)
    assert quarters["grid_limit_kw"].dropna().to_dict() == {900: 11}


@pytest.mark.acceptance
def test_a_heater_holds_energypluss_tank_and_is_on_its_meter():
    site = change_site(HEATER, {"backup.heater_sag_k": 0})
    plant = PlantChoice(site.nameplate(), "energyplus")
    late = play_hours(site, steady_inputs(site, 60), 2, plant=plant).intervals.iloc[4:]
    assert late["tank_c"].between(28, 30).all() and late["delivered_kw"].all()
    assert (late["electric_kw"] - late["backup_kw"]).to_numpy() == pytest.approx(13, abs=0.5)
