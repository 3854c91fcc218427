"""The dispatcher: a plan for each quarter-hour that keeps the awarded reserves."""

from __future__ import annotations

from datetime import datetime

from heatflex_agents.cycle import GATE_S, PlanningService, covers
from heatflex_agents.topics import AWARD, PLAN, Award


class DispatcherService(PlanningService):
    role = "dispatcher"
    job = "dispatch"

    def wire(self) -> None:
        self._planned: tuple[datetime, Award | None] | None = None
        self._award = self.follow(AWARD, self.news)
        self.worker.start()
        super().wire()

    def work(self, start: datetime) -> None:
        award = self._award.value if covers(self._award.value, start) else None
        if self._planned == (start, award) or self._should_wait(start, award):
            return
        self.report("award", None if award else "There is no award for today, so no reserve.")
        if (plan := self.plan(start, award)) is not None:
            self._planned = (start, award)
            self.publish(PLAN, plan)

    def _should_wait(self, start: datetime, award: Award | None) -> bool:
        """An award is worth waiting for until the gate closes, unless it failed to come before."""
        failed_before = self._planned is not None and self._planned[1] is None
        gate_is_open = self.clock.now_s() < start.timestamp() - GATE_S
        return award is None and gate_is_open and not failed_before


SERVICE = DispatcherService
