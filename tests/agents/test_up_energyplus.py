"""The agents on a real VOLTTRON, against a plant that is not ours."""

import json

import pytest

from tests.agents.live import Up

pytestmark = pytest.mark.live


def test_reserves_are_delivered_on_energyplus_and_it_ends_with_the_run(tmp_path):
    flags = ("--plant", "energyplus", "--policy", "affine", "--speed", 30, "--hours", 0.25)
    with Up(tmp_path / "out", *flags) as up:
        up.wait_until_running()
        assert any("engine.py" in " ".join(process.cmdline()) for process in up.survivors())
        assert up.process.wait(300) == 0, up.console
        assert not up.survivors()
    summary = json.loads((up.out / "summary.json").read_text())
    assert "The plant is simulated by energyplus." in summary["notes"]
    assert summary["delivered_kwh"] == summary["offered_kwh"] > 0
