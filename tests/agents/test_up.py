"""`heatflex up` on a real VOLTTRON. One run, disturbed on the way, serves all the short tests."""

import json
import os
import signal
import site
import stat
import venv
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pandas as pd
import psutil
import pytest

from heatflex.intervals import day_start
from heatflex.simulation.loop import Simulation
from heatflex.simulation.synthetic import DEMO_START, synthetic_inputs
from heatflex.site import Site, change_site
from heatflex_agents.runtime.topics import ROLES
from tests.agents.live import Up, wait_for

pytestmark = pytest.mark.live

SPEED = 30
SITE_ZONE, HOST_ZONE = "America/Los_Angeles", "Asia/Kolkata"
START = day_start(DEMO_START, ZoneInfo(SITE_ZONE))
TOLERANCES = {
    "base_kw": 0.1,
    "offered_kw": 0.05,
    "delivered_kw": 0.05,
    "electric_kw": 0.1,  # A start that comes 11 s late.
    "tank_c": 0.05,
    "composite": 0.02,
}


def private_python(folder):
    """An interpreter that only its owner can reach."""
    folder.chmod(0o700)
    venv.create(folder / "venv")
    packages = next(folder.glob("venv/lib/*/site-packages"))
    lines = [f"import site; site.addsitedir({path!r})\n" for path in site.getsitepackages()]
    (packages / "parent.pth").write_text("".join(lines))
    return folder / "venv/bin/python"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    python, out = private_python(folder), folder / ("a long name " * 12) / "out"
    files_before = set(folder.glob("venv/**/*"))
    seen = SimpleNamespace(folder=folder, out=out)
    # The affine policy holds a reserve in both of the intervals that are played.
    flags = ("--speed", SPEED, "--timezone", SITE_ZONE, "--policy", "affine")
    with Up(out, *flags, python=python, TZ=HOST_ZONE) as up:
        up.wait_until_running()
        seen.endpoints = up.endpoints
        seen.users = {role: up.agent(role).uids().real for role in ROLES}
        seen.enabled_at_start = up.read("remote_enable").Value.Value

        (solver,) = up.agent("dispatcher").children()
        solver.suspend()
        seen.status = up.vctl("status")
        up.sleep_until(START + timedelta(minutes=15, seconds=20), SPEED)
        solver.resume()

        up.sleep_until(START + timedelta(minutes=18), SPEED)
        seen.enabled_after_late_plan = up.read("remote_enable").Value.Value
        tracker = up.agent("tracker")
        tracker.suspend()
        up.wait_for_point("remote_active", False)
        seen.speed_under_thermostat = up.read("speed_pct").Value.Value
        tracker.kill()
        wait_for(lambda: up.endpoints["pids"].get("tracker", tracker.pid) != tracker.pid, 60, "pid")
        up.wait_for_point("remote_active", True)
        seen.new_tracker_runs = up.agent("tracker").is_running()

        up.sleep_until(START + timedelta(minutes=30, seconds=10), SPEED)
        up.note_processes()
        up.process.send_signal(signal.SIGINT)
        seen.exit_code = up.process.wait(120)
        seen.survivors, seen.console = up.survivors(), up.console
    seen.new_files = set(folder.glob("venv/**/*")) - files_before
    seen.summary = json.loads((out / "summary.json").read_text())
    seen.intervals = pd.read_csv(out / "intervals.csv")
    seen.tracking = pd.read_csv(out / "tracking.csv")
    return seen


def test_seven_agents_run_unprivileged_and_take_the_plant(run):
    assert set(run.endpoints["pids"]) == set(ROLES)
    assert len(set(run.endpoints["pids"].values())) == 7
    assert 0 not in run.users.values()
    assert run.enabled_at_start is True
    assert run.status.count("running") == 7


def test_the_users_folders_stay_as_they_were(run):
    assert stat.S_IMODE(run.folder.stat().st_mode) == 0o700
    assert not run.new_files
    assert not Path(run.endpoints["volttron_home"]).exists()


def test_ctrl_c_writes_the_results_so_far_and_leaves_no_process(run):
    assert run.exit_code == 0, run.console
    assert not run.survivors
    assert len(run.intervals) >= 2
    assert len(run.tracking) == 90 * len(run.intervals)
    assert (run.out / "report.html").stat().st_size > 10_000


