"""The simulated plant and its PLC as a BACnet/IP device on loopback.

It has no broadcast address, so it can neither send nor hear one; a Who-Is that is sent to it gets
an I-Am in return. What a client may write is commandable. A failed sensor keeps its last value and
tells of its fault in Reliability and Status_Flags, as a real controller's does.
"""

from __future__ import annotations

import asyncio
import math
import socket
from typing import Any

from bacpypes3.app import Application
from bacpypes3.basetypes import PriorityValue
from bacpypes3.errors import ExecutionError
from bacpypes3.ipv4.link import NormalLinkLayer
from bacpypes3.local.analog import AnalogInputObject, AnalogOutputObject, AnalogValueObjectCmd
from bacpypes3.local.binary import BinaryInputObject, BinaryValueObjectCmd
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address

from heatflex.equipment.grid_limit import NO_LIMIT_KW
from heatflex.simulation.plant_with_plc import WRITABLE_POINTS, PlantWithPlc
from heatflex.simulation.servers.point_map import BACNET_DEVICE_ID, HOST, ServedPoint, served_points
from heatflex.site.connections import COOLING_MODE, LIMIT_POINTS

PLC_PRIORITY = 10
"""At which the PLC's program commands its own output, `command_pct`."""

_CLASSES: dict[str, Any] = {
    "analogInput": AnalogInputObject,
    "analogOutput": AnalogOutputObject,
    "analogValue": AnalogValueObjectCmd,
    "binaryInput": BinaryInputObject,
    "binaryValue": BinaryValueObjectCmd,
}


class BacnetServer:
    def __init__(self, twin: PlantWithPlc, port: int = 0) -> None:
        self.twin, self.port = twin, port
        self._points = served_points(twin.plant.parameters.sensors, twin.extra_points)
        self.objects: dict[str, Any] = {}
        self._link: NormalLinkLayer | None = None

    async def start(self) -> None:
        # Our own socket: the library's would share a port that is in use, and allow broadcasts.
        own = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            own.bind((HOST, self.port))
        except OSError:
            own.close()
            raise
        self.port = own.getsockname()[1]
        self.objects = {point.name: _object(point) for point in self._points}
        device = DeviceObject(
            objectIdentifier=("device", BACNET_DEVICE_ID), objectName="heatflex twin"
        )
        application = _Device.from_object_list([device, *self.objects.values()])
        application.on_write = self._pass_on
        if self.twin.points().get(COOLING_MODE):
            self.command(COOLING_MODE, 1)
        address = IPv4Address(f"{HOST}/32:{self.port}")
        self._link = NormalLinkLayer(address, bind_socket=own)
        application.nsap.bind(self._link, address=address)
        while self._link.server.local_transport is None:  # Until then it could not be closed.
            await asyncio.sleep(0)
        await self.show()

    async def stop(self) -> None:
        if self._link is not None:
            self._link.close()

    async def show(self) -> None:
        values = self.twin.points()
        for point in self._points:
            value, shown = values[point.name], self.objects[point.name]
            if point.is_sensor:
                shown.reliability = "noSensor" if math.isnan(value) else "noFaultDetected"
            if point.name in WRITABLE_POINTS or math.isnan(value):
                continue
            if point.name == "command_pct":
                self.command(point.name, value)
            else:
                shown.presentValue = int(value) if point.is_switch else float(value)

    def command(self, name: str, value: float | None, priority: int = PLC_PRIORITY) -> None:
        """Fill a slot from inside the device, or empty it with None."""
        commanded = self.objects[name]
        if value is None:
            slot = PriorityValue(null=())
        elif isinstance(commanded, BinaryValueObjectCmd):
            slot = PriorityValue(enumerated=int(value))
        else:
            slot = PriorityValue(real=float(value))
        commanded.priorityArray[priority - 1] = slot
        self._pass_on(commanded)

    def _pass_on(self, commanded: Any) -> None:
        if (name := str(commanded.objectName)) in WRITABLE_POINTS:
            self.twin.write(name, float(commanded.presentValue))


class _Device(Application):
    on_write: Any

    async def do_WritePropertyRequest(self, apdu: Any) -> None:  # noqa: N802
        target = self.get_object_id(apdu.objectIdentifier)
        is_value = apdu.propertyIdentifier.attr == "presentValue"
        if target is not None and not (is_value and target.objectName in WRITABLE_POINTS):
            raise ExecutionError(errorClass="property", errorCode="writeAccessDenied")
        await super().do_WritePropertyRequest(apdu)
        self.on_write(target)

    async def do_WritePropertyMultipleRequest(self, apdu: Any) -> None:  # noqa: N802
        raise ExecutionError(errorClass="services", errorCode="serviceRequestDenied")


def _object(point: ServedPoint) -> Any:
    return _CLASSES[point.object_type](
        objectIdentifier=(point.object_type, point.instance),
        objectName=point.name,
        presentValue=NO_LIMIT_KW if point.name in LIMIT_POINTS else 0,
        eventState="normal",
        reliability="noFaultDetected",
        outOfService=False,
        **({} if point.is_switch else {"units": point.units}),
    )
