"""The little that the agents need of VOLTTRON's message bus."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, Protocol

import gevent
from gevent.local import local
from gevent.queue import Queue

log = logging.getLogger(__name__)

Listener = Callable[[str, Any], None]
"""Takes the sender's identity and the body."""

_OUTBOX_SIZE = 1000
_PUBLISH_TIMEOUT_S = 5.0


class CallError(Exception):
    """The peer is absent, silent, or refused the call."""


class Bus(Protocol):
    def publish(self, topic: str, headers: dict[str, Any], body: Any) -> None:
        """Never blocks."""

    def subscribe(self, topic: str, listener: Listener) -> None: ...

    def call(self, peer: str, method: str, *arguments: Any, timeout_s: float) -> Any: ...

    def export(self, name: str, method: Callable[..., Any]) -> None: ...

    def caller(self) -> str:
        """Inside an exported method: the identity that called it."""

    def set_health(self, good: bool, context: str) -> None: ...

    def reset(self) -> None:
        """Forget all listeners and exported methods."""


class VolttronBus:
    """A `Bus` on a connected VOLTTRON agent."""

    def __init__(self, agent: Any) -> None:
        self._vip = agent.vip
        self._listeners: dict[str, list[Listener]] = {}
        self._methods: dict[str, Callable[..., Any]] = {}
        self._exported: set[str] = set()
        self._own_call = local()
        self._outbox = Queue()
        gevent.spawn(self._send_all)

    def publish(self, topic: str, headers: dict[str, Any], body: Any) -> None:
        # VOLTTRON 11 waits for two answers before each publish, which a control loop must not.
        if self._outbox.qsize() >= _OUTBOX_SIZE:
            self._outbox.get()
        self._outbox.put((topic, headers, body))

    def subscribe(self, topic: str, listener: Listener) -> None:
        is_new = topic not in self._listeners
        self._listeners.setdefault(topic, []).append(listener)
        if is_new:
            self._vip.pubsub.subscribe("pubsub", topic, self._deliver).get(timeout=30)

    def call(self, peer: str, method: str, *arguments: Any, timeout_s: float) -> Any:
        try:
            with gevent.Timeout(timeout_s, TimeoutError(f"no answer within {timeout_s:g} s")):
                return self._vip.rpc.call(peer, method, *arguments).get()
        except Exception as error:  # VOLTTRON's errors share no base class.
            raise CallError(f"{peer}.{method}: {error}") from error

    def export(self, name: str, method: Callable[..., Any]) -> None:
        self._methods[name] = method
        # Exporting anew would drop the check that VOLTTRON wraps around a protected method.
        if name not in self._exported:
            self.declare(name)

    def declare(self, name: str, check: Callable[[str], None] | None = None) -> None:
        """Offer a method before there is a service behind it. `check` may refuse the caller."""

        def forward(*arguments: Any, **keywords: Any) -> Any:
            if check is not None:
                check(name)
            if name not in self._methods:
                raise RuntimeError(f"{name} is not ready, since the agent has not started.")
            return self._methods[name](*arguments, **keywords)

        self._exported.add(name)
        self._vip.rpc.export(forward, name)

    def call_own(self, caller: str, name: str, *arguments: Any) -> Any:
        """Call one of this agent's methods on behalf of `caller`."""
        self._own_call.caller = caller
        try:
            return self._methods[name](*arguments)
        finally:
            del self._own_call.caller

    def caller(self) -> str:
        return str(getattr(self._own_call, "caller", "") or self._vip.rpc.context.vip_message.peer)

    def set_health(self, good: bool, context: str) -> None:
        self._vip.health.set_status("GOOD" if good else "BAD", context)

    def reset(self) -> None:
        self._methods.clear()
        for listeners in self._listeners.values():
            listeners.clear()

    def _deliver(
        self, peer: str, sender: str, bus: str, topic: str, headers: Any, message: Any
    ) -> None:
        for listener in self._listeners.get(topic, ()):
            listener(sender, message)

    def _send_all(self) -> None:
        for topic, headers, body in self._outbox:
            try:
                with gevent.Timeout(_PUBLISH_TIMEOUT_S, TimeoutError("the bus did not answer")):
                    self._vip.pubsub.publish("pubsub", topic, headers, body)
            except Exception as error:
                log.warning("Could not publish %s: %s", topic, error)
