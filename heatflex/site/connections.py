"""Settings of live operation: the plant's OPC-UA server, and the driver's own limits."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from ipaddress import ip_address
from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from heatflex.site.commands import CALLED, CONTACTS, STAGES_RUNNING, UNIT_COMMANDS, displaced_points
from heatflex.site.section import Section

SENSED_POINTS = ("electric_kw", "speed_pct", "heat_kw", "demand_kw", "outdoor_c", "command_pct")
WRITTEN_POINTS = ("speed_setpoint_pct", "heartbeat", "remote_enable")
PLC_POINTS = ("remote_active", "local_mode", "heartbeat_echo")
HOT_WATER_REQUEST = "hot_water_request"
EXTRA_POINTS = ("busy", "hot_water_c", HOT_WATER_REQUEST)
"""Only a plant that defrosts or makes hot water has these; see `Site.extra_points`."""
ROOM_OFFSET, SUN = "room_offset_k", "sun_w_per_m2"
MOST_ROOM_SENSORS = 20
BACKUP_POINTS = BACKUP, BACKUP_SETPOINT = "backup_kw", "backup_setpoint_kw"
LIMIT_POINTS = GRID_LIMIT, RELAYED_LIMIT = "grid_limit_kw", "relayed_limit_kw"
EVER_WRITTEN = (
    *WRITTEN_POINTS,
    *UNIT_COMMANDS,
    HOT_WATER_REQUEST,
    ROOM_OFFSET,
    BACKUP_SETPOINT,
    RELAYED_LIMIT,
)
COOLING_MODE = "cooling_mode"
SWITCHES = (
    *CONTACTS,
    CALLED,
    COOLING_MODE,
    "heartbeat",
    "remote_enable",
    *PLC_POINTS,
    "busy",
    HOT_WATER_REQUEST,
)
OPTIONAL_POINTS = ("outdoor_c", "command_pct", "heartbeat_echo", "busy", SUN, CALLED)
"""heatflex works without these, so one that cannot be read is no fault."""
PASSWORD_VARIABLE = "HEATFLEX_OPCUA_PASSWORD"
_SECURITY_FILES = ("certificate_file", "private_key_file", "server_certificate_file")
_NODE_ID = re.compile(r"(ns=\d+;|nsu=[^;]+;)?(i=\d+|[sgb]=.+)")


def tank_points(sensors: int) -> list[str]:
    """The tank's sensors, from the top."""
    return [f"tank_{number}_c" for number in range(1, sensors + 1)]


def room_points(sensors: int) -> list[str]:
    return [f"room_{number}_c" for number in range(1, sensors + 1)]


ANY_EXTRA_POINTS = (
    *EXTRA_POINTS,
    COOLING_MODE,
    ROOM_OFFSET,
    *room_points(MOST_ROOM_SENSORS),
    SUN,
    *BACKUP_POINTS,
    *LIMIT_POINTS,
    *UNIT_COMMANDS,
    STAGES_RUNNING,
    CALLED,
)
"""Those that some plant may have."""


def point_names(sensors: int, extras: Sequence[str] = ()) -> list[str]:
    names = *SENSED_POINTS, *tank_points(sensors), *WRITTEN_POINTS, *PLC_POINTS, *extras
    displaced = displaced_points(extras)
    return [name for name in names if name not in displaced]


def refuse_shared_writes(addresses: Mapping[str, object]) -> None:
    """A point that we write would overwrite the other, or answer in the PLC's place.

    A PLC may show `remote_enable` as `remote_active`, and our set point as `command_pct`.
    """
    allowed = {("remote_enable", "remote_active"), ("speed_setpoint_pct", "command_pct")}
    for written in filter(addresses.__contains__, EVER_WRITTEN):
        for name, address in addresses.items():
            if name != written and address == addresses[written] and (written, name) not in allowed:
                raise ValueError(f"{name} and {written} are the same point. Give each its own")


