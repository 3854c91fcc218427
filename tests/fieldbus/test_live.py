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

TRACKING_S = {"short": 180, "whole": 900}
FORMS = ["short", pytest.param("whole", marks=pytest.mark.acceptance)]


@pytest.fixture(scope="module", params=FORMS)
def cases(request, tmp_path_factory):
    out, seconds = tmp_path_factory.mktemp(request.param), TRACKING_S[request.param]
    command = [sys.executable, "-m", "tests.fieldbus.rig", out, str(seconds), *PRIORITIES]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
    return json.loads((out / "cases.json").read_text())


def failures(record):
    return [found["subject"] for found in record["doctor"] if found["level"] == "FAIL"]


@pytest.mark.parametrize("case", PRIORITIES)
def test_it_takes_control_and_tracks_the_signal(cases, case):
    assert cases[case]["took_control"]
    assert cases[case]["score"] >= QUALIFYING_SCORE


@pytest.mark.parametrize("case", PRIORITIES)
def test_the_thermostat_has_the_plant_within_15_s_of_a_killed_tracker(cases, case):
    assert cases[case]["thermostat_s"] <= 15


@pytest.mark.parametrize("case", ["bacnet-above", "bacnet-below"])
def test_a_hand_back_relinquishes(cases, case):
    for name in ("speed_setpoint_pct", "remote_enable"):
        assert PRIORITIES[case] in cases[case]["slots_in_control"][name]
        assert PRIORITIES[case] not in cases[case]["slots_handed_back"][name]


def test_doctor_passes_unless_a_higher_slot_is_filled(cases):
    assert [failures(cases[case]) for case in PRIORITIES] == [[], [], ["write priority"] * 2]
    assert f"slot {PLC_PRIORITY} hides" in json.dumps(cases["bacnet-below"]["doctor"])


def test_a_set_point_that_a_higher_slot_hides_leaves_the_plant_to_its_thermostat(cases):
    is_remote, problems = cases["bacnet-below"]["while_hidden"]
    assert not is_remote and "higher BACnet priority" in problems


def test_the_bacnet_proxy_listens_on_loopback_alone(cases):
    assert cases["bacnet-above"]["udp_hosts"] == ["127.0.0.1"]
