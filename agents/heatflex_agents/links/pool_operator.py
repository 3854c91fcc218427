"""A pool's end of its operator's broker, and what it has promised there."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path

from pydantic import Field

from heatflex.connectors.mqtt import MqttLink
from heatflex.connectors.mqtt_messages import (
    Declared,
    WireAward,
    WireError,
    WireOffer,
    WireReport,
    WireSignal,
)
from heatflex.connectors.mqtt_signal import SignalGate
from heatflex.intervals import SAMPLE_S, utc
from heatflex.market.product import Product
from heatflex.messages import Offer
from heatflex.pool.control import Standing
from heatflex.pool.file import PoolFile
from heatflex.pool.reports import SILENCE_S
from heatflex.pool.shortfalls import Shortfalls
from heatflex.storage import StateFile
from heatflex_agents.links.outbox import Outbox
from heatflex_agents.links.pool_wire import as_offer, as_wire
from heatflex_agents.runtime.clock import Clock

# A frequency meter may send ten samples a second, and each would go on to every member.
_SHORTEST_SIGNAL_STEP_S = 1.5


class Promises(Shortfalls):
    """The content of `promises.json`: what the operator was told, beyond the offers."""

    declared_kw: dict[int, float] = Field({})
    """The baseline by its time, from the present sample on."""


class PoolOperatorLink:
    def __init__(
        self,
        pool: PoolFile,
        product: Product,
        folder: Path,
        clock: Clock,
        wake: Callable[[], object],
    ) -> None:
        self.file = StateFile(folder / "promises.json", Promises)
        self.promises = self.file.load() or Promises()
        self.link = MqttLink(pool.operator, pool.id, pool.id, (WireAward, WireSignal), wake)
        self.outbox = Outbox(self.link)
        self._id, self._product = pool.id, product
        self._gate = SignalGate(clock.patience_s(pool.operator.signal_max_age_s))
        self._silence_s = clock.patience_s(SILENCE_S)
        self._signals: deque[tuple[float, float]] = deque(maxlen=SAMPLE_S)

    def receive(self, now_s: float) -> tuple[list[Offer], tuple[float, float] | None]:
        """The awards that have come, and the time and the value of a new signal."""
        awards, latest = [], None
        for _, message, retained in self.link.take():
            if isinstance(message, WireAward):
                awards.append(as_offer(message))
            elif isinstance(message, WireSignal):
                latest = self._take_signal(message, retained, now_s) or latest
        return awards, latest

    def signal_at(self, time_s: float) -> float:
        """NaN if none is in force."""
        earlier = (value for at_s, value in self._signals if 0 <= time_s - at_s < self._silence_s)
        return [math.nan, *earlier][-1]

    def report(self, slot_s: int, standing: Standing) -> float:
        """Send a sample. The result is its baseline as declared ahead, or NaN if none was."""
        told_kw = {int(standing.declared_s): standing.declared_kw} | self.promises.declared_kw
        told_kw = {s: kw for s, kw in told_kw.items() if s >= slot_s and not math.isnan(kw)}
        self.promises.declared_kw = told_kw
        ahead_s = range(slot_s + SAMPLE_S, int(standing.declared_s) + 1, SAMPLE_S)
        more_kw, less_kw = standing.ready_kw.tolist()
        report = WireReport(
            time=utc(slot_s),
            electric_kw=standing.electric_kw,
            base_kw=told_kw.get(slot_s, standing.base_kw),
            reserve_kw=(more_kw + less_kw) / 2,
            skew_kw=(more_kw - less_kw) / 2,
            next_base_kw=standing.next_base_kw,
            declared=Declared(start=utc(ahead_s[0]), base_kw=tuple(map(told_kw.get, ahead_s))),
        )
        self.link.send(self._id, report)
        return told_kw.get(slot_s, math.nan)

    def post(self, offers: Iterable[Offer]) -> None:
        """The offers that await an award, and all recent withdrawals."""
        wires = [as_wire(WireOffer, offer, product=self._product.name) for offer in offers]
        self.outbox.want((self._id, own) for own in (*wires, *self.promises.withdrawals))

    def _take_signal(
        self, sample: WireSignal, retained: bool, now_s: float
    ) -> tuple[float, float] | None:
        try:
            taken = (
                sample.time.timestamp(),
                self._gate.admit(sample, retained, now_s, self._product),
            )
        except WireError as error:
            self.link.refusal = str(error)
            return None
        if self._signals and abs(taken[0] - self._signals[-1][0]) < _SHORTEST_SIGNAL_STEP_S:
            return None
        self._signals.append(taken)
        return taken
