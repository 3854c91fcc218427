"""The simulated plant and its PLC as a Modbus TCP server on loopback.

All lie in one run of holding registers, so that one request reads them. Numbers are big-endian
floats in two registers, and a failed sensor reads NaN. A switch is one register, 0 or 1.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from heatflex.simulation.plant_with_plc import WRITABLE_POINTS, PlantWithPlc
from heatflex.simulation.servers.point_map import HOST, served_points

_FUNCTIONS = (3, 4, 6, 16)
"""Read holding or input registers, which are the same here, and write one or several."""


class ModbusServer:
    def __init__(self, twin: PlantWithPlc, port: int = 0) -> None:
        self.twin, self.port, sensors = twin, port, twin.plant.parameters.sensors
        self._points = {
            point.register: point for point in served_points(sensors, twin.extra_points)
        }
        self._server: ModbusTcpServer | None = None

    async def start(self) -> None:
        block = SimData(0, count=len(self._registers()), values=0, datatype=DataType.REGISTERS)
        device = SimDevice(id=0, simdata=[block], action=self._answer)
        server = self._server = ModbusTcpServer(device, address=(HOST, self.port))
        if not await server.listen():
            raise OSError("it is in use, or needs root")
        self.port = server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]

    async def stop(self) -> None:
        if self._server is not None:
            await self._server.shutdown()

    async def show(self) -> None:
        """Nothing is left to do, since each request reads the plant itself."""

    def _registers(self) -> list[int]:
        data, values = b"", self.twin.points()
        for point in self._points.values():
            value = values[point.name]
            data += struct.pack(">H", value == 1) if point.is_switch else struct.pack(">f", value)
        return list(struct.unpack(f">{len(data) // 2}H", data))

    async def _answer(
        self,
        function: int,
        first: int,
        address: int,
        count: int,
        registers: list[int],
        written: Sequence[int] | None,
    ) -> ExcCodes | None:
        if function not in _FUNCTIONS:
            return ExcCodes.ILLEGAL_FUNCTION
        if written:
            return self._take(address, list(written))
        current = self._registers()
        registers[: len(current)] = current
        return None

    def _take(self, address: int, words: list[int]) -> ExcCodes | None:
        """All or nothing, and only whole points."""
        values = {}
        while words:
            point = self._points.get(address)
            if (
                point is None
                or point.name not in WRITABLE_POINTS
                or len(words) < point.register_count
            ):
                return ExcCodes.ILLEGAL_ADDRESS
            own, words = words[: point.register_count], words[point.register_count :]
            value = own[0] if point.is_switch else struct.unpack(">f", struct.pack(">2H", *own))[0]
            if not math.isfinite(value) or (point.is_switch and value > 1):
                return ExcCodes.ILLEGAL_VALUE
            values[point.name] = value
            address += point.register_count
        for name, value in values.items():
            self.twin.write(name, value)
        return None
