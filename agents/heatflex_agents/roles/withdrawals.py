"""Which sold reserves the site cannot deliver, and how far ahead it says so."""

from __future__ import annotations

import math
from typing import NamedTuple

from heatflex.connectors.mqtt_messages import WithdrawalCause
from heatflex.messages import Mode
from heatflex_agents.runtime.clock import Clock
from heatflex_agents.runtime.topics import Control, Tracking

_TRACKER_SILENCE_S = 30.0
# A withdrawal is final. So a fault costs at first only the running interval, and once it is
# no longer short, as much ahead as it has lasted.
_SHORT_LOSS_S = 900.0
_LONGEST_NOTICE_S = 3600.0


class Loss(NamedTuple):
    """The reserve of every interval that touches the time from `first_s` to `last_s`."""

    first_s: float
    last_s: float
    kind: WithdrawalCause
    cause: str
    most_kw: float = math.inf


class ControlWatch:
    """Follows whether heatflex has the plant, by what driver and tracker say or fail to say."""

    def __init__(self, clock: Clock, tracked_s: float | None) -> None:
        self.control: Control | None = None
        self.tracked_s = clock.now_s() if tracked_s is None else tracked_s
        """Up to this time, all is accounted for. Its owner stores it."""
        self.cause = ""
        """Why the tracker does not have the plant; empty while it does."""
        self._clock = clock
        self._heard_s = clock.steady_s()
        self._lost_s: float | None = None

    def take_control(self, control: Control) -> None:
        self.control = control
        self.cause = "" if control.in_control else control.cause or "control is lost"

    def take_tracking(self, tracking: Tracking) -> bool:
        """Whether the tracker has the plant. Its sample may be older than the driver's word."""
        self._heard_s, control = self._clock.steady_s(), self.control
        if not tracking.in_control:
            self.cause = (control and (control.cause or control.limit)) or "control is lost"
        elif control is None or control.in_control or control.time < tracking.time:
            self.cause = ""
        return not self.cause

    def losses(self, noted_mode: Mode | None) -> list[Loss]:
        """Call it often. `noted_mode` is a hand-back that the driver has yet to take."""
        now_s, steady_s = self._clock.now_s(), self._clock.steady_s()
        patience_s, found = self._clock.patience_s(_TRACKER_SILENCE_S), []
        since_s, self.tracked_s = self.tracked_s, now_s
        if now_s - since_s > patience_s:
            found.append(Loss(since_s, now_s, "control", "the agents were down"))
        is_silent = steady_s - self._heard_s > patience_s
        if cause := self.cause or ("the tracker is silent" if is_silent else ""):
            self._lost_s = steady_s if self._lost_s is None else self._lost_s
            lasted_s = steady_s - self._lost_s
            notice_s = min(lasted_s, _LONGEST_NOTICE_S) if lasted_s > _SHORT_LOSS_S else 0.0
            found.append(Loss(now_s, now_s + notice_s, "control", cause))
        else:
            self._lost_s = None
        if (mode := noted_mode or (self.control and self.control.mode)) not in (None, "active"):
            found.append(Loss(now_s, math.inf, "control", f"the mode is {mode}"))
        return found
