"""The three-level scheme in closed loop on the twin."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import closing
from datetime import datetime

import numpy as np
import pandas as pd

from heatflex.accounting.decisions import DecisionLog
from heatflex.accounting.results import Results, count_results
from heatflex.accounting.trace import SENSED_BACKUP, SENSED_ROOMS, TRACE
from heatflex.control.tracker import Tracker
from heatflex.equipment.band import WeatherBand
from heatflex.forecast import Forecaster
from heatflex.forecast.known import Trace
from heatflex.intervals import (
    INTERVAL,
    PLAN_LEAD,
    PLAN_LEAD_S,
    SAMPLE_S,
    SAMPLES_PER_INTERVAL,
    intervals_between,
)
from heatflex.market import SignalMonitor
from heatflex.market.calendar import Window, due_windows, horizon, standing
from heatflex.market.suitability import command_note
from heatflex.messages import Forecast, Offer, Plan, PlantState, SignalStatistics
from heatflex.mirror import Mirror
from heatflex.planning import Bidder, Dispatcher
from heatflex.planning.duty import is_switched_by_pool
from heatflex.safety.limits import limits_of
from heatflex.simulation import compiled_loop, stepped_loop
from heatflex.simulation.conditions import parse_conditions
from heatflex.simulation.controls import Controls
from heatflex.simulation.hot_water import with_draws
from heatflex.simulation.inputs import Inputs, hot_water_note, require_weather, weather_note
from heatflex.simulation.metered_demand import MeteredDemand
from heatflex.simulation.plants.choice import BUILTIN, PlantChoice, start_tank_c
from heatflex.simulation.plants.field_plant import FieldPlant
from heatflex.simulation.plants.interface import PlantFactory
from heatflex.simulation.plc import program_of
from heatflex.simulation.stretch import Stretch, Stretches
from heatflex.simulation.weather_error import with_weather_error
from heatflex.site import Site, change_site
from heatflex.site.connections import tank_points
from heatflex.twin import Twin
from heatflex.twin.habits import Activity
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.plant import HOT_WATER
from heatflex_twin.physics.readings import Readings

log = logging.getLogger(__name__)

_LEAD_SAMPLES = PLAN_LEAD_S // SAMPLE_S
_UNPLANNED_INTERVALS = 96


class Listener:
    """Hears what a simulation does, without changing it. `seconds` is a solve's wall time."""

    def began(self, twin: Twin) -> None:
        """The run starts. `twin` is the controllers' own, to be read and not fed."""

    def bid(
        self, forecast: Forecast, plan: Plan, seconds: float, offer: Offer, award: Offer
    ) -> None:
        """An offer was made and awarded."""

    def dispatched(self, forecast: Forecast, plan: Plan, seconds: float) -> None:
        """An interval was planned."""

    def played(self, readings: Readings, trace: np.ndarray) -> None:
        """Up to a quarter-hour went by; `trace` has the columns of `TRACE`."""


