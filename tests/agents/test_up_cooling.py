"""A chiller, and a reversible unit's change of duty, as agents under `up`."""

import asyncio
import json
import time
from pathlib import Path

import pandas as pd
import pytest
from asyncua import Client, ua

from tests.agents.live import Up, wait_for

pytestmark = pytest.mark.live


def site_file(folder, policy, duty, more):
    path = folder / "site.toml"
    path.write_text(f'[planner]\npolicy = "{policy}"\n[heat_pump]\nduty = "{duty}"\n{more}')
    return path


def test_the_agents_sell_a_chillers_reserve_in_real_temperatures(tmp_path):
    site = site_file(tmp_path, "adaptive", "cooling", "[tank]\nvolume_l = 3000")
    with Up(tmp_path / "out", "--site", site, "--speed", 120, "--hours", 0.75) as up:
        up.wait_until_running()
        top_c, bottom_c = (up.read(name).Value.Value for name in ("tank_1_c", "tank_6_c"))
        assert up.process.wait(300) == 0, up.console
    assert 2 < bottom_c < top_c + 0.3 < 15
    summary = json.loads((up.out / "summary.json").read_text())
    intervals = pd.read_csv(up.out / "intervals.csv")
    assert (summary["duty"], summary["unserved_share"]) == ("cooling", 0)
    assert intervals["tank_c"].between(6, 12).all() and intervals["offered_kw"].sum() > 0
    assert (pd.read_csv(up.out / "tracking.csv")["reserve_kw"] > 0).any()
    assert not [text for text in summary["warnings"] if "demand" in text], summary["warnings"]
    assert "Unserved cooling" in up.console


@pytest.mark.acceptance
def test_the_agents_take_a_reversed_unit_again_once_its_tank_is_cold(tmp_path):
    async def reverse(endpoints):
        async with Client(endpoints["opcua_url"], timeout=20) as client:
            await client.get_node(endpoints["points"]["cooling_mode"]).write_value(
                ua.DataValue(ua.Variant(True, ua.VariantType.Boolean))
            )

    def is_taken():
        time.sleep(2)
        return up.read("remote_active").Value.Value

    # Without a cooling history, any other policy would wait for a solver at this speed.
    site = site_file(tmp_path, "thermostat", "reversible", "[cooling]\ncop = 5")
    with Up(tmp_path / "out", "--site", site, "--speed", 120, "--hours", 6) as up:
        up.wait_until_running()
        asyncio.run(reverse(up.endpoints))
        up.wait_for_point("remote_enable", False)
        wait_for(is_taken, 170, "heatflex to take the unit")
        assert up.read("tank_3_c").Value.Value < 15
        folder = Path(up.endpoints["volttron_home"], "heatflex", "reference")
        assert {"twin.cooling.json", "cooling"} <= {path.name for path in folder.iterdir()}
