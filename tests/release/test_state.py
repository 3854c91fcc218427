"""Today's agents go on from the state that those of heatflex 0.1 left."""

import gzip
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from heatflex.pool.offer_store import OfferStore
from heatflex.safety.interlock import InterlockState
from heatflex.site import change_site, load_site
from heatflex.storage import StateFile
from heatflex.twin import Twin
from heatflex_agents.platform.record import Record
from heatflex_agents.roles.bidder import BidderState
from heatflex_agents.roles.historian import HistorianService
from heatflex_agents.roles.meter_log import MeterLog
from heatflex_agents.roles.tracker import TrackerState
from heatflex_agents.roles.tso import TsoState
from tests.agents.conftest import platform
from tests.agents.local_bus import eventually
from tests.release.stored import FOLDER, lost, stored
from tests.telemetry.conftest import influx, no_token

__all__ = ["influx", "no_token", "platform"]
MODELS = {
    "bidder": BidderState,
    "changes": Record,
    "driver": InterlockState,
    "pool": OfferStore,
    "tracker": TrackerState,
    "tso": TsoState,
}


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(FOLDER / "state", tmp_path, dirs_exist_ok=True)


@pytest.mark.parametrize("name", MODELS)
def test_a_state_file_keeps_every_value(state, name):
    loaded = StateFile(state / f"{name}.json", MODELS[name]).load()
    assert not lost(stored(f"state/{name}.json")["state"], loaded.model_dump(mode="json"))


def test_the_twin_keeps_what_it_has_learnt(caplog):
    snapshot = stored("state/twin.json")["state"]["snapshot"]
    report = Twin.restore(load_site(FOLDER / "site.toml"), snapshot).report()
    assert not caplog.records
    told = stored("bus.json")["calibration"]["report"]["parameters"]
    for name in ("cop", "loss_w_per_k", "min_speed_kw", "power_lag_s"):
        assert report.parameters[name].value == pytest.approx(told[name]["value"], rel=0.01)


def test_the_meter_log_keeps_every_row(state):
    lines = (state / "meter.log").read_text().split("\n")[1:]
    rows = [tuple(map(float, line.rstrip(";").split(","))) for line in lines]
    assert len(rows) > 10 and [tuple(row) for row in MeterLog(state).rows()] == rows


def test_a_spool_is_sent_and_the_fleet_report_reads_its_telemetry(
    state, platform, influx, heatflex
):
    with closing(sqlite3.connect(state / "spool.sqlite")) as spool:
        spool.executescript(gzip.decompress((state / "spool.sql.gz").read_bytes()).decode())
        waiting = [line for (line,) in spool.execute("SELECT line FROM kept")]
    telemetry = influx.settings("released").model_dump()
    platform.set_time(1000)
    platform.start(
        HistorianService, change_site(load_site(FOLDER / "site.toml"), {"telemetry": telemetry})
    )
    database = influx.database("released")

    def count(measurement, field):
        rows = database.query(f'SELECT count("{field}") FROM "{measurement}"')
        return 0 if rows.empty else rows["count"].sum()

    eventually(lambda: count("signal", "value") == 29)
    assert count("offer", "reserve_kw") == sum(line.startswith("offer,") for line in waiting) == 96
    # The fifth was still open, and is closed from the spool's notes.
    eventually(lambda: count("quarter_hour", "electric_kw") >= 5)
    (state / "site.toml").write_text(f'[telemetry]\nurl = "{influx.url}"\ndatabase = "released"\n')
    outcome = heatflex("fleet", "report", "--site", state / "site.toml", "--out", state / "fleet")
    assert outcome.code == 0, outcome.err
    assert "mill" in (state / "fleet/report.html").read_text("utf-8")


def test_an_agent_that_still_runs_after_pip_can_start_its_worker(state):
    """It names the module, and sends its settings and requests, as version 0.1 does."""
    settings = stored("config.json") | {"state_folder": str(state)}
    start = stored("bus.json")["forecast"]["start"].replace("Z", "+00:00")
    requests = [
        {"method": "update_weather", "start": start, "reply": None, "observations": []},
        {"method": "update_prices", "start": start},
        {"method": "forecast", "start": start},
    ]
    lines = "".join(json.dumps(line) + "\n" for line in [settings, *requests])
    command = [sys.executable, "-m", "heatflex_agents.jobs", "forecast"]
    done = subprocess.run(command, input=lines, capture_output=True, text=True, check=True)
    ready, weather, prices, forecast = map(json.loads, done.stdout.splitlines())
    assert (ready, weather, prices) == ({}, {"result": ""}, {"result": ""})
    assert forecast["result"]["heat_kw"][0] == pytest.approx(95, rel=0.1)
