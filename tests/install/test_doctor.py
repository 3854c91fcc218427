import json
import socket

import pytest
import tomlkit
from asyncua import ua

from heatflex_agents.doctor.points import Point
from heatflex_agents.doctor.proposal import Variable, as_toml, propose
from tests.install.existing import LiveTwin, served

BY_URI = "nsu=urn:heatflex:twin;s="
ODD_NODES = {"Text": "hot", "Watts": 9500.0, "Fixed": 20.0, "Array": [1.0], "Fahrenheit": 91.0}


@pytest.fixture(scope="module")
def plant():
    async def build():
        server = await LiveTwin.build()
        server.twin.tick(15.0, 3.0, ticks=20)  # Until the outdoor sensor has a reading.
        await server.show()
        for name, value in ODD_NODES.items():
            await server._server.nodes.objects.add_variable(ua.NodeId(name, 2), f"2:{name}", value)
        return server

    with served(build) as server:
        yield server


@pytest.fixture
def doctor(heatflex, tmp_path, monkeypatch):
    monkeypatch.delenv("VOLTTRON_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))

    def run(url, flag="--json", **points):
        (tmp_path / "site.toml").write_text(
            tomlkit.dumps({"opcua": {"url": url, "points": points}})
        )
        return heatflex("doctor", "--site", tmp_path / "site.toml", flag)

    return run


def test_a_sound_plant_passes_and_is_not_written_to(doctor, plant):
    outcome = doctor(plant.url)
    assert outcome.code == 0
    assert sum(found["text"].startswith(BY_URI) for found in json.loads(outcome.out)) == len(
        plant.node_ids
    )
    assert (plant.plc.heartbeat, plant.plc.remote_enable) == (False, False)


def test_each_faulty_point_is_named_with_its_cure(doctor, plant):
    faults = {
        "speed_pct": ("ns=2;s=Nowhere", "FAIL", "Correct opcua.points.speed_pct"),
        "tank_1_c": ("ns=2;s=Text", "FAIL", "type str"),
        "tank_2_c": ("ns=2;s=Array", "FAIL", "single number"),
        "tank_3_c": ("ns=2;s=Fahrenheit", "warn", "not °F"),
        "tank_5_c": ("ns=2;s=tank_4_c", "FAIL", "tank_4_c is the same point"),
        "electric_kw": ("ns=2;s=Watts", "FAIL", "kW, not W"),
        "speed_setpoint_pct": ("ns=2;s=Fixed", "FAIL", "not writable"),
        "heat_kw": ("nsu=urn:gone;s=heat_kw", "FAIL", "no namespace urn:gone"),
        "heartbeat": ("", "FAIL", "required"),
        "local_mode": ("", "warn", "goes unseen"),
    }
    outcome = doctor(plant.url, **{name: fault[0] for name, fault in faults.items()})
    found = {finding["subject"]: finding for finding in json.loads(outcome.out)}
    assert outcome.code == 1
    for name, (_, level, words) in faults.items():
        assert found[name]["level"] == level and words in found[name]["text"], found[name]


@pytest.mark.parametrize("node_id", ["", "ns=2;s=Nowhere"])
def test_a_plc_without_the_echo_passes_and_is_told_what_it_lacks(doctor, plant, node_id):
    outcome = doctor(plant.url, heartbeat_echo=node_id)
    (found,) = (found for found in json.loads(outcome.out) if found["subject"] == "heartbeat_echo")
    assert (outcome.code, found["level"]) == (0, "warn")
    assert "STOP" in found["text"] and "cold-tank override" in found["text"]


def test_a_server_that_is_not_there_is_a_finding(doctor):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        outcome = doctor(f"opc.tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert outcome.code == 1
    assert json.loads(outcome.out)[-1]["subject"] == "connection"


def test_browsing_finds_the_twins_own_map_by_uri_and_only_indices_are_warned_of(doctor, plant):
    points = tomlkit.parse(doctor(plant.url, "--browse").out)["opcua"]["points"]
    assert points == {name: BY_URI + name for name in plant.node_ids}
    assert "namespaces" not in doctor(plant.url, **points).out
    assert f"opcua.points.electric_kw = '{BY_URI}electric_kw'" in doctor(plant.url).out


@pytest.mark.parametrize(
    "names",
    [
        "HeatPump/ElectricPower HeatPump/CompressorSpeed HeatPump/SpeedSetpoint "
        "Building/HeatDemand Weather/OutdoorTemp Buffer/TempTop Buffer/TempBottom "
        "BMS/Watchdog BMS/WatchdogEcho BMS/RemoteEnable BMS/RemoteActive HeatPump/ManualMode",
        "WP/P_el_kW WP/Drehzahl_Ist WP/Drehzahl_Soll Gebäude/Wärmeleistung DB1/Außentemperatur "
        "Puffer/T2 Puffer/T10 GLT/Lebensbit GLT/Lebensbit_Antwort "
        "GLT/Freigabe GLT/Fern_aktiv WP/Handbetrieb",
    ],
)
def test_a_map_is_guessed_from_a_plcs_own_names(names):
    ours = "electric_kw speed_pct speed_setpoint_pct demand_kw outdoor_c tank_1_c tank_2_c "
    ours += "heartbeat heartbeat_echo remote_enable remote_active local_mode"
    wanted = dict(zip(ours.split(), names.split(), strict=True))
    offered = sorted([*wanted.values(), "HeatPump/FanSpeed", "Buffer/TempMax", "WP/Energie_kWh"])
    variables = [Variable(tuple(n.split("/")), Point(n, "", 1, writable=True)) for n in offered]
    guessed = tomlkit.parse(as_toml(propose(variables, sensors=2)))["opcua"]["points"]
    assert guessed == wanted | {"heat_kw": "", "command_pct": ""}


def test_a_servers_names_stay_text_in_the_proposal():
    node_id = 'ns=3;s="DB 1"."Watch\\dog"'
    variable = Variable(("x\nurl = 1", "Watchdog"), Point(node_id, "", True, writable=True))
    points = tomlkit.parse(as_toml(propose([variable], sensors=1)))["opcua"]["points"]
    assert points["heartbeat"] == node_id and "url" not in points
