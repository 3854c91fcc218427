"""The one place that knows how VOLTTRON 9 (monolithic) and 11 (modular) differ.

Importing it makes gevent patch sockets, so only processes on the bus may.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from heatflex_agents.platform.version import MODULAR

if MODULAR:
    from volttron.client import Agent
    from volttron.client.known_identities import CONFIGURATION_STORE, CONTROL
    from volttron.utils import ClientContext, vip_main

    platform_address = ClientContext.get_address
    _CONNECTION_MODULE = "volttron.client.commands.connection"
else:
    from volttron.platform import get_address as platform_address
    from volttron.platform.agent.known_identities import CONFIGURATION_STORE, CONTROL
    from volttron.platform.agent.utils import vip_main
    from volttron.platform.vip.agent import Agent

    _CONNECTION_MODULE = "volttron.platform.control.control_connection"

__all__ = [
    "CONFIGURATION_STORE",
    "CONTROL",
    "Agent",
    "control_connection",
    "platform_address",
    "vip_main",
]


def control_connection() -> Any:
    """A connection with the rights and the identity of `vctl`, which it locks out: end it soon."""
    return import_module(_CONNECTION_MODULE).ControlConnection(platform_address())
