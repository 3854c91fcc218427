"""Checks of the platform, made in its own Python."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from heatflex.site import Site
from heatflex.site.file import parse_site
from heatflex_agents.doctor.points import Point, check_points
from heatflex_agents.links.platform_driver import PlatformDriverPlant
from heatflex_agents.platform import capabilities
from heatflex_agents.platform.findings import Finding
from heatflex_agents.platform.install import installed_agents
from heatflex_agents.platform.job_channel import JobChannel
from heatflex_agents.platform.requirements import check_platform
from heatflex_agents.platform.vctl import Vctl, as_vctl
from heatflex_agents.runtime.bus import VolttronBus
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.volttron_api import CONFIGURATION_STORE, CONTROL

_NEEDED_MEMORY_GB = 1.5
_SUBJECT = "platform"


def examine_platform(channel: JobChannel, site: dict[str, Any]) -> list[Finding]:
    checked = parse_site(site, "--site")
    findings = list(check_platform())
    with as_vctl() as vctl:
        findings += _agents(vctl, checked)
        if checked.platform_driver.in_use:
            findings += _driver_points(vctl, checked)
    return findings


def _agents(vctl: Vctl, site: Site) -> Iterator[Finding]:
    present = installed_agents(vctl, site.id)
    is_enforced = capabilities.is_enforced(vctl)
    if not is_enforced:
        text = "It has no authentication, so any agent can pose as the tracker. Set allow-auth."
        yield Finding("warn", _SUBJECT, text)
    if not present:
        yield Finding("ok", "agents", "Not installed yet.")
        if (free_gb := psutil.virtual_memory().available / 1e9) < _NEEDED_MEMORY_GB:
            text = f"{free_gb:.1f} GB of memory are free. Provide {_NEEDED_MEMORY_GB} GB."
            yield Finding("warn", "agents", text)
        return
    roles = Settings(site=site, state_folder=Path()).roles
    faults = {
        "Not running": [role for role in roles if role not in present or not present[role].pid],
        "Not set to start with the platform": [
            role for role, agent in present.items() if not agent.starts_with_platform
        ],
        "Without capabilities": [*capabilities.lacking(vctl, site.id, present)]
        if is_enforced
        else [],
    }
    for fault, which in faults.items():
        if which:
            yield Finding("FAIL", "agents", f"{fault}: {', '.join(which)}. Run `heatflex install`.")
    if not any(faults.values()):
        yield Finding("ok", "agents", f"All {len(roles)} run, and start with the platform.")


def _driver_points(vctl: Vctl, site: Site) -> Iterator[Finding]:
    name = site.platform_driver.identity
    if name not in vctl(CONTROL, "peerlist"):
        cure = "Start the platform driver, or correct platform_driver.identity."
        yield Finding("FAIL", "connection", f"{name} does not run. {cure}")
        return
    plant = PlatformDriverPlant(VolttronBus(vctl.agent), site)
    try:
        reading = plant.read()
    except ConnectionError as error:
        yield Finding("FAIL", "connection", f"{error}. Check platform_driver.device.")
        return
    yield Finding("ok", "connection", f"{name}, device {site.platform_driver.device}")
    addresses = site.platform_driver.addresses(site.tank.sensors)
    registries = {device: _registry(vctl, name, device) for device, _ in {*addresses.values()}}
    points = {
        ours: Point(
            f"{device}/{point}",
            plant.errors.get(ours, ""),
            *reading[ours],
            writable=registries[device].get(point),
        )
        for ours, (device, point) in addresses.items()
    }
    yield from check_points(site, "platform_driver", points)


def _registry(vctl: Vctl, driver: str, device: str) -> dict[str, bool]:
    """Whether each point is writable, as far as the driver's config store tells."""
    with suppress(RuntimeError, KeyError, TypeError, AttributeError):
        config = vctl(CONFIGURATION_STORE, "get_config", driver, f"devices/{device}", raw=False)
        rows = config["registry_config"]
        if isinstance(rows, str):
            name = rows.removeprefix("config://")
            rows = vctl(CONFIGURATION_STORE, "get_config", driver, name, raw=False)
        return {row["Volttron Point Name"]: str(row["Writable"]).lower() == "true" for row in rows}
    return {}
