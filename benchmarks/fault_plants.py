"""The kinds of plant that the fault campaign plays beside the reference plant."""

from __future__ import annotations

from typing import Any

from heatflex.site import Site, change_site, load_site

_STAGES = {"heat_pump.stages_kw": [6, 12], "tank.volume_l": 5000}
_BOILER = {"backup.heat_kw": 40, "backup.efficiency": 0.9, "backup.fuel_per_mwh": 60}
_CHILLER = {"heat_pump.duty": "cooling", "tank.volume_l": 5000}
_KEYS: dict[str, dict[str, Any]] = {
    "stages": _STAGES,
    "power set point": {"heat_pump.command": "power"},
    "power limit": {"heat_pump.command": "power_limit"},
    "SG Ready": {"heat_pump.command": "sg_ready"},
    "heater": {"backup.heat_kw": 30},
    "stages, boiler and grid limit": _STAGES | _BOILER | {"grid_limit.point": True},
    "chiller": _CHILLER,
    "staged chiller": _CHILLER | _STAGES,
    "reversible": {"heat_pump.duty": "reversible", "cooling.cop": 3.53},
}
PLANTS = tuple(_KEYS)


def plant_site(name: str) -> Site:
    return change_site(load_site(), _KEYS[name])
