"""The numbers of one planning problem, and of its solution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.intervals import INTERVAL_S, intervals_since_midnight
from heatflex.messages import Forecast, Plan, PlantState
from heatflex.site import Site
from heatflex.site.plant import HeatPump
from heatflex_twin.parameters import WATER_KJ_PER_L_K

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]

WITHDRAWN = "A reserve was withdrawn, to keep the tank in its band or the minimum times."

_PAPER_BLOCK = 2
# The compressor obeys a few seconds late, and its switches are seen later still.
_SWITCH_TOLERANCE_S = 60


class Problem(NamedTuple):
    """Problem (13) of the paper. An array has one entry a quarter-hour."""

    start_c: float
    min_c: float
    max_c: float
    k_per_kw: float
    """B: how far 1 kW of heat moves the tank in a quarter-hour."""
    demand_kw: Array
    cop: Array
    min_kw: Array
    max_kw: Array
    min_reserve_kw: Array
    max_reserve_kw: Array
    reserve_is_fixed: bool
    """If so, the reserve is `max_reserve_kw`: the dispatcher's problem."""
    has_recourse: bool
    mean_signal_bound: float
    heat_error_bound_kw: float
    electricity_cost: Array
    reserve_benefit: Array
    slack_cost: float
    block: NDArray[np.int64]
    """Intervals with the same number are on or off together."""
    must_run: Flags
    may_run: Flags

    @property
    def intervals(self) -> int:
        return len(self.demand_kw)

    def with_reserves(self, reserve_kw: Array) -> Problem:
        """The reserves fixed, as far as the compressor is free and able to hold them."""
        fits = 2 * reserve_kw <= self.max_kw - self.min_kw + 1e-6
        fixed_kw = np.where(self.may_run & fits, reserve_kw, 0.0)
        return self._replace(
            min_reserve_kw=fixed_kw,
            max_reserve_kw=fixed_kw,
            reserve_is_fixed=True,
            must_run=self.must_run | self.whole_blocks(fixed_kw > 0),
        )

    def whole_blocks(self, flags: Flags) -> Flags:
        return np.isin(self.block, self.block[flags])

    def nominal_c(self, base_kw: Array) -> Array:
        """The tank at the end of each interval, if nothing disturbs it."""
        return self.start_c + self.k_per_kw * np.cumsum(self.cop * base_kw - self.demand_kw)

    def outside_band_k(self, coldest_c: Array, warmest_c: Array) -> Array:
        return np.maximum(0, np.maximum(self.min_c - coldest_c, warmest_c - self.max_c))


class Solution(NamedTuple):
    on: Flags
    base_kw: Array
    reserve_kw: Array
    recourse_kw: Array
    is_optimal: bool = False

    def half_width_k(self, problem: Problem) -> Array:
        """How far the tank may be from its nominal temperature after each interval."""
        net_kw = problem.mean_signal_bound * self.reserve_kw - self.recourse_kw
        return problem.k_per_kw * np.cumsum(problem.cop * net_kw + problem.heat_error_bound_kw)

    def cost(self, problem: Problem) -> float:
        """The objective (13a)."""
        centre_c, half_width_k = problem.nominal_c(self.base_kw), self.half_width_k(problem)
        slack_k = problem.outside_band_k(centre_c - half_width_k, centre_c + half_width_k)
        return float(
            problem.electricity_cost @ self.base_kw
            - problem.reserve_benefit @ self.reserve_kw
            + problem.slack_cost * slack_k.sum()
        )

    def as_plan(
        self,
        problem: Problem,
        start: datetime,
        awarded_kw: float = 0.0,
        warnings: Sequence[str] = (),
    ) -> Plan:
        """The message. `awarded_kw` is the first interval's reserve, whether kept or not."""
        withdrawn_kw = max(0.0, awarded_kw - self.reserve_kw[0])
        return Plan(
            start=start,
            on=self.on.tolist(),
            base_kw=self.base_kw.tolist(),
            reserve_kw=self.reserve_kw.tolist(),
            recourse_kw=self.recourse_kw.tolist(),
            cost=self.cost(problem),
            status="optimal" if self.is_optimal else "feasible",
            withdrawn_kw=withdrawn_kw,
            warnings=(*warnings, *([WITHDRAWN] if withdrawn_kw else [])),
        )


