"""The plant's points through VOLTTRON's platform driver.

It asks for each reading, since the driver's own publishes come a minute apart on most sites.
"""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Mapping
from typing import Any

from heatflex.safety.sample import BAD, GOOD, UNCERTAIN
from heatflex.site import Site
from heatflex.site.commands import SET_POINT, WRITTEN_BY_WAY
from heatflex.site.connections import (
    BACKUP_SETPOINT,
    HOT_WATER_REQUEST,
    ROOM_OFFSET,
    WRITTEN_POINTS,
)
from heatflex_agents.links.device_config import Caller, read_device_config
from heatflex_agents.runtime.bus import CallError
from heatflex_agents.runtime.version import MODULAR

Address = tuple[str, str]

_BINARY_STATES = {"active": 1, "inactive": 0}
_SOUND = (0, "no-fault-detected", "noFaultDetected")
_ROUNDING = 0.5


class PlatformDriverPlant:
    """Every failure is a ConnectionError."""

    def __init__(self, bus: Caller, site: Site, modular: bool = MODULAR) -> None:
        self._bus, self._settings, self._modular = bus, site.platform_driver, modular
        self._addresses = site.platform_driver.addresses(site.tank.sensors, site.extra_points)
        self._fault_addresses = site.platform_driver.fault_addresses(
            site.tank.sensors, site.extra_points
        )
        self.errors: dict[str, str] = {}
        """Why a point could not be read at the last reading."""
        self.fault_errors: dict[str, str] = {}
        """Likewise for the point that tells of its fault."""
        self._reading: dict[str, tuple[object, str]] = {}
        self._read_s = -math.inf
        self._is_bacnet: dict[str, bool] = {}
        self._filled: set[str] = set()
        """The points that may hold a value of ours."""
        self._commands = WRITTEN_BY_WAY[site.heat_pump.command] or (SET_POINT,)
        self._in_force: dict[str, float] = {}

    def read(self) -> dict[str, tuple[object, str]]:
        """Every point, in one call for each device."""
        if time.monotonic() - self._read_s >= self._settings.reuse_s:
            asked_s = time.monotonic()
            self._reading = self._read_devices()
            self._read_s = asked_s
        return dict(self._reading)

    def write(self, values: Mapping[str, float]) -> None:
        """Write in the given order, and stop at the first refusal."""
        if unmapped := [name for name in values if name not in self._addresses]:
            raise ConnectionError(f"platform_driver.points.{unmapped[0]} is empty. Give its name.")
        for name, value in values.items():
            # Registers and binary objects take only whole numbers; analogue ones take them too.
            number = int(value) if value == int(value) else value
            # With remote_enable, since a driver before us may have left the others filled.
            self._filled.update(
                (*WRITTEN_POINTS, *self._commands) if name == "remote_enable" else [name]
            )
            self._ask("set_point", *self._addresses[name], number)
            if name in self._commands:
                self._check_in_force(name, number)
            self._reading[name] = number, GOOD

    def relinquish(self, names: Collection[str]) -> None:
        """Empty our slots in BACnet's priority arrays, that of `remote_enable` first.

        Other drivers are left alone: their `revert_point` writes an earlier value, perhaps a 1.
        """
        self._in_force.clear()
        for name in (
            *reversed(WRITTEN_POINTS),
            *self._commands,
            HOT_WATER_REQUEST,
            ROOM_OFFSET,
            BACKUP_SETPOINT,
        ):
            if name in names and name in self._filled and self._has_priorities(name):
                self._ask("revert_point", *self._addresses[name])
                self._read_s = -math.inf
                if name == "remote_enable" and self._get(name):
                    # Another slot or the default holds it true. Ours have to stay, and outvote it.
                    self.write({name: False})
                    self._filled.clear()
            if name in names:
                self._filled.discard(name)

    def close(self) -> None:
        self._read_s = -math.inf

    def _check_in_force(self, name: str, value: float) -> None:
        """BACnet accepts a write that a higher priority hides. Look whenever there is doubt."""
        last, seen = self._in_force.pop(name, None), self._reading.get(name, (None,))[0]
        is_in_doubt = not _agree(last, seen) and self._has_priorities(name)
        if is_in_doubt and not _agree(value, seen := self._get(name)):
            raise ConnectionError(
                f"{name} stays at {seen}, since a higher BACnet priority holds it. "
                "`heatflex doctor` names the slot to relinquish"
            )
        self._in_force[name] = value

    def _has_priorities(self, name: str) -> bool:
        if name not in self._addresses:
            return False
        device, settings = self._addresses[name][0], self._settings
        if device not in self._is_bacnet:
            try:
                config = read_device_config(
                    self._bus, settings.identity, device, settings.timeout_s
                )
            except CallError:
                return False
            self._is_bacnet[device] = config.is_bacnet
        return self._is_bacnet[device]

    def _get(self, name: str) -> object:
        return _as_number(self._ask("get_point", *self._addresses[name]))

    def _read_devices(self) -> dict[str, tuple[object, str]]:
        wanted = [*self._addresses.values(), *self._fault_addresses.values()]
        values: dict[Address, object] = {}
        errors: dict[Address, str] = {}
        for device in dict.fromkeys(device for device, _ in wanted):
            points = sorted({point for at, point in wanted if at == device})
            answers, causes = self._read_device(device, points)
            for point in points:
                if answers.get(point) is None:
                    errors[device, point] = str(causes.get(point, "no such point"))
                else:
                    values[device, point] = _as_number(answers[point])
        self.errors, self.fault_errors = (
            {name: errors[at] for name, at in addresses.items() if at in errors}
            for addresses in (self._addresses, self._fault_addresses)
        )
        if self.errors and len(self.errors) == len(self._addresses):
            cause = next(iter(self.errors.values()))
            raise ConnectionError(f"{self._settings.device} gives no point: {cause}")
        return {
            name: (values.get(at), self._quality(name, values))
            for name, at in self._addresses.items()
        }

    def _quality(self, name: str, values: Mapping[Address, object]) -> str:
        if name in self.errors:
            return BAD
        if name in self.fault_errors:
            return UNCERTAIN
        fault_address = self._fault_addresses.get(name)
        return BAD if fault_address and _tells_of_fault(values[fault_address]) else GOOD

    def _read_device(self, device: str, points: list[str]) -> list[dict[str, Any]]:
        """Values and errors by point. A device that fails does not take the others along."""
        try:
            if not self._modular:  # There, `get_multiple_points` asks the device point by point.
                return [self._ask("scrape_all", device) or {}, {}]
            answer = self._ask("get_multiple_points", device, points)
        except ConnectionError as error:
            return [{}, dict.fromkeys(points, error)]
        return [{key.rpartition("/")[2]: value for key, value in part.items()} for part in answer]

    def _ask(self, method: str, *arguments: object) -> Any:
        settings = self._settings
        try:
            return self._bus.call(
                settings.identity, method, *arguments, timeout_s=settings.timeout_s
            )
        except CallError as error:
            self._read_s = -math.inf
            raise ConnectionError(str(error)) from error


def _as_number(value: object) -> object:
    return _BINARY_STATES.get(str(value), value)


def _agree(first: object, second: object) -> bool:
    if not (isinstance(first, int | float) and isinstance(second, int | float)):
        return False
    return abs(first - second) <= _ROUNDING


def _tells_of_fault(value: object) -> bool:
    """BACnet's four flags are alarm, fault, overridden and out of service. An alarm is no fault."""
    return any(value[1:]) if isinstance(value, list) else value not in _SOUND
