"""What the operator is told of the plant every 10 s."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from heatflex.connectors.mqtt_messages import WireReport
from heatflex.intervals import INTERVAL
from heatflex.messages import Plan
from heatflex_agents.links.award_store import AwardStore, interval_at
from heatflex_agents.runtime.topics import Tracking


class Reporter:
    """The tracker tells its reserve in the signal's direction; the operator wants both."""

    def __init__(self, book: AwardStore) -> None:
        self._book = book
        self._skews_kw: dict[datetime, float] = {}

    def follow(self, plan: Plan) -> None:
        running = plan.start - INTERVAL
        self._skews_kw = {start: kw for start, kw in self._skews_kw.items() if start == running}
        for index, skew_kw in enumerate(plan.as_offer().skews_from(plan.start, len(plan.on))):
            self._skews_kw[plan.start + index * INTERVAL] = skew_kw

    def report(self, tracking: Tracking, selling: bool) -> WireReport:
        start = interval_at(tracking.time.timestamp())
        sold_kw, sold_skew_kw = self._book.bound_kw(start)
        skew_kw = self._skews_kw.get(start, sold_skew_kw)
        planned_kw = tracking.reserve_kw - float(np.sign(tracking.signal or 0)) * skew_kw
        held_kw = min(max(0.0, planned_kw), sold_kw) if selling and tracking.in_control else 0.0
        return WireReport(
            time=tracking.time,
            electric_kw=tracking.electric_kw,
            base_kw=tracking.base_kw,
            reserve_kw=held_kw,
            skew_kw=min(held_kw, max(-held_kw, skew_kw)),
        )
