"""`heatflex serve`, as a user runs it."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from datetime import date, datetime, timezone
from itertools import takewhile

import numpy as np
import pandas as pd
import pytest
from pymodbus.client import ModbusTcpClient

from heatflex.simulation.inputs import Inputs
from heatflex.simulation.servers.point_map import served_points
from heatflex.simulation.servers.real_time import Replay
from heatflex.site import Site, load_site


@contextmanager
def serving(folder, *flags):
    """What it prints is in site.toml; the result is what it says before it serves."""
    command = [sys.executable, "-m", "heatflex_cli", "serve", "--port", "0", *map(str, flags)]
    with (
        (folder / "site.toml").open("w") as site_file,
        subprocess.Popen(command, stdout=site_file, stderr=subprocess.PIPE, text=True) as server,
    ):
        try:
            yield "".join(takewhile(lambda line: "Serving" not in line, server.stderr))
        finally:
            server.send_signal(signal.SIGTERM)
        assert server.wait(30) == 0


def test_what_it_prints_is_a_site_file_that_doctor_passes(heatflex, tmp_path, monkeypatch):
    monkeypatch.delenv("VOLTTRON_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    with serving(tmp_path) as said:
        assert "opc.tcp://127.0.0.1:" in (tmp_path / "site.toml").read_text()
        outcome = heatflex("doctor", "--site", tmp_path / "site.toml", "--json")
    assert "The demand is synthetic" in said
    warned = {found["subject"] for found in json.loads(outcome.out) if found["level"] != "ok"}
    assert (outcome.code, warned) == (0, {"platform", "site file", "broker"})


def test_it_serves_the_sites_plant_on_a_users_demand_over_modbus(tmp_path):
    stamps = pd.date_range("2024-01-01 18:00", periods=60, freq="h")
    pd.DataFrame({"timestamp": stamps, "heat_kw": 12 + np.arange(60) % 2 / 10}).to_csv(
        tmp_path / "demand.csv", index=False
    )
    (tmp_path / "own.toml").write_text("[tank]\nsensors = 3\n")
    flags = ["--protocol", "modbus", "--demand", tmp_path / "demand.csv", "--out", tmp_path]
    flags += ["--site", tmp_path / "own.toml", "--condition", "slow-bus", "--demand-scale", 2]
    register = next(point.register for point in served_points(3) if point.name == "demand_kw")
    with serving(tmp_path, *flags) as said:
        port = json.loads((tmp_path / "device.json").read_text())["driver_config"]["port"]
        with ModbusTcpClient("127.0.0.1", port=port) as client:
            registers = client.read_holding_registers(register, count=2).registers
            demand_kw = client.convert_from_registers(registers, client.DATATYPE.FLOAT32)
    assert demand_kw == pytest.approx(24, rel=0.1)
    assert "slow-bus" in said and "from 2024-01-02, and repeats every 2 days" in said
    assert (tmp_path / "heatpump.csv").read_text().count("tank_") == 3
    assert load_site(tmp_path / "site.toml").platform_driver.in_use


@pytest.mark.parametrize("protocol", ["opcua", "modbus", "bacnet"])
def test_a_port_that_is_in_use_is_refused(heatflex, protocol):
    with socket.socket(type=socket.SOCK_DGRAM if protocol == "bacnet" else socket.SOCK_STREAM) as s:
        s.bind(("127.0.0.1", 0))
        outcome = heatflex("serve", "--port", s.getsockname()[1], "--protocol", protocol)
    assert (outcome.code, outcome.out) == (2, "")
    assert "Choose another" in outcome.err


def test_the_demand_is_replayed_by_the_time_of_day_and_then_repeats():
    stamps = pd.date_range("2024-01-01", periods=50, freq="h", tz="UTC")
    demand = pd.DataFrame({"heat_kw": np.arange(50.0), "outdoor_c": np.nan}, stamps)
    now_s = datetime(2030, 6, 5, 7, 30, tzinfo=timezone.utc).timestamp()
    replay = Replay(Inputs(demand, np.zeros((1, 1)), date(2024, 1, 1), Site().zone), now_s)
    assert [replay.at(now_s + day * 86400)[0] for day in range(3)] == [7, 31, 7]
