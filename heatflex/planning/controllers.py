"""The bidder and the dispatcher: they pose the problem, and always come back with a plan."""

from __future__ import annotations

import logging

import numpy as np

from heatflex.intervals import intervals_between, intervals_to_midnight
from heatflex.messages import Forecast, Offer, Plan, PlantState, SignalStatistics
from heatflex.planning.fallback import safe_plan
from heatflex.planning.problem import (
    Flags,
    Problem,
    Solution,
    in_blocks,
    in_clock_blocks,
    pose,
)
from heatflex.site import Site

log = logging.getLogger(__name__)

LITTLE_HISTORY = (
    "The adaptive policy needs a week of demand history to learn its errors from. "
    "It bids as the affine policy does until then."
)

_LEARNING_DAYS = 7
_WORTH_WITHDRAWING_K = 0.05


class _Planner:
    def __init__(self, site: Site) -> None:
        self.site = site

    def solve(self, problem: Problem, last_on: Flags | None = None) -> Solution:
        from heatflex.planning.robust import solve

        return solve(problem, self.site.planner, last_on)

    def adapts(self, forecast: Forecast) -> bool:
        has_learned = bool(forecast.day_ahead_std_kw) and forecast.history_days >= _LEARNING_DAYS
        return self.site.planner.policy == "adaptive" and has_learned


class Bidder(_Planner):
    """Level 1: which reserves to offer."""

    def bid(
        self,
        forecast: Forecast,
        state: PlantState,
        signal: SignalStatistics | None = None,
        intervals: int | None = None,
    ) -> Plan:
        """Bid from the forecast's start up to midnight, or for `intervals` quarter-hours."""
        site = self.site
        count = intervals or intervals_to_midnight(forecast.start, site.zone)
        try:
            if self.adapts(forecast):
                from heatflex.planning.adaptive.policy import bid

                return bid(site, forecast, state, signal or SignalStatistics(), count)
            problem = in_blocks(pose(site, forecast, state, count), site, state.running)
            warnings = [LITTLE_HISTORY] if site.planner.policy == "adaptive" else []
            return self.solve(problem).as_plan(problem, forecast.start, warnings=warnings)
        except Exception as error:  # Whatever went wrong, the building needs a plan.
            log.debug("The bid failed.", exc_info=True)
            return safe_plan(site, forecast, state, None, _cause(error), count)


class Dispatcher(_Planner):
    """Level 2: the base load that delivers the awarded reserves and keeps the tank in its band."""

    _last: Plan | None = None

    def dispatch(
        self,
        forecast: Forecast,
        state: PlantState,
        award: Offer | None,
        signal: SignalStatistics | None = None,
    ) -> Plan:
        """Plan from the forecast's start up to midnight."""
        award = award or Offer(start=forecast.start, reserve_kw=())
        count = intervals_to_midnight(forecast.start, self.site.zone)
        try:
            if self.adapts(forecast):
                from heatflex.planning.adaptive.policy import dispatch

                signal = signal or SignalStatistics()
                self._last = dispatch(self.site, forecast, state, signal, award, count)
            else:
                self._last = self._dispatch_robustly(forecast, state, award, count)
        except Exception as error:  # Whatever went wrong, the building needs a plan.
            log.debug("The dispatch failed.", exc_info=True)
            self._last = safe_plan(self.site, forecast, state, award, _cause(error))
        return self._last

    def _dispatch_robustly(
        self, forecast: Forecast, state: PlantState, award: Offer, count: int
    ) -> Plan:
        site = self.site
        free = in_clock_blocks(pose(site, forecast, state, count), site, forecast, state.running)
        awarded_kw = np.array(award.reserves_from(forecast.start, count))
        problem = free.with_reserves(awarded_kw)
        solution = self.solve(problem, self._last_switches(forecast, award, count))

        # Comfort outranks reserves.
        outside_k = _outside_in_first_block_k(problem, solution)
        if awarded_kw.any() and outside_k > site.planner.withdraw_margin_k:
            unbound = free.with_reserves(np.zeros(count))
            relieved = self.solve(unbound, solution.on)
            if _outside_in_first_block_k(unbound, relieved) < outside_k - _WORTH_WITHDRAWING_K:
                problem, solution = unbound, relieved
        return solution.as_plan(problem, forecast.start, awarded_kw[0])

    def _last_switches(self, forecast: Forecast, award: Offer, count: int) -> Flags | None:
        for earlier in (self._last, award):
            if earlier is not None:
                shift = intervals_between(earlier.start, forecast.start)
                if shift >= 0 and len(earlier.on) >= shift + count:
                    return np.array(earlier.on[shift : shift + count])
        return None


def _outside_in_first_block_k(problem: Problem, solution: Solution) -> float:
    end_c = problem.nominal_c(solution.base_kw)[problem.block == 0][-1:]
    return float(problem.outside_band_k(end_c, end_c)[0])


def _cause(error: Exception) -> str:
    return str(error).rstrip(".") or type(error).__name__
