"""The scenarios on which two sets of settings are compared, and playing one of them."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from heatflex.accounting.results import Results
from heatflex.control.tracker import Tracker
from heatflex.errors import InputError
from heatflex.intervals import INTERVAL, INTERVAL_S, intervals_between
from heatflex.market.product import product_of
from heatflex.messages import Forecast, Plan
from heatflex.simulation import loop as simulation
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.loop import Simulation
from heatflex.simulation.plants.choice import BUILTIN, PlantChoice, start_tank_c
from heatflex.site import Site, change_site
from heatflex.site.file import restated_site
from heatflex.site.market import Market
from heatflex.twin import draw_plants, load_plant
from heatflex.wording import worded
from heatflex.workflows.validate.verdict import Figures, twin_hash
from heatflex_twin.physics.parameters import PlantParameters

_COLD_SNAP_ONSET = pd.Timedelta(hours=6)


@dataclass(frozen=True)
class Scenario:
    name: str
    plant: PlantParameters
    seed: int
    is_stress: bool = False
    extra_demand_share: float = 0.0
    colder_k: float = 0.0
    signal_bias: float = 0.0
    forecast_factor: float = 1.0
    is_stuck_off: bool = False
    """The tracker never asks for heat, so that only the safety layer is left.

    It lasts for the whole run, or a longer run would thin out the harm of a weaker safety layer.
    """


@dataclass(frozen=True)
class Trial:
    """All that the two sides share. `site` is the current one, and the yardstick of both."""

    site: Site
    inputs: Inputs
    end: datetime
    scenarios: tuple[Scenario, ...]
    twin_sha256: str
    is_calibrated: bool
    seed: int
    plant_model: str = BUILTIN
    conditions: tuple[str, ...] = ()
    twin_file: Path | None = None
    yardstick: Site | None = None
    """`site` with the building that only the candidate has."""

    @property
    def played(self) -> Site:
        """A reversible site is tried in the duty of the inputs."""
        return self.site.in_duty(self.inputs.duty)


@dataclass(frozen=True)
class ScenarioResult:
    """One run: its figures, or why there are none."""

    figures: Figures | None
    intervals: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: tuple[str, ...] = ()
    failure: str = ""


def plan_trial(
    site: Site,
    inputs: Inputs,
    end: datetime,
    draws: int = 5,
    seed: int = 0,
    twin_file: Path | None = None,
    plant_model: str = BUILTIN,
    conditions: tuple[str, ...] = (),
) -> Trial:
    """The twin, `draws` plants from its uncertainty, and the stress cases on the twin."""
    inputs.check(end)
    played = site.in_duty(inputs.duty)
    plant, gate = load_plant(played, twin_file), site.gate
    drawn = draw_plants(played, twin_file, draws, np.random.default_rng(seed))
    stress = Scenario("", plant, seed, is_stress=True)
    scenarios = (
        Scenario("twin", plant, seed),
        *(Scenario(f"draw {n}", other, seed + n) for n, other in enumerate(drawn, start=1)),
        replace(
            stress,
            name=worded("cold snap", played.heat_pump.duty),
            extra_demand_share=gate.cold_snap_share,
            colder_k=played.warming_sign * gate.cold_snap_k,
        ),
        replace(stress, name="signal biased up", signal_bias=gate.signal_bias),
        replace(stress, name="signal biased down", signal_bias=-gate.signal_bias),
        replace(stress, name="bad forecast", forecast_factor=1 - gate.forecast_error_share),
        replace(stress, name="tracker stuck off", is_stuck_off=True),
    )
    sha256 = twin_hash(site, twin_file)
    played_on = seed, plant_model, conditions, twin_file
    return Trial(site, inputs, end, scenarios, sha256, twin_file is not None, *played_on)


def play(trial: Trial, job: tuple[Site, Scenario]) -> ScenarioResult:
    """Run controllers that believe the job's settings, and count by the current site."""
    settings, scenario = job
    try:
        with _unlogged():
            results = _Stressed(trial, settings, scenario).run(trial.end)
    except Exception as error:
        # Settings that break a controller are the plainest case for a rejection.
        if settings == trial.site or isinstance(error, InputError | MemoryError):
            raise
        return ScenarioResult(None, failure=f"{type(error).__name__}: {error}")
    intervals = results.intervals.filter(["tank_c", "electric_kw", "delivered_kw", "room_c"])
    return ScenarioResult(
        _figures(results, scenario.plant), intervals, tuple(results.summary.warnings)
    )


