"""What every agent has: typed topics, plant time, stored state and health."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Generic

import gevent
from gevent.event import Event
from gevent.pool import Group
from pydantic import BaseModel, ValidationError

from heatflex.intervals import utc
from heatflex.site.cooling import Duty
from heatflex.storage import State, StateFile
from heatflex.wording import worded
from heatflex_agents.runtime.backlog import Backlog
from heatflex_agents.runtime.bus import Bus, CallError
from heatflex_agents.runtime.clock import Clock
from heatflex_agents.runtime.duty import first_duty, note_duty
from heatflex_agents.runtime.health import SEE_THE_LOG, HealthRecord, disk_problem
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.topics import (
    CONTROL,
    FORMAT_VERSION,
    HEALTH,
    Body,
    Control,
    Topic,
    identity,
)

log = logging.getLogger(__name__)

CALL_TIMEOUT_S = 2.0
_HEALTH_PERIOD_S = 20.0
_RETRY_WALL_S = 0.5
_NOTICE_S = 60.0
_DEATH_NOTICE_S = 15.0


class Latest(Generic[Body]):
    """The last message on a topic."""

    def __init__(self) -> None:
        self.value: Body | None = None


class Service:
    """An agent without its VOLTTRON shell. A subclass wires itself up in `wire`."""

    role: ClassVar[str] = ""
    follows_duty: ClassVar[bool] = True
    """Whether it sees a reversible site in one duty, and has to be built anew for the other."""
    _unsaved: ClassVar[dict[Path, BaseModel]] = {}
    """What the disk has not taken. It outlasts a change of settings, which builds a new service."""

    def __init__(self, bus: Bus, settings: Settings) -> None:
        self.bus, self.clock = bus, Clock(settings.rehearsal.pace if settings.rehearsal else None)
        self.duty: Duty = first_duty(settings, self.clock.now_s())
        self.is_outdated = False
        """The duty has changed. It takes no more messages, and waits to be built anew."""
        self.take_settings(settings)
        self.health = HealthRecord(self.role, self.clock)
        self.problems = self.health.problems
        self._published: dict[str, Any] = {}
        self._backlog = Backlog()
        self._tasks = Group()

    @property
    def state_path(self) -> Path:
        return self.settings.state_folder / f"{self.role}.json"

    def take_settings(self, settings: Settings) -> None:
        self.settings = settings
        self.site = settings.site.in_duty(self.duty) if self.follows_duty else settings.site

    def wire(self) -> None:
        raise NotImplementedError

    def start(self) -> None:
        self.wire()
        if self.follows_duty and self.settings.site.heat_pump.duty == "reversible":
            self.listen(CONTROL, self._notice_duty)
        self._own_up_to_death()
        self.bus.export("latest", lambda name: self._published.get(name))
        self.bus.export("recent", self._backlog.since)
        self.repeat(self._report_health)

    def stop(self) -> None:
        self.bus.reset()
        self._tasks.kill()
        with suppress(OSError):
            self._running_mark().unlink()

    def publish(self, topic: Topic[Body], body: Body) -> None:
        self._published[topic.name] = body.model_dump(mode="json")
        self._backlog.add(self.clock.now_s(), topic.name, self._published[topic.name])
        self.publish_plain(topic.path(self.site.id), self._published[topic.name])

    def publish_plain(self, path: str, body: Any) -> None:
        stamp = utc(self.clock.now_s()).isoformat(timespec="microseconds")
        headers = {"Date": stamp, "TimeStamp": stamp, "format_version": FORMAT_VERSION}
        self.bus.publish(path, headers, body)

    def listen(self, topic: Topic[Body], handle: Callable[[Body], object]) -> None:
        """Hand over each message, beginning with the last one from before we started."""
        heard = Event()

        def receive(sender: str, body: Any) -> None:
            if sender != self.peer(topic.publisher) or self.is_outdated:
                return
            try:
                message = topic.body.model_validate(body)
            except ValidationError as error:
                log.warning("Ignored a message on %s: %s", topic.name, error)
                return
            heard.set()
            handle(message)

        self.bus.subscribe(topic.path(self.site.id), receive)
        self._tasks.spawn(self._catch_up, topic, receive, heard)

    def follow(self, topic: Topic[Body], news: Event | None = None) -> Latest[Body]:
        """Keep the last message, and set `news` with each."""
        latest: Latest[Body] = Latest()

        def keep(message: Body) -> None:
            latest.value = message
            if news is not None:
                news.set()

        self.listen(topic, keep)
        return latest

    def peer(self, role: str) -> str:
        return identity(self.site.id, role)

    def ask(self, role: str, method: str, *values: Any, timeout_s: float = CALL_TIMEOUT_S) -> Any:
        """Call another agent. Without an answer, health says so and the result is None."""
        try:
            answer = self.bus.call(self.peer(role), method, *values, timeout_s=timeout_s)
        except CallError as error:
            problem = f"The {role} agent does not answer: {error}. {SEE_THE_LOG}"
            self.report(role, problem, for_s=self.clock.patience_s(_NOTICE_S))
            return None
        self.report(role, None)
        return answer

    def require_caller(self, *identities: str) -> None:
        if (caller := self.bus.caller()) not in identities:
            raise PermissionError(f"{caller} is refused; only {' or '.join(identities)} may.")

    def repeat(self, step: Callable[[], object]) -> None:
        """Run `step`, which does its own waiting, again and again; an error does not end it."""

        def loop() -> None:
            kind = f"error in {step.__name__.strip('_')}"
            while True:
                try:
                    step()
                    self.report(kind, None)
                except Exception as error:
                    if kind not in self.problems:
                        log.exception("%s", kind)
                    self.report(kind, f"{type(error).__name__}: {error}. {SEE_THE_LOG}")
                    gevent.sleep(_RETRY_WALL_S)

        self._tasks.spawn(loop)

    def sleep_until(self, time_s: float, news: Event | None = None) -> None:
        """Wait for a plant time, or for `news`. A clock that is set back ends the wait too."""
        news = news or Event()
        began_s = self.clock.now_s()
        gevent.sleep(0)
        while not news.is_set() and began_s <= self.clock.now_s() < time_s:
            news.wait(min(1.0, self.clock.wall_s_until(time_s)))
        news.clear()

    def sleep_to_grid(self, period_s: float) -> float:
        """Wait for the next multiple of `period_s` and return it. Missed ones are skipped."""
        self.sleep_until((self.clock.now_s() // period_s + 1) * period_s)
        return self.clock.now_s() // period_s * period_s

    def load(self, model: type[State]) -> State | None:
        file = self._state_file(model)
        if isinstance(unsaved := self._unsaved.get(file.path), model):
            return unsaved
        state = file.load()
        if file.damaged:
            outcome = "its copy is used" if state else "the agent starts afresh"
            self.notify("state", f"{file.damaged[0]}: is damaged, so {outcome}.")
            if state is not None:
                self._unsaved[file.path] = state
        return state

    def save(self, state: State) -> None:
        """A disk that fails must not stop control. The state is saved once it works again."""
        file = self._state_file(type(state))
        try:
            file.save(state)
            self._unsaved.pop(file.path, None)
            self.report("disk", None)
        except OSError as error:
            self._unsaved[file.path] = state
            self.report("disk", disk_problem(file.path, error))

    def report(
        self, kind: str, problem: str | None, after_s: float = 0.0, for_s: float = math.inf
    ) -> None:
        """Raise what needs action, with its cure; or clear it with None."""
        self.health.report(kind, problem and worded(problem, self.duty), after_s, for_s)

    def notify(self, kind: str, event: str, for_s: float = _NOTICE_S) -> None:
        """Show in health, for a while, something that is already over."""
        self.health.event(kind, event, for_s)

    def _notice_duty(self, control: Control) -> None:
        if control.duty != self.duty:
            note_duty(self.settings, control.duty)
            self.is_outdated = True

    def _own_up_to_death(self) -> None:
        """VOLTTRON may restart an agent before its watcher has missed it."""
        with suppress(OSError):
            if (mark := self._running_mark()).exists():
                event = f"The {self.role} agent died and was restarted."
                self.notify("death", event, _DEATH_NOTICE_S)
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.touch()

    def _running_mark(self) -> Path:
        return self.settings.state_folder / f".{self.role}.running"

    def _state_file(self, model: type[State]) -> StateFile[State]:
        return StateFile(self.state_path, model)

    def _catch_up(
        self, topic: Topic[Body], receive: Callable[[str, Any], None], heard: Event
    ) -> None:
        publisher = self.peer(topic.publisher)
        while not heard.is_set():
            try:
                body = self.bus.call(publisher, "latest", topic.name, timeout_s=CALL_TIMEOUT_S)
            except CallError:
                heard.wait(CALL_TIMEOUT_S)
                continue
            if body is not None and not heard.is_set():
                receive(publisher, body)
            return

    def _report_health(self) -> None:
        if (unsaved := self._unsaved.get(self.state_path)) is not None:
            self.save(unsaved)
        health = self.health.current()
        self.health.changed.clear()
        self.bus.set_health(not self.health.needs_action, self.health.text)
        self.publish(HEALTH[self.role], health)
        self.health.changed.wait(self.clock.patience_s(_HEALTH_PERIOD_S) / self.clock.speed)
