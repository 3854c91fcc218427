"""The historian: every topic into a spool on disk, and from there into InfluxDB."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import gevent
from pydantic import ValidationError

from heatflex.equipment.grid_limit import limit_at_kw
from heatflex.safety.sample import Sample
from heatflex.site.connections import SENSED_POINTS, tank_points
from heatflex.telemetry.database import Database
from heatflex.telemetry.recorder import Recorder
from heatflex.telemetry.rooms import sampled_rooms
from heatflex.telemetry.spool import Spool
from heatflex.telemetry.uploader import Uploader
from heatflex.twin.report import TwinReport
from heatflex_agents.runtime import topics
from heatflex_agents.runtime.bus import Bus, CallError
from heatflex_agents.runtime.service import Service
from heatflex_agents.runtime.settings import SPOOL_NAME, Settings
from heatflex_agents.runtime.topics import (
    Award,
    Calibration,
    Control,
    Health,
    Solve,
    Topic,
    Tracking,
)

log = logging.getLogger(__name__)

_TICK_S = 10.0
_IN_FLIGHT_S = 10.0
_STALL_S = 30.0
_SILENCE_S = 90.0
_LOSS_SHOWN_S = 3600.0
_REPLAY_TIMEOUT_S = 10.0


class HistorianService(Service):
    """Nobody waits for it. What it missed while it was away, it asks the others for."""

    role = "historian"

    def __init__(self, bus: Bus, settings: Settings) -> None:
        super().__init__(bus, settings)
        database = Database(self.site.telemetry)
        self._spool = Spool(settings.state_folder / SPOOL_NAME, self.site.telemetry.spool_mb)
        self._uploader = Uploader(self._spool, database)
        self._recorder = Recorder(self.site, self._spool, settings.rehearsal is not None)
        self._handlers = {topic.name: (topic, handle) for topic, handle in self._wiring().items()}
        self._inbox: list[tuple[str, Any]] = []
        stored = self._spool.notes["control"].get(0)
        self._control = Control.model_validate(stored) if stored else None
        self._end_s = (settings.rehearsal.end_s if settings.rehearsal else None) or math.inf
        self._ticked_s = -math.inf
        self._heard_s = dict.fromkeys(topics.ROLES, self.clock.now_s())
        self._losses = {"damage": (self.clock.now_s(), self._spool.damage)}

    def _wiring(self) -> dict[Topic[Any], Callable[[Any], object]]:
        recorder = self._recorder
        return {
            topics.CONTROL: self._take_control,
            topics.MEASUREMENTS: self._take_sample,
            topics.TRACKING: self._take_tracking,
            topics.SIGNAL: lambda signal: recorder.signal(signal.time.timestamp(), signal.value),
            topics.FORECAST: recorder.forecast,
            topics.OFFER: recorder.offer,
            topics.AWARD: self._take_award,
            topics.PLAN: recorder.plan,
            topics.WITHDRAWAL: lambda lost: recorder.withdrawal(lost.start, lost.reserve_kw),
            topics.SHIFTED: lambda shifted: recorder.shifted(shifted.starts, shifted.heat_kw),
            topics.CALIBRATION: self._take_calibration,
            **{topic: partial(self._take_solve, role) for role, topic in topics.SOLVE.items()},
            **{topics.HEALTH[role]: partial(self._take_health, role) for role in topics.ROLES},
        }

    def wire(self) -> None:
        for name, (topic, _) in self._handlers.items():
            self.listen(topic, partial(self._queue, name))
        self._uploader.start()
        self.repeat(self._record)

    def stop(self) -> None:
        super().stop()
        self._uploader.stop()
        self._empty_inbox()
        self._spool.close()

    def _queue(self, name: str, message: Any) -> None:
        self._inbox.append((name, message))

    def _record(self) -> None:
        now_s = self.clock.now_s()
        if now_s - self._ticked_s > self.clock.patience_s(_STALL_S):
            self._inbox[:0] = self._missed()
        self._ticked_s = now_s
        self._empty_inbox()
        self._note_silence(now_s)
        self._spool.note("heard", 0, {"time_s": now_s})
        self._recorder.advance(min(now_s - self.clock.patience_s(_IN_FLIGHT_S), self._end_s))
        self._report_delivery(now_s)
        gevent.sleep(_TICK_S / self.clock.speed)

    def _missed(self) -> list[tuple[str, Any]]:
        heard_s = self._spool.notes["heard"].get(0, {}).get("time_s", 0.0)
        since_s = heard_s - self.clock.patience_s(_STALL_S)
        asked = [gevent.spawn(self._recent, role, since_s) for role in topics.ROLES]
        missed = []
        for _, name, body in sorted(
            (row for ask in asked for row in ask.get()), key=lambda r: r[0]
        ):
            with suppress(KeyError, ValidationError):
                missed.append((name, self._handlers[name][0].body.model_validate(body)))
        return missed

    def _recent(self, role: str, since_s: float) -> list[Any]:
        try:
            return self.bus.call(self.peer(role), "recent", since_s, timeout_s=_REPLAY_TIMEOUT_S)
        except CallError:
            return []

    def _empty_inbox(self) -> None:
        inbox, self._inbox = self._inbox, []
        for name, message in inbox:
            if hasattr(message, "time") and message.time.timestamp() > self._end_s:
                continue
            try:
                self._handlers[name][1](message)
            except Exception:
                log.exception("A message on %s could not be recorded.", name)

    def _take_control(self, control: Control) -> None:
        if control != self._control:
            self._control = control
            self._spool.note("control", 0, control.model_dump(mode="json"))
            self._note_mode(control.time.timestamp())

    def _note_mode(self, time_s: float) -> None:
        if (control := self._control) and time_s >= control.time.timestamp():
            self._recorder.mode(time_s, control.mode, control.in_control, control.cause)

    def _take_sample(self, sample: Sample) -> None:
        sensors, time_s = self.site.tank.sensors, sample.time.timestamp()
        values = {name: sample.value(name) for name in (*SENSED_POINTS, *tank_points(sensors))}
        values |= sampled_rooms(self.site, sample)
        values |= {name: sample.value(name) for name in self.site.backup.points}
        limit_kw = limit_at_kw(self._control.grid_limits if self._control else (), time_s)
        values |= {"grid_limit_kw": limit_kw} if limit_kw < float("inf") else {}
        self._recorder.plant(time_s, values | {"tank_c": sample.mean_tank_c(sensors)})
        self._note_mode(time_s)

    def _take_tracking(self, tracking: Tracking) -> None:
        # In shadow the tracker says what it would do, and that earns no score.
        selling = self._control is None or self._control.mode == "active"
        values = {
            "signal": tracking.signal,
            "base_kw": tracking.base_kw,
            "reserve_kw": tracking.reserve_kw * selling,
            "electric_kw": tracking.electric_kw,
            "controlled": float(tracking.in_control),
        }
        self._recorder.tracking(tracking.time.timestamp(), values)

    def _take_award(self, award: Award) -> None:
        if award.binding:
            self._recorder.award(award)

    def _take_calibration(self, calibration: Calibration) -> None:
        report = TwinReport.model_validate(calibration.report)
        self._recorder.twin(calibration.time.timestamp(), report)

    def _take_solve(self, role: str, solve: Solve) -> None:
        self._recorder.solve(role, solve.start, solve.wall_s, solve.status)

    def _take_health(self, role: str, health: Health) -> None:
        self._heard_s[role] = self.clock.now_s()
        self._recorder.health(role, health.time.timestamp(), list(health.problems.values()))

    def _note_silence(self, now_s: float) -> None:
        """A dead agent cannot say so itself."""
        for role, heard_s in self._heard_s.items():
            if now_s - heard_s > self.clock.patience_s(_SILENCE_S):
                self._recorder.health(role, now_s, ["It has stopped reporting."])

    def _report_delivery(self, now_s: float) -> None:
        outage = self._uploader.outage
        self.report("database", outage and f"{outage} Points wait in the spool.")
        self.report("version", self._uploader.version_problem)
        self.report("disk", self._spool.trouble)
        self._losses |= {kind: (now_s, text) for kind, text in self._uploader.losses().items()}
        for kind, (time_s, text) in self._losses.items():
            self.report(kind, text if abs(now_s - time_s) < _LOSS_SHOWN_S else None)
        self._recorder.health(self.role, min(now_s, self._end_s), list(self.problems.values()))


SERVICE = HistorianService
