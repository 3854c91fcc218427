"""A pool in real time: reports in; a baseline and the members' orders out.

A driver hands over the reports as they come, calls `sample` every 10 s once that sample's reports
are in, and calls `orders` for each value of the signal.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.control.pool_messages import notice_samples
from heatflex.intervals import INTERVAL_S, SAMPLE_S
from heatflex.pool.balancing import Balancer, Orders, Situation
from heatflex.pool.baseline import Baseline
from heatflex.pool.delivery_counter import MemberSample
from heatflex.pool.offers import Array, Flags
from heatflex.pool.reports import Places, Reports
from heatflex.pool.switching import FEWEST_UNITS

Awards = Callable[[float], tuple[Array, Array]]
"""For a time: the pool's two sides as sold, and those of each member."""


class Standing(NamedTuple):
    """The pool at one sample. The last field is of each member."""

    sold_kw: Array
    ready_kw: Array
    short_kw: Array
    """The two sides as sold, as far as the members hold them, and the rest."""
    base_kw: float
    electric_kw: float
    """The declared baseline and the metered power, of all members."""
    next_base_kw: float
    """An estimate for the next quarter-hour."""
    declared_s: float
    declared_kw: float
    """The sample whose baseline has just become final, and that baseline. It is NaN just after a
    start, while the members' first reports are awaited."""
    members: MemberSample


