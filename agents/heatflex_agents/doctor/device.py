"""Whether our writes through the platform driver would take effect. Nothing here writes."""

from __future__ import annotations

import base64
import pickletools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from heatflex.site import Site
from heatflex.site.connections import EVER_WRITTEN, SENSED_POINTS, tank_points
from heatflex_agents.doctor.points import Point, check_points
from heatflex_agents.links.device_config import (
    Caller,
    DeviceConfig,
    config_names,
    is_true,
    read_config,
    read_device_config,
)
from heatflex_agents.links.platform_driver import PlatformDriverPlant
from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.platform.findings import Finding
from heatflex_agents.runtime.bus import CallError
from heatflex_agents.runtime.version import MODULAR

if TYPE_CHECKING:
    from heatflex_agents.platform.capabilities import Call

_TIMEOUT_S = 20.0
_REQUIRED = "reservation_required_for_write"
_ACTUATOR = "platform.actuator"
_PRIORITY_ARRAY: dict[str, Any] = (
    {"on_property": "priority-array"} if MODULAR else {"get_priority_array": True}
)


class DeviceCheck:
    def __init__(self, site: Site, bus: Caller, call: Call) -> None:
        self._site, self._bus, self._call = site, bus, call
        self._driver = site.platform_driver.identity
        self._addresses = site.platform_driver.addresses(site.tank.sensors, site.extra_points)
        self._written = {n: at for n, at in self._addresses.items() if n in EVER_WRITTEN}
        self._configs: dict[str, DeviceConfig] = {}

    def findings(self, peers: list[str]) -> Iterator[Finding]:
        if self._driver not in peers:
            cure = "Start the platform driver, or correct platform_driver.identity."
            yield Finding("FAIL", "connection", f"{self._driver} does not run. {cure}")
            return
        plant = PlatformDriverPlant(self._bus, self._site)
        try:
            reading = plant.read()
        except ConnectionError as error:
            yield Finding("FAIL", "connection", f"{error}. Check platform_driver.device.")
            return
        device = self._site.platform_driver.device
        yield Finding("ok", "connection", f"{self._driver}, device {device}")
        points = {
            name: Point(
                f"{device}/{point}",
                plant.errors.get(name, ""),
                *reading[name],
                writable=self._config(device).is_writable(point),
            )
            for name, (device, point) in self._addresses.items()
        }
        yield from check_points(self._site, "platform_driver", points)
        yield from self._sensor_faults(plant.fault_errors)
        yield from list(self._locks(peers)) or [
            Finding("ok", "reservations", "None is in the way.")
        ]
        computes = "heartbeat_echo" in points and not points["heartbeat_echo"].error
        for name, (device, point) in self._written.items():
            if self._config(device).settings.get("heart_beat_point") == point:
                text = f"The platform driver writes {point} too. Remove its heart_beat_point."
                yield Finding("FAIL", name, text)
            if self._config(device).is_bacnet and not points[name].error:
                ours = self._config(device).write_priority(point)
                yield judge_priority(name, ours, self._filled_slots(device, point), computes)

    def _config(self, device: str) -> DeviceConfig:
        if device not in self._configs:
            self._configs[device] = DeviceConfig({}, {})
            with suppress(CallError):
                config = read_device_config(self._bus, self._driver, device, _TIMEOUT_S)
                self._configs[device] = config
        return self._configs[device]

    def _stored(self, name: str) -> Any:
        """Asking for an entry that is not there would leave a traceback in the platform's log."""
        with suppress(CallError):
            if name.lower() in config_names(self._bus, self._driver, _TIMEOUT_S):
                return read_config(self._bus, self._driver, name, _TIMEOUT_S)
        return None

    def _sensor_faults(self, errors: Mapping[str, str]) -> Iterator[Finding]:
        for name, error in errors.items():
            text = f"That of {name} cannot be read: {error}. Correct platform_driver.faults.{name}."
            yield Finding("FAIL", "fault points", text)
        sensors = {*SENSED_POINTS, *tank_points(self._site.tank.sensors)} - {"command_pct"}
        sensors |= set(self._site.building.points).difference(EVER_WRITTEN)
        watched = self._site.platform_driver.fault_addresses(
            self._site.tank.sensors, self._site.extra_points
        )
        blind = [
            name
            for name, (device, _) in self._addresses.items()
            if name in sensors and name not in watched and self._config(device).is_bacnet
        ]
        if blind:
            text = (
                f"A BACnet sensor in fault can keep its last value: {', '.join(blind)}. "
                "Register the Status_Flags of each, and name them in platform_driver.faults."
            )
            yield Finding("warn", "fault points", text)

    def _locks(self, peers: list[str]) -> Iterator[Finding]:
        subject, devices = "reservations", {device for device, _ in self._written.values()}
        for device in sorted(devices):
            points = [point for at, point in self._written.values() if at == device]
            parts = ["devices", *device.split("/")]
            tables = [self._stored("/".join(parts[:end])) for end in range(2, len(parts) + 1)]
            tables += [self._config(device).rows.get(point) for point in points]
            if any(isinstance(table, dict) and is_true(table.get(_REQUIRED)) for table in tables):
                text = f"{device} wants a reservation, and heatflex makes none. Unset {_REQUIRED}."
                yield Finding("FAIL", subject, text)
        with suppress(PlatformError):
            overridden = self._call(self._driver, "get_override_devices", timeout_s=_TIMEOUT_S)
            for device in sorted(devices & {at.removeprefix("devices/") for at in overridden}):
                text = f"An override refuses every write to {device}. End it with set_override_off."
                yield Finding("FAIL", subject, text)
        ours = devices | {"/".join(address) for address in self._written.values()}
        if reserved := sorted(ours & _reserved_topics(self._stored("_reservation_state"))):
            text = f"Another agent has reserved {', '.join(reserved)}. Have it leave the plant out."
            yield Finding("warn", subject, text)
        main = self._stored("config")
        if isinstance(main, dict) and (
            is_true(main.get(_REQUIRED)) or not is_true(main.get("allow_no_lock_write", True))
        ):
            text = "The platform driver's config wants reservations, and heatflex makes none."
            yield Finding("warn", subject, f"{text} Require them for other devices only.")
        if _ACTUATOR in peers and not MODULAR:
            text = "heatflex writes past the actuator's schedule. Schedule nothing on this plant."
            yield Finding("warn", subject, text)

    def _filled_slots(self, device: str, point: str) -> list[int] | None:
        """None where there is no priority array, or it cannot be read."""
        with suppress(PlatformError):
            array = self._call(
                self._driver, "get_point", device, point, timeout_s=_TIMEOUT_S, **_PRIORITY_ARRAY
            )
            if isinstance(array, list):
                return [slot for slot, value in enumerate(array, 1) if not _is_empty(value)]
        return None


