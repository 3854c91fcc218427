"""The numbers of one planning problem, and of its solution."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.messages import Offer, Plan

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]

WITHDRAWN = "A reserve was withdrawn, to keep the tank in its band or the minimum times."
LIMITED = "A reserve was withdrawn or made smaller under the grid operator's limit."
SHRUNK = "A reserve was made smaller, since the compressor's range has narrowed since the bid."


class Problem(NamedTuple):
    """Problem (13) of the paper. An array has one entry a quarter-hour."""

    start_c: float
    min_c: float
    """Under a heating curve, the highest of `floor_c`."""
    floor_c: Array
    max_c: float
    k_per_kw: float
    """B: how far 1 kW of heat moves the tank in a quarter-hour."""
    demand_kw: Array
    cop: Array
    min_kw: Array
    max_kw: Array
    is_open: Flags
    """Where reserves are still to be offered. Elsewhere they are fixed."""
    fixed_kw: Array
    fixed_skew_kw: Array
    min_reserve_kw: float
    max_reserve_kw: float
    reserve_block: NDArray[np.int64]
    """Intervals with the same number offer the same reserve."""
    is_separate: bool
    """Whether up and down are sold apart."""
    max_swing_kw: float
    """The most that can be sold in one direction."""
    has_recourse: bool
    mean_signal_bound: float
    heat_error_bound_kw: float
    electricity_cost: Array
    reserve_benefit: Array
    skew_benefit: Array
    """The pay for 1 kW of consuming more, less that for 1 kW of consuming less."""
    slack_cost: float
    start_cost: float
    peak_cost: float
    """For each kW by which the highest power exceeds `peak_kw`."""
    peak_kw: float
    running: bool
    block: NDArray[np.int64]
    """Intervals with the same number are on or off together."""
    must_run: Flags
    may_run: Flags
    headroom_kw: float = 0.0
    """How much wider the compressor's range is than the one that plans keep to."""
    only_side: int = 0
    """+1 where only consuming more is sold, and -1 where only consuming less."""
    backup_kw: Array = np.zeros(0)
    """The most heat that a second source can give. It and its cost are empty without one."""
    backup_cost: Array = np.zeros(0)
    """For 1 kW of that heat, as `electricity_cost` is for 1 kW of electricity."""
    backup_electric_per_heat: float = 0.0
    """0 for a boiler."""
    backup_sag_k: float = 0.0
    limit_kw: Array = np.zeros(0)
    """The grid operator's, infinite where none binds. The powers above keep to it already."""
    is_blocked: Flags = np.zeros(0, bool)
    """Where it leaves the compressor nothing. Both are empty while no limit is known."""

    @property
    def intervals(self) -> int:
        return len(self.demand_kw)

    @property
    def is_unblocked(self) -> Flags:
        return ~self.is_blocked if len(self.is_blocked) else np.ones(self.intervals, bool)

    def holding(
        self, award: Offer | None, start: datetime, open_from: int | None = None
    ) -> Problem:
        """With `award` fixed as far as the compressor is free and able to hold it.

        The intervals from `open_from` on stay open; by default none does, as in a dispatch.
        """
        count = self.intervals
        is_open = np.arange(count) >= (count if open_from is None else open_from)
        award = award or Offer(start=start, reserve_kw=())
        reserve_kw = np.array(award.reserves_from(start, count))
        holds, room_kw = self.may_run & ~is_open, self.max_kw - self.min_kw
        # Where the weather has narrowed the range since the bid, the headroom goes first.
        held_kw = np.minimum(reserve_kw, (room_kw + self.headroom_kw) / 2 + 1e-9) * holds
        if len(self.limit_kw):  # A sliver of a reserve is lost in the meter's noise.
            held_kw *= (held_kw >= self.min_reserve_kw) | (held_kw >= reserve_kw)
        widened_kw = np.where(2 * held_kw > room_kw + 1e-6, held_kw - room_kw / 2, 0.0)
        kept_share = np.divide(held_kw, reserve_kw, out=np.zeros(count), where=reserve_kw > 0)
        return self._replace(
            is_open=is_open,
            min_kw=self.min_kw - widened_kw,
            max_kw=self.max_kw + widened_kw,
            fixed_kw=held_kw,
            fixed_skew_kw=np.array(award.skews_from(start, count)) * kept_share,
            must_run=self.must_run | self.whole_blocks(held_kw > 0),
        )

    def whole_blocks(self, flags: Flags) -> Flags:
        return np.bincount(self.block, flags)[self.block] > 0

    def nominal_c(self, mean_kw: Array) -> Array:
        """The tank at the end of each interval, if nothing disturbs it."""
        return self.start_c + self.k_per_kw * (self.cop * mean_kw - self.demand_kw).cumsum()

    def outside_band_k(self, coldest_c: Array, warmest_c: Array) -> Array:
        return np.maximum(0, np.maximum(self.min_c - coldest_c, warmest_c - self.max_c))


