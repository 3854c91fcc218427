"""The tracker on a live plant, where plans age and others may run the compressor."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from heatflex.control.control_law import resume
from heatflex.control.member.tracker import MemberTracker
from heatflex.control.pool_messages import MemberOrder, MemberReport
from heatflex.control.tracker import Command, Tracker
from heatflex.intervals import INTERVAL_S
from heatflex.messages import Plan
from heatflex.safety.sample import Sample
from heatflex.site import Site

_PLAN_LIFE_S = 2 * INTERVAL_S
_LONGEST_GAP_S = 60.0


class LiveTracker:
    def __init__(self, site: Site, plans: Sequence[Plan] = ()) -> None:
        self.plans = list(plans)
        """The last two: a plan comes while the one before it is still running."""
        self._site = site
        self._tracker: Tracker | None = None
        self._time_s = -math.inf

    def take(self, plan: Plan) -> None:
        if self.plans and plan.start < self.plans[-1].start:
            self._tracker = None  # The clock was set back, and it would ignore this plan.
        self.plans = [*[old for old in self.plans if old.start < plan.start][-1:], plan]
        if self._tracker is not None:
            self._tracker.follow(plan)

    @property
    def wants_hot_water(self) -> bool:
        return self._tracker is not None and self._tracker.wants_hot_water

    @property
    def backup_setpoint_kw(self) -> float:
        return self._tracker.backup_setpoint_kw if self._tracker else 0.0

    def room_offset_k(self, time_s: float) -> float:
        return float(self._tracker.room_offsets_k(np.array([time_s]))[0]) if self._tracker else 0.0

    @property
    def report(self) -> MemberReport | None:
        """For the pool, of the present 10 s."""
        return self._tracker.report if isinstance(self._tracker, MemberTracker) else None

    def has_plan(self, time_s: float) -> bool:
        age_s = time_s - self.plans[-1].start.timestamp() if self.plans else math.inf
        return -INTERVAL_S < age_s < _PLAN_LIFE_S

    def step(
        self,
        sample: Sample,
        signal: float,
        is_obeyed: bool,
        switched_s: float | None,
        limit_kw: float = math.inf,
        order: MemberOrder | None = None,
    ) -> Command:
        """`switched_s` is the compressor's last start or stop, as the driver saw it.

        A pool's `order` takes the place of `signal`.
        """
        time_s = sample.time.timestamp()
        is_next = 0 <= time_s - self._time_s <= _LONGEST_GAP_S
        self._time_s = time_s
        is_new = self._tracker is None
        if self._tracker is None:
            self._tracker = (MemberTracker if self._site.market.pooled else Tracker)(self._site)
            for plan in self.plans:
                self._tracker.follow(plan)
        if is_new or not is_obeyed or not is_next:
            resume(self._tracker.state[0], -math.inf if switched_s is None else switched_s)
        self._tracker.follow_weather(sample.value("outdoor_c"))
        if isinstance(self._tracker, MemberTracker):
            self._tracker.take(order, is_obeyed)
        return self._tracker.step(
            time_s,
            signal,
            sample.value("electric_kw"),
            sample.value("speed_pct"),
            sample.mean_tank_c(self._site.tank.sensors),
            sample.value("busy") == 1,
            backup_kw=sample.value("backup_kw"),
            limit_kw=limit_kw,
        )
