"""Checks of the platform, made in its own Python."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from heatflex.site import Site
from heatflex.site.file import parse_site
from heatflex_agents.doctor.device import DeviceCheck
from heatflex_agents.platform import capabilities
from heatflex_agents.platform.findings import Finding
from heatflex_agents.platform.install import installed_agents
from heatflex_agents.platform.job_channel import JobChannel
from heatflex_agents.platform.requirements import check_platform
from heatflex_agents.platform.vctl import Vctl, as_vctl
from heatflex_agents.runtime.bus import VolttronBus
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.volttron_api import CONTROL

_NEEDED_MEMORY_GB = 1.5
_SUBJECT = "platform"


def examine_platform(channel: JobChannel, site: dict[str, Any]) -> list[Finding]:
    checked = parse_site(site, "--site")
    findings = list(check_platform())
    with as_vctl() as vctl:
        findings += _agents(vctl, checked)
        if checked.platform_driver.in_use:
            check = DeviceCheck(checked, VolttronBus(vctl.agent), vctl)
            findings += check.findings(vctl(CONTROL, "peerlist"))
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
