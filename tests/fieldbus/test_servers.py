"""The Modbus and BACnet servers, against the libraries' own clients on loopback."""

import asyncio
import math
import socket
import struct
from contextlib import asynccontextmanager

import pytest
from bacpypes3.apdu import ErrorRejectAbortNack
from bacpypes3.app import Application
from bacpypes3.ipv4.link import NormalLinkLayer
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address
from bacpypes3.primitivedata import Null
from pymodbus.client import AsyncModbusTcpClient

from heatflex.simulation.plant_with_plc import PlantWithPlc
from heatflex.simulation.servers.bacnet import BacnetServer
from heatflex.simulation.servers.modbus import ModbusServer
from heatflex.simulation.servers.point_map import served_points
from heatflex.site import Site
from heatflex.site.connections import WRITTEN_POINTS, point_names
from tests.building.offsets import SITE as BUILDING_SITE

POINTS = {point.name: point for point in served_points(6)}
WITH_ROOMS = {point.name: point for point in served_points(6, BUILDING_SITE.extra_points)}


def synchronous(test):
    def run():
        asyncio.run(asyncio.wait_for(test(), 60))

    return run


@asynccontextmanager
async def serving(kind, site=None):
    server = kind(PlantWithPlc(site or Site()))
    await server.start()
    try:
        yield server
    finally:
        await server.stop()


@asynccontextmanager
async def modbus(site=None):
    async with (
        serving(ModbusServer, site) as server,
        AsyncModbusTcpClient("127.0.0.1", port=server.port) as client,
    ):
        yield server.twin, client


@asynccontextmanager
async def bacnet(site=None):
    async with serving(BacnetServer, site) as server:
        own = socket.socket(type=socket.SOCK_DGRAM)
        own.bind(("127.0.0.1", 0))
        address = IPv4Address(f"127.0.0.1/32:{own.getsockname()[1]}")
        device = DeviceObject(objectIdentifier=("device", 7), objectName="client")
        client = Application.from_object_list([device])
        link = NormalLinkLayer(address, bind_socket=own)
        client.nsap.bind(link, address=address)

        def at(name):
            point = WITH_ROOMS[name]
            return f"127.0.0.1:{server.port}", f"{point.object_type},{point.instance}"

        async def read(name, what="presentValue"):
            return await client.read_property(*at(name), what)

        async def write(name, value, priority):
            await client.write_property(*at(name), "presentValue", value, priority=priority)

        try:
            yield server, read, write
        finally:
            link.close()


def words(value):
    return list(struct.unpack(">2H", struct.pack(">f", value)))


def fail_sensor(twin, name):
    sound = twin.points
    twin.points = lambda: sound() | {name: math.nan}


def test_every_point_of_the_contract_is_served():
    assert sorted(POINTS) == sorted(point_names(6))


@synchronous
async def test_over_modbus_a_set_point_reaches_the_plc_and_a_failed_sensor_reads_nan():
    async with modbus() as (twin, client):
        assert not (await client.write_registers(0, [*words(35.0), 1, 1])).isError()
        twin.tick(20.0, 3.0, ticks=20)
        fail_sensor(twin, "tank_2_c")
        registers = (await client.read_holding_registers(0, count=31)).registers
        _, _, _, active, _, echo, command_pct, *sensed = struct.unpack(
            ">f5H12f", struct.pack(">31H", *registers)
        )
    assert (active, echo, command_pct) == (1, 1, 35)
    assert sensed[4:7] == pytest.approx([3, 33, math.nan], abs=0.2, nan_ok=True)


@synchronous
async def test_modbus_refuses_a_sensor_half_a_number_and_nonsense_and_then_changes_nothing():
    async with modbus() as (twin, client):
        answers = [
            await client.write_registers(POINTS["electric_kw"].register, words(1.0)),
            await client.write_register(0, 35),
            await client.write_registers(0, [*words(35.0), 1, 1, 1]),
            await client.write_registers(0, words(math.nan)),
            await client.write_register(POINTS["remote_enable"].register, 2),
            await client.write_coil(0, True),
        ]
    assert [answer.exception_code for answer in answers] == [2, 2, 2, 3, 3, 1]
    assert (twin.plc.speed_setpoint_pct, twin.plc.remote_enable) == (0, False)


