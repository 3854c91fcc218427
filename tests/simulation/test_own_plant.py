"""A user's own plant, as docs/own-plant.md shows it."""

import json
import re
import shlex
import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest

from heatflex.report.result_files import write_table
from heatflex.simulation import plants
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site
from heatflex.workflows.validate import trial

PAGE = (Path(__file__).parents[2] / "docs/own-plant.md").read_text("utf-8")
CODE, COMMAND = (re.search(f"```{kind}\n(.*?)```", PAGE, re.S)[1] for kind in ("python", "sh"))
INPUTS = ("--demand", "demand.csv", "--signal", "signal.csv", "--start", "2025-02-01", "--days", 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    inputs = synthetic_inputs(Site(), 1, start=date(2025, 2, 1))
    write_table(inputs.demand, folder / "demand.csv")
    stamps = pd.date_range("2020-07-01", periods=inputs.signal_days.shape[1], freq="2s")
    signal = pd.Series(inputs.signal_days[0].round(3), stamps, name="signal")
    signal.to_csv(folder / "signal.csv", index_label="timestamp")
    (folder / "site.toml").write_text('[forecast]\nmodel = "yesterday"\n')
    (folder / "my plants").mkdir()
    for name in ("my_plant.py", "my plants/buffer_2.py"):
        (folder / name).write_text(CODE)
    (folder / "misspelt.py").write_text("class Plant\n")
    (folder / "needy.py").write_text("import a_library_that_is_absent\n")
    (folder / "failing.py").write_text("\nplant = 1 / 0\n")
    (folder / "my plants/json.py").write_text(CODE)
    return folder


@pytest.fixture(autouse=True)
def _in_the_users_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in ("my_plant", "buffer_2"):
        sys.modules.pop(name, None)


def test_the_pages_plant_sells_reserves_and_its_supply_falls_while_its_tank_looks_fine(heatflex):
    outcome = heatflex(*shlex.split(COMMAND.replace("\\\n", ""))[1:])
    assert outcome.code == 0, outcome.err
    summary = json.loads(Path("out/own/summary.json").read_text("utf-8"))
    assert summary["flexible_share"] > 0.2 and summary["delivered_share"] > 0.9
    assert summary["band_violation_kh_per_day"] < 0.02
    assert summary["supply_shortfall_kh_per_day"] > 0.1 and summary["lowest_supply_c"] < 27
    assert "The plant is simulated by my_plant:TwoPipeBuffer." in summary["notes"]


@pytest.mark.parametrize("record", ["PlantSetup", "Commands", "Surroundings", "Sensors", "Truth"])
def test_the_page_lists_every_field_of_the_interface(record):
    rows = re.search(rf"^\| `{record}` .*\n(\| \|.*\n)*", PAGE, re.M)[0].splitlines()
    listed = {name for row in rows for name in re.findall(r"`(\w+)`", row.split("|")[2])}
    assert listed == set(getattr(plants, record)._fields)


@pytest.mark.parametrize("plant", ["my plants/buffer_2.py:TwoPipeBuffer", "energyplus"])
def test_validate_plays_the_chosen_plant_in_its_workers(heatflex, plant, tmp_path, monkeypatch):
    plan = trial.plan_trial

    def plan_less(site, inputs, _end, *rest):
        planned = plan(site, inputs, inputs.day_start() + timedelta(minutes=30), *rest)
        return replace(planned, scenarios=planned.scenarios[:1])

    def verdict(name, workers):
        flags = ("--site", "site.toml", "--change", "tracker.kp=200", "--workers", workers)
        outcome = heatflex("validate", *INPUTS, *flags, "--plant", name, "--out", tmp_path)
        assert outcome.code == 1, outcome.err
        assert (f"The plant is simulated by {name}." in outcome.err) == (name != "builtin")
        return json.loads((tmp_path / "verdict.json").read_text("utf-8"))

    monkeypatch.setattr(trial, "plan_trial", plan_less)
    chosen, builtin = verdict(plant, 2), verdict("builtin", 1)
    assert chosen["scenarios"] != builtin["scenarios"]


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (
            "my_plant",
            "is no plant. Give builtin, energyplus, energyplus-apartments, or MODULE:FACTORY",
        ),
        ("absent:Plant", "No module named 'absent'"),
        ("absent.py:Plant", "No such file"),
        ("misspelt:Plant", "misspelt.py, line 1"),
        ("needy:Plant", "No module named 'a_library_that_is_absent'"),
        ("failing:Plant", "division by zero"),
        ("my_plant:Absent", "has no class or function Absent"),
        ("my plants/json.py:TwoPipeBuffer", "Rename the file"),
    ],
)
def test_a_plant_that_cannot_be_loaded_is_refused_with_the_cause(heatflex, plant, message):
    outcome = heatflex("simulate", *INPUTS, "--plant", plant, "--out", "never")
    assert outcome.code == 2
    assert message in outcome.err and plant in outcome.err
    assert not Path("never").exists()
