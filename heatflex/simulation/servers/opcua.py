"""The simulated plant and its PLC as an OPC-UA server on loopback."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from heatflex.intervals import utc
from heatflex.simulation.plant_with_plc import WRITABLE_POINTS, PlantWithPlc
from heatflex.simulation.plc import Plc
from heatflex.simulation.servers.point_map import HOST, NAMESPACE
from heatflex.site.connections import GRID_LIMIT, SWITCHES, OpcUa


class TwinServer:
    """Its owner sets the pace: `twin.tick` moves the plant, and `show` lets clients see it."""

    def __init__(self, twin: PlantWithPlc, port: int = 0) -> None:
        self.twin, self.port = twin, port
        self.node_ids = OpcUa().node_ids(twin.plant.parameters.sensors, twin.extra_points)
        self._nodes = {name: ua.NodeId.from_string(node) for name, node in self.node_ids.items()}
        self._server: Server | None = None

    @property
    def plc(self) -> Plc:
        return self.twin.plc

    @property
    def url(self) -> str:
        return f"opc.tcp://{HOST}:{self.port}"

    async def start(self) -> None:
        """After a `stop`, it listens on the same port again."""
        server = self._server = self._server or await self._build()
        await self.show()
        server.set_endpoint(self.url)
        server.iserver.endpoints.clear()
        await server.start()
        assert server.bserver is not None
        self.port = server.bserver.port
        for endpoint in server.iserver.endpoints:
            endpoint.EndpointUrl = self.url

    async def stop(self) -> None:
        if self._server is not None:
            await self._server.stop()

    async def show(self) -> None:
        points = self.twin.points()
        # A grid limit may come from the plant's owner as well as from a client.
        shown = (name for name in points if name not in WRITABLE_POINTS or name == GRID_LIMIT)
        await self._set({name: points[name] for name in shown})

    async def _build(self) -> Server:
        server = Server()
        await server.init()
        server.set_server_name("heatflex twin")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        # Its clock nodes would hold up each stop by a second.
        server.disable_clock()
        namespace = await server.register_namespace(NAMESPACE)
        folder = await server.nodes.objects.add_object(namespace, "HeatPump")
        first = self.twin.points()
        for name, node_id in self._nodes.items():
            node = await folder.add_variable(
                node_id, f"{namespace}:{name}", _variant(name, first[name])
            )
            await node.set_writable(name in WRITABLE_POINTS)
        server.subscribe_server_callback(CallbackType.PostWrite, self._take_writes)
        return server

    async def _set(self, values: Mapping[str, float]) -> None:
        if self._server is None:
            return
        time: Any = utc(self.twin.time_s)
        for name, value in values.items():
            status: Any = ua.StatusCodes.BadNoData if math.isnan(value) else ua.StatusCodes.Good
            data = ua.DataValue(_variant(name, value), ua.StatusCode(status), time)
            await self._server.write_attribute_value(self._nodes[name], data)

    def _take_writes(self, event: Any, dispatcher: Any) -> None:
        for write, status in zip(
            event.request_params.NodesToWrite, event.response_params, strict=True
        ):
            name, value = write.NodeId.Identifier, write.Value.Value.Value
            is_value = write.AttributeId == ua.AttributeIds.Value and isinstance(value, int | float)
            is_ours = name in WRITABLE_POINTS and write.NodeId == self._nodes[name]
            if status.is_good() and is_ours and is_value:
                self.twin.write(name, value)


def _variant(name: str, value: float) -> ua.Variant:
    if name in SWITCHES:
        return ua.Variant(bool(value), ua.VariantType.Boolean)
    return ua.Variant(float(value), ua.VariantType.Float)