class PoolControl:
    def __init__(self, members: int, awards: Awards, notice_s: float, silence_s: float) -> None:
        self.counted_share = np.ones(members)
        """How much of each member's award and room is counted on. At 0 it is asked for nothing."""
        self.max_kw = np.full(members, np.inf)
        """No member's course, room, step or miss counts for more."""
        self._awards, self._ahead = awards, notice_samples(notice_s)
        self.reports = Reports(members, self._ahead, silence_s)
        self._baseline, self._balancer = Baseline(self._ahead), Balancer(members)
        self._is_failing = np.zeros(members, bool)
        self._sampled_s, self._began_s, self._silence_s = -math.inf, math.nan, silence_s
        self._metered_from_s = np.full(members, np.inf)

    def take_reports(self, places: Places, rows: NDArray[Any]) -> None:
        """`rows` of `pool_messages.REPORT`, all of one time, from the members in `places`."""
        time_s, max_kw = float(rows["time_s"][0]), self.max_kw[places]
        if (is_old := np.isnan(rows["course_kw"][:, 0]) & rows["holds"]).any():
            before = self.reports.latest[places]
            from_kw = np.where(before["holds"], before["base_kw"], before["electric_kw"])
            steps_kw = np.clip(np.nan_to_num(rows["base_kw"] - from_kw), -max_kw, max_kw)
            self._balancer.shift(places, time_s, steps_kw * is_old)
        self.reports.take(places, rows)
        for name in ("more_kw", "less_kw", "mean_kw", "start_kw", "stop_kw"):
            self.reports.latest[name][places] = np.minimum(rows[name], max_kw)
        # A member without an award holds nothing either, and is counted on when its turn comes.
        self._is_failing[places] = ~rows["holds"] & self._awards(time_s)[1][places].any(axis=1)
        announces, is_counted = self.reports.announces[places], self.counted_share[places] > 0
        own_kw = np.where(announces, rows["course_kw"][:, 0], rows["base_kw"])
        beyond_kw = np.clip(rows["electric_kw"] - own_kw, -max_kw, max_kw)
        # The course of the others is taken from their meters, so they miss nothing.
        has_course = is_counted & (announces | rows["holds"])
        answers = np.where(announces, rows["more_kw"] + rows["less_kw"] > 0, rows["holds"])
        self._balancer.hear(places, time_s, beyond_kw * has_course, answers & is_counted)

    def sample(self, now_s: float) -> Standing:
        """Declare the baseline that is due, and take stock for the coming orders."""
        self._sampled_s, latest = now_s, self.reports.latest
        declared_s = (now_s // SAMPLE_S + self._ahead) * SAMPLE_S
        will_sell = self._awards(declared_s)[0].any()
        sold_kw, awarded_kw = self._awards(now_s)
        alive, announces = self.reports.alive(now_s), self.reports.announces
        counted = self.counted_share * alive
        is_stepped = announces & ~np.isnan(latest["mean_kw"])
        may_switch = is_stepped & (self.counted_share > 0)
        may_switch &= may_switch.sum() >= FEWEST_UNITS

        courses_kw = self.reports.courses_kw(now_s, self.counted_share > 0, self.max_kw)
        is_final = self._admit(now_s, declared_s, alive)
        is_metered = now_s + SAMPLE_S * np.arange(self._ahead + 1) >= self._metered_from_s[:, None]
        courses_kw *= is_metered
        self._baseline.declare(now_s, courses_kw, latest["mean_kw"], may_switch & will_sell)
        parts_kw = self._baseline.parts_kw
        base_kw = np.sum(parts_kw, axis=1)
        held_kw = awarded_kw.T * (counted * ~self._is_failing * (may_switch | ~is_stepped))
        rooms_kw = np.array([latest["more_kw"], latest["less_kw"]]) * counted
        metered_kw = np.where(alive & is_metered[:, 0], latest["electric_kw"], np.nan)
        electric_kw = float(np.where(np.isnan(metered_kw), courses_kw[:, 0], metered_kw).sum())
        self._balancer.begin_sample(
            Situation(
                sold_kw=sold_kw,
                held_kw=held_kw,
                room_kw=np.where(announces, rooms_kw, held_kw),
                lacking_kw=base_kw - courses_kw.sum(axis=0),
                response_kw=electric_kw - float(base_kw[0]),
                is_awarded=awarded_kw.sum(axis=1) > 0,
                is_heard=alive,
                is_switched=may_switch & alive,
                reports=latest,
            )
        )

        # A switched unit is asked for whatever its switches make of it.
        switched_kw = self._balancer.as_switched_kw(now_s, courses_kw[:, 0]) - parts_kw[0]
        request_kw = self._balancer.offsets_kw + switched_kw * may_switch
        holds = held_kw.any(axis=0)
        members = MemberSample(awarded_kw.mean(axis=1), holds, request_kw, metered_kw - parts_kw[0])
        ready_kw = np.minimum(sold_kw, held_kw.sum(axis=1))
        is_told = ~np.isnan(latest["next_base_kw"]) & (declared_s % INTERVAL_S > now_s % INTERVAL_S)
        next_kw = np.where(is_told, np.minimum(latest["next_base_kw"], self.max_kw), parts_kw[-1])
        return Standing(
            sold_kw=sold_kw,
            ready_kw=ready_kw,
            short_kw=sold_kw - ready_kw,
            base_kw=float(base_kw[0]),
            electric_kw=electric_kw,
            next_base_kw=float(next_kw.sum()),
            declared_s=declared_s,
            declared_kw=float(base_kw[-1]) if is_final else math.nan,
            members=members,
        )

    def orders(self, now_s: float, signal: float) -> Orders:
        """For the operator's `signal`, with the inside sign."""
        if abs(now_s - self._sampled_s) > 2 * SAMPLE_S:
            self.sample(now_s)
        return self._balancer.orders(now_s, min(1.0, max(-1.0, signal)))

    def _admit(self, now_s: float, declared_s: float, alive: Flags) -> bool:
        """Whether the baseline is final. A member heard after that joins with its next sample."""
        is_new = np.isposinf(self._metered_from_s)
        if is_new.all():
            self._began_s = now_s
        is_starting = is_new.any() and now_s - self._began_s < self._silence_s
        self._metered_from_s[is_new & alive] = -math.inf if is_starting else declared_s
        if is_starting:
            self._baseline = Baseline(self._ahead)
        return not is_starting or bool(alive.all())
