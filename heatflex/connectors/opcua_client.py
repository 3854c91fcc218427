"""The plant's points over OPC-UA.

It polls, because a subscription dies silently when its server restarts.
"""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import TypeVar

from asyncua import Client, ua

from heatflex.connectors.opcua_session import SESSION_LIFE_S, connect, describe
from heatflex.safety.sample import BAD, GOOD, STALE, UNCERTAIN, RawValues
from heatflex.site.connections import OpcUa

Result = TypeVar("Result")

_FLOATS = (ua.VariantType.Float, ua.VariantType.Double)
_QUALITY_BY_SEVERITY = (GOOD, UNCERTAIN, BAD, BAD)


class OpcUaPlant:
    """Connects when first used, and again after any failure. Every failure is a ConnectionError."""

    def __init__(self, settings: OpcUa, sensors: int) -> None:
        self._settings = settings
        node_ids = settings.node_ids(sensors)
        self._nodes = {name: ua.NodeId.from_string(node) for name, node in node_ids.items()}
        self._types: dict[str, ua.VariantType] = {}
        self._client: Client | None = None
        self._turn = asyncio.Lock()
        self._used_s = -math.inf
        self._stamps: dict[str, tuple[object, float]] = {}

    async def read(self) -> RawValues:
        """Every point, in one request."""

        async def request(client: Client) -> list[ua.DataValue]:
            nodes = list(self._nodes.values())
            return await client.uaclient.read_attributes(nodes, ua.AttributeIds.Value)

        answers = zip(self._nodes, await self._ask(request), strict=True)
        return {name: self._unpack(name, answer) for name, answer in answers}

    async def write(self, values: Mapping[str, float]) -> None:
        """Write in the given order, in one request."""
        if unmapped := [name for name in values if name not in self._nodes]:
            raise ConnectionError(f"opcua.points.{unmapped[0]} is empty. Give its node id.")

        async def request(client: Client) -> list[ua.StatusCode]:
            nodes = [self._nodes[name] for name in values]
            packed = [await self._pack(client, name, value) for name, value in values.items()]
            return await client.uaclient.write_attributes(nodes, packed, ua.AttributeIds.Value)

        for name, status in zip(values, await self._ask(request), strict=True):
            if not status.is_good():
                raise ConnectionError(
                    f"{self._settings.url} refused to set {name} ({status.name}). "
                    f"Check opcua.points.{name} and its write access."
                )

    async def close(self) -> None:
        client, self._client = self._client, None
        self._types.clear()
        if client is not None:
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 0.5)
            with suppress(Exception):
                client.disconnect_socket()

    async def _ask(self, request: Callable[[Client], Awaitable[Result]]) -> Result:
        async with self._turn:
            if time.monotonic() - self._used_s > SESSION_LIFE_S / 2:
                await self.close()
            self._used_s = time.monotonic()
            client = self._client = self._client or await connect(self._settings)
            try:
                return await asyncio.wait_for(request(client), self._settings.timeout_s)
            except Exception as error:  # asyncua raises plain Exception too.
                await self.close()
                raise ConnectionError(describe(error, self._settings)) from error

    async def _pack(self, client: Client, name: str, value: float) -> ua.DataValue:
        """Many PLCs take only the node's declared type, and the value without status or time."""
        if name not in self._types:
            node = client.get_node(self._nodes[name])
            self._types[name] = await node.read_data_type_as_variant_type()
        kind = self._types[name]
        if kind == ua.VariantType.Boolean:
            return ua.DataValue(ua.Variant(bool(value), kind), None)
        return ua.DataValue(
            ua.Variant(float(value) if kind in _FLOATS else round(value), kind), None
        )

    def _unpack(self, name: str, answer: ua.DataValue) -> tuple[object, str]:
        severity = 0 if answer.StatusCode is None else answer.StatusCode.value >> 30
        value = None if answer.Value is None else answer.Value.Value
        is_stale = severity == 0 and self._is_stale(name, answer.SourceTimestamp)
        return value, STALE if is_stale else _QUALITY_BY_SEVERITY[severity]

    def _is_stale(self, name: str, stamp: object) -> bool:
        """By how long the stamp has rested, since a PLC's clock is seldom right."""
        if not self._settings.max_age_s or stamp is None or not name.endswith(("_kw", "_c")):
            return False
        if name not in self._stamps or self._stamps[name][0] != stamp:
            self._stamps[name] = (stamp, time.monotonic())
        return time.monotonic() - self._stamps[name][1] > self._settings.max_age_s
