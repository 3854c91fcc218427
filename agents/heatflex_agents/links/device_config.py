"""What the platform driver's config store says of a device."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from heatflex_agents.runtime.version import MODULAR

_STORE = "platform.config_store" if MODULAR else "config.store"
_LOWEST_PRIORITY = 16


class Caller(Protocol):
    def call(self, peer: str, method: str, *arguments: Any, timeout_s: float) -> Any: ...


class DeviceConfig(NamedTuple):
    settings: dict[str, Any]
    """The device's own keys, and those of its connection."""
    rows: dict[str, dict[str, Any]]
    """Its registry by point name. Keys are spelt like `write_priority`."""

    @property
    def is_bacnet(self) -> bool:
        return self.settings.get("driver_type") == "bacnet"

    def is_writable(self, point: str) -> bool | None:
        return is_true(self.rows[point].get("writable")) if point in self.rows else None

    def write_priority(self, point: str) -> int:
        given = str(self.rows.get(point, {}).get("write_priority", "")).strip()
        return int(given) if given.isdecimal() else _LOWEST_PRIORITY


def is_true(value: object) -> bool:
    return str(value).strip().lower() in ("true", "t", "yes", "y", "on", "1")


def read_config(bus: Caller, driver: str, name: str, timeout_s: float) -> Any:
    """Raises CallError, also where there is no such entry."""
    return bus.call(_STORE, "get_config", driver, name, False, timeout_s=timeout_s)


def config_names(bus: Caller, driver: str, timeout_s: float) -> set[str]:
    """In lower case, since the store ignores case."""
    return {name.lower() for name in bus.call(_STORE, "list_configs", driver, timeout_s=timeout_s)}


def read_device_config(bus: Caller, driver: str, device: str, timeout_s: float) -> DeviceConfig:
    config = read_config(bus, driver, f"devices/{device}", timeout_s)
    if not isinstance(config, dict):
        return DeviceConfig({}, {})
    rows = config.get("registry_config")
    if isinstance(rows, str):
        rows = read_config(bus, driver, rows.removeprefix("config://"), timeout_s)
    for_every_row = _plain_keys(config.get("equipment_specific_fields"))
    registry = [for_every_row | _plain_keys(row) for row in rows] if isinstance(rows, list) else []
    connection = _plain_keys(config.get("remote_config") or config.get("driver_config"))
    return DeviceConfig(
        config | connection, {str(row.get("volttron_point_name")): row for row in registry}
    )


def _plain_keys(table: object) -> dict[str, Any]:
    """VOLTTRON 11 takes both `Write Priority` and `write_priority`."""
    items = table.items() if isinstance(table, dict) else ()
    return {str(key).lower().replace(" ", "_"): value for key, value in items if value != ""}
