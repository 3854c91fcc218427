"""Adding, starting and removing the agents on a running platform. Run it as the platform's user."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from heatflex_agents.platform.capabilities import Call as Call
from heatflex_agents.platform.capabilities import grant
from heatflex_agents.platform.vctl import SLOW_TIMEOUT_S, as_vctl
from heatflex_agents.platform.vctl import caller_on as caller_on
from heatflex_agents.platform.wheel import DISTRIBUTION, WHEEL_NAME
from heatflex_agents.runtime.settings import CONFIG_NAME, Settings
from heatflex_agents.runtime.topics import HISTORIAN, ROLES, identity
from heatflex_agents.runtime.version import MODULAR, version_of
from heatflex_agents.runtime.volttron_api import CONFIGURATION_STORE, CONTROL

ALL_ROLES = (*ROLES, HISTORIAN)
START_PRIORITY = "50"


class Installed(NamedTuple):
    uuid: str
    pid: int | None = None
    """None unless it runs."""
    exit_code: int | None = None
    starts_with_platform: bool = False


def installed_agents(
    call: Call, site_id: str, roles: tuple[str, ...] = ALL_ROLES
) -> dict[str, Installed]:
    """This site's agents, by role."""
    states = {row[0]: row[-2] for row in call(CONTROL, "status_agents")}
    listed = {agent["identity"]: agent for agent in call(CONTROL, "list_agents")}
    agents = {}
    for role in roles:
        if agent := listed.get(identity(site_id, role)):
            pid, exit_code = states.get(agent["uuid"], (None, None))
            pid = pid if exit_code is None else None
            agents[role] = Installed(agent["uuid"], pid, exit_code, bool(agent["priority"]))
    return agents


def stored_config(call: Call, name: str) -> str | None:
    if CONFIG_NAME not in call(CONFIGURATION_STORE, "list_configs", name):
        return None
    return str(call(CONFIGURATION_STORE, "get_config", name, CONFIG_NAME))


def store_config(call: Call, name: str, text: str | None) -> None:
    """None deletes it."""
    if text is None:
        call(CONFIGURATION_STORE, "delete_store", name)
    else:
        call(CONFIGURATION_STORE, "set_config", name, CONFIG_NAME, text, "json")


def install_agents(settings: Settings) -> None:
    """For a private platform: install what is missing, tagged by role, and store `settings`."""
    site_id = settings.site.id
    with as_vctl() as vctl:
        present = installed_agents(vctl, site_id)
        for role in settings.roles:
            store_config(vctl, identity(site_id, role), settings.model_dump_json())
            if role not in present:
                uuid = vctl.install_launcher(identity(site_id, role))
                vctl(CONTROL, "tag_agent", uuid, role)
                vctl(CONTROL, "prioritize_agent", uuid, START_PRIORITY)
        grant(vctl, site_id, settings.roles)


def start_agents(call: Call, site_id: str) -> None:
    """Start those that do not run."""
    for role, agent in installed_agents(call, site_id).items():
        if agent.pid is None:
            start_agent(call, site_id, role, agent.uuid)


def start_agent(call: Call, site_id: str, role: str, uuid: str) -> None:
    try:
        call(CONTROL, "start_agent", uuid)
    except RuntimeError:
        if installed_agents(call, site_id)[role].pid is None:  # Else its watcher was quicker.
            raise


def stop_agent(call: Call, uuid: str) -> None:
    call(CONTROL, "stop_agent", uuid, timeout_s=SLOW_TIMEOUT_S)


def remove_agent(call: Call, site_id: str, role: str) -> None:
    """With its keys and capabilities, if it is there."""
    if agent := installed_agents(call, site_id).get(role):
        # First, since `remove_agent` cuts an agent off from the bus before it can hand back.
        stop_agent(call, agent.uuid)
        call(CONTROL, "remove_agent", agent.uuid, timeout_s=SLOW_TIMEOUT_S)


def remove_unused_launcher(call: Call) -> None:
    """VOLTTRON 11 keeps a copy of each wheel, and after a failed install the package too."""
    names = [agent["name"] for agent in call(CONTROL, "list_agents")]
    if not MODULAR or any(name.startswith(DISTRIBUTION) for name in names):
        return
    if version_of(DISTRIBUTION):
        call(CONTROL, "remove_library", DISTRIBUTION, timeout_s=SLOW_TIMEOUT_S)
    wheelhouse = Path(os.environ["VOLTTRON_HOME"], "wheelhouse")
    (wheelhouse / WHEEL_NAME).unlink(missing_ok=True)
    with suppress(OSError):
        wheelhouse.rmdir()
