"""The quarter-hourly cycle that forecaster, bidder and dispatcher share."""

from __future__ import annotations

import time
from datetime import datetime
from typing import ClassVar

from gevent.event import Event

from heatflex.intervals import GATE_S, INTERVAL_S, PLAN_LEAD_S, interval_at, intervals_between
from heatflex.market.calendar import Window
from heatflex.messages import Call, GridLimit, Offer, Plan, PlantState
from heatflex.planning.fallback import safe_plan
from heatflex.site import change_site
from heatflex_agents.runtime.bus import Bus
from heatflex_agents.runtime.health import START_UP_S
from heatflex_agents.runtime.plan_request import PlanRequest
from heatflex_agents.runtime.service import Service
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.topics import CONTROL, FORECAST, SOLVE, STATISTICS, Solve
from heatflex_agents.runtime.worker import Worker, WorkerError

HEAD_START_S = 60
"""A plan is due 5 min before its interval, for the early start. Work begins this much sooner."""

_SOLVE_CURE = "If it recurs, check the machine's load, or raise planner.deadline_s."
_RETRY_WALL_S = 1.0
_SHORTEST_SOLVE_S = 15.0
_KILL_GRACE_S = 10.0
_TWIN_TIMEOUT_S = 10.0


def interval_in_hand(now_s: float) -> datetime:
    """The start of the interval whose cycle began last."""
    return interval_at(now_s + PLAN_LEAD_S + HEAD_START_S)


class CycleService(Service):
    """Calls `work` at each cycle's start, on any news, and every second in between."""

    kinds_of_work: ClassVar[tuple[str, ...]] = ()
    """The problems that `work` reports. Mode `off` ends them."""

    def __init__(self, bus: Bus, settings: Settings) -> None:
        super().__init__(bus, settings)
        self.news = Event()

    def wire(self) -> None:
        self._control = self.follow(CONTROL, self.news)
        self.repeat(self._cycle)

    @property
    def grid_limits(self) -> tuple[GridLimit, ...]:
        return self._control.value.grid_limits if self._control.value else ()

    def work(self, start: datetime) -> None:
        """Do what is still to do for the interval from `start`, if it can be done yet."""
        raise NotImplementedError

    def _cycle(self) -> None:
        self.news.clear()
        start = interval_in_hand(self.clock.now_s())
        if self._control.value is None or self._control.value.mode != "off":
            self.work(start)
        else:
            for kind in self.kinds_of_work:
                self.report(kind, None)
        next_s = start.timestamp() + INTERVAL_S - PLAN_LEAD_S - HEAD_START_S
        wait_s = _RETRY_WALL_S if self.clock.held else self.clock.wall_s_until(next_s)
        self.news.wait(min(_RETRY_WALL_S, wait_s))


class PlanningService(CycleService):
    """Gathers forecast and state, and gets a plan from its worker or else a safe one."""

    job: ClassVar[str]
    kinds_of_work = ("solve", "inputs", "award", "product")

    def __init__(self, bus: Bus, settings: Settings) -> None:
        super().__init__(bus, settings)
        in_time_s = max(PLAN_LEAD_S / self.clock.speed, _SHORTEST_SOLVE_S)
        self._limit_s = min(self.site.planner.deadline_s, in_time_s)
        site = change_site(self.site, {"planner.deadline_s": self._limit_s})
        self.worker = Worker(self.job, settings.model_copy(update={"site": site}))

    def wire(self) -> None:
        self._forecast = self.follow(FORECAST, self.news)
        self._statistics = self.follow(STATISTICS)
        super().wire()

    def stop(self) -> None:
        super().stop()
        self.worker.stop()

    def plan(
        self,
        start: datetime,
        held: Offer | None,
        window: Window | None = None,
        call: Call | None = None,
    ) -> Plan | None:
        """A plan that keeps `held`, and offers for `window`. None while an input is wanting."""
        request = self._gather(start, held, window, call)
        if request is None:
            return None
        began_s = time.monotonic()
        try:
            answer = self.worker.run(request.model_dump(mode="json"), self._limit_s + _KILL_GRACE_S)
            plan = Plan.model_validate(answer)
        except WorkerError as error:
            kept, given = None if window else held, (request.forecast, request.state)
            plan = safe_plan(self.site, *given, kept, str(error), request.intervals)
        late_s = max(0.0, self.clock.now_s() - start.timestamp())
        wall_s = time.monotonic() - began_s
        solve = Solve(start=start, wall_s=wall_s, late_s=late_s, status=plan.status)
        self.publish(SOLVE[self.role], solve)
        lateness = [f"The {self.job} ended after its interval had begun."] if late_s else []
        failure = [*plan.warnings, _SOLVE_CURE] if plan.status == "fallback" else []
        # The bidder's next solve is a day away.
        self.report("solve", " ".join(failure), for_s=2 * INTERVAL_S)
        self.health.note("late", " ".join(lateness), for_s=INTERVAL_S)
        return plan.model_copy(update={"warnings": (*plan.warnings, *lateness)})

    def _gather(
        self, start: datetime, held: Offer | None, window: Window | None, call: Call | None
    ) -> PlanRequest | None:
        forecast, statistics = self._forecast.value, self._statistics.value
        wanting, state = "a forecast", None
        count = intervals_between(start, window.end) if window else None
        if forecast and forecast.start == start and len(forecast.heat_kw) >= (count or 0):
            wanting = "the plant's state from the twin"
            given = start.isoformat(), forecast.model_dump(mode="json")
            state = self.ask("twin", "predict", *given, timeout_s=_TWIN_TIMEOUT_S)
        overdue = state is None and self.clock.now_s() > start.timestamp() - GATE_S
        problem = f"The {self.job} is waiting for {wanting}. See the health of the other agents."
        lapse_s = self.clock.patience_s(HEAD_START_S)
        self.report("inputs", problem if overdue else None, START_UP_S, lapse_s)
        if forecast is None or state is None:
            return None
        return PlanRequest(
            forecast=forecast,
            state=PlantState.model_validate({**state, "grid_limits": self.grid_limits}),
            statistics=statistics,
            award=held,
            intervals=count,
            offer_from=window.start if window else None,
            call=call,
        )
