"""The parts of `up` that need no VOLTTRON."""

import json
import subprocess
import sys
import time

import psutil
import pytest

from heatflex.accounting.decisions import DecisionLog
from heatflex.intervals import utc
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import Site, change_site
from heatflex_agents.rehearsal.agent_settings import pace_of, run_end, write_agent_settings
from heatflex_agents.rehearsal.results import write_run
from heatflex_agents.rehearsal.run import Order, Run, RunError
from heatflex_agents.rehearsal.sandbox import Sandbox
from heatflex_agents.runtime.clock import Clock, Pace
from tests.agents.live import is_alive

# It leaves a grandchild in a session of its own, as a worker is, and says who that is.
SPAWNER = "setsid sleep 600 & echo $!; exec sleep 600"


@pytest.fixture(scope="module")
def inputs():
    return synthetic_inputs(Site(), days=1)


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["--speed", 0], "--speed 0: give a factor"),
        (["--speed", "nan"], "--speed nan"),
        (["--hours", -1], "--hours -1: give more than 0"),
        (["--hours", 1e9], "at most 744"),
        (["--demand", "heat.csv"], "Give --signal and --start too"),
    ],
)
def test_bad_flags_are_refused_before_anything_starts(heatflex, tmp_path, arguments, cure):
    outcome = heatflex("up", "--out", tmp_path / "out", *arguments)
    assert outcome.code == 2
    assert cure in outcome.err
    assert not (tmp_path / "out").exists()


def test_the_keeper_ends_every_descendant_when_its_pipe_closes(tmp_path):
    folder = tmp_path / "sandbox"
    folder.mkdir()
    module = [sys.executable, "-m", "heatflex_agents.rehearsal.reaper"]
    command = [*module, folder, "null", "{}", "/bin/sh", "-c", SPAWNER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reaper:
        stray = psutil.Process(int(reaper.stdout.readline()))
        started = psutil.Process(reaper.pid).children(recursive=True)
    assert stray in started
    assert not any(map(is_alive, started))
    assert not folder.exists()


def test_a_rehearsal_gets_neither_the_real_plant_nor_the_future(inputs):
    real = {"opcua.url": "opc.tcp://plc.invalid", "opcua.allow_unsecured": True}
    weather = {"forecast.weather": "file", "forecast.weather_file": "weather.csv"}
    site, sandbox = change_site(Site(), real | weather), Sandbox()
    try:
        sandbox.inputs.mkdir()
        pace, end = pace_of(inputs, 1, sandbox), run_end(inputs, 1)
        settings = write_agent_settings(site, inputs, end, pace, "opc.tcp://127.0.0.1:1", sandbox)
        last_row = settings.history_file.read_text().splitlines()[-1]
    finally:
        sandbox.remove()
    assert "plc.invalid" not in settings.model_dump_json()
    assert settings.site.forecast.weather == "none"
    assert last_row.startswith(utc(inputs.day_start().timestamp() - 900).isoformat())


def test_a_run_cut_short_still_leaves_its_files_and_no_stale_report(inputs, tmp_path):
    (tmp_path / "report.html").write_text("an earlier run")
    order = Order(
        Site(), inputs, PlantChoice(Site().nameplate()), run_end(inputs, 1), 1, 0, tmp_path
    )
    assert write_run(order, None, DecisionLog()) is None
    assert {path.name for path in tmp_path.iterdir()} == {
        "intervals.csv",
        "tracking.csv",
        "summary.json",
    }
    assert json.loads((tmp_path / "summary.json").read_text())["score"] is None


def test_a_platform_that_crashes_is_restarted_three_times_and_one_that_is_shut_down_never(
    inputs, tmp_path
):
    order = Order(
        Site(), inputs, PlantChoice(Site().nameplate()), run_end(inputs, 1), 1, 0, tmp_path
    )
    run = Run(order, print, print)
    run._clock = Clock()
    with pytest.raises(RunError, match="exit code 0"):
        run._take_platform_end(0)
    run._crashes_s.clear()
    for _ in range(3):
        run._take_platform_end(-9)
    with pytest.raises(RunError, match="exit code -9"):
        run._take_platform_end(-9)


def test_two_clocks_stand_until_the_release_and_then_run_together(tmp_path):
    pace = Pace(origin_s=1000, speed=50, release_file=tmp_path / "clock")
    ours, theirs = Clock(pace), Clock(pace.model_copy())
    assert theirs.now_s() == 1000
    ours.release()
    time.sleep(0.4)
    assert 1005 <= theirs.now_s() <= ours.now_s() <= theirs.now_s()
    ours.change(speed=1, step_s=-600)
    time.sleep(1.05)
    assert theirs.speed == 1
    assert theirs.now_s() - theirs.steady_s() == pytest.approx(-600, abs=5)