class Simulation:
    """One run. The controllers know `site` and the sensors; `plant` is the truth.

    A study may replace a planner, or override `forecast`, `award` and `take_plan`.
    """

    def __init__(
        self,
        site: Site,
        inputs: Inputs,
        plant: PlantParameters | PlantChoice | None = None,
        seed: int = 0,
        tank_c: float | None = None,
        steps_per_tick: int = 1,
        yardstick: Site | None = None,
        listener: Listener | None = None,
    ) -> None:
        """`yardstick`, if not `site`, gives the PLC's settings, and band and prices to count by."""
        site, yardstick = site.in_duty(inputs.duty), yardstick and yardstick.in_duty(inputs.duty)
        choice = PlantChoice.of(plant or site.nameplate())
        choice.require_duty(site)
        inputs = with_draws(with_weather_error(inputs, choice.conditions, seed), site, seed)
        self.site, self.inputs, self._yardstick = site, inputs, yardstick or site
        require_weather(self._yardstick, inputs)
        begin_s = (inputs.day_start() - PLAN_LEAD).timestamp()
        if tank_c is None:
            tank_c = start_tank_c(choice.parameters, self._yardstick)
        self._mirror = Mirror(self._yardstick)
        tank_c, seen = self._mirror.temperature_c(tank_c), (site.as_heating(), self._mirror.site)
        self.plant = FieldPlant(choice, begin_s, site.zone, seed, tank_c, steps_per_tick)
        self.twin = Twin(site)
        self.forecaster = Forecaster(site)
        self.bidder, self.dispatcher, self.tracker = self._controllers(site)
        self._controls = Controls.in_charge(*seen, self.tracker, begin_s)
        self._band, self._plc_band = map(WeatherBand, seen)
        self._demand, self._weather = MeteredDemand(inputs), Trace.of(inputs.weather)
        self._stretches = Stretches(self._yardstick, inputs)
        self.monitor = SignalMonitor()
        self.decisions = DecisionLog()
        self.listener = listener or Listener()
        self._awards: deque[Offer] = deque(maxlen=4)
        self._is_planned = site.planner.policy != "thermostat"
        self._logged: set[str] = set()

    def run(self, end: datetime, progress: Callable[[float], None] | None = None) -> Results:
        """Play from the inputs' start to the quarter-hour `end`."""
        with closing(self.plant):
            return self._run(end, progress)

    def _run(self, end: datetime, progress: Callable[[float], None] | None) -> Results:
        self.decisions.add_warnings(self.inputs.check(end))
        start = self.inputs.day_start()
        count = intervals_between(start, end)
        sensors = tank_points(self.plant.parameters.sensors)
        rows = _LEAD_SAMPLES + count * SAMPLES_PER_INTERVAL + 1
        names = [*TRACE, *sensors]
        # A season's trace is most of a run's memory. By column, counting copies less of it.
        kept = np.flatnonzero(~np.isin(names, self._uncounted()))
        trace = np.empty((len(kept), rows))

        self.listener.began(self.twin)
        self._first_reading()
        step = self._intervals_at_once()
        for index in range(0, count + 1, step):
            if index < count and self._is_planned:
                self._plan(start + index * INTERVAL)
            part = trace[:, index * SAMPLES_PER_INTERVAL :][:, : step * SAMPLES_PER_INTERVAL]
            played = np.empty((part.shape[1], len(names)))
            self._play(played)
            part[:] = played.T[kept]
            handed_back = map(self._mirror.said, self._controls.hand_backs())
            self.decisions.add_warnings(
                [t for t in handed_back if t not in self.decisions.warnings]
            )
            self._log_new_warnings()
            if progress:
                progress(index / count)

        table = pd.DataFrame(trace.T[_LEAD_SAMPLES:], columns=[names[n] for n in kept], copy=False)
        notes = [
            *self.plant.choice.notes(),
            *command_note(self.site),
            *weather_note(self.inputs),
            *hot_water_note(self.inputs),
        ]
        return count_results(
            self._yardstick, table, self.decisions, notes, self.inputs.synthetic, self.inputs.tariff
        )

    def _intervals_at_once(self) -> int:
        return 1

    def forecast(self, start: datetime) -> Forecast:
        now, inputs, intervals = start - PLAN_LEAD, self.inputs, horizon(self.site, start)
        history = self._demand.history
        forecast = self.forecaster.forecast_from(now, start, intervals, history, self._weather)
        return inputs.tariff.priced(self.site, forecast, now)

    def award(self, offer: Offer) -> Offer:
        """What the market takes of an offer: here, all of it."""
        return offer

    def take_plan(self, plan: Plan) -> None:
        self.tracker.follow(plan)

    def _controllers(self, site: Site) -> tuple[Bidder, Dispatcher, Tracker]:
        if is_switched_by_pool(site):  # Here no pool switches it, so it plans its own stages.
            site = change_site(site, {"market.pooled": False})
        return Bidder(site), Dispatcher(site), Tracker(site)

    def _uncounted(self) -> list[str]:
        """The columns of a trace that no result needs."""
        return [
            *("sensed_hot_water_c", "sensed_room_c", "sun_w_per_m2", *SENSED_BACKUP),
            *(() if self._yardstick.hot_water.volume_l else HOT_WATER),
            *(() if self.inputs.grid_limits.windows else ("grid_limit_kw",)),
        ]

    def _first_reading(self) -> None:
        readings, activity = self.plant.read(), self._first_activity()
        self.twin.observe(self._mirror.reflected(readings), self._mirror.reflected(activity))

    def _first_activity(self) -> Activity | None:
        """The first bid has to know that the rooms are measured."""
        if not self.plant.parameters.room_sensors:
            return None
        room_c = np.mean(self.plant.sensors().room_c, keepdims=True)
        return Activity(np.zeros(1, bool), np.full(1, np.nan), room_c, np.zeros(1))

    def _plan(self, start: datetime) -> None:
        forecast = self.forecast(start)
        state, signal = self.twin.predict(start, forecast), self.monitor.statistics()
        if limits := self.inputs.grid_limits.known(start - PLAN_LEAD, self.inputs.zone):
            state = state.model_copy(update={"grid_limits": limits})
        for window in due_windows(self.site, start):
            if not self._awards or window.end > self._awards[-1].end:
                self._bid(forecast, state, signal, window)
        began_s = time.perf_counter()
        held = standing(self._awards, start)
        plan = self.dispatcher.dispatch(forecast, state, held, signal)
        self.listener.dispatched(forecast, plan, time.perf_counter() - began_s)
        self.take_plan(plan)
        self.decisions.add_forecast(forecast)
        self.decisions.add_state(start, state)
        self.decisions.add_plan(plan)

    def _bid(
        self, forecast: Forecast, state: PlantState, signal: SignalStatistics, window: Window
    ) -> None:
        start = forecast.start
        count, held = intervals_between(start, window.end), standing(self._awards, start)
        began_s = time.perf_counter()
        plan = self.bidder.bid(forecast, state, signal, count, held, window.start)
        seconds = time.perf_counter() - began_s
        offer = plan.as_offer().since(window.start)
        self._awards.append(self.award(offer))
        self.decisions.add_offer(offer, self._awards[-1])
        self.listener.bid(forecast, plan, seconds, offer, self._awards[-1])

    def _play(self, trace: np.ndarray) -> None:
        self._learn(self._drive(trace), trace)

    def _drive(self, trace: np.ndarray) -> Readings:
        """Let controls and plant fill `trace`."""
        plant, (stretch, readings) = self.plant, self._prepare(trace)
        loop = compiled_loop if plant.choice.model == BUILTIN else stepped_loop
        loop.play(plant, self._controls.following(self.tracker), stretch, readings, trace)
        return self._as_real(readings, trace)

    def _prepare(self, trace: np.ndarray) -> tuple[Stretch, Readings]:
        plant = self.plant
        stretch = self._stretches.at(plant.time_s, len(trace))
        stretch = stretch.with_offsets(self.site, plant.time_s, self.tracker.room_offsets_k)
        self._follow_weather(float(stretch.outdoor_c[len(trace) // 2]))
        stretch = self._mirror.reflected(stretch)
        trace[:, TRACE.index("outdoor_c")] = stretch.outdoor_c
        trace[:, TRACE.index("grid_limit_kw")] = stretch.limit_kw
        readings = Readings.blank(len(trace), plant.parameters.sensors)
        return stretch, readings

    def _as_real(self, readings: Readings, trace: np.ndarray) -> Readings:
        """A chiller is played in its mirror."""
        self._mirror.reflect_columns(trace, TRACE)
        return self._mirror.reflected(readings)

    def _follow_weather(self, outdoor_c: float) -> None:
        """A heating curve moves the band so slowly that once for each stretch will do."""
        self.tracker.follow_weather(outdoor_c)
        outdoor_c = self._mirror.temperature_c(outdoor_c)
        if self._band.follow(outdoor_c):
            self._controls = self._controls._replace(limits=limits_of(self._band.site))
        if self._plc_band.follow(outdoor_c):
            self._controls = self._controls._replace(program=program_of(self._plc_band.site))

    def _learn(self, readings: Readings, trace: np.ndarray) -> None:
        if self._is_planned:
            busy, cylinder_c = (trace[:, TRACE.index(n)] for n in ("busy", "sensed_hot_water_c"))
            others = [trace[:, TRACE.index(name)] for name in (*SENSED_ROOMS, *SENSED_BACKUP)]
            self.twin.observe(readings, Activity(busy > 0, cylinder_c, *others))
            self._demand.observe(readings)
            self._demand.take_out(self.twin.take_shifted_heat())
            time_s, signal, base_kw, reserve_kw, electric_kw = (
                trace[:, TRACE.index(name)]
                for name in ("time_s", "signal", "base_kw", "reserve_kw", "electric_kw")
            )
            self.monitor.observe(time_s, signal, reserve_kw, electric_kw - base_kw)
        self.listener.played(readings, trace)

    def _log_new_warnings(self) -> None:
        for warning in self.decisions.warnings:
            if warning not in self._logged:
                self._logged.add(warning)
                log.warning(warning)


class QuietSimulation(Simulation):
    """For one of many runs, whose warnings stand beside its figures and not in the log."""

    def _intervals_at_once(self) -> int:
        """Only a plan, a heating curve and a listener need to come between two of them."""
        curves = self.site.heating_curve.outdoor_c + self._yardstick.heating_curve.outdoor_c
        is_heard = type(self.listener) is not Listener
        return 1 if self._is_planned or curves or is_heard else _UNPLANNED_INTERVALS

    def _log_new_warnings(self) -> None:
        pass


def simulate(
    site: Site,
    inputs: Inputs,
    days: int,
    plant: PlantParameters | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
    *,
    plant_model: str | PlantFactory = BUILTIN,
    conditions: Iterable[str] = (),
) -> Results:
    """Play `days` local days. `plant` defaults to the site's nameplate.

    `plant_model` and `conditions` are as `--plant` and `--condition`; the first may be a factory.
    """
    names = parse_conditions([conditions] if isinstance(conditions, str) else conditions)
    choice = PlantChoice(plant or site.in_duty(inputs.duty).nameplate(), plant_model, names)
    return Simulation(site, inputs, choice, seed).run(inputs.day_start(days), progress)