def stressed_inputs(inputs: Inputs, scenario: Scenario) -> Inputs:
    """History stays as it was, so a cold snap is new to the forecaster."""
    demand = inputs.demand
    onset = np.clip(((demand.index - inputs.day_start()) / _COLD_SNAP_ONSET).to_numpy(), 0, 1)
    return replace(
        inputs,
        demand=demand.assign(
            heat_kw=demand["heat_kw"] * (1 + scenario.extra_demand_share * onset),
            outdoor_c=demand["outdoor_c"] - scenario.colder_k * onset,
        ),
        signal_days=np.clip(inputs.signal_days + scenario.signal_bias, -1, 1),
    )


class _Stressed(Simulation):
    def __init__(self, trial: Trial, settings: Site, scenario: Scenario) -> None:
        inputs = stressed_inputs(trial.inputs, scenario)
        plant = PlantChoice(scenario.plant, trial.plant_model, trial.conditions)
        if scenario.is_stuck_off:
            settings = change_site(settings, {"planner.policy": "thermostat"})  # It plans nothing.
        yardstick = trial.yardstick or trial.site
        super().__init__(settings, inputs, plant, scenario.seed, yardstick=yardstick)
        self._factor = scenario.forecast_factor
        if scenario.is_stuck_off:
            self.tracker = _stuck_off(
                self.site, inputs.day_start() - INTERVAL, trial.end + INTERVAL
            )

    def forecast(self, start: datetime) -> Forecast:
        forecast = super().forecast(start)
        scaled = {
            name: tuple(self._factor * kw for kw in getattr(forecast, name))
            for name in ("heat_kw", "day_ahead_kw", "low_kw", "high_kw")
        }
        return forecast.model_copy(update=scaled)


def _stuck_off(settings: Site, start: datetime, end: datetime) -> Tracker:
    count = intervals_between(start, end)
    nothing = (0.0,) * count
    plan = Plan(
        start=start,
        on=(False,) * count,
        base_kw=nothing,
        reserve_kw=nothing,
        recourse_kw=nothing,
        cost=0.0,
        status="optimal",
    )
    # This policy's tracker has no band watch, and so follows the plan wherever the tank goes.
    bare = {"planner.policy": "affine", "building.heat_loss_kw_per_k": 0.0}
    tracker = Tracker(restated_site(settings, bare, "the gate"))  # It need not be able to plan.
    tracker.follow(plan)
    return tracker


@contextmanager
def _unlogged() -> Iterator[None]:
    """A run's warnings go into the verdict, where they say whose they are."""
    log = logging.getLogger(simulation.__name__)
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled


def _figures(results: Results, plant: PlantParameters) -> Figures:
    summary, site = results.summary, results.site
    if site.market == Market():
        cost, price_per_kwh = summary.net_cost, site.planner.electricity_cost * 3600 / INTERVAL_S
    else:  # A site with a market of its own is judged by its bill.
        cost = summary.bill.total - summary.bill.stored_heat
        price_per_kwh = results.intervals["electricity_per_mwh"].abs().mean() / 1000
    # Otherwise a run that happens to end on a cold tank would look cheap.
    gained_k = results.intervals["tank_c"].iloc[-1] - start_tank_c(plant, site)
    stored_kwh = site.warming_sign * gained_k * plant.capacity_kj_per_k / 3600 / plant.cop
    deviation_k = summary.room_mean_deviation_k
    if deviation_k is not None:
        stored_kwh += np.nan_to_num(results.intervals["building_kwh"].iloc[-1]) / plant.cop
    shortfalls_s = [
        least_s - shortest_s
        for least_s, shortest_s in (
            (site.heat_pump.min_on_s, summary.shortest_run_s),
            (site.heat_pump.min_off_s, summary.shortest_pause_s),
        )
        if shortest_s is not None
    ]
    return Figures(
        band_violation_kh_per_day=summary.band_violation_kh_per_day,
        supply_shortfall_kh_per_day=summary.supply_shortfall_kh_per_day,
        unserved_share=summary.unserved_share,
        delivered_share=summary.delivered_share,
        score=summary.product_score,
        qualifying_score=product_of(site).qualifying_score,
        starts_per_day=summary.starts_per_day,
        travel_pct_per_day=summary.travel_pct_per_day,
        cut_short_s=max([0.0, *shortfalls_s]),
        fallback_share=summary.fallback_plans / len(results.intervals),
        net_cost_per_day=(cost - price_per_kwh * stored_kwh) / summary.days,
        electricity_cost_per_day=price_per_kwh * summary.electric_kwh / summary.days,
        flexible_share=summary.flexible_share,
        room_violation_kh_per_day=summary.worst_room_violation_kh_per_day,
        room_mean_offset_k=deviation_k and abs(deviation_k),
    )
