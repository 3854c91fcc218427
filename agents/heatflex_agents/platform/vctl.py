"""Talking to the platform that VOLTTRON_HOME names, with the identity and the rights of `vctl`."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gevent

from heatflex_agents.platform.capabilities import Call
from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.platform.wheel import write_launcher_wheel
from heatflex_agents.runtime.volttron_api import control_connection, send_wheel

_TIMEOUT_S = 60.0
SLOW_TIMEOUT_S = 600.0
"""For calls in which VOLTTRON runs poetry, or waits for an agent to end."""


@contextmanager
def _asking(what: str, timeout_s: float) -> Iterator[None]:
    try:
        with gevent.Timeout(timeout_s, TimeoutError(f"no answer within {timeout_s:g} s")):
            yield
    except Exception as error:  # VOLTTRON's errors share no base class.
        raise PlatformError(f"{what}: {error}") from error


def caller_on(agent: Any) -> Call:
    def call(
        peer: str, method: str, *arguments: Any, timeout_s: float = _TIMEOUT_S, **keywords: Any
    ) -> Any:
        with _asking(f"{peer}.{method}", timeout_s):
            return agent.vip.rpc.call(peer, method, *arguments, **keywords).get()

    return call


class Vctl:
    """Calling it makes an RPC. Every failure is a PlatformError."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        with _asking("Cannot connect. End any vctl that runs, and try again", _TIMEOUT_S):
            self.agent = connection.server

    def __call__(self, peer: str, method: str, *arguments: Any, **keywords: Any) -> Any:
        return caller_on(self.agent)(peer, method, *arguments, **keywords)

    def install_launcher(self, identity: str) -> str:
        """The new agent's uuid."""
        what = f"VOLTTRON did not install {identity}; its log has more"
        with tempfile.TemporaryDirectory() as folder, _asking(what, SLOW_TIMEOUT_S):
            return send_wheel(self._connection, write_launcher_wheel(Path(folder)), identity)


@contextmanager
def as_vctl() -> Iterator[Vctl]:
    connection = control_connection()
    try:
        yield Vctl(connection)
    finally:
        connection.kill()
