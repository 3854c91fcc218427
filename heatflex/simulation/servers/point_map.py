"""Where each point lies on the servers. The platform driver's registry follows from it."""

from __future__ import annotations

from typing import NamedTuple

from heatflex.simulation.plant_with_plc import WRITABLE_POINTS
from heatflex.site.commands import displaced_points
from heatflex.site.connections import SWITCHES, tank_points

HOST = "127.0.0.1"
BACNET_DEVICE_ID = 1001
NAMESPACE = "urn:heatflex:twin"

# The order gives the addresses, so a new point goes at the end.
_FIXED = (
    "speed_setpoint_pct",
    "heartbeat",
    "remote_enable",
    "remote_active",
    "local_mode",
    "heartbeat_echo",
    "command_pct",
    "electric_kw",
    "speed_pct",
    "heat_kw",
    "demand_kw",
    "outdoor_c",
)
_UNITS = {
    "kw": "kilowatts",
    "c": "degreesCelsius",
    "pct": "percent",
    "k": "deltaDegreesKelvin",
    "m2": "wattsPerSquareMeter",
}


class ServedPoint(NamedTuple):
    name: str
    register: int
    """On Modbus, its first holding register, from 0."""
    instance: int
    """On BACnet, its object's instance number."""

    @property
    def is_switch(self) -> bool:
        return self.name in SWITCHES

    @property
    def is_sensor(self) -> bool:
        return self.object_type == "analogInput"

    @property
    def register_count(self) -> int:
        return 1 if self.is_switch else 2

    @property
    def units(self) -> str:
        return _UNITS.get(self.name.rpartition("_")[2], "")

    @property
    def object_type(self) -> str:
        if self.name == "command_pct":
            return "analogOutput"
        kind = "binary" if self.is_switch else "analog"
        return kind + ("Value" if self.name in WRITABLE_POINTS else "Input")


def served_points(sensors: int, extras: tuple[str, ...] = ()) -> list[ServedPoint]:
    points, register = [], 0
    fixed = [name for name in _FIXED if name not in displaced_points(extras)]
    for instance, name in enumerate((*fixed, *tank_points(sensors), *extras), 1):
        points.append(ServedPoint(name, register, instance))
        register += points[-1].register_count
    return points
