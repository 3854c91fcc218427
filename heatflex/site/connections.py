"""Settings of live operation: the plant's OPC-UA server, and the driver's own limits."""

from __future__ import annotations

import re
from difflib import get_close_matches
from ipaddress import ip_address
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from heatflex.site.section import Section

SENSED_POINTS = ("electric_kw", "speed_pct", "heat_kw", "demand_kw", "outdoor_c", "command_pct")
WRITTEN_POINTS = ("speed_setpoint_pct", "heartbeat", "remote_enable")
PLC_POINTS = ("remote_active", "local_mode")
_NODE_ID = re.compile(r"(ns=\d+;)?(i=\d+|[sgb]=.+)")


def tank_points(sensors: int) -> list[str]:
    """The tank's sensors, from the top."""
    return [f"tank_{number}_c" for number in range(1, sensors + 1)]


def point_names(sensors: int) -> list[str]:
    return [*SENSED_POINTS, *tank_points(sensors), *WRITTEN_POINTS, *PLC_POINTS]


class OpcUa(Section):
    """The plant's OPC-UA server. `heatflex up` ignores this table and talks to the twin."""

    url: str = Field("opc.tcp://127.0.0.1:4840", description="Address of the server.")
    timeout_s: float = Field(
        3.0, gt=0, le=30, description="A request that takes longer drops the connection."
    )
    allow_unsecured: bool = Field(
        False, description="Allow a connection without encryption to another machine."
    )
    points: dict[str, str] = Field(
        {}, description='Node id by point name; "" for none. One left out is ns=2;s=<name>.'
    )

    @field_validator("points")
    @classmethod
    def _are_points(cls, points: dict[str, str]) -> dict[str, str]:
        known = point_names(sensors=50)
        for name, node in points.items():
            if name not in known:
                nearest = get_close_matches(name, known, n=1, cutoff=0)[0]
                raise ValueError(f"unknown point {name}. Did you mean {nearest}?")
            if node and not _NODE_ID.fullmatch(node):
                raise ValueError(f"{name} = {node!r} is no node id. Write ns=2;s=Name or ns=2;i=7")
        return points

    @model_validator(mode="after")
    def _is_reachable_safely(self) -> OpcUa:
        address = urlsplit(self.url)
        if address.scheme != "opc.tcp" or not address.hostname:
            raise ValueError("url is no OPC-UA address. Write opc.tcp://host:port")
        if "@" in address.netloc:
            raise ValueError("url holds a login, which would end up in logs. Remove it")
        if not (self.allow_unsecured or _is_loopback(address.hostname)):
            raise ValueError(
                f"the connection to {address.hostname} would not be encrypted. "
                "Set allow_unsecured = true if that network is trusted"
            )
        return self

    def node_ids(self, sensors: int) -> dict[str, str]:
        """Node id by name, for the points that the plant has."""
        nodes = {name: self.points.get(name, f"ns=2;s={name}") for name in point_names(sensors)}
        return {name: node for name, node in nodes.items() if node}


class Safety(Section):
    """What the driver enforces, whatever the controllers ask for."""

    tank_margin_k: float = Field(
        2.0, ge=0, le=10, description="This far outside its band, the tank overrides the tracker."
    )
    command_timeout_s: float = Field(
        6.0, ge=3, le=60, description="A tracker that is silent this long loses the plant."
    )


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
