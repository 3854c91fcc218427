"""An agent's health: what needs action, what is over, and what is only worth knowing."""

from __future__ import annotations

import logging
import math

from gevent.event import Event

from heatflex.intervals import utc
from heatflex_agents.runtime.clock import Clock
from heatflex_agents.runtime.topics import Health

log = logging.getLogger(__name__)

SEE_THE_LOG = "If it lasts, see VOLTTRON's log."
START_UP_S = 300.0
"""A first forecast and a first plan may take this long, since their code has to be compiled."""


def disk_problem(path: object, error: OSError) -> str:
    return f"{path}: cannot be written ({error.strerror}). Make room there, and check its owner."


class HealthRecord:
    """Each kind is a problem, an event or a note, and the latest word on it counts."""

    def __init__(self, role: str, clock: Clock) -> None:
        self.problems: dict[str, str] = {}
        """With the events, so that telemetry keeps a record of them."""
        self.notes: dict[str, str] = {}
        self.changed = Event()
        self._role, self._clock = role, clock
        self._events: set[str] = set()
        self._ends_s: dict[str, float] = {}
        self._began_s: dict[str, float] = {}

    @property
    def needs_action(self) -> bool:
        return bool(self.problems.keys() - self._events)

    @property
    def text(self) -> str:
        return " ".join([*self.problems.values(), *self.notes.values()])

    def report(
        self, kind: str, problem: str | None, after_s: float = 0.0, for_s: float = math.inf
    ) -> None:
        """Raise a problem, or clear it with None.

        It is only a note until it has been reported for `after_s`, and it lapses `for_s` after its
        last report.
        """
        if not problem:
            self.note(kind, None)
            return
        now_s = self._clock.steady_s()
        is_due = now_s - self._began_s.setdefault(kind, now_s) >= after_s
        self._put(kind, problem, self.problems if is_due else self.notes, for_s)

    def event(self, kind: str, event: str, for_s: float) -> None:
        """Show for a while something that is already over."""
        self._put(kind, event, self.problems, for_s)
        self._events.add(kind)

    def note(self, kind: str, note: str | None, for_s: float = math.inf) -> None:
        self._began_s.pop(kind, None)
        self._put(kind, note, self.notes, for_s)

    def current(self) -> Health:
        for kind, end_s in list(self._ends_s.items()):
            if self._clock.steady_s() > end_s:
                self.note(kind, None)
        return Health(time=utc(self._clock.now_s()), problems=self.problems, notes=self.notes)

    def _put(self, kind: str, text: str | None, among: dict[str, str], for_s: float) -> None:
        self._events.discard(kind)
        self._ends_s[kind] = self._clock.steady_s() + for_s
        other = self.notes if among is self.problems else self.problems
        if other.pop(kind, None) is None and among.get(kind) == (text or None):
            return
        if text:
            among[kind] = text
        else:
            among.pop(kind, None)
        if text and among is self.problems:
            log.warning("%s: %s", self._role, text)
        self.changed.set()
