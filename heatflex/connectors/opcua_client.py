"""The plant's points over OPC-UA.

It polls, because a subscription dies silently when its server restarts.
"""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from asyncua import Client, ua

from heatflex.connectors.opcua_namespaces import KnownNamespaces, NodeFinder, namespace_file
from heatflex.connectors.opcua_session import SESSION_LIFE_S, connect, describe
from heatflex.safety.sample import BAD, GOOD, STALE, UNCERTAIN, RawValues
from heatflex.site.connections import ROOM_OFFSET, OpcUa

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_FLOATS = (ua.VariantType.Float, ua.VariantType.Double)
_QUALITY_BY_SEVERITY = (GOOD, UNCERTAIN, BAD, BAD)
_SEARCH_PERIOD_S = 10.0


class OpcUaPlant:
    """Connects when first used, and again after any failure. Every failure is a ConnectionError."""

    def __init__(
        self,
        settings: OpcUa,
        sensors: int,
        state_folder: Path | None = None,
        extras: tuple[str, ...] = (),
    ) -> None:
        """`state_folder` keeps, across restarts, which namespace each index stood for."""
        self._settings, self._node_ids = settings, settings.node_ids(sensors, extras)
        self._file = state_folder and namespace_file(state_folder)
        known = (self._file and self._file.load()) or KnownNamespaces()
        self._finder = NodeFinder(settings.url, self._node_ids, known)
        self._saved = known.model_copy(deep=True)
        self._searched_s: float | None = None
        self._types: dict[str, ua.VariantType] = {}
        self._client: Client | None = None
        self._turn = asyncio.Lock()
        self._used_s = -math.inf
        self._stamps: dict[str, tuple[object, float]] = {}

    async def read(self) -> RawValues:
        """Every point, in one request."""

        async def request(client: Client) -> dict[str, ua.DataValue]:
            if not (nodes := self._finder.nodes):
                self._require(self._node_ids)
            answers = await client.uaclient.read_attributes(
                list(nodes.values()), ua.AttributeIds.Value
            )
            return dict(zip(nodes, answers, strict=True))

        answers = await self._ask(request)
        return {
            name: self._unpack(name, answers[name]) if name in answers else (None, BAD)
            for name in self._node_ids
        }

    async def write(self, values: Mapping[str, float]) -> None:
        """Write in the given order, in one request."""
        if unmapped := [name for name in values if name not in self._node_ids]:
            raise ConnectionError(f"opcua.points.{unmapped[0]} is empty. Give its node id.")

        async def request(client: Client) -> list[ua.StatusCode]:
            self._require(values)
            nodes = [self._finder.nodes[name] for name in values]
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
        self._searched_s = None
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
                await self._find_nodes(client)
                return await asyncio.wait_for(request(client), self._settings.timeout_s)
            except Exception as error:  # asyncua raises plain Exception too.
                await self.close()
                raise ConnectionError(describe(error, self._settings)) from error

    async def _find_nodes(self, client: Client) -> None:
        """In each new session, and now and then while a node is missing or the disk fails."""
        finder, searched_s = self._finder, self._searched_s
        is_due = searched_s is not None and time.monotonic() - searched_s > _SEARCH_PERIOD_S
        if searched_s is None or (is_due and finder.missing):
            await finder.find(client)
        if searched_s is None or is_due:
            self._searched_s = time.monotonic()
            self._save_namespaces()

    def _save_namespaces(self) -> None:
        if self._file and self._finder.known != self._saved:
            try:
                self._file.save(self._finder.known)
                self._saved = self._finder.known.model_copy(deep=True)
            except OSError as error:  # A disk that fails must not stop control.
                log.warning("%s: cannot be written (%s).", self._file.path, error.strerror)

    def _require(self, names: Iterable[str]) -> None:
        for name in names:
            if cause := self._finder.missing.get(name):
                raise ConnectionError(
                    f"{name}: {cause}. Correct opcua.points.{name}; "
                    "`heatflex doctor --browse` proposes a node."
                )

    async def _pack(self, client: Client, name: str, value: float) -> ua.DataValue:
        """Many PLCs take only the node's declared type, and the value without status or time."""
        if name not in self._types:
            node = client.get_node(self._finder.nodes[name])
            self._types[name] = await node.read_data_type_as_variant_type()
        kind = self._types[name]
        if kind == ua.VariantType.Boolean:
            return ua.DataValue(ua.Variant(bool(value), kind), None)
        # An offset that was rounded up would leave its band.
        whole = math.trunc(value) if name == ROOM_OFFSET else round(value)
        return ua.DataValue(ua.Variant(float(value) if kind in _FLOATS else whole, kind), None)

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
