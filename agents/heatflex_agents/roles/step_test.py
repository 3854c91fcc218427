"""The step test on a live pool. It plays the operator, and so sees what an operator would."""

from __future__ import annotations

import logging
import math
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from heatflex.accounting.trace import TRACKING, owed_kw
from heatflex.connectors.mqtt import MqttLink
from heatflex.connectors.mqtt_messages import (
    FROM_SITE,
    WireAward,
    WireOffer,
    WireReport,
    WireSignal,
)
from heatflex.errors import InputError
from heatflex.intervals import INTERVAL_S, SAMPLE_S, SIGNAL_STEP_S, utc
from heatflex.market.product import Product
from heatflex.messages import Offer
from heatflex.pool.prequalification import first_fit, operator_values, step_test_of
from heatflex.site.mqtt import Mqtt
from heatflex_agents.links.outbox import Outbox
from heatflex_agents.links.pool_wire import as_offer, as_wire
from heatflex_agents.runtime.clock import Clock

log = logging.getLogger(__name__)

# The members need their awards before they plan, and a start before their turn.
_NOTICE = timedelta(minutes=20)
_CONNECTING_WALL_S = 15.0


class LiveStepTest:
    """Awards the pool's first offer that fits in full, and plays the test from `start`."""

    def __init__(
        self,
        pool_id: str,
        product: Product,
        login: Mqtt,
        clock: Clock,
        earliest: datetime | None = None,
    ) -> None:
        self.start: datetime | None = None
        self._id, self._product, self._clock, self._earliest = pool_id, product, clock, earliest
        self._test = step_test_of(product)
        self._values = operator_values(self._test)
        self._rest = product.nominal_hz if product.signal == "frequency" else 0.0
        self._offer = Offer(start=utc(0), reserve_kw=())
        self._declared_kw: dict[float, float | None] = {}
        self._metered_kw: dict[float, float | None] = {}
        self._sent_s = math.nan
        self.link = MqttLink(login, "operator", pool_id, FROM_SITE)
        self._outbox = Outbox(self.link)

    @property
    def is_over(self) -> bool:
        end_s = self.start.timestamp() + self._test.duration_s if self.start else math.inf
        return self._clock.now_s() >= end_s + SAMPLE_S

    def run(self, wait_s: float) -> None:
        """Gives up if no offer that fits has come within `wait_s`."""
        began_s, began_wall_s = self._clock.now_s(), time.monotonic()
        try:
            while not self.is_over:
                self.step()
                if (
                    not self.link.connections
                    and time.monotonic() - began_wall_s > _CONNECTING_WALL_S
                ):
                    raise InputError(str(self.link.problem))
                if self.start is None and self._clock.now_s() - began_s > wait_s:
                    raise InputError(
                        f"The pool {self._id} has offered nothing that lasts through the test's "
                        f"{self._test.duration_s / 60:.0f} min. Check that its agent runs and "
                        "what it logs, or wait for the next closing time with --wait-hours."
                    )
                time.sleep(self._clock.wall_s_until(self._sent_s + SIGNAL_STEP_S))
        finally:
            self.link.close()

    def step(self) -> None:
        now_s = self._clock.now_s()
        heard = [message for _, message, _ in self.link.take()]
        for offer in sorted((m for m in heard if isinstance(m, WireOffer)), key=lambda m: m.start):
            self._take_offer(as_offer(offer), now_s)
        for report in (message for message in heard if isinstance(message, WireReport)):
            self._take_report(report)
        self._outbox.flush()
        if (time_s := now_s // SIGNAL_STEP_S * SIGNAL_STEP_S) != self._sent_s:
            self._sent_s = time_s
            name = "frequency_hz" if self._product.signal == "frequency" else "value"
            sample = {"time": utc(time_s), name: self._value_at(time_s)}
            self.link.send(self._id, WireSignal.model_validate(sample))

    def tracking(self, zone: ZoneInfo) -> pd.DataFrame:
        """Of the test. A baseline that was not declared in time is missing."""
        assert self.start is not None
        since_s = np.arange(0, self._test.duration_s, SAMPLE_S)
        times_s, intervals = self.start.timestamp() + since_s, since_s // INTERVAL_S
        signal = self._product.inside_signal(self._values[since_s // SIGNAL_STEP_S])
        span = self.start, intervals[-1] + 1
        award = (
            np.array(of(*span))[intervals]
            for of in (self._offer.reserves_from, self._offer.skews_from)
        )
        base_kw, electric_kw = (
            [known.get(time_s) for time_s in times_s]
            for known in (self._declared_kw, self._metered_kw)
        )
        columns = signal, base_kw, owed_kw(signal, *award), electric_kw
        index = pd.to_datetime(times_s, unit="s", utc=True).tz_convert(zone)
        return pd.DataFrame(dict(zip(TRACKING, columns, strict=True)), index, dtype=float)

    def _take_offer(self, offer: Offer, now_s: float) -> None:
        if self.start is None:
            earliest = max(utc(now_s), self._earliest or utc(now_s) + _NOTICE)
            if start := first_fit(offer, self._product, earliest):
                self.start, self._offer = start, offer
                self._outbox.want([(self._id, as_wire(WireAward, offer))])
                log.warning(f"The test begins at {start:%F %R} UTC.")

    def _take_report(self, report: WireReport) -> None:
        self._metered_kw[report.time.timestamp()] = report.electric_kw
        if report.declared is not None:
            # By our own clock, since the pool's stamp cannot prove that it came in time.
            in_time_s = self._clock.now_s() + self._product.baseline_notice_s
            for index, base_kw in enumerate(report.declared.base_kw):
                if (time_s := report.declared.start.timestamp() + index * SAMPLE_S) >= in_time_s:
                    self._declared_kw.setdefault(time_s, base_kw)

    def _value_at(self, time_s: float) -> float:
        index = int(time_s - self.start.timestamp()) // SIGNAL_STEP_S if self.start else -1
        return float(self._values[index]) if 0 <= index < len(self._values) else self._rest
