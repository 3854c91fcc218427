"""What the operator is told of the plant every 10 s."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from heatflex.connectors.mqtt_messages import WireReport
from heatflex.intervals import INTERVAL, interval_at
from heatflex.messages import Plan
from heatflex.site import Site
from heatflex_agents.links.award_store import NEGLIGIBLE_KW, AwardStore
from heatflex_agents.roles.withdrawals import Loss
from heatflex_agents.runtime.topics import Tracking

_STANDING_POWER_SHARE = 0.25
"""Of the power at the lowest speed. Less is standby, whatever the speed sensor says."""


class Reporter:
    """The tracker tells its reserve in the signal's direction; the operator wants both."""

    def __init__(self, book: AwardStore, site: Site) -> None:
        self._book = book
        self._standing_kw = _STANDING_POWER_SHARE * site.heat_pump.min_speed_kw
        self._skews_kw: dict[datetime, float] = {}
        self._bases_kw: dict[datetime, float] = {}

    def follow(self, plan: Plan) -> None:
        running = plan.start - INTERVAL
        self._bases_kw = {plan.start + n * INTERVAL: kw for n, kw in enumerate(plan.base_kw[:2])}
        self._skews_kw = {start: kw for start, kw in self._skews_kw.items() if start == running}
        for index, skew_kw in enumerate(plan.as_offer().skews_from(plan.start, len(plan.on))):
            self._skews_kw[plan.start + index * INTERVAL] = skew_kw

    def report(self, tracking: Tracking, in_control: bool) -> WireReport:
        start = interval_at(tracking.time.timestamp())
        sold_kw, sold_skew_kw = self._book.bound_kw(start)
        skew_kw = self._skews_kw.get(start, sold_skew_kw)
        planned_kw = tracking.reserve_kw - float(np.sign(tracking.signal or 0)) * skew_kw
        is_ready = in_control and self._is_running(tracking) and not self._book.is_given_up(start)
        held_kw = min(max(0.0, planned_kw), sold_kw) if is_ready else 0.0
        return WireReport(
            time=tracking.time,
            electric_kw=tracking.electric_kw,
            base_kw=tracking.base_kw,
            reserve_kw=held_kw,
            skew_kw=min(held_kw, max(-held_kw, skew_kw)),
            next_base_kw=self._bases_kw.get(start + INTERVAL) if in_control else None,
            readiness=tracking.readiness if in_control else None,
        )

    def loss(self, tracking: Tracking, report: WireReport, no_control: str) -> Loss | None:
        """What this sample costs of its interval's reserve. `no_control` is the cause, if any."""
        time_s = tracking.time.timestamp()
        if no_control:
            return Loss(time_s, time_s, "control", no_control)
        if tracking.signal is None:
            return Loss(time_s, time_s, "signal", "the signal is lost")
        if tracking.reserve_kw and not self._is_running(tracking):
            return Loss(time_s, time_s, "control", "the compressor stands")
        short_kw = self._book.bound_kw(interval_at(time_s))[0] - report.reserve_kw
        if short_kw > NEGLIGIBLE_KW:
            return Loss(time_s, time_s, "plan", "the plan in force does not hold it", short_kw)
        return None

    def _is_running(self, tracking: Tracking) -> bool:
        """A unit that its pool switches holds its reserve while it stands, too."""
        if tracking.readiness and tracking.readiness.mean_kw is not None:
            return True
        return tracking.speed_pct != 0 and (tracking.electric_kw or 0.0) > self._standing_kw
