"""Finding a point's node by its namespace's URI.

A server may number its namespaces anew at each start (OPC 10000-3, 5.2.2). The same index and
identifier can then be another variable.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

from asyncua import Client, ua
from pydantic import BaseModel

from heatflex.storage import StateFile

FORBIDDEN = ("BadUserAccessDenied", "BadNotReadable")


class FirstSeen(BaseModel):
    """Where a point that the site file gives by index was first found."""

    node_id: str
    url: str
    uri: str
    """Empty where the server did not list the namespace."""


class KnownNamespaces(BaseModel):
    points: dict[str, FirstSeen] = {}


def namespace_file(state_folder: Path) -> StateFile[KnownNamespaces]:
    return StateFile(state_folder / "namespaces.json", KnownNamespaces)


async def read_uris(client: Client) -> list[str]:
    """The server's namespaces, by index."""
    try:
        return [uri or "" for uri in await client.get_namespace_array()]
    except ua.UaStatusCodeError as error:
        if type(error).__name__ not in FORBIDDEN:
            raise
        return []


def by_uri(node: ua.NodeId, uris: Sequence[str]) -> str:
    """The node's id as `nsu=URI;s=Name`, if its namespace has a URI."""
    index = node.NamespaceIndex
    if not (0 < index < len(uris) and uris[index]):
        return node.to_string()
    uri = uris[index].replace("%", "%25").replace(";", "%3B")
    return f"nsu={uri};{node.to_string().partition(';')[2]}"


def goes_by_index(node_id: str) -> bool:
    """Namespace 0 is the standard's own, and never moves."""
    return node_id.startswith("ns=") and ua.NodeId.from_string(node_id).NamespaceIndex > 0


class NodeFinder:
    """Its results hold for one session."""

    def __init__(self, url: str, node_ids: Mapping[str, str], known: KnownNamespaces) -> None:
        self._url, self._node_ids, self.known = url, node_ids, known
        self.uris: list[str] = []
        self.nodes: dict[str, ua.NodeId] = {}
        self.missing: dict[str, str] = {}
        """Why a point has no node."""

    async def find(self, client: Client) -> None:
        self.uris = await read_uris(client)
        await self._note_first_sights(client)
        self.nodes, self.missing = {}, {}
        for name, node_id in self._node_ids.items():
            try:
                self.nodes[name] = self._node(name, node_id)
            except LookupError as error:
                self.missing[name] = str(error)

    def _node(self, name: str, node_id: str) -> ua.NodeId:
        namespace, _, identifier = node_id.partition(";")
        if namespace.startswith("nsu="):
            uri = unquote(namespace.removeprefix("nsu="))
        elif not goes_by_index(node_id):
            return ua.NodeId.from_string(node_id)
        elif (seen := self._first_sight(name)) is None:
            raise LookupError("the server has no such variable")
        elif not (uri := seen.uri):
            if self._uri_of(node := ua.NodeId.from_string(node_id)):
                raise LookupError(f"{namespace} has come to mean {self._uri_of(node)}")
            return node
        if uri not in self.uris:
            raise LookupError(f"the server has no namespace {uri}")
        return ua.NodeId.from_string(f"ns={self.uris.index(uri)};{identifier}")

    def _uri_of(self, node: ua.NodeId) -> str:
        return self.uris[node.NamespaceIndex] if node.NamespaceIndex < len(self.uris) else ""

    def _first_sight(self, name: str) -> FirstSeen | None:
        seen = self.known.points.get(name)
        if seen is None or seen.node_id != self._node_ids[name]:
            return None
        # At a new address, a server that has the namespace is taken for the same one, moved.
        if seen.uri and seen.uri in self.uris:
            seen.url = self._url
        return seen if seen.url == self._url else None

    async def _note_first_sights(self, client: Client) -> None:
        """Only of nodes that exist, since a server that is starting may still lack a namespace."""
        new = {
            name: ua.NodeId.from_string(node_id)
            for name, node_id in self._node_ids.items()
            if goes_by_index(node_id) and self._first_sight(name) is None
        }
        if not new:
            return
        answers = await client.uaclient.read_attributes([*new.values()], ua.AttributeIds.NodeClass)
        for (name, node), answer in zip(new.items(), answers, strict=True):
            status = answer.StatusCode or ua.StatusCode()
            if status.is_good() or status.name in FORBIDDEN:
                self.known.points[name] = FirstSeen(
                    node_id=self._node_ids[name], url=self._url, uri=self._uri_of(node)
                )
