"""The tracker of a pool's member."""

from __future__ import annotations

import math
import zlib

import numpy as np

from heatflex.control.control_law import note_readings
from heatflex.control.member import law
from heatflex.control.member.records import STATE, Member, MemberSettings
from heatflex.control.pool_messages import (
    MemberOrder,
    MemberReport,
    as_report,
    as_rows,
    notice_samples,
)
from heatflex.control.tracker import Command, Tracker
from heatflex.equipment.backup import compressor_kw
from heatflex.intervals import SAMPLE_S
from heatflex.market.product import product_of
from heatflex.messages import Plan
from heatflex.site import Site


class MemberTracker(Tracker):
    """It follows a course that it has announced, in place of the plan's quarter-hours."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        pump = site.heat_pump
        self._own = MemberSettings(
            ahead=notice_samples(product_of(site).baseline_notice_s),
            lot=float(np.random.default_rng(zlib.crc32(site.id.encode())).random()),
            start_hold_s=pump.start_hold_s,
            defrosts=pump.source == "air",
            makes_hot_water=bool(site.hot_water.volume_l),
            extra_starts_per_day=site.market.extra_starts_per_day,
        )
        self._states = np.zeros(1, STATE).view(np.recarray)
        state = self._states[0]
        state.switched_s = state.ordered_s = -math.inf
        state.next_s = math.inf
        state.start_delay_s = state.stop_delay_s = pump.dead_time_s
        state.defrost_shares[:] = math.nan
        note_readings(self.state[0], math.nan, math.nan, math.nan, False)
        self._rows = as_rows(MemberReport(-math.inf, math.nan, 0.0, False)).view(np.recarray)
        self._plan = self.schedule
        self.take(None, True)
        self.report: MemberReport | None = None
        """Renewed by the first step of every 10 s."""

    @property
    def member(self) -> Member:
        states = self._states, self.settings, self.state
        return Member(self._own, *states, self._plan, self.schedule)

    def follow(self, plan: Plan) -> None:
        course, self.schedule = self.schedule, self._plan
        super().follow(plan)
        if self.schedule is self._plan:
            self.schedule = course
            return
        self._plan = self.schedule
        rewritten = ("on", "base_kw", "reserve_kw", "skew_kw")
        copies = {name: getattr(self._plan, name).copy() for name in rewritten}
        self.schedule = self._plan._replace(**copies)
        # The pool aims ahead of the signal for all its members.
        self.settings = self.settings._replace(lead_s=0.0)
        if plan.band_guide:
            self._own = self._own._replace(k_per_kw_s=plan.band_guide.k_per_kwh / 3600)
        if self.report is not None:
            law.write_course(self.member, self.report.time_s)

    def take(self, order: MemberOrder | None, is_obeyed: bool) -> None:
        """For the next step: the pool's latest order, and whether the plant heeds the tracker."""
        self._order, self._is_obeyed = order, is_obeyed

    def step(
        self,
        time_s: float,
        signal: float,
        electric_kw: float,
        speed_pct: float,
        tank_c: float,
        busy: bool = False,
        backup_kw: float = math.nan,
        limit_kw: float = math.inf,
    ) -> Command:
        """The command tells the course as its base load, and the award that is held."""
        member, row, slot_s = self.member, self._rows[0], time_s // SAMPLE_S * SAMPLE_S
        if self.report is None or self.report.time_s != slot_s:
            own_kw = compressor_kw(self.settings.backup, electric_kw, backup_kw)
            seen_c = self._mirror.temperature_c(tank_c)
            note_readings(self.state[0], own_kw, speed_pct, seen_c, busy)
            law.make_report(member, slot_s, self._is_obeyed, row)
            self.report = as_report(row)
        order = self._order or MemberOrder(signal)
        law.take_switch(member, slot_s, order.switch, row)
        share = law.take_offset(member, time_s, order.signal, order.offset_kw, row)
        readings = electric_kw, speed_pct, tank_c, busy, backup_kw, limit_kw
        command = super().step(time_s, share, *readings)
        more_kw, less_kw = self._states[0].held_kw * self.report.holds
        held_kw = np.interp(np.sign(np.nan_to_num(order.signal)), (-1, 1), (less_kw, more_kw))
        return command._replace(base_kw=self.report.base_kw, reserve_kw=float(held_kw))