class OpcUa(Section):
    """The plant's OPC-UA server. `heatflex up` ignores this table and talks to the twin."""

    url: str = Field("opc.tcp://127.0.0.1:4840", description="Address of the server.")
    timeout_s: float = Field(
        3.0, gt=0, le=30, description="A request that takes longer drops the connection."
    )
    max_age_s: float = Field(
        0.0, ge=0, description="A measurement whose source time rests this long is stale; 0 never."
    )
    certificate_file: str = Field(
        "", description="Our certificate, in PEM or DER. With it, all is signed and encrypted."
    )
    private_key_file: str = Field("", description="A private file with our certificate's key.")
    server_certificate_file: str = Field(
        "", description="The server's own certificate. No other server is trusted."
    )
    security_policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = Field(
        "Basic256Sha256", description="The algorithms, where there are certificates."
    )
    user: str = Field("", description='The login; "" for none.')
    password_file: str = Field(
        "", description=f'A private file with the password; "" takes {PASSWORD_VARIABLE}.'
    )
    allow_unsecured: bool = Field(
        False, description="Allow a connection without encryption to another machine."
    )
    points: dict[str, str] = Field(
        {},
        description='Node id by point name, as nsu=<URI>;s=Name or ns=2;i=7; "" for none. '
        "One left out is ns=2;s=<name>.",
    )

    @field_validator("points")
    @classmethod
    def _are_points(cls, points: dict[str, str]) -> dict[str, str]:
        known = point_names(50, ANY_EXTRA_POINTS)
        for name, node in points.items():
            if name not in known:
                nearest = get_close_matches(name, known, n=1, cutoff=0)[0]
                raise ValueError(f"unknown point {name}. Did you mean {nearest}?")
            if node and not _NODE_ID.fullmatch(node):
                raise ValueError(
                    f"{name} = {node!r} is no node id. Write nsu=<URI>;s=Name or ns=2;i=7"
                )
        return points

    @field_validator("url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("the address holds a login, which logs would show. Use opcua.user")
        try:
            address = urlsplit(url := url.strip())
            is_sound = address.scheme == "opc.tcp" and address.hostname and address.port != 0
        except ValueError:
            is_sound = False
        if not is_sound:
            raise ValueError("this is no OPC-UA address. Write opc.tcp://host:port")
        host = address.netloc.rstrip(":")
        return url if address.port else address._replace(netloc=f"{host}:4840").geturl()

    @model_validator(mode="after")
    def _is_reachable_safely(self) -> OpcUa:
        missing = [name for name in _SECURITY_FILES if not getattr(self, name)]
        if 0 < len(missing) < len(_SECURITY_FILES):
            raise ValueError(f"a secured connection needs {' and '.join(missing)} too")
        if self.password_file and not self.user:
            raise ValueError("password_file needs a user")
        host = urlsplit(self.url).hostname or ""
        if not (self.is_secured or self.allow_unsecured or _is_loopback(host)):
            raise ValueError(
                f"the connection to {host} would not be encrypted. Give "
                f"{', '.join(_SECURITY_FILES)}, or allow_unsecured = true on a trusted network"
            )
        return self

    @model_validator(mode="after")
    def _writes_apart(self) -> OpcUa:
        refuse_shared_writes(self.node_ids(50, ANY_EXTRA_POINTS))
        return self

    @property
    def is_secured(self) -> bool:
        return bool(self.certificate_file)

    def node_ids(self, sensors: int, extras: Sequence[str] = ()) -> dict[str, str]:
        """Node id by name, for the points that the plant has."""
        nodes = {
            name: self.points.get(name, f"ns=2;s={name}") for name in point_names(sensors, extras)
        }
        return {name: node for name, node in nodes.items() if node}


class Safety(Section):
    """What the driver enforces, whatever the controllers ask for."""

    tank_margin_k: float = Field(
        2.0, ge=0, le=10, description="This far outside its band, the tank overrides the tracker."
    )
    command_timeout_s: float = Field(
        6.0, ge=3, le=60, description="A tracker that is silent this long loses the plant."
    )
    answer_timeout_s: float = Field(
        480.0,
        ge=30,
        le=1800,
        description="A compressor that ignores a command this long is handed back to its PLC.",
    )


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
