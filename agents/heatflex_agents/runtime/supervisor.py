"""Restarting agents that died or froze.

The agents form a ring. Each watches those after it, up to the first that answers. So every agent
has exactly one watcher while any is alive, and there is no supervisor that could itself die.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import psutil

from heatflex_agents.runtime.bus import Bus, CallError
from heatflex_agents.runtime.health import SEE_THE_LOG
from heatflex_agents.runtime.topics import identity

ROUND_S = 2.0
# Silence is counted in rounds, so that a stepped clock or a paused machine kills nobody.
IDLE_ROUNDS = 8
BUSY_ROUNDS = 150
_IDLE_CPU_S = 0.2
_FIRST_PAUSE_S = 5.0
_LONGEST_PAUSE_S = 60.0

Report = Callable[[str, str | None], None]
"""Raises a problem of a kind, or clears it."""


@dataclass
class _Case:
    """An agent that does not answer."""

    pid: int | None = None
    cpu_s: list[float] = field(default_factory=list)
    """Its processor time at each silent round."""
    cause: str = ""
    pause_s: float = 0.0
    due_s: float = 0.0

    @property
    def is_frozen(self) -> bool:
        """One that is busy may be compiling, and gets longer."""
        rounds = len(self.cpu_s)
        is_idle = rounds >= IDLE_ROUNDS and self.cpu_s[-1] - self.cpu_s[-IDLE_ROUNDS] < _IDLE_CPU_S
        return is_idle or rounds >= BUSY_ROUNDS


class Supervisor:
    def __init__(self, bus: Bus, site_id: str, role: str, report: Report, control: str) -> None:
        self._bus, self._site_id, self._role = bus, site_id, role
        self._report, self._control = report, control
        self._cases: dict[str, _Case] = {}

    def make_round(self, roles: Sequence[str]) -> None:
        """Call it every ROUND_S."""
        ring = list(dict.fromkeys([*roles, self._role]))
        place = ring.index(self._role)
        silent = []
        for role in ring[place + 1 :] + ring[:place]:
            if self._answers(role):
                break
            silent.append(role)
            # If the platform itself is silent, nothing can be told about the agent.
            with suppress(CallError):
                self._look_after(role)
        for role in self._cases.keys() - silent:
            self._close(role)

    def _answers(self, role: str) -> bool:
        try:
            self._bus.call(identity(self._site_id, role), "about", timeout_s=ROUND_S)
        except CallError:
            return False
        return True

    def _look_after(self, role: str) -> None:
        rows = self._bus.call(self._control, "status_agents", timeout_s=ROUND_S)
        states = {row[-1]: (row[0], *row[-2]) for row in rows}
        uuid, pid, exit_code = states.get(identity(self._site_id, role), (None, None, 0))
        if exit_code == 0:  # It was stopped on purpose, or never started.
            self._close(role)
            return
        case = self._cases.setdefault(role, _Case())
        if exit_code is None:
            self._end_if_frozen(case, pid)
        else:
            case.cause = case.cause or f"died (exit code {exit_code})"
        if case.cause:
            problem = f"The {role} agent {case.cause} and is restarted. {SEE_THE_LOG}"
            self._report(f"restart {role}", problem)
        if exit_code is not None and time.monotonic() >= case.due_s:
            case.pause_s = min(_LONGEST_PAUSE_S, 2 * case.pause_s or _FIRST_PAUSE_S)
            case.due_s = time.monotonic() + case.pause_s
            self._bus.call(self._control, "start_agent", uuid, timeout_s=ROUND_S)

    def _end_if_frozen(self, case: _Case, pid: int) -> None:
        if pid != case.pid:
            case.pid, case.cpu_s = pid, []
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            case.cpu_s.append(sum(process.cpu_times()[:2]))
            if case.is_frozen:
                case.cause = "froze"
                # `stop_agent` would ask it politely for 90 s.
                process.kill()

    def _close(self, role: str) -> None:
        if self._cases.pop(role, None) is not None:
            self._report(f"restart {role}", None)
