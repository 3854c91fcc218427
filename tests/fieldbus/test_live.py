"""Control through VOLTTRON 11's own platform driver, with its Modbus and BACnet libraries."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from heatflex.market.score import QUALIFYING_SCORE
from heatflex.simulation.servers.bacnet import PLC_PRIORITY
from tests.fieldbus.rig import PRIORITIES

pytestmark = pytest.mark.live

RUNS = [
    ("modbus", 240),
    ("bacnet-below", 240),
    *(pytest.param(case, 600, marks=pytest.mark.acceptance) for case in PRIORITIES),
]


@pytest.mark.parametrize(("case", "tracking_s"), RUNS)
def test_it_takes_control_tracks_and_hands_back(case, tracking_s, tmp_path):
    command = [sys.executable, "-m", "tests.fieldbus.rig", tmp_path, str(tracking_s), case]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
    record, priority = json.loads((tmp_path / "record.json").read_text()), PRIORITIES[case]
    assert record["took_control"]
    assert record["score"]["composite"] >= QUALIFYING_SCORE
    assert record["thermostat_s"] <= 15
    if priority:
        assert record["udp_hosts"] == ["127.0.0.1"]
        for name in ("speed_setpoint_pct", "remote_enable"):
            assert priority in record["slots_in_control"][name]
            assert priority not in record["slots_handed_back"][name]
    if case == "bacnet-below":
        is_remote, problems = record["while_hidden"]
        assert not is_remote and "higher BACnet priority" in problems
        (found,) = record["doctor"]
        assert found["level"] == "FAIL" and f"slot {PLC_PRIORITY} hides" in found["text"]
    else:
        assert record["doctor"] == []
