"""A set point never reaches another variable, however a restart numbers the namespaces."""

from contextlib import suppress

import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from heatflex.connectors.opcua_client import OpcUaPlant
from heatflex.connectors.opcua_namespaces import KnownNamespaces, NodeFinder, by_uri
from heatflex.site.connections import OpcUa
from tests.connectors.moved_namespace import restart_with_moved_namespace
from tests.connectors.served_twin import served_twin

URI = "urn:heatflex:twin"
SET_POINT = "speed_setpoint_pct"


@pytest.fixture
def twin():
    twin = served_twin()
    twin.renew()
    yield twin
    if twin.server._nodes[SET_POINT].NamespaceIndex != 2:
        twin.wait(restart_with_moved_namespace(twin.server))


@pytest.fixture
def connect(twin):
    plants = []

    def connect(state_folder=None, url=twin.server.url, **points):
        plants.append(OpcUaPlant(OpcUa(url=url, points=points), 6, state_folder))
        return plants[-1]

    yield connect
    for plant in plants:
        twin.wait(plant.close())


@pytest.fixture
def rename(twin):
    """The server's namespace gets another URI, as when the PLC is replaced."""
    array = twin.server._server.nodes.namespace_array
    uris = twin.wait(array.read_value())
    yield lambda: twin.wait(array.write_value([uri.replace(URI, "urn:new") for uri in uris]))
    twin.wait(array.write_value(uris))


@pytest.mark.parametrize("namespace", ["ns=2", f"nsu={URI}"])
def test_a_running_client_follows_its_namespace(twin, connect, namespace):
    plant = connect(speed_setpoint_pct=f"{namespace};s={SET_POINT}")
    twin.wait(plant.write({SET_POINT: 30}))
    strays = twin.wait(restart_with_moved_namespace(twin.server))
    with suppress(ConnectionError):
        twin.wait(plant.write({SET_POINT: 41}))
    twin.wait(plant.write({SET_POINT: 42}))
    assert (twin.server.plc.speed_setpoint_pct, strays()) == (42, [])


@pytest.mark.parametrize("remembers", [True, False])
def test_a_restarted_client_follows_it_thanks_to_its_state(twin, connect, tmp_path, remembers):
    twin.wait(connect(tmp_path).read())
    strays = twin.wait(restart_with_moved_namespace(twin.server))
    twin.wait(connect(tmp_path if remembers else None).write({SET_POINT: 42}))
    outcome = twin.server.plc.speed_setpoint_pct, strays()
    assert outcome == ((42, []) if remembers else (0, [SET_POINT]))


def test_where_the_namespace_is_gone_nothing_is_read_or_written(twin, connect, rename, tmp_path):
    twin.wait(connect(tmp_path).read())
    rename()
    plant = connect(tmp_path)
    for request in (plant.read, lambda: plant.write({SET_POINT: 42})):
        with pytest.raises(ConnectionError, match=f"no namespace {URI}. Correct opcua.points"):
            twin.wait(request())
    assert twin.server.plc.speed_setpoint_pct == 0


def test_a_new_node_id_or_address_is_looked_up_anew(twin, connect, rename, tmp_path):
    twin.wait(connect(tmp_path).read())
    rename()
    reading = twin.wait(connect(tmp_path, tank_1_c="ns=2;s=tank_2_c").read())
    assert (reading["tank_1_c"][1], reading["tank_2_c"][1]) == ("good", "bad")
    elsewhere = connect(tmp_path, url=f"{twin.server.url}/new")
    assert twin.wait(elsewhere.read())["tank_2_c"][1] == "good"


def test_a_state_folder_that_cannot_be_written_does_not_stop_control(twin, connect, tmp_path):
    (tmp_path / ".namespaces.json.draft").symlink_to(tmp_path / "absent" / "draft")
    twin.wait(connect(tmp_path).write({SET_POINT: 42}))
    assert twin.server.plc.speed_setpoint_pct == 42
    assert not (tmp_path / "namespaces.json").exists()


@given(st.text("a:/;%3B= é", min_size=1), st.integers(0, 2**32 - 1) | st.just('"DB";x=1'))
def test_a_proposed_node_id_leads_back_to_its_node(uri, identifier):
    class Server:
        async def get_namespace_array(self):
            return ["standard", "own", "added", uri]

    points = {"heat_kw": by_uri(ua.NodeId(identifier, 2), ["standard", "own", uri])}
    finder = NodeFinder("", OpcUa(points=points).points, KnownNamespaces())
    served_twin().wait(finder.find(Server()))
    assert finder.nodes == {"heat_kw": ua.NodeId(identifier, 3)}
