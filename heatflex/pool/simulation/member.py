"""One site of a simulated pool: its own closed loop, played a sample at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from heatflex.accounting.comfort import LIMITS, Comfort, discomfort_kh, unserved_share
from heatflex.accounting.rooms import has_rooms, room_kh
from heatflex.accounting.trace import TRACE
from heatflex.control.member.tracker import MemberTracker
from heatflex.control.tracker import Tracker
from heatflex.intervals import INTERVAL
from heatflex.market.calendar import Window, standing
from heatflex.messages import Call, Offer, Plan
from heatflex.planning import Bidder, Dispatcher
from heatflex.pool.offers import Array
from heatflex.pool.simulation.kernel import TOLD, reporting
from heatflex.pool.simulation.plans import BidRequest, plan_site
from heatflex.simulation.comparisons import Comparison, baseline
from heatflex.simulation.compiled_loop import play_in_samples
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.loop import Simulation
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.simulation.thermostat_search import Tried
from heatflex.site import Site
from heatflex_twin.physics.parameters import PlantParameters

_TOLD = [TRACE.index(name) for name in TOLD]

# Fewer than for a single site, since each of hundreds has a search of its own.
_MOST_THERMOSTAT_RUNS = 12
# Where no verdict rests on it, these come within 0.1 % of the longer search's electricity.
_FEW_THERMOSTAT_RUNS = 4
# Counting so many quarter-hours takes hardly longer than one.
_COUNTED_TOGETHER = 8


class MemberResult(NamedTuple):
    """How a site fared. A live pool would see none of this."""

    band_violation_kh_per_day: float
    supply_shortfall_kh_per_day: float
    unserved_share: float
    starts_per_day: float
    electric_kwh: float
    warnings: tuple[str, ...]
    thermostat_starts_per_day: float = math.nan
    thermostat_band_violation_kh_per_day: float = math.nan
    thermostat_unserved_share: float = math.nan
    thermostat_electric_kwh: float = math.nan
    room_violation_kh_per_day: float = 0.0
    worse_than_thermostat: bool = False
    """It is outside the comfort limits, and further than its thermostat."""


class Member(Simulation):
    """It keeps running sums and no trace, so that its memory does not grow with the run."""

    tracker: MemberTracker

    def __init__(
        self, site: Site, inputs: Inputs, plant: PlantParameters | PlantChoice, seed: int
    ) -> None:
        self._own, self._seed = inputs, seed
        super().__init__(site, inputs, plant, seed)
        self._first_reading()
        self._start_s = inputs.day_start().timestamp()
        self._waiting: list[Array] = []
        self._first: Array | None = None
        self._last = np.zeros(len(TRACE))
        self._discomfort_kh, self._room_violation_kh = np.zeros(2), 0.0

    def _controllers(self, site: Site) -> tuple[Bidder, Dispatcher, Tracker]:
        return Bidder(site), Dispatcher(site), MemberTracker(site)

    def bid_request(self, start: datetime) -> BidRequest:
        forecast = self.forecast(start)
        state, held = self.twin.predict(start, forecast), standing(self._awards, start)
        return BidRequest(self.site, forecast, state, self.monitor.statistics(), held)

    def bid(self, start: datetime, window: Window, call: Call) -> Offer:
        return plan_site(self.bid_request(start), window, call)

    def take_award(self, award: Offer) -> None:
        self._awards.append(award)
        self.decisions.add_warnings(award.warnings)

    def dispatch(self, start: datetime) -> None:
        _, forecast, state, signal, held = self.bid_request(start)
        plan = self.dispatcher.dispatch(forecast, state, held, signal)
        if not len(self.tracker.schedule.on):
            # It has rested until now, and announces its first start like any other.
            nothing = dict.fromkeys(("base_kw", "reserve_kw", "recourse_kw"), (0.0,))
            rest = Plan(start=start - INTERVAL, on=(False,), **nothing, cost=0, status="optimal")
            self.tracker.follow(rest)
        self.tracker.follow(plan)
        self.decisions.add_warnings((*forecast.warnings, *state.warnings, *plan.warnings))

    def begin(
        self, samples: int, report: NDArray[Any], order: NDArray[Any]
    ) -> tuple[Iterator[int], Iterator[int]]:
        """`kernel.reporting` on these arrays of one row, and what plays a sample at each step."""
        self._trace = np.empty((samples, len(TRACE) + self.plant.parameters.sensors))
        self._told = np.empty((samples, len(TOLD)))
        stretch, self._readings = self._prepare(self._trace)
        controls = self._controls.following(self.tracker)
        member = self.tracker.member, self.plant.time_s, controls.driver_state
        self._playing = play_in_samples(self.plant, controls, stretch, self._readings, self._trace)
        return reporting(*member, report, order, stretch.signal, self._told), self._playing

    def finish(self) -> Array:
        """Hand the twin what was played, and count it. Returns the meter at each sample."""
        trace = self._trace
        next(self._playing, None)
        trace[:, _TOLD] = self._told
        self._learn(self._as_real(self._readings, trace), trace)
        self._waiting.append(trace[trace[:, 0] >= self._start_s, : len(TRACE)])
        if len(self._waiting) == _COUNTED_TOGETHER:
            self._count()
        return trace[:, TRACE.index("electric_kw")]

    def outcome(self, end: datetime, is_compared: bool) -> MemberResult:
        """An uncomfortable site is compared with its thermostat in any case."""
        if self._waiting:
            self._count()
        assert self._first is not None
        with np.errstate(invalid="ignore"):  # A grid limit may be infinite.
            grown = dict(zip(TRACE, self._last - self._first, strict=False))
        days = grown["time_s"] / 86400
        band_kh, supply_kh = self._discomfort_kh / days
        asked_kwh = np.nan_to_num(grown["asked_kwh"], nan=grown["demand_kwh"])
        unserved = unserved_share(grown["served_kwh"], asked_kwh)
        comfort = Comfort(band_kh, supply_kh, unserved, self._room_violation_kh / days)
        result = MemberResult(
            **comfort._asdict(),
            starts_per_day=grown["starts"] / days,
            electric_kwh=grown["electric_kwh"],
            warnings=tuple(self.decisions.warnings),
        )
        if comfort.is_within_limits and not is_compared:
            return result
        play = Comparison(self.site, self._own, end, self.plant.choice, self._seed).thermostat
        tried: Tried = {}
        is_judged = not comfort.is_within_limits or self.site.heat_pump.stages_kw
        for runs in (_FEW_THERMOSTAT_RUNS, _MOST_THERMOSTAT_RUNS)[bool(is_judged) :]:
            plain = baseline(self.site, play, comfort, tried, runs)
            if not Comfort.of(plain).excess_over(comfort):
                break
        allowed = Comfort(*np.maximum(LIMITS, Comfort.of(plain)))
        return result._replace(
            thermostat_starts_per_day=plain.starts_per_day,
            thermostat_band_violation_kh_per_day=plain.band_violation_kh_per_day,
            thermostat_unserved_share=plain.unserved_share,
            thermostat_electric_kwh=plain.electric_kwh,
            worse_than_thermostat=comfort.excess_over(allowed) > 0,
        )

    def _count(self) -> None:
        trace, self._waiting = np.concatenate(self._waiting), []
        if self._first is None:
            self._first = trace[0].copy()
        else:
            trace = np.vstack([self._last, trace])
        self._last = trace[-1].copy()
        table = pd.DataFrame(trace, columns=list(TRACE))
        self._discomfort_kh += np.nansum(discomfort_kh(self.site, table), axis=0)
        if has_rooms(self.site, table):
            self._room_violation_kh += room_kh(self.site, table)["room_violation_kh"].sum()
