"""The one place that knows how VOLTTRON 9 (monolithic) and 11 (modular) differ.

Importing it makes gevent patch sockets, so only processes on the bus may.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from heatflex_agents.platform.version import MODULAR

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


def control_connection() -> Any:
    """A connection with the rights and the identity of `vctl`, which it locks out: end it soon."""
    return import_module(_CONNECTION_MODULE).ControlConnection(platform_address())
