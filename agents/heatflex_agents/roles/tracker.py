"""The tracker: plan and signal in, a speed set point out, twice a second."""

from __future__ import annotations

import math

from gevent.event import Event
from pydantic import BaseModel

from heatflex.control.control_law import PERIOD_S
from heatflex.control.live_tracker import LiveTracker
from heatflex.control.pool_messages import MemberReport
from heatflex.control.tracker import Command
from heatflex.equipment.grid_limit import limit_at_kw
from heatflex.intervals import SAMPLE_S, SIGNAL_STEP_S
from heatflex.messages import Mode, Plan
from heatflex.safety.guard import Limit, overrides_tracker
from heatflex.safety.interlock import SET_POINT
from heatflex.safety.sample import Sample
from heatflex.site.connections import BACKUP_SETPOINT, HOT_WATER_REQUEST, ROOM_OFFSET
from heatflex_agents.links.pool_wire import as_order, as_readiness
from heatflex_agents.runtime.bus import Bus
from heatflex_agents.runtime.health import START_UP_S
from heatflex_agents.runtime.service import Service
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.topics import PLAN, SIGNAL, TRACKING, Control, Tracking

_SIGNAL_LIFE_S = 3.0 * SIGNAL_STEP_S
_REPEAT_S = 1.5
_STEP_SHARE = 0.005
"""Of a second source's size. A smaller change waits for the next repeat."""
_FULL_RATE_SPEED = 60
_FIRST_SIGNAL_S = 30.0
_NO_SIGNAL = (
    "The signal is lost, so the plant holds its base load. "
    "See the health of the tso agent, or ask the operator."
)
_NO_PLAN = "There is no current plan. See the dispatcher's health."
_IDLE = Command(0.0, 0.0, 0.0, 0.0)


class TrackerState(BaseModel):
    plans: list[Plan] = []


