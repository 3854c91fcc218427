"""Our client against the twin's server, on loopback."""

import asyncio
import math
import socket
import time

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from heatflex.connectors.opcua_client import OpcUaPlant
from heatflex.errors import InputError
from heatflex.safety.sample import judge
from heatflex.site import Site, change_site
from heatflex.site.connections import OpcUa
from tests.connectors.served_twin import served_twin

TAKE = {"speed_setpoint_pct": 35, "heartbeat": True, "remote_enable": True}


@pytest.fixture
def twin():
    served_twin().renew()
    return served_twin()


@pytest.fixture
def connect(twin):
    plants = []

    def connect(**settings):
        plants.append(OpcUaPlant(OpcUa(**{"url": twin.server.url, **settings}), sensors=6))
        return plants[-1]

    yield connect
    for plant in plants:
        twin.wait(plant.close())


def sample(twin, plant):
    return judge(Site(), 0.0, twin.wait(plant.read()))


def test_a_set_point_reaches_the_compressor_while_the_heartbeat_toggles(twin, connect):
    plant = connect()
    twin.wait(plant.write(TAKE))
    for beat in range(45):
        twin.play(8)
        twin.wait(plant.write({"heartbeat": beat % 2}))
    seen = sample(twin, plant)
    assert (seen.value("speed_pct"), seen.value("remote_active")) == (35, 1)
    assert seen.value("electric_kw") == pytest.approx(10.5, abs=0.25)


def test_the_plant_stops_following_when_the_heartbeat_stops_and_leaves_our_points_alone(
    twin, connect
):
    plant = connect()
    twin.wait(plant.write(TAKE))
    twin.play(10)
    assert sample(twin, plant).value("remote_active") == 1
    twin.play(4)
    seen = sample(twin, plant)
    assert (seen.value("remote_enable"), seen.value("remote_active")) == (1, 0)
    assert seen.value("speed_pct") == 20  # The thermostat keeps the minimum run.


def test_only_good_and_plausible_values_come_through(twin, connect):
    twin.spoil("tank_1_c", math.nan)
    twin.spoil("tank_3_c", 850.0)
    seen = sample(twin, connect(points={"heat_kw": "ns=2;s=misspelt", "outdoor_c": ""}))
    assert [seen.quality[name] for name in ("tank_1_c", "tank_3_c", "heat_kw")] == [
        "bad",
        "implausible",
        "bad",
    ]
    assert "outdoor_c" not in seen.quality
    assert not {"tank_1_c", "tank_3_c", "heat_kw"} & seen.values.keys()
    assert seen.mean_tank_c(6) == pytest.approx(33, abs=0.1)


def test_a_write_has_the_nodes_own_type_and_nothing_but_the_value(twin, connect):
    node = twin.add_node("whole_percent", ua.VariantType.Int16)
    plant = connect(points={"speed_setpoint_pct": "ns=2;s=whole_percent"})
    twin.wait(plant.write({"speed_setpoint_pct": 35.0}))
    stored = twin.wait(node.read_data_value())
    assert stored.Value == ua.Variant(35, ua.VariantType.Int16)
    assert stored.SourceTimestamp is None
    sent = twin.wait(plant._pack(plant._client, "speed_setpoint_pct", 35.0))
    assert struct_to_binary(sent) == bytes([1, 4, 35, 0])  # Value only; Int16; 35.


def test_a_measurement_whose_source_time_rests_is_stale(twin, connect):
    plant = connect(max_age_s=0.05)
    sample(twin, plant)
    time.sleep(0.1)
    assert sample(twin, plant).quality["tank_1_c"] == "stale"
    twin.play(2)
    assert sample(twin, plant).quality["tank_1_c"] == "good"


def test_a_refused_write_names_the_point(twin, connect):
    with pytest.raises(ConnectionError, match=r"opcua\.points\.electric_kw"):
        twin.wait(connect().write({"electric_kw": 1.0}))


def test_a_server_that_is_silent_with_its_socket_open_costs_one_timeout(twin, connect):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        plant = connect(url=f"opc.tcp://127.0.0.1:{silent.getsockname()[1]}", timeout_s=0.2)
        with pytest.raises(ConnectionError, match=r"opc\.tcp://127"):
            twin.wait(asyncio.wait_for(plant.read(), 20))


def test_the_client_comes_back_by_itself_after_the_server_restarts(twin, connect):
    plant = connect()
    twin.wait(plant.read())
    twin.wait(twin.server.stop())
    with pytest.raises(ConnectionError):
        twin.wait(plant.read())
    twin.wait(twin.server.start())
    assert sample(twin, plant).value("tank_1_c") == pytest.approx(33, abs=0.1)


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("opcua.url", "opc.tcp://plc.invalid:4840", "allow_unsecured"),
        ("opcua.url", "http://127.0.0.1", "opc.tcp://host:port"),
        ("opcua.points.electrik_kw", "ns=2;i=7", "Did you mean electric_kw"),
        ("opcua.points.electric_kw", "Power", "no node id"),
        ("opcua.points.heartbeat_echo", "ns=2;s=heartbeat", "and heartbeat are the same point"),
        ("platform_driver.points.speed_pct", "speed_setpoint_pct", "Give each its own"),
    ],
)
def test_a_wrong_connection_setting_is_refused_with_its_cure(key, value, cure):
    with pytest.raises(InputError, match=cure):
        change_site(Site(), {key: value})
