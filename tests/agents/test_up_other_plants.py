"""An air source in frost with a hot-water cylinder and a heating curve, as agents under `up`."""

import json

import pandas as pd
import pytest

from tests.agents.live import Up

pytestmark = pytest.mark.live

SITE = """
[planner]
policy = "adaptive"
[heat_pump]
source = "air"
[hot_water]
volume_l = 150
kwh_per_day = 40
[heating_curve]
outdoor_c = [-10, 15]
supply_c = [32, 26]
"""


def test_the_agents_ask_for_hot_water_and_ride_through_a_defrost(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    flags = "--site", tmp_path / "site.toml", "--speed", 60, "--hours", 1.5
    with Up(tmp_path / "out", *flags) as up:
        up.wait_until_running()
        assert {"busy", "hot_water_c", "hot_water_request"} <= up.endpoints["points"].keys()
        assert up.process.wait(300) == 0, up.console
    summary = json.loads((up.out / "summary.json").read_text())
    cylinder_c = pd.read_csv(up.out / "intervals.csv")["hot_water_c"]
    tracking = pd.read_csv(up.out / "tracking.csv")
    # The PLC by itself would have waited for 45 °C.
    assert summary["lowest_hot_water_c"] > 47 and cylinder_c.max() > 53
    defrosting = tracking[(tracking["base_kw"] > 0) & (tracking["electric_kw"] < 2)]
    assert len(defrosting) >= 25
    assert summary["starts_per_day"] == 0  # It started before midnight, and never stopped.
    assert not [text for text in summary["warnings"] if "compressor" in text], summary["warnings"]
    assert summary["unserved_share"] == 0
