"""One site of a simulated pool: its own closed loop, played a quarter-hour at a time."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from heatflex.accounting.comfort import Comfort, discomfort_kh, unserved_share
from heatflex.accounting.rooms import has_rooms, room_kh
from heatflex.accounting.trace import TRACE
from heatflex.intervals import INTERVAL_S, SAMPLE_S, SIGNAL_STEP_S
from heatflex.market.calendar import Window, standing
from heatflex.messages import Call, Offer
from heatflex.pool.offers import Array, sides_kw
from heatflex.pool.simulation.plans import BidRequest, plan_site
from heatflex.simulation.comparisons import Comparison, baseline
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.loop import Simulation
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.site import Site
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

REPORTED = ("reserve_kw", "electric_kw")

# Fewer than for a single site, since each of hundreds has a search of its own.
_MOST_THERMOSTAT_RUNS = 12


class MemberResult(NamedTuple):
    """How a site fared. A live pool would see none of this."""

    band_violation_kh_per_day: float
    supply_shortfall_kh_per_day: float
    unserved_share: float
    starts_per_day: float
    electric_kwh: float
    thermostat_starts_per_day: float
    thermostat_band_violation_kh_per_day: float
    thermostat_unserved_share: float
    thermostat_electric_kwh: float
    warnings: tuple[str, ...]
    room_violation_kh_per_day: float = 0.0


@dataclass(frozen=True)
class _Relayed(Inputs):
    """Inputs whose signal is what the pool has just sent."""

    sent: Array = field(default_factory=lambda: np.zeros(INTERVAL_S // SIGNAL_STEP_S))

    def signal(self, times_s: Array) -> Array:
        return self.sent[: len(times_s)]


class Member(Simulation):
    """It keeps running sums and no trace, so that its memory does not grow with the run."""

    def __init__(
        self, site: Site, inputs: Inputs, plant: PlantParameters | PlantChoice, seed: int
    ) -> None:
        self._own, self._seed = inputs, seed
        known = {name: getattr(inputs, name) for name in inputs.__dataclass_fields__}
        self._relayed = _Relayed(**known)
        super().__init__(site, self._relayed, plant, seed)
        self.twin.observe(self.plant.read())
        self._first: Array | None = None
        self._last = np.zeros(len(TRACE))
        self._discomfort_kh, self._room_violation_kh = np.zeros(2), 0.0
        self._unread: list[tuple[Array, Array]] = []

    def bid_request(self, start: datetime) -> BidRequest:
        forecast = self.forecast(start)
        state, held = self.twin.predict(start, forecast), standing(self._awards, start)
        return BidRequest(self.site, forecast, state, self.monitor.statistics(), held)

    def bid(self, start: datetime, window: Window, call: Call) -> Offer:
        return plan_site(self.bid_request(start), window, call)

    def take_award(self, award: Offer) -> None:
        self._awards.append(award)
        self.decisions.add_warnings(award.warnings)

    def dispatch(self, start: datetime) -> Array:
        """Plan the interval from `start`. Returns its reserve's two sides, and its base load."""
        _, forecast, state, signal, held = self.bid_request(start)
        plan = self.dispatcher.dispatch(forecast, state, held, signal)
        self.tracker.follow(plan)
        self.decisions.add_warnings((*forecast.warnings, *state.warnings, *plan.warnings))
        return np.append(sides_kw(plan.as_offer(), start, 1), plan.base_kw[0])

    def follow(self, signal: Array) -> Array:
        """Play for as long as `signal` lasts. Returns a row of samples for each of `REPORTED`."""
        self._relayed.sent[: len(signal)] = signal
        samples = len(signal) * SIGNAL_STEP_S // SAMPLE_S
        trace = np.empty((samples, len(TRACE) + self.plant.parameters.sensors))
        self._unread.append((self._drive(trace).table(), trace))
        return trace[:, [TRACE.index(name) for name in REPORTED]].T

    def catch_up(self) -> None:
        """Hand the twin what was played, and count it."""
        readings, trace = (np.concatenate(parts) for parts in zip(*self._unread, strict=True))
        self._unread.clear()
        self._learn(Readings.from_table(readings), trace)
        self._count(trace[trace[:, 0] >= self._own.day_start().timestamp()])

    def outcome(self, end: datetime) -> MemberResult:
        assert self._first is not None
        grown = dict(zip(TRACE, self._last - self._first, strict=False))
        days = grown["time_s"] / 86400
        band_kh, supply_kh = self._discomfort_kh / days
        asked_kwh = np.nan_to_num(grown["asked_kwh"], nan=grown["demand_kwh"])
        unserved = unserved_share(grown["served_kwh"], asked_kwh)
        comfort = Comfort(band_kh, supply_kh, unserved, self._room_violation_kh / days)
        play = Comparison(self.site, self._own, end, self.plant.choice, self._seed).thermostat
        plain = baseline(self.site, play, comfort, {}, _MOST_THERMOSTAT_RUNS)
        return MemberResult(
            **comfort._asdict(),
            thermostat_starts_per_day=plain.starts_per_day,
            starts_per_day=grown["starts"] / days,
            electric_kwh=grown["electric_kwh"],
            thermostat_band_violation_kh_per_day=plain.band_violation_kh_per_day,
            thermostat_unserved_share=plain.unserved_share,
            thermostat_electric_kwh=plain.electric_kwh,
            warnings=tuple(self.decisions.warnings),
        )

    def _count(self, trace: Array) -> None:
        if self._first is None:
            self._first = trace[0].copy()
        else:
            trace = np.vstack([self._last, trace])
        self._last = trace[-1].copy()
        table = pd.DataFrame(trace[:, : len(TRACE)], columns=list(TRACE))
        self._discomfort_kh += np.nansum(discomfort_kh(self.site, table), axis=0)
        if has_rooms(self.site, table):
            self._room_violation_kh += room_kh(self.site, table)["room_violation_kh"].sum()
