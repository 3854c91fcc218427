"""Programs and scripts that were written against the docs of heatflex 0.1."""

import inspect
import json
import shlex
import shutil
from functools import reduce
from importlib import import_module

import pandas as pd
import pytest
import typer

from heatflex.report.result_files import write_table
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import load_site
from heatflex_cli.main import build_app
from tests.release.stored import FOLDER, stored
from tests.twin.foreign import foreign_log

# As the docs had them, but for the day and the number of days.
SIMULATION_EXAMPLE = """
from datetime import date
from pathlib import Path
import heatflex

site = heatflex.load_site("site.toml")
inputs = heatflex.read_inputs(Path("demand.csv"), Path("signals"), date(2025, 1, 20), site)
results = heatflex.simulate(site, inputs, days=1)
heatflex.write_results(results, Path("out"))
print(results.summary.flexible_share)
"""
READING_EXAMPLE = """
from datetime import timedelta
from zoneinfo import ZoneInfo
from heatflex.series import ReadOptions, read_demand, resample

options = ReadOptions(columns={"heat_kw": "e:MWh"})
demand = read_demand("export.csv", ZoneInfo("Europe/Berlin"), options)
quarter_hours = resample(demand, timedelta(minutes=15))
"""
INPUTS = "--demand demand.csv --signal signals/ --start 2025-01-20 --days 1"
COMMANDS = {
    "init new": "new/site.toml",
    "inspect export.csv --timezone Europe/Berlin --column heat_kw=e:MWh --csv": None,
    "calibrate --log plant.csv --site site.toml --out calibration": "calibration/twin.json",
    f"simulate --site site.toml --twin twin.json {INPUTS} --out out/twin": "out/twin/report.html",
    "backtest --demand demand.csv --site site.toml --start 2025-01-20 --days 1 --out backtest": (
        "backtest/forecasts.csv"
    ),
    "dashboards export --out grafana": "grafana/json/heatflex-site.json",
}
LONG_COMMANDS = {
    f"validate --site site.toml --twin twin.json {INPUTS} --change opcua.timeout_s=4 --out check": (
        "check/verdict.json"
    ),
    "pool pool.toml --signal signals/ --start 2025-01-20 --days 1 --out pool": "pool/report.html",
    "assess --demand demand.csv --timezone Europe/Zurich --min-kw 18 --max-kw 60 --cop 3.8 "
    "--tank-l 6000 --out assessment": "assessment/report.html",
}


@pytest.fixture(scope="module")
def users_files(tmp_path_factory):
    folder = shutil.copytree(FOLDER, tmp_path_factory.mktemp("user") / "files")
    inputs = synthetic_inputs(load_site(folder / "site.toml"), days=1)
    write_table(inputs.demand, folder / "demand.csv")
    write_table(inputs.demand.loc[inputs.day_start() :, ["heat_kw"]][:96], folder / "tomorrow.csv")
    (folder / "signals").mkdir()
    index = pd.date_range(inputs.day_start(), periods=43200, freq="2s")
    write_table(pd.DataFrame({"signal": inputs.signal_days[0]}, index), folder / "signals/a.csv")
    write_table(foreign_log(volume_l=6600, rated_kw=30)[0], folder / "plant.csv")
    hours = (f"2024-01-15 {hour:02}:00,{120 + 0.02 * hour:.2f}\n" for hour in range(24))
    (folder / "export.csv").write_text("time,e\n" + "".join(hours))
    return folder


@pytest.fixture
def in_users_folder(users_files, monkeypatch):
    monkeypatch.chdir(users_files)
    return users_files


def test_the_simulation_example_runs_and_writes_every_field_that_it_did(in_users_folder, capsys):
    exec(SIMULATION_EXAMPLE, {})
    assert 0 < float(capsys.readouterr().out) < 0.44
    old, out = stored("results/summary.json"), in_users_folder / "out"
    new = json.loads((out / "summary.json").read_text())
    assert old.keys() <= new.keys() and old["bill"].keys() <= new["bill"].keys()
    for table in (FOLDER / "results").glob("*.csv"):
        columns = list(pd.read_csv(table))
        assert list(pd.read_csv(out / table.name))[: len(columns)] == columns


def test_the_reading_example_runs(in_users_folder):
    exec(READING_EXAMPLE, names := {})
    assert names["quarter_hours"]["heat_kw"].dropna().tolist() == pytest.approx([20] * 92)


@pytest.mark.parametrize(
    ("command", "result"),
    [
        *COMMANDS.items(),
        *(pytest.param(*pair, marks=pytest.mark.acceptance) for pair in LONG_COMMANDS.items()),
    ],
    ids=[command.split()[0] for command in COMMANDS | LONG_COMMANDS],
)
def test_a_documented_command_runs(heatflex, in_users_folder, command, result):
    outcome = heatflex(*shlex.split(command))
    assert outcome.code == 0, outcome.err
    if result:
        assert (in_users_folder / result).stat().st_size
    else:
        assert outcome.out.startswith("timestamp,heat_kw")


def test_a_bid_has_the_fields_that_it_had(heatflex, in_users_folder):
    command = "bid --site site.toml --forecast tomorrow.csv --tank-c 33 --json"
    bid = json.loads(heatflex(*command.split()).out)
    assert bid["cost"] > 0 and len(bid["intervals"]) == 96
    assert bid["intervals"][0].keys() >= {"timestamp", "on", "base_kw", "reserve_kw", "recourse_kw"}


def test_every_command_takes_the_flags_that_it_took():
    root = typer.main.get_command(build_app())
    for name, flags in stored("flags.json").items():
        command = reduce(lambda group, word: group.commands[word], name.split(), root)
        taken = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert set(flags.split()) <= taken, name


@pytest.mark.parametrize("name", stored("api.json"))
def test_every_offered_name_takes_the_arguments_that_it_took(name):
    """In the file, `name=` has a default and `*name` is given by keyword only."""
    module, _, path = name.partition(":")
    assert path.split(".")[0] in import_module(module).__all__
    offered = reduce(getattr, path.split("."), import_module(module))
    if not (arguments := stored("api.json")[name]):
        return
    signature = inspect.signature(offered)
    signature.bind(**{each.strip("*="): None for each in arguments})
    signature.bind(**{each.strip("*"): None for each in arguments if not each.endswith("=")})
    in_order = [each.rstrip("=") for each in arguments if not each.startswith("*")]
    bound = signature.bind_partial(*in_order).arguments
    assert list(bound) == in_order
