"""The bidder and the dispatcher: they pose the problem, and always come back with a plan."""

from __future__ import annotations

import logging
from datetime import datetime

import numpy as np

from heatflex.intervals import intervals_between, intervals_to_midnight
from heatflex.market.product import market_zone, speed_warnings
from heatflex.messages import Call, Forecast, Offer, Plan, PlantState, SignalStatistics
from heatflex.mirror import Mirror, through_mirror
from heatflex.planning.building.shifting import BuildingPlanner
from heatflex.planning.duty import duty_plan, is_switched_by_pool
from heatflex.planning.fallback import safe_plan
from heatflex.planning.frost import with_firm_share
from heatflex.planning.posing import in_blocks, in_clock_blocks, on_call, pose
from heatflex.planning.problem import Flags, Problem, Solution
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
        self.mirror = Mirror(site)
        self.site = self.mirror.site
        self.building = BuildingPlanner()

    def solve(self, problem: Problem, last_on: Flags | None = None) -> Solution:
        from heatflex.planning.robust import solve

        return solve(problem, self.site.planner, last_on)

    def adapts(self, forecast: Forecast) -> bool:
        has_learned = bool(forecast.day_ahead_std_kw) and forecast.history_days >= _LEARNING_DAYS
        has_no_other_way = not self.site.heat_pump.follows_signals
        return self.site.planner.policy == "adaptive" and (has_learned or has_no_other_way)

    def thermostat_plan(self, forecast: Forecast, state: PlantState, intervals: int) -> Plan:
        """About what a thermostat will do. It offers nothing; the tracker does not follow it."""
        plan = safe_plan(self.site, forecast, state, intervals=intervals)
        return plan.model_copy(update={"status": "feasible", "warnings": ()})


class Bidder(_Planner):
    """Level 1: which reserves to offer."""

    @through_mirror
    def bid(
        self,
        forecast: Forecast,
        state: PlantState,
        signal: SignalStatistics | None = None,
        intervals: int | None = None,
        award: Offer | None = None,
        offer_from: datetime | None = None,
        call: Call | None = None,
    ) -> Plan:
        """Plan from the forecast's start to the market day's end, or for `intervals` quarter-hours.

        Before `offer_from`, the plan holds what `award` has already committed it to.
        `plan.as_offer().since(offer_from)` is then the new offer. `call` is that of a pool.
        """
        site, start = self.site, forecast.start
        count = intervals or intervals_to_midnight(start, market_zone(site))
        open_from = intervals_between(start, offer_from or start)
        if site.planner.policy == "thermostat":
            return self.thermostat_plan(forecast, state, count)
        try:
            if call is not None:
                site, forecast = on_call(site, forecast, call)
            if is_switched_by_pool(site):
                return duty_plan(site, forecast, state, count, award, open_from)
            shift = self.building.for_bid(site, forecast, state, award, open_from)
            if self.adapts(forecast):
                from heatflex.planning.adaptive.policy import bid

                signal = signal or SignalStatistics()
                plan = bid(site, shift.forecast, state, signal, award, slice(open_from, count))
                plan = with_firm_share(plan, state.frost) if site.market.pooled else plan
            else:
                free = pose(site, shift.forecast, state, count, award)
                # A bid over given rows has no place in a day: its blocks count from the first row.
                on_its_own = intervals is not None and offer_from is None
                free = in_blocks(free, site) if on_its_own else in_clock_blocks(free, site, start)
                problem = free.holding(award, start, open_from)
                warnings = [LITTLE_HISTORY] if site.planner.policy == "adaptive" else []
                plan = self.solve(problem).as_plan(problem, start, warnings=warnings)
        except Exception as error:  # Whatever went wrong, the building needs a plan.
            log.debug("The bid failed.", exc_info=True)
            return safe_plan(site, forecast, state, None, _cause(error), count)
        plan = shift.added_to(plan)
        return plan.model_copy(update={"warnings": (*speed_warnings(site), *plan.warnings)})


class Dispatcher(_Planner):
    """Level 2: the base load that delivers the awarded reserves and keeps the tank in its band."""

    _last: Plan | None = None

    @through_mirror
    def dispatch(
        self,
        forecast: Forecast,
        state: PlantState,
        award: Offer | None,
        signal: SignalStatistics | None = None,
    ) -> Plan:
        """Plan from the forecast's start to the market day's end."""
        award = award or Offer(start=forecast.start, reserve_kw=())
        count = intervals_to_midnight(forecast.start, market_zone(self.site))
        if self.site.planner.policy == "thermostat":
            return self.thermostat_plan(forecast, state, count)
        try:
            if is_switched_by_pool(self.site):
                return duty_plan(self.site, forecast, state, count, award, count)
            shift = self.building.for_dispatch(self.site, forecast, state, award)
            if self.adapts(forecast):
                from heatflex.planning.adaptive.policy import dispatch

                signal = signal or SignalStatistics()
                plan = dispatch(self.site, shift.forecast, state, signal, award, count)
            else:
                plan = self._dispatch_robustly(shift.forecast, state, award, count)
            self._last = shift.added_to(plan)
        except Exception as error:  # Whatever went wrong, the building needs a plan.
            log.debug("The dispatch failed.", exc_info=True)
            self._last = safe_plan(self.site, forecast, state, award, _cause(error))
        return self._last

    def _dispatch_robustly(
        self, forecast: Forecast, state: PlantState, award: Offer, count: int
    ) -> Plan:
        site, start = self.site, forecast.start
        free = in_clock_blocks(pose(site, forecast, state, count, award), site, start)
        problem = free.holding(award, start)
        solution = self.solve(problem, self._last_switches(forecast, award, count))

        # Comfort outranks reserves.
        outside_k = _outside_in_first_block_k(problem, solution)
        if problem.fixed_kw.any() and outside_k > site.planner.withdraw_margin_k:
            unbound = free.holding(None, start)
            relieved = self.solve(unbound, solution.on)
            if _outside_in_first_block_k(unbound, relieved) < outside_k - _WORTH_WITHDRAWING_K:
                problem, solution = unbound, relieved
        return solution.as_plan(problem, start, award)

    def _last_switches(self, forecast: Forecast, award: Offer, count: int) -> Flags | None:
        for earlier in (self._last, award):
            if earlier is not None:
                shift = intervals_between(earlier.start, forecast.start)
                if shift >= 0 and len(earlier.on) >= shift + count:
                    return np.array(earlier.on[shift : shift + count])
        return None


def _outside_in_first_block_k(problem: Problem, solution: Solution) -> float:
    end_c = problem.nominal_c(solution.mean_kw(problem))[problem.block == 0][-1:]
    return float(problem.outside_band_k(end_c, end_c)[0])


def _cause(error: Exception) -> str:
    return str(error).rstrip(".") or type(error).__name__