class Solution(NamedTuple):
    on: Flags
    base_kw: Array
    reserve_kw: Array
    skew_kw: Array
    recourse_kw: Array
    is_optimal: bool = False

    def mean_kw(self, problem: Problem) -> Array:
        """The middle of what the signal can make of the base load."""
        return self.base_kw + problem.mean_signal_bound * self.skew_kw

    def peak_kw(self, problem: Problem) -> float:
        return max(problem.peak_kw, float((self.base_kw + self.skew_kw + self.reserve_kw).max()))

    def half_width_k(self, problem: Problem) -> Array:
        """How far the tank may be from its nominal temperature after each interval."""
        net_kw = problem.mean_signal_bound * self.reserve_kw - self.recourse_kw
        return problem.k_per_kw * (problem.cop * net_kw + problem.heat_error_bound_kw).cumsum()

    def cost(self, problem: Problem) -> float:
        """The objective (13a), and the site's costs for starts and peak if it has any."""
        mean_kw, half_width_k = self.mean_kw(problem), self.half_width_k(problem)
        centre_c = problem.nominal_c(mean_kw)
        slack_k = problem.outside_band_k(centre_c - half_width_k, centre_c + half_width_k)
        starts = np.count_nonzero(self.on > np.concatenate([[problem.running], self.on[:-1]]))
        return float(
            problem.electricity_cost @ mean_kw
            - problem.reserve_benefit @ self.reserve_kw
            - problem.skew_benefit @ self.skew_kw
            + problem.slack_cost * slack_k.sum()
            + problem.start_cost * starts
            + problem.peak_cost * (self.peak_kw(problem) - problem.peak_kw)
        )

    def as_plan(
        self,
        problem: Problem,
        start: datetime,
        award: Offer | None = None,
        warnings: Sequence[str] = (),
    ) -> Plan:
        """The message. What the first interval lacks of `award` counts as withdrawn."""
        awarded_kw = award.reserves_from(start, 1)[0] if award else 0.0
        withdrawn_kw = max(0.0, awarded_kw - self.reserve_kw[0])
        cause = SHRUNK if self.reserve_kw[0] > 0 else WITHDRAWN
        if len(problem.limit_kw) and np.isfinite(problem.limit_kw[0]):
            cause = LIMITED
        return Plan(
            start=start,
            on=self.on.tolist(),
            base_kw=self.base_kw.tolist(),
            reserve_kw=self.reserve_kw.tolist(),
            skew_kw=self.skew_kw.tolist() if self.skew_kw.any() else (),
            recourse_kw=self.recourse_kw.tolist(),
            peak_kw=self.peak_kw(problem) if problem.peak_cost else 0.0,
            cost=self.cost(problem),
            status="optimal" if self.is_optimal else "feasible",
            withdrawn_kw=withdrawn_kw,
            warnings=(*warnings, *([cause] if withdrawn_kw else [])),
        )