def judge_priority(name: str, ours: int, filled: list[int] | None, computes: bool) -> Finding:
    """`computes`: the PLC has the echo, so it is of the contract that never clears our points."""
    subject, writes = "write priority", f"{name} is written at priority {ours}"
    if filled is None:
        text = f"{writes}. It shows no priority array; if it has one, see that no slot is filled."
        return Finding("warn", subject, text)
    if higher := [slot for slot in filled if slot < ours]:
        text = f"{writes}, and slot {higher[0]} hides that. Have its writer relinquish the slot."
        return Finding("FAIL", subject, text)
    if name == "remote_enable" and not computes:
        cure = "Have the PLC compute remote_active, or use its priority as Write Priority."
        if lower := [slot for slot in filled if slot > ours]:
            text = f"{writes}, so a watchdog that clears it in slot {lower[0]} has no effect."
            return Finding("FAIL", subject, f"{text} {cure}")
        text = f"{writes}. A watchdog that clears it works only at the same priority."
        return Finding("warn", subject, f"{text} {cure}")
    return Finding("ok", subject, f"{writes}, and no higher slot is filled.")


def _is_empty(slot: object) -> bool:
    return slot is None or (isinstance(slot, dict) and "null" in slot)


def _reserved_topics(state: object) -> set[str]:
    """The driver stores its reservations as a pickle. Its strings are listed; it is not loaded."""
    with suppress(ValueError, TypeError):
        operations = pickletools.genops(base64.b64decode(str(state)))
        return {text.removeprefix("devices/") for _, text, _ in operations if isinstance(text, str)}
    return set()
