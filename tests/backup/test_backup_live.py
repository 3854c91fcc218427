"""An electric heater under a grid limit, as agents under `up`."""

import json

import pandas as pd
import pytest

from tests.agents.live import Up

pytestmark = [pytest.mark.live, pytest.mark.acceptance]

# The building asks for 21 kW, of which this heat pump makes 15.
SITE = """
[heat_pump]
min_kw = 2.4
max_kw = 4
[tank]
volume_l = 700
[backup]
heat_kw = 30
"""


def test_the_agents_run_the_heater_and_keep_to_a_limit(tmp_path, demand_files):
    (tmp_path / "site.toml").write_text(SITE)
    flags = "--site", tmp_path / "site.toml", "--speed", 25, "--hours", 1
    with Up(tmp_path / "out", *flags, *demand_files, "--grid-limit", "00:20-00:30=5") as up:
        up.wait_until_running()
        assert {"backup_setpoint_kw", "grid_limit_kw"} <= up.endpoints["points"].keys()
        assert up.process.wait(280) == 0, up.console
    summary = json.loads((up.out / "summary.json").read_text())
    table = pd.read_csv(up.out / "intervals.csv")
    limited = pd.read_csv(up.out / "tracking.csv").iloc[130:178]
    assert limited["base_kw"].max() <= 5 and not limited["reserve_kw"].any()
    assert summary["grid_limit_h"] == pytest.approx(1 / 6, abs=0.01)
    assert summary["over_grid_limit_kwh"] < 0.05
    # The PLC by itself would have waited for 26 °C.
    assert table["backup_kw"].iloc[-1] > 3 and table["tank_c"].iloc[-1] > 26.9
    assert table["delivered_kw"].iloc[1] == 0 < table["delivered_kw"].iloc[-1], table
    assert not [text for text in summary["warnings"] if "thermostat" in text], summary["warnings"]
