"""Reading and browsing an OPC-UA server's nodes. Nothing here writes."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

from asyncua import Client, ua

from heatflex.connectors.opcua_namespaces import FORBIDDEN
from heatflex.connectors.opcua_session import connect, describe
from heatflex.safety.sample import BAD, GOOD, UNCERTAIN
from heatflex.site.connections import OpcUa
from heatflex_agents.doctor.points import Point

MOST_NODES = 20_000
_BATCH = 20
"""Small PLCs limit the nodes in a request."""
_WRITE_BIT = 2
_ABSENT = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid")


@asynccontextmanager
async def session(settings: OpcUa) -> AsyncIterator[Client]:
    """Every failure is a ConnectionError."""
    client = await connect(settings)
    try:
        yield client
    except Exception as error:  # asyncua raises plain Exception too.
        raise ConnectionError(describe(error, settings)) from error
    finally:
        with suppress(Exception):
            await asyncio.wait_for(client.disconnect(), 1)


async def read_points(client: Client, by_address: Mapping[str, ua.NodeId]) -> list[Point]:
    points, node_ids = [], list(by_address)
    for first in range(0, len(node_ids), _BATCH):
        batch = node_ids[first : first + _BATCH]
        nodes = [by_address[address] for address in batch]
        values = await client.uaclient.read_attributes(nodes, ua.AttributeIds.Value)
        access = await client.uaclient.read_attributes(nodes, ua.AttributeIds.UserAccessLevel)
        points += [_point(*answers) for answers in zip(batch, values, access, strict=True)]
    return points


async def browse(client: Client) -> tuple[dict[ua.NodeId, tuple[str, ...]], bool]:
    """The path of names to each variable, by node id; and whether that is all of them."""
    variables: dict[ua.NodeId, tuple[str, ...]] = {}
    waiting: list[tuple[Any, tuple[str, ...]]] = [(client.nodes.objects, ())]
    seen: set[ua.NodeId] = set()
    while waiting and len(seen) < MOST_NODES:
        batch, waiting = waiting[:_BATCH], waiting[_BATCH:]
        answers = await asyncio.gather(*(node.get_children_descriptions() for node, _ in batch))
        for (_, path), children in zip(batch, answers, strict=True):
            for child in children:
                node_id = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
                is_property = child.ReferenceTypeId.Identifier == ua.ObjectIds.HasProperty
                if node_id in seen or child.NodeId.NamespaceIndex == 0 or is_property:
                    continue
                seen.add(node_id)
                names = (*path, child.BrowseName.Name or "")
                waiting.append((client.get_node(node_id), names))
                if child.NodeClass == ua.NodeClass.Variable:
                    variables[node_id] = names
    return variables, not waiting


def _point(node_id: str, answer: Any, access: Any) -> Point:
    status = answer.StatusCode or ua.StatusCode()
    if status.name in _ABSENT:
        return Point(node_id, "the server has no such variable; `doctor --browse` proposes one")
    if status.name in FORBIDDEN:
        return Point(node_id, "our user may not read it")
    quality = (GOOD, UNCERTAIN, BAD, BAD)[status.value >> 30]
    level = access.Value and access.Value.Value
    writable = isinstance(level, int) and bool(level & _WRITE_BIT)
    return Point(node_id, "", answer.Value and answer.Value.Value, quality, writable)
