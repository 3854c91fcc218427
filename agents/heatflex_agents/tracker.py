"""The tracker: plan and signal in, a speed set point out, twice a second."""

from __future__ import annotations

import math

from gevent.event import Event
from pydantic import BaseModel

from heatflex.intervals import INTERVAL_S, SAMPLE_S
from heatflex.messages import Plan
from heatflex.safety.sample import Sample
from heatflex.tracking import PERIOD_S, Command, Tracker
from heatflex_agents.bus import Bus
from heatflex_agents.service import Service
from heatflex_agents.settings import Settings
from heatflex_agents.topics import PLAN, SIGNAL, SIGNAL_STEP_S, TRACKING, Control, Tracking

_SET_POINT = "speed_setpoint_pct"
_PLAN_LIFE_S = 2 * INTERVAL_S
_SIGNAL_LIFE_S = 3.0 * SIGNAL_STEP_S
_REPEAT_S = 1.5
_IDLE = Command(0.0, 0.0, 0.0, 0.0)


class TrackerState(BaseModel):
    plans: list[Plan] = []
    """The last two: a plan comes while the one before it is still running."""


class TrackerService(Service):
    role = "tracker"

    def __init__(self, bus: Bus, settings: Settings) -> None:
        super().__init__(bus, settings)
        self._state = self.load(TrackerState) or TrackerState()
        self._tracker: Tracker | None = None
        self._path = f"heatflex/{self.site.id}"
        self._signal_came = Event()
        self._due_s = self.clock.now_s() + PERIOD_S
        self._sent: tuple[float, float] | None = None
        self._slot = -1.0

    def wire(self) -> None:
        self._signal = self.follow(SIGNAL, self._signal_came)
        self.listen(PLAN, self._take_plan)
        self.repeat(self._track)

    def _take_plan(self, plan: Plan) -> None:
        earlier = [old for old in self._state.plans if old.start < plan.start]
        self._state.plans = [*earlier[-1:], plan]
        if self._tracker is not None:
            self._tracker.follow(plan)
        self.save(self._state)

    def _track(self) -> None:
        self._wait_for_tick()
        answer = self.ask("driver", "sample")
        if answer is None:
            return
        sample = Sample.model_validate(answer["sample"])
        control = Control.model_validate(answer["control"])
        time_s = sample.time.timestamp()
        signal = self._fresh_signal(time_s)
        if control.mode != "off" and self._has_plan(time_s):
            command = self._step(sample, control, signal)
            self._send(time_s, command.speed_pct)
        else:
            command = _IDLE
            self._let_go()
        if time_s // SAMPLE_S != self._slot:
            self._slot = time_s // SAMPLE_S
            self.publish(TRACKING, _tracking(sample, control, signal, command))

    def _wait_for_tick(self) -> None:
        """Each signal starts a tick at once, and three more follow it. Late ones are skipped."""
        signal = self._signal.value
        due_s = min(self._due_s, self.clock.now_s() + PERIOD_S)
        if signal and 0 <= due_s - signal.time.timestamp() - SIGNAL_STEP_S < PERIOD_S:
            due_s += PERIOD_S / 2  # The next signal is about to come.
        self.sleep_until(due_s, self._signal_came)
        self._due_s = self.clock.now_s() + PERIOD_S

    def _fresh_signal(self, time_s: float) -> float:
        signal, life_s = self._signal.value, self.clock.patience_s(_SIGNAL_LIFE_S)
        if signal is not None and abs(time_s - signal.time.timestamp()) <= life_s:
            self.report("signal", None)
            return signal.value
        self.report("signal", "The signal is lost, so the plant holds its base load.")
        return math.nan

    def _has_plan(self, time_s: float) -> bool:
        plans = self._state.plans
        age_s = time_s - plans[-1].start.timestamp() if plans else math.inf
        usable = -INTERVAL_S < age_s < _PLAN_LIFE_S
        self.report("plan", None if usable else "There is no current plan from the dispatcher.")
        return usable

    def _step(self, sample: Sample, control: Control, signal: float) -> Command:
        # Whoever else ran the compressor, we go on from where it is and keep its minimum times.
        if self._tracker is None or not control.in_control:
            self._tracker = Tracker(self.site)
            for plan in self._state.plans:
                self._tracker.follow(plan)
            if control.switched is not None:
                self._tracker.state[0].switched_s = control.switched.timestamp()
        return self._tracker.step(
            sample.time.timestamp(),
            signal,
            sample.value("electric_kw"),
            sample.value("speed_pct"),
            sample.mean_tank_c(self.site.tank.sensors),
        )

    def _send(self, time_s: float, speed_pct: float) -> None:
        sent_s, sent_pct = self._sent or (-math.inf, math.nan)
        if speed_pct != sent_pct or abs(time_s - sent_s) >= self.clock.patience_s(_REPEAT_S):
            self._sent = (time_s, speed_pct)
            self.ask("driver", "set_point", self._path, _SET_POINT, speed_pct)

    def _let_go(self) -> None:
        self._tracker = None
        if self._sent is not None:
            self._sent = None
            self.ask("driver", "revert_point", self._path, _SET_POINT)


def _tracking(sample: Sample, control: Control, signal: float, command: Command) -> Tracking:
    return Tracking(
        time=sample.time,
        signal=None if math.isnan(signal) else signal,
        base_kw=command.base_kw,
        reserve_kw=command.reserve_kw,
        target_kw=command.target_kw,
        electric_kw=sample.values.get("electric_kw"),
        speed_setpoint_pct=command.speed_pct,
        in_control=control.in_control and "tank" not in control.limit,
    )


SERVICE = TrackerService