@synchronous
async def test_over_bacnet_the_thermostat_returns_at_any_priority_when_the_heartbeat_stops():
    for priority in (8, 16):
        async with bacnet() as (server, read, write):
            for name, value in zip(WRITTEN_POINTS, (35, 1, 1), strict=True):
                await write(name, value, priority)
            seen = []
            for ticks in (1, 21):
                for _ in range(ticks):
                    server.twin.tick(20.0)
                await server.show()
                seen.append((await read("remote_active"), await read("command_pct") == 35))
            assert seen == [(1, True), (0, False)]
            assert await read("remote_enable") == 1


@synchronous
async def test_over_bacnet_the_highest_filled_slot_reaches_the_plc():
    async with bacnet() as (server, _, write):
        seen = []
        for value, priority in [(30, 12), (40, 8), (25, 16), (Null(()), 8), (Null(()), 12)]:
            await write("speed_setpoint_pct", value, priority)
            seen.append(server.twin.plc.speed_setpoint_pct)
        assert seen == [30, 40, 40, 30, 25]
        with pytest.raises(ErrorRejectAbortNack, match="write-access-denied"):
            await write("command_pct", 50, 8)


@synchronous
async def test_a_bacnet_sensor_in_fault_keeps_its_value_and_raises_its_flag():
    async with bacnet() as (server, read, _):
        fail_sensor(server.twin, "tank_2_c")
        await server.show()
        assert await read("tank_2_c") == pytest.approx(33, abs=0.2)
        flags = [list(await read(name, "statusFlags")) for name in ("tank_1_c", "tank_2_c")]
    assert flags == [[0, 0, 0, 0], [0, 1, 0, 0]]


@synchronous
async def test_a_who_is_gets_a_unicast_i_am_from_a_socket_that_cannot_broadcast():
    loop = asyncio.get_running_loop()
    async with serving(BacnetServer) as server:
        with socket.socket(type=socket.SOCK_DGRAM) as client:
            client.setblocking(False)
            client.connect(("127.0.0.1", server.port))
            client.send(bytes.fromhex("810a0008 0100 1008"))
            answer = await loop.sock_recv(client, 100)
        own = server._link.server.local_transport.get_extra_info("socket")
        assert own.getsockname()[0] == "127.0.0.1"
        assert not own.getsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST)
    assert answer[:2] + answer[4:8] == bytes.fromhex("810a 0100 1000")


@synchronous
async def test_over_modbus_an_offset_moves_the_room_by_no_more_than_the_widest_band():
    async with modbus(BUILDING_SITE) as (twin, client):
        await client.write_registers(0, [*words(35.0), 1, 1])
        await client.write_registers(WITH_ROOMS["room_offset_k"].register, words(-2.5))
        twin.tick(25.0, ticks=20)
        read = await client.read_holding_registers(WITH_ROOMS["room_1_c"].register, count=2)
    assert struct.unpack(">f", struct.pack(">2H", *read.registers)) == pytest.approx([20], abs=0.11)


@synchronous
async def test_over_bacnet_an_offset_lasts_as_long_as_the_heartbeat():
    async with bacnet(BUILDING_SITE) as (server, read, write):
        for name, value in zip((*WRITTEN_POINTS, "room_offset_k"), (35, 1, 1, 0.5), strict=True):
            await write(name, value, 12)
        rooms_c = []
        for ticks in (22, 20):
            server.twin.tick(20.0, ticks=ticks)
            await server.show()
            rooms_c.append(await read("room_1_c"))
    assert rooms_c == pytest.approx([21.5, 21], abs=0.11)
