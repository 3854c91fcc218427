"""The dispatcher: a plan for each quarter-hour that keeps the awarded reserves."""

from __future__ import annotations

from datetime import datetime
from typing import NamedTuple

from heatflex.intervals import GATE_S
from heatflex.messages import GridLimit, Offer
from heatflex_agents.roles.cycle import PlanningService
from heatflex_agents.runtime.topics import COMMITMENTS, PLAN, Commitments


class _Planned(NamedTuple):
    start: datetime
    held: Offer | None
    was_awarded: bool
    limits: tuple[GridLimit, ...]


class DispatcherService(PlanningService):
    role = "dispatcher"
    job = "dispatch"

    def wire(self) -> None:
        self._planned: _Planned | None = None
        self._commitments = self.follow(COMMITMENTS, self.news)
        self.worker.start()
        super().wire()

    def work(self, start: datetime) -> None:
        known = self._commitments.value or Commitments()
        held, is_awarded = known.standing(start), known.award_at(start) is not None
        if self._is_planned(start, held) or (not is_awarded and self._should_wait(start, known)):
            return
        unawarded = "There is no award for today, so no reserve."
        self.health.note("award", None if is_awarded else unawarded)
        limits = self.grid_limits
        if (plan := self.plan(start, held)) is not None:
            self._planned = _Planned(start, held, is_awarded, limits)
            self.publish(PLAN, plan)

    def _is_planned(self, start: datetime, held: Offer | None) -> bool:
        """Once its gate has closed, an interval is planned anew only for its own reserve."""
        if self._planned is None or self._planned.start != start:
            return False
        if self._gate_is_open(start):
            return self._planned.held == held and self._planned.limits == self.grid_limits
        return _first_kw(self._planned.held, start) == _first_kw(held, start)

    def _should_wait(self, start: datetime, known: Commitments) -> bool:
        """Our own bid is worth waiting for, unless it failed to come before. An operator is not."""
        failed_before = self._planned is not None and not self._planned.was_awarded
        is_with_operator = any(offer.start <= start < offer.end for offer in known.pending)
        return self._gate_is_open(start) and not failed_before and not is_with_operator

    def _gate_is_open(self, start: datetime) -> bool:
        return self.clock.now_s() < start.timestamp() - GATE_S


def _first_kw(held: Offer | None, start: datetime) -> tuple[float, ...]:
    return (*held.reserves_from(start, 1), *held.skews_from(start, 1)) if held else (0.0, 0.0)


SERVICE = DispatcherService
