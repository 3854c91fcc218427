"""Bringing a platform to given settings: all of the way, or not at all."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import TracebackType

import gevent
from gevent.pool import Group

from heatflex.errors import InputError
from heatflex_agents.platform import install
from heatflex_agents.platform.capabilities import grant
from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.platform.job_channel import JobChannel
from heatflex_agents.platform.vctl import Vctl
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.topics import OPERATOR, identity
from heatflex_agents.runtime.version import HEATFLEX_VERSION
from heatflex_agents.runtime.volttron_api import CONTROL

TAG = "heatflex"
_READY_TIMEOUT_S = 600
_REFUSALS = 3
"""An agent tries again by itself, so one refusal may be a hiccup."""
_STARTS = 3


class Rollout:
    """A `with` block whose steps are undone, last first, if it fails."""

    def __init__(self, vctl: Vctl, channel: JobChannel, settings: Settings) -> None:
        self._vctl, self._channel, self._settings = vctl, channel, settings
        self._site_id = settings.site.id
        self._undo: list[Callable[[], object]] = []
        self.changed = False

    def __enter__(self) -> Rollout:
        return self

    def __exit__(self, kind: object, error: BaseException | None, at: TracebackType | None) -> None:
        if not isinstance(error, Exception):
            return
        self._channel.say("Rolling back")
        left = []
        for step in reversed(self._undo):
            try:
                step()
            except Exception as failure:
                left.append(str(failure))
        outcome = f"The rollback failed too: {left[0]}" if left else "All is as it was."
        is_input = isinstance(error, InputError) and not left
        raise (InputError if is_input else PlatformError)(f"{error}\n{outcome}") from error

    def on_failure(self, step: Callable[[], object]) -> None:
        """Call it before a change, which may fail half-way itself."""
        self._channel.check()
        self._undo.append(step)
        self.changed = True

    def carry_out(self, start_all: bool) -> None:
        """Without `start_all`, an agent that an operator stopped stays so."""
        before, roles = self._agents(), self._settings.roles
        self._stop_other_versions(before)
        for role in roles:
            self._store(role)
        if missing := [role for role in roles if role not in before]:
            self.on_failure(partial(install.remove_unused_launcher, self._vctl))
        for role in missing:
            self._add(role)
        for role, agent in self._agents().items():
            if not agent.starts_with_platform and (start_all or role in missing):
                self.on_failure(partial(self._vctl, CONTROL, "prioritize_agent", agent.uuid, None))
                self._vctl(CONTROL, "prioritize_agent", agent.uuid, install.START_PRIORITY)
        holders = install.installed_agents(self._vctl, self._site_id, (*roles, OPERATOR))
        self.changed |= grant(self._vctl, self._site_id, holders)
        self._await([r for r in roles if start_all or r in missing or before[r].pid is not None])
        for role in before.keys() - roles:
            self.changed = True
            install.remove_agent(self._vctl, self._site_id, role)
            install.store_config(self._vctl, identity(self._site_id, role), None)

    def _agents(self) -> dict[str, install.Installed]:
        return install.installed_agents(self._vctl, self._site_id)

    def _stop_other_versions(self, agents: dict[str, install.Installed]) -> None:
        """First of all: pip has replaced their files, so they cannot rebuild for new settings."""

        def version(role: str) -> str:
            with suppress(PlatformError):
                return str(
                    self._vctl(identity(self._site_id, role), "about", timeout_s=5)["version"]
                )
            return HEATFLEX_VERSION  # If it is of another, `_is_ready` finds out.

        running = [role for role, agent in agents.items() if agent.pid is not None]
        versions = zip(running, Group().map(version, running), strict=True)
        old = {role: agents[role].uuid for role, found in versions if found != HEATFLEX_VERSION}
        for role, uuid in old.items():
            self.on_failure(partial(install.start_agent, self._vctl, self._site_id, role, uuid))
        if old:
            self._channel.say(f"Stopping the agents of the earlier version: {', '.join(old)}")
            Group().map(partial(install.stop_agent, self._vctl), old.values())

    def _store(self, role: str) -> None:
        name, text = identity(self._site_id, role), self._settings.model_dump_json()
        if (old := install.stored_config(self._vctl, name)) != text:
            self.on_failure(partial(install.store_config, self._vctl, name, old))
            install.store_config(self._vctl, name, text)

    def _add(self, role: str) -> None:
        self.on_failure(partial(install.remove_agent, self._vctl, self._site_id, role))
        self._channel.say(f"Installing the {role} agent")
        uuid = self._vctl.install_launcher(identity(self._site_id, role))
        self._vctl(CONTROL, "tag_agent", uuid, TAG)

    def _await(self, roles: list[str]) -> None:
        """Until each runs this version of heatflex with these settings."""
        deadline_s = time.monotonic() + _READY_TIMEOUT_S
        pids: dict[str, set[int]] = defaultdict(set)
        self._refusals: dict[str, int] = defaultdict(int)
        while True:
            agents = self._agents()
            for role in roles:
                if (pid := agents[role].pid) is not None:
                    pids[role].add(pid)
                elif len(pids[role]) >= _STARTS:
                    raise PlatformError(f"The {role} agent dies at its start. See VOLTTRON's log.")
                else:
                    self._start(role, agents[role].uuid)
                    pids[role].add(self._agents()[role].pid or -len(pids[role]))
            roles = [role for role in roles if not self._is_ready(role, agents[role].uuid)]
            if not roles:
                return
            if time.monotonic() > deadline_s:
                raise PlatformError(f"The {roles[0]} agent is not ready. See VOLTTRON's log.")
            self._channel.check()
            gevent.sleep(1)

    def _start(self, role: str, uuid: str) -> None:
        self.changed = True
        self._channel.say(f"Starting the {role} agent")
        install.start_agent(self._vctl, self._site_id, role, uuid)

    def _is_ready(self, role: str, uuid: str) -> bool:
        self._channel.check()
        try:
            about = self._vctl(identity(self._site_id, role), "about", timeout_s=1)
        except PlatformError:
            return False
        if about["version"] != HEATFLEX_VERSION:
            self._channel.say(f"Stopping the {role} agent of version {about['version']}")
            install.stop_agent(self._vctl, uuid)
            return False
        digest = self._settings.digest()
        self._refusals[role] += about["refused"] == digest
        if self._refusals[role] >= _REFUSALS:
            raise InputError(f"The {role} agent refuses these settings: {about['problem']}")
        return bool(about["in_force"] == digest)