def test_the_market_day_is_the_sites_whatever_the_hosts_zone(run):
    assert run.intervals["timestamp"][0] == f"{DEMO_START}T00:00:00-08:00"


def test_the_first_interval_agrees_with_the_simulation(run):
    site = change_site(Site(), {"timezone": SITE_ZONE, "planner.policy": "affine"})
    simulated = Simulation(site, synthetic_inputs(site)).run(START + timedelta(minutes=15))
    live, expected = run.intervals.iloc[0], simulated.intervals.iloc[0]
    assert live["delivered_kw"] == live["offered_kw"] > 0
    for column, tolerance in {"offered_kw": 0.1, "electric_kw": 0.2, "tank_c": 0.2}.items():
        assert live[column] == pytest.approx(expected[column], abs=tolerance), column


def test_a_solve_that_ends_after_its_interval_began_leaves_the_last_plan_in_force(run):
    assert "The dispatch ended after its interval had begun." in run.summary["warnings"]
    assert run.enabled_after_late_plan is True
    waiting = run.tracking.iloc[90:92]
    assert waiting["reserve_kw"].tolist() == [run.intervals["offered_kw"][1]] * 2
    assert (waiting["electric_kw"] > 7.5).all()


def test_the_thermostat_covers_for_a_lost_tracker_until_a_new_one_runs(run):
    assert run.speed_under_thermostat >= 20
    assert run.new_tracker_runs
    assert "The tracker agent died and was restarted." in run.summary["warnings"]
    assert run.intervals["delivered_kw"][1] == 0 < run.intervals["offered_kw"][1]
    assert run.summary["unserved_share"] == run.summary["starts_per_day"] == 0


def largest_gaps(live_folder, simulated_folder):
    """By column, over the quarter-hours of the live run, or its hours for the score."""
    gaps = {}
    for name in ("intervals.csv", "scores.csv"):
        live, simulated = (
            pd.read_csv(folder / name, index_col=0) for folder in (live_folder, simulated_folder)
        )
        for column in TOLERANCES.keys() & set(live):
            gaps[column] = (live[column] - simulated[column][live.index]).abs().max()
    return gaps


@pytest.mark.acceptance
@pytest.mark.timeout(1500)
def test_each_quarter_of_two_hours_on_sonderborg_agrees_with_the_simulation(
    shared, tmp_path, heatflex
):
    inputs = (
        *("--demand", shared / "data/demand/sonderborg.csv", "--demand-scale", 0.4626),
        *("--signal", shared / "data/signal", "--start", "2011-02-01"),
        *("--timezone", "Europe/Copenhagen"),
    )
    with Up(tmp_path / "live", *inputs, "--speed", 10, "--hours", 2) as up:
        up.wait_until_running()
        assert up.process.wait(1000) == 0, up.console
        assert not up.survivors()
    # Where two plans cost nearly the same, sensor noise picks one. So one seed has to match.
    all_gaps = []
    for seed in range(3):
        out = tmp_path / f"seed {seed}"
        flags = ("--days", 1, "--seed", seed, "--no-comparisons", "--out", out)
        assert heatflex("simulate", *inputs, *flags).code == 0
        all_gaps.append(largest_gaps(up.out, out))
    print(*all_gaps, sep="\n")
    assert any(all(gaps[name] <= most for name, most in TOLERANCES.items()) for gaps in all_gaps)
    summary = json.loads((up.out / "summary.json").read_text())
    assert len(pd.read_csv(up.out / "intervals.csv")) == 8
    assert summary["score"] >= 0.75
    assert summary["delivered_kwh"] > 0


@pytest.mark.acceptance
def test_two_runs_at_once_keep_apart_and_a_kill_leaves_no_process(tmp_path):
    with Up(tmp_path / "one", "--speed", 5) as one, Up(tmp_path / "two", "--speed", 5) as two:
        one.wait_until_running()
        two.wait_until_running()
        assert one.endpoints["opcua_url"] != two.endpoints["opcua_url"]
        home = Path(one.endpoints["volttron_home"])
        one.process.kill()
        wait_for(lambda: not one.survivors(), 30, "the end of the first run's processes")
        assert not home.exists()

        assert all(psutil.pid_exists(pid) for pid in two.endpoints["pids"].values())
        os.kill(two.process.pid, signal.SIGTERM)
        assert two.process.wait(60) == 0
        assert not two.survivors()
        assert json.loads((two.out / "summary.json").read_text())["format_version"] == 1
