"""The one place that knows how VOLTTRON 9 (monolithic) and 11 (modular) differ.

Importing it makes gevent patch sockets, so only processes on the bus may.
"""

from __future__ import annotations

import base64
import errno
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from heatflex_agents.runtime.version import MODULAR

if MODULAR:
    _agents = import_module("volttron.client.vip.agent")
    _utils = import_module("volttron.utils")
    _known = import_module("volttron.client.known_identities")
    _CONNECTION_MODULE = "volttron.client.commands.connection"
    platform_address = _utils.ClientContext.get_address
else:
    _agents = import_module("volttron.platform.vip.agent")
    _utils = import_module("volttron.platform.agent.utils")
    _known = import_module("volttron.platform.agent.known_identities")
    _CONNECTION_MODULE = "volttron.platform.control.control_connection"
    platform_address = import_module("volttron.platform").get_address

Agent: Any = _agents.Agent
vip_main = _utils.vip_main
CONFIGURATION_STORE: str = _known.CONFIGURATION_STORE
CONTROL: str = _known.CONTROL
AUTH: str = _known.AUTH


def _take_errors_by_name() -> None:
    """With pyzmq 23 or later on Python 3.10, the router of 9 sends `Errno.NAME` for a number.

    VOLTTRON cannot read that, so one call to an absent peer would end the caller's message loop.
    """
    error = import_module("volttron.platform.vip.agent.errors").VIPError
    from_number = error.from_errno

    def from_errno(code: object, *details: Any) -> Any:
        return from_number(getattr(errno, str(code).removeprefix("Errno."), code), *details)

    error.from_errno = staticmethod(from_errno)


if not MODULAR:
    _take_errors_by_name()


def spare_auth_file(agent: Any) -> None:
    """On 9, each agent lists its methods in auth.json as it starts.

    Seven rewrites at once can end the platform's watch on that file, and with it all admissions.
    """
    if not MODULAR and agent.core.enable_auth:
        agent.vip.auth.get_rpc_exports = list


def heed_only_the_platform(agent: Any) -> None:
    """Call it before the agent runs.

    Every agent exports the methods by which the platform hands it settings and rules. VOLTTRON 11
    lets anyone call them, and so does 9 without authentication.
    """
    vip = agent.vip

    def only_from(service: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def checked(*arguments: Any, **keywords: Any) -> Any:
            if (caller := str(vip.rpc.context.vip_message.peer)) != service:
                raise PermissionError(f"{caller} is refused; only {service} may.")
            return method(*arguments, **keywords)

        return checked

    vip.config._update_config = only_from(CONFIGURATION_STORE, vip.config._update_config)
    vip.config._initial_update = only_from(CONFIGURATION_STORE, vip.config._initial_update)
    if MODULAR:  # With this one, a neighbour could lock the tracker and the config store out.
        vip.rpc._add_protected_rpcs = only_from(AUTH, vip.rpc._add_protected_rpcs)


def control_connection() -> Any:
    """A connection with the rights and the identity of `vctl`, which it locks out: end it soon."""
    return import_module(_CONNECTION_MODULE).ControlConnection(platform_address())


def send_wheel(connection: Any, wheel: Path, identity: str) -> str:
    """What `vctl install` does, without its start-up time and its limit of 20 s. Gives the uuid."""
    if MODULAR:
        data = base64.b64encode(wheel.read_bytes()).decode()
        options = {"source": wheel.name, "data": data, "identity": identity}
        return str(connection.call_no_get("install_agent", options).get())
    sender = import_module("volttron.platform.control.install_agents")
    return str(sender.send_agent(connection, str(wheel), identity, None, None, False).get())
