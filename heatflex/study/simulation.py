"""The three-level scheme in closed loop on the twin."""

from __future__ import annotations

import logging
from collections.abc import Callable
from datetime import datetime

import numpy as np
import pandas as pd

from heatflex.forecast import Forecaster
from heatflex.intervals import (
    INTERVAL,
    PLAN_LEAD,
    PLAN_LEAD_S,
    SAMPLE_S,
    SAMPLES_PER_INTERVAL,
    forecast_intervals,
    intervals_between,
    intervals_since_midnight,
)
from heatflex.market import SignalMonitor
from heatflex.messages import Forecast, Offer
from heatflex.planning import Bidder, Dispatcher
from heatflex.site import Site
from heatflex.study.closed_loop import Surroundings, play
from heatflex.study.inputs import SIGNAL_STEP_S, Inputs
from heatflex.study.journal import Journal
from heatflex.study.results import TRACE, Results, count_results
from heatflex.tracking import Tracker
from heatflex.twin import Twin
from heatflex_twin.parameters import PlantParameters
from heatflex_twin.plant import Plant
from heatflex_twin.readings import Readings

log = logging.getLogger(__name__)

START_TANK_C = 33.0
_LEAD_SAMPLES = PLAN_LEAD_S // SAMPLE_S
_PERFECT_WEATHER = "The logged outdoor temperature stands in for a perfect weather forecast."


def start_tank_c(plant: PlantParameters) -> float:
    """33 °C for the reference plant; for another, as far above its lowest supply temperature."""
    return START_TANK_C + plant.full_supply_c - PlantParameters().full_supply_c


class Simulation:
    """One run. The controllers know `site` and the sensors; `plant` is the truth.

    A study may replace a controller, or override `forecast`, before it calls `run`.
    """

    def __init__(
        self,
        site: Site,
        inputs: Inputs,
        plant: PlantParameters | None = None,
        seed: int = 0,
        tank_c: float | None = None,
        steps_per_tick: int = 1,
    ) -> None:
        self.site, self.inputs = site, inputs
        plant = plant or site.nameplate()
        tank_c = start_tank_c(plant) if tank_c is None else tank_c
        begin_s = (inputs.day_start() - PLAN_LEAD).timestamp()
        self.plant = Plant(plant, begin_s, tank_c, seed, steps_per_tick)
        self.twin = Twin(site)
        self.forecaster = Forecaster(site)
        self.bidder = Bidder(site)
        self.dispatcher = Dispatcher(site)
        self.tracker = Tracker(site)
        self.monitor = SignalMonitor()
        self.journal = Journal()
        self._award: Offer | None = None
        self._logged: set[str] = set()

    def run(self, end: datetime, progress: Callable[[float], None] | None = None) -> Results:
        """Play from the inputs' start to the quarter-hour `end`."""
        self.journal.add_warnings(self.inputs.check(end))
        start = self.inputs.day_start()
        count = intervals_between(start, end)
        sensors = [f"tank_{number + 1}_c" for number in range(self.plant.parameters.sensors)]
        rows = _LEAD_SAMPLES + count * SAMPLES_PER_INTERVAL + 1
        trace = np.empty((rows, len(TRACE) + len(sensors)))

        self.twin.observe(self.plant.read())
        for index in range(count + 1):
            if index < count:
                self._plan(start + index * INTERVAL)
            self._play(trace[index * SAMPLES_PER_INTERVAL :][:SAMPLES_PER_INTERVAL])
            self._log_new_warnings()
            if progress:
                progress(index / count)

        table = pd.DataFrame(trace[_LEAD_SAMPLES:], columns=[*TRACE, *sensors], copy=False)
        notes = ["The plant is simulated."]
        if self.inputs.weather is not None:
            notes.append(_PERFECT_WEATHER)
        return count_results(self.site, table, self.journal, notes, self.inputs.synthetic)

    def forecast(self, start: datetime) -> Forecast:
        count = forecast_intervals(start, self.site.zone)
        history, weather = self.inputs.demand, self.inputs.weather
        return self.forecaster.forecast(start - PLAN_LEAD, start, count, history, weather)

    def _plan(self, start: datetime) -> None:
        forecast = self.forecast(start)
        state = self.twin.predict(start, forecast)
        statistics = self.monitor.statistics()
        if intervals_since_midnight(start, self.site.zone) == 0:
            self._award = self.bidder.bid(forecast, state, statistics).as_offer()
            self.journal.add_offer(self._award)
        plan = self.dispatcher.dispatch(forecast, state, self._award, statistics)
        self.tracker.follow(plan)
        self.journal.add_forecast(forecast)
        self.journal.add_state(start, state)
        self.journal.add_plan(plan)

    def _play(self, trace: np.ndarray) -> None:
        plant, tracker, inputs = self.plant, self.tracker, self.inputs
        signal_times_s = plant.time_s + np.arange(0, len(trace) * SAMPLE_S, SIGNAL_STEP_S)
        times_s = plant.time_s + np.arange(len(trace)) * SAMPLE_S
        surroundings = Surroundings(
            inputs.signal(signal_times_s).reshape(len(trace), -1),
            inputs.demand_kw(times_s),
            inputs.outdoor_c(times_s),
        )
        readings = Readings.blank(len(trace), plant.parameters.sensors)
        play(
            plant.parameters,
            plant.memory,
            plant.noise,
            tracker.settings,
            tracker.state,
            tracker.schedule,
            surroundings,
            readings,
            trace,
        )
        self.twin.observe(readings)
        time_s, signal, base_kw, reserve_kw, electric_kw = trace[:, :5].T
        self.monitor.observe(time_s, signal, reserve_kw, electric_kw - base_kw)

    def _log_new_warnings(self) -> None:
        for warning in self.journal.warnings:
            if warning not in self._logged:
                self._logged.add(warning)
                log.warning(warning)


def simulate(
    site: Site,
    inputs: Inputs,
    days: int,
    plant: PlantParameters | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Results:
    """Play `days` local days. `plant` defaults to the site's nameplate."""
    return Simulation(site, inputs, plant, seed).run(inputs.day_start(days), progress)
