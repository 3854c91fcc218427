"""The OPC-UA client as a link that greenlets can wait for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path

from heatflex.connectors.opcua_client import OpcUaPlant
from heatflex.safety.sample import RawValues
from heatflex.site import Site
from heatflex_agents.runtime.async_bridge import AsyncBridge


class OpcUaLink:
    def __init__(self, site: Site, state_folder: Path | None = None) -> None:
        self._plant = OpcUaPlant(
            site.opcua, site.tank.sensors, state_folder, extras=site.extra_points
        )
        self._bridge = AsyncBridge()

    def read(self) -> RawValues:
        return self._bridge.wait(self._plant.read())

    def write(self, values: Mapping[str, float]) -> None:
        self._bridge.wait(self._plant.write(values))

    def relinquish(self, names: Collection[str]) -> None:
        """A write over OPC-UA leaves no claim behind."""

    def close(self) -> None:
        self._bridge.wait(self._plant.close())
        self._bridge.close()