class TrackerService(Service):
    role = "tracker"

    def __init__(self, bus: Bus, settings: Settings) -> None:
        super().__init__(bus, settings)
        self._live_tracker = LiveTracker(
            self.site, (self.load(TrackerState) or TrackerState()).plans
        )
        self._path = f"heatflex/{self.site.id}"
        self._signal_came = Event()
        self._due_s = self.clock.now_s() + PERIOD_S
        self._sent: tuple[float, float] | None = None
        self._offset_sent = (-math.inf, 0.0)
        self._sent_kw = 0.0
        self._slot = -1.0
        self._has_had_plan = False

    def wire(self) -> None:
        self._signal = self.follow(SIGNAL, self._signal_came)
        self.listen(PLAN, self._take_plan)
        self.repeat(self._track)

    def _take_plan(self, plan: Plan) -> None:
        self._live_tracker.take(plan)
        self.save(TrackerState(plans=self._live_tracker.plans))

    def _track(self) -> None:
        self._wait_for_tick()
        answer = self.ask("driver", "sample")
        if answer is None:
            return
        sample = Sample.model_validate(answer["sample"])
        control = Control.model_validate(answer["control"])
        time_s = sample.time.timestamp()
        signal = self._fresh_signal(time_s)
        has_plan = self._live_tracker.has_plan(time_s)
        self._report_inputs(control.mode, not math.isnan(signal), has_plan)
        if control.mode != "off" and has_plan:
            switched_s = control.switched.timestamp() if control.switched else None
            limit_kw = limit_at_kw(control.grid_limits, time_s)
            order = as_order(self._signal.value, signal)
            command = self._live_tracker.step(
                sample, signal, _is_obeyed(control), switched_s, limit_kw, order=order
            )
            self._send(time_s, command.speed_pct)
            self._send_offset(time_s, self._live_tracker.room_offset_k(time_s))
        else:
            command = _IDLE
            self._let_go()
        if time_s // SAMPLE_S != self._slot:
            self._slot = time_s // SAMPLE_S
            report = None if command is _IDLE else self._live_tracker.report
            self.publish(TRACKING, tracking_of(sample, control, signal, command, report))

    def _wait_for_tick(self) -> None:
        """Each signal starts a tick at once, and three more follow it. Late ones are skipped."""
        signal = self._signal.value
        period_s = PERIOD_S if self.clock.speed <= _FULL_RATE_SPEED else SAMPLE_S
        due_s = min(self._due_s, self.clock.now_s() + period_s)
        if signal and 0 <= due_s - signal.time.timestamp() - SIGNAL_STEP_S < PERIOD_S:
            due_s += PERIOD_S / 2  # The next signal is about to come.
        self.sleep_until(due_s, self._signal_came)
        self._due_s = self.clock.now_s() + period_s

    def _fresh_signal(self, time_s: float) -> float:
        signal, life_s = self._signal.value, self.clock.patience_s(_SIGNAL_LIFE_S)
        is_fresh = signal is not None and abs(time_s - signal.time.timestamp()) <= life_s
        return signal.value if signal and is_fresh else math.nan

    def _report_inputs(self, mode: Mode, has_signal: bool, has_plan: bool) -> None:
        """What has not come since the start gets time to come."""
        has_source = bool(self.site.mqtt.url) or self.settings.rehearsal is not None
        if has_signal or not has_source or mode == "off":
            self.report("signal", None)
        elif mode == "shadow":
            self.health.note("signal", "No signal comes from the operator.")
        else:
            self.report("signal", _NO_SIGNAL, 0.0 if self._signal.value else _FIRST_SIGNAL_S)
        self._has_had_plan = mode != "off" and (self._has_had_plan or has_plan)
        patience_s = 0.0 if self._has_had_plan else START_UP_S
        self.report("plan", None if has_plan or mode == "off" else _NO_PLAN, patience_s)

    def _send(self, time_s: float, speed_pct: float) -> None:
        sent_s, sent_pct = self._sent or (-math.inf, math.nan)
        backup, backup_kw = self.site.backup, self._live_tracker.backup_setpoint_kw
        is_new = (
            speed_pct != sent_pct or abs(backup_kw - self._sent_kw) > _STEP_SHARE * backup.heat_kw
        )
        if is_new or abs(time_s - sent_s) >= self.clock.patience_s(_REPEAT_S):
            self._sent, self._sent_kw = (time_s, speed_pct), backup_kw
            if backup.heat_kw:
                self.ask("driver", "set_point", self._path, BACKUP_SETPOINT, backup_kw)
            if self.site.hot_water.volume_l:
                wanted = self._live_tracker.wants_hot_water
                self.ask("driver", "set_point", self._path, HOT_WATER_REQUEST, wanted)
            self.ask("driver", "set_point", self._path, SET_POINT, speed_pct, time_s)

    def _send_offset(self, time_s: float, offset_k: float) -> None:
        """The driver takes silence for zero, so that needs no repeating."""
        sent_s, sent_k = self._offset_sent
        is_due = offset_k and abs(time_s - sent_s) >= self.clock.patience_s(_REPEAT_S)
        if offset_k != sent_k or is_due:
            self._offset_sent = (time_s, offset_k)
            self.ask("driver", "set_point", self._path, ROOM_OFFSET, offset_k)

    def _let_go(self) -> None:
        if self._sent is not None:
            self._sent = None
            self.ask("driver", "revert_point", self._path, SET_POINT)


def _is_obeyed(control: Control) -> bool:
    return control.in_control and not overrides_tracker(Limit.from_text(control.limit))


def tracking_of(
    sample: Sample, control: Control, signal: float, command: Command, report: MemberReport | None
) -> Tracking:
    return Tracking(
        time=sample.time,
        signal=None if math.isnan(signal) else signal,
        base_kw=command.base_kw,
        reserve_kw=command.reserve_kw,
        target_kw=command.target_kw,
        electric_kw=sample.values.get("electric_kw"),
        speed_setpoint_pct=command.speed_pct,
        in_control=_is_obeyed(control),
        speed_pct=sample.values.get("speed_pct"),
        readiness=as_readiness(report),
    )


SERVICE = TrackerService
