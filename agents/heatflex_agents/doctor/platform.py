"""Checks of the platform, made in its own Python."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Iterator
from configparser import ConfigParser, Error
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import psutil

from heatflex.errors import InputError
from heatflex.site import Site
from heatflex.site.file import parse_site
from heatflex_agents.bus import VolttronBus
from heatflex_agents.doctor.findings import Finding
from heatflex_agents.doctor.points import Point, check_points
from heatflex_agents.platform import capabilities
from heatflex_agents.platform.errand import Errand
from heatflex_agents.platform.install import installed_agents
from heatflex_agents.platform.vctl import Vctl, as_vctl
from heatflex_agents.platform.version import HEATFLEX_VERSION, MODULAR, version_of
from heatflex_agents.platform_driver import PlatformDriverPlant
from heatflex_agents.settings import Settings
from heatflex_agents.volttron_api import CONFIGURATION_STORE, CONTROL

_NEEDED_MEMORY_GB = 1.5
_NEEDED_DISK_GB = 0.2
_SUBJECT = "platform"


def examine_platform(errand: Errand, site: dict[str, Any]) -> list[Finding]:
    checked = parse_site(site, "--site")
    findings = list(_setup())
    with as_vctl() as vctl:
        findings += _agents(vctl, checked)
        if checked.platform_driver.in_use:
            findings += _driver_points(vctl, checked)
    return findings


def require_supported() -> None:
    for finding in _setup():
        if finding.level == "FAIL":
            raise InputError(f"{os.environ['VOLTTRON_HOME']}: {finding.text}")


def _setup() -> Iterator[Finding]:
    home = Path(os.environ["VOLTTRON_HOME"])
    version = (
        version_of("volttron") or "11"
        if MODULAR
        else import_module("volttron.platform").__version__
    )
    yield Finding("ok", _SUBJECT, f"VOLTTRON {version}, heatflex {HEATFLEX_VERSION}, {sys.prefix}")
    if version.partition(".")[0] not in ("9", "11"):
        yield Finding("FAIL", _SUBJECT, "heatflex needs VOLTTRON 9 or 11. Upgrade the platform.")
    config = ConfigParser(interpolation=None, strict=False)
    with suppress(Error):
        config.read(home / "config")
    # VOLTTRON 11 writes agent-isolation-mode = True by default, and heeds only the older key.
    isolation = "secure-agent-users" if MODULAR else "agent-isolation-mode"
    if config.get("volttron", isolation, fallback="").lower() == "true":
        text = f"Agents of different users cannot share state. Turn {isolation} off."
        yield Finding("FAIL", _SUBJECT, text)
    if config.get("volttron", "message-bus", fallback="zmq") == "rmq":
        yield Finding("warn", _SUBJECT, "heatflex is untested on RabbitMQ. Prefer ZeroMQ.")
    if not MODULAR and not str(import_module("zmq").EHOSTUNREACH).isdigit():
        text = "With this pyzmq, it can stop when it sends to an agent that has just died. "
        yield Finding("warn", _SUBJECT, text + "Have systemd restart it.")
    if MODULAR and not all(map(shutil.which, ("poetry", "pip"))):
        text = "It installs agents with poetry and pip. Start it with both on its PATH."
        yield Finding("FAIL", _SUBJECT, text)
    if (free_gb := shutil.disk_usage(home).free / 1e9) < _NEEDED_DISK_GB:
        yield Finding("warn", _SUBJECT, f"Its disk has {free_gb:.2f} GB left. Make room.")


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
