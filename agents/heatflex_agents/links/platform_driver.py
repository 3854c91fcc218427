"""The plant's points through VOLTTRON's platform driver.

It asks for each reading, since the driver's own publishes come a minute apart on most sites.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any, Protocol

from heatflex.safety.sample import BAD, GOOD
from heatflex.site import Site
from heatflex_agents.runtime.bus import CallError

_BINARY_STATES = {"active": 1, "inactive": 0}


class Caller(Protocol):
    def call(self, peer: str, method: str, *arguments: Any, timeout_s: float) -> Any: ...


class PlatformDriverPlant:
    """Every failure is a ConnectionError."""

    def __init__(self, bus: Caller, site: Site) -> None:
        self._bus, self._settings = bus, site.platform_driver
        self._addresses = site.platform_driver.addresses(site.tank.sensors)
        self.errors: dict[str, str] = {}
        """Why a point was bad at the last reading."""
        self._reading: dict[str, tuple[object, str]] = {}
        self._read_s = -math.inf

    def read(self) -> dict[str, tuple[object, str]]:
        """Every point, in one request for each device."""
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
            self._ask("set_point", *self._addresses[name], number)
            self._reading[name] = number, GOOD

    def close(self) -> None:
        self._read_s = -math.inf

    def _read_devices(self) -> dict[str, tuple[object, str]]:
        reading: dict[str, tuple[object, str]] = {}
        self.errors = {}
        for device in dict.fromkeys(device for device, _ in self._addresses.values()):
            points = {name: at[1] for name, at in self._addresses.items() if at[0] == device}
            values, errors = self._read_device(device, sorted(set(points.values())))
            for name, point in points.items():
                if (value := values.get(point)) is None:
                    reading[name] = None, BAD
                    self.errors[name] = str(errors.get(point, "no such point"))
                else:
                    reading[name] = _BINARY_STATES.get(str(value), value), GOOD
        if reading and len(self.errors) == len(reading):
            cause = next(iter(self.errors.values()))
            raise ConnectionError(f"{self._settings.device} gives no point: {cause}")
        return reading

    def _read_device(self, device: str, points: list[str]) -> list[dict[str, Any]]:
        """Values and errors by point. A device that fails does not take the others along."""
        try:
            answer = self._ask("get_multiple_points", device, points)
        except ConnectionError as error:
            return [{}, dict.fromkeys(points, error)]
        # VOLTTRON 11 puts devices/ before each topic.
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
