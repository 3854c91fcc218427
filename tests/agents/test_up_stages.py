"""Two fixed stages and a boiler, as agents under `up`."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.agents.live import Up

pytestmark = pytest.mark.live

# It makes 15 kW of heat, so a demand of 23 kW needs both stages and the boiler.
SITE = """
[heat_pump]
stages_kw = [2, 4]
[tank]
volume_l = 500
[backup]
heat_kw = 15
efficiency = 0.9
fuel_per_mwh = 60
"""


def test_the_agents_run_whole_stages_and_the_boiler_makes_up_the_rest(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    times = pd.date_range("2025-01-17", "2025-01-23", freq="15min", tz="UTC", name="timestamp")
    demand = pd.DataFrame({"heat_kw": 23 + np.sin(np.arange(len(times)))}, times)
    demand.to_csv(tmp_path / "demand.csv")
    times = pd.date_range("2025-01-20", periods=43200, freq="2s", tz="UTC", name="timestamp")
    signal = pd.DataFrame({"signal": np.sin(np.arange(len(times)) / 50).round(3)}, times)
    signal.to_csv(tmp_path / "signal.csv")
    flags = "--site", tmp_path / "site.toml", "--speed", 90, "--hours", 0.75
    flags += "--demand", tmp_path / "demand.csv", "--signal", tmp_path / "signal.csv"
    flags += "--start", "2025-01-20"
    with Up(tmp_path / "out", *flags) as up:
        up.wait_until_running()
        points = up.endpoints["points"].keys()
        assert {"stage_setpoint", "stages_running"} <= points and "speed_pct" not in points
        assert up.process.wait(300) == 0, up.console
    summary = json.loads((up.out / "summary.json").read_text())
    tracking = pd.read_csv(up.out / "tracking.csv")
    power_kw = tracking["electric_kw"]
    assert ((power_kw - 2 * (power_kw / 2).round()).abs() < 0.15).mean() > 0.95
    assert ((power_kw - tracking["base_kw"]).abs() < 0.3).mean() > 0.7
    assert min(summary["compressor_hours"]) > 0.4
    assert pd.read_csv(up.out / "intervals.csv")["backup_kw"].max() > 3
    assert not [text for text in summary["warnings"] if "compressor" in text], summary["warnings"]
    assert summary["unserved_share"] == 0 and summary["band_violation_kh_per_day"] < 1
