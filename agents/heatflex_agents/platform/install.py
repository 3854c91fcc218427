"""Installing the agents on a running platform. Run it as the platform's user."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import gevent

from heatflex_agents.platform.vctl import PlatformError, vctl
from heatflex_agents.platform.wheel import write_launcher_wheel
from heatflex_agents.settings import CONFIG_NAME, Settings
from heatflex_agents.topics import HISTORIAN, ROLES, identity
from heatflex_agents.volttron_api import CONFIGURATION_STORE, CONTROL, control_connection

_TIMEOUT_S = 60

Call = Callable[..., Any]
"""An RPC that waits for its answer: peer, method, arguments."""


class Installed(NamedTuple):
    uuid: str
    pid: int | None = None
    """None unless it runs."""
    exit_code: int | None = None


def caller_on(agent: Any) -> Call:
    def call(peer: str, method: str, *arguments: Any, **keywords: Any) -> Any:
        with gevent.Timeout(_TIMEOUT_S, PlatformError(f"{peer} does not answer {method}.")):
            return agent.vip.rpc.call(peer, method, *arguments, **keywords).get()

    return call


@contextmanager
def as_vctl() -> Iterator[Call]:
    connection = control_connection()
    try:
        with gevent.Timeout(_TIMEOUT_S, PlatformError("The platform does not answer.")):
            agent = connection.server
        yield caller_on(agent)
    finally:
        connection.kill()


def installed_agents(call: Call, site_id: str) -> dict[str, Installed]:
    """This site's agents, by role."""
    states = {row[0]: row[2] for row in call(CONTROL, "status_agents")}
    uuids = {agent["identity"]: agent["uuid"] for agent in call(CONTROL, "list_agents")}
    agents = {}
    for role in (*ROLES, HISTORIAN):
        if uuid := uuids.get(identity(site_id, role)):
            pid, exit_code = states.get(uuid, (None, None))
            agents[role] = Installed(uuid, pid if exit_code is None else None, exit_code)
    return agents


def install_agents(settings: Settings) -> None:
    """Install the agents that are missing, set to start with the platform, and store `settings`."""
    site_id = settings.site.id
    with as_vctl() as call:
        present = installed_agents(call, site_id)
        for role in settings.roles:
            config = CONFIG_NAME, settings.model_dump_json(), "json"
            call(CONFIGURATION_STORE, "set_config", identity(site_id, role), *config)
    with tempfile.TemporaryDirectory() as folder:
        wheel = write_launcher_wheel(Path(folder))
        for role in settings.roles:
            if role not in present:
                name = identity(site_id, role)
                vctl("install", wheel, "--vip-identity", name, "--tag", role, "--enable")


def start_agents(call: Call, site_id: str) -> None:
    """Start those that do not run."""
    for agent in installed_agents(call, site_id).values():
        if agent.pid is None:
            call(CONTROL, "start_agent", agent.uuid)