def shortest_run(pump: HeatPump) -> int:
    """In intervals. The early start counts towards a run."""
    return max(1, math.ceil((pump.min_on_s - pump.start_hold_s) / INTERVAL_S))


def shortest_pause(pump: HeatPump) -> int:
    """In intervals. The early start cuts a pause short."""
    return max(1, math.ceil((pump.min_off_s + pump.start_hold_s) / INTERVAL_S))


def locked_intervals(pump: HeatPump, state: PlantState) -> int:
    """For how many intervals the minimum times keep the compressor as it is."""
    if state.since_switch_s is None:
        return 0
    needed_s = pump.min_on_s if state.running else pump.min_off_s + pump.start_hold_s
    return max(0, math.ceil((needed_s - state.since_switch_s - _SWITCH_TOLERANCE_S) / INTERVAL_S))


def spread(values: Sequence[float], intervals: int) -> Array:
    """`values` cut to `intervals`, or carried on with the last."""
    result = np.full(intervals, values[-1], float)
    result[: len(values)] = values[:intervals]
    return result


def pose(site: Site, forecast: Forecast, state: PlantState, intervals: int) -> Problem:
    """The bidder's problem over the first `intervals` of the forecast."""
    pump, planner = site.heat_pump, site.planner

    def each(value: float, ahead: tuple[float, ...] = ()) -> Array:
        return spread(ahead or (value,), intervals)

    max_kw = np.minimum(each(pump.max_kw, state.max_kw_ahead), pump.max_kw)
    problem = Problem(
        start_c=state.tank_c,
        min_c=site.tank.min_c,
        max_c=site.tank.max_c,
        k_per_kw=INTERVAL_S / WATER_KJ_PER_L_K / (state.volume_l or site.tank.volume_l),
        demand_kw=each(0.0, forecast.heat_kw),
        cop=each(state.cop, state.cop_ahead),
        min_kw=np.minimum(pump.min_kw, max_kw),
        max_kw=max_kw,
        min_reserve_kw=each(site.reserve.min_kw),
        max_reserve_kw=each(site.reserve.max_kw),
        reserve_is_fixed=False,
        has_recourse=planner.policy != "open-loop",
        mean_signal_bound=planner.mean_signal_bound,
        heat_error_bound_kw=planner.heat_error_bound_kw,
        electricity_cost=each(planner.electricity_cost),
        reserve_benefit=each(planner.reserve_benefit),
        slack_cost=planner.slack_cost,
        block=np.arange(intervals),
        must_run=np.zeros(intervals, bool),
        may_run=np.ones(intervals, bool),
    )
    return _lock(problem, state.running, locked_intervals(pump, state))


def in_blocks(problem: Problem, site: Site, running: bool, offset: int = 0) -> Problem:
    """On/off held through the paper's half-hours, or longer blocks for longer minimum times.

    The problem begins `offset` intervals after a block did; one that has begun is finished.
    """
    length = max(_PAPER_BLOCK, shortest_run(site.heat_pump), shortest_pause(site.heat_pump))
    problem = problem._replace(block=(np.arange(problem.intervals) + offset % length) // length)
    return _lock(problem, running, 1 if offset % length else 0)


def in_clock_blocks(problem: Problem, site: Site, forecast: Forecast, running: bool) -> Problem:
    """`in_blocks`, counted from local midnight."""
    return in_blocks(problem, site, running, intervals_since_midnight(forecast.start, site.zone))


def _lock(problem: Problem, running: bool, intervals: int) -> Problem:
    locked = np.arange(problem.intervals) < intervals
    return problem._replace(
        must_run=problem.whole_blocks(problem.must_run | (locked & running)),
        may_run=~problem.whole_blocks(~problem.may_run | (locked & (not running))),
    )
