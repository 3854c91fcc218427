"""The tank as a Markov decision process.

A state is (mode, error level, temperature). The modes are "off" with 0, 1, ... intervals of its
minimum pause left, then "on" with 0, 1, ... intervals of its minimum run left. For a unit that
starts late, the pause is counted to the moment from which a start is ready for a reserve.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from heatflex.equipment.band import QUIET_MARGIN_K, can_be_watched
from heatflex.equipment.commands import SG_READY, OwnController, own_controller, way_of
from heatflex.equipment.switching import locked_intervals, shortest_pause, shortest_run
from heatflex.intervals import INTERVAL_S
from heatflex.messages import Forecast, PlantState, SignalStatistics
from heatflex.planning.adaptive.stage_modes import NO_STAGE_MOVES, stage_moves
from heatflex.planning.adaptive.uncertainty import (
    demand_errors,
    signal_magnitude,
    signal_mean_and_std,
)
from heatflex.planning.problem import Array, Problem
from heatflex.site import Site
from heatflex.site.control import Planner
from heatflex.site.plant import HeatPump

_CELLS_PER_BAND = 30
_MOST_CELLS = 80
# A twin that has not seen the plant run doubts its COP widely, but learns it within the hour.
_LASTING_COP_DOUBT = 0.04
_WATCHED_FALL_SHARE = 0.7
# The least price of a start, in intervals of running. SG Ready has little else to steer by.
_START_INTERVALS, _SG_READY_START_INTERVALS = 0.1, 0.05


BLOCKED_KW = 1e-9
"""The power of a run that a grid limit has stopped. Unlike 0, it keeps the run's mode."""


class Prices(NamedTuple):
    """What the plan pays for the things that a site limits rather than buys."""

    violation: float
    """For 1 K·h outside the band."""
    withdrawal: float
    """For giving up 1 kW of reserve for a quarter-hour."""
    start: float


class TopUp(NamedTuple):
    """What a second source can add to the tank, by interval; empty without one."""

    reach_k: Array = np.zeros(0)
    cost_per_k: Array = np.zeros(0)
    hold_k: Array = np.zeros(0)
    """How far above the lower limit it holds the tank."""
    keeps_reserves: bool = True
    """Whether it may run beside a reserve of the compressor's."""


class UnaskedCharge(NamedTuple):
    """A charge of the cylinder that the PLC begins by itself, by interval; empty without one."""

    running_c: Array = np.zeros(0)
    starting_c: Array = np.zeros(0)
    """A colder tank would not last through it."""
    risk_h: Array = np.zeros(0)
    """The violation to expect for each K that it lacks."""
    spill_k: Array = np.zeros(0)
    """As in `BandGuide`; 0 for a building that never shuts off."""


class Model(NamedTuple):
    """The first fields are the problem's. Compiled code is quicker with only what it needs."""

    start_c: float
    min_c: float
    """As stated: the COP is that of the middle between it and `max_c`."""
    floor_c: Array
    """The lower limit in force."""
    max_c: float
    k_per_kw: float
    cop: Array
    min_kw: Array
    max_kw: Array
    electricity_cost: Array
    reserve_benefit: Array
    skew_benefit: Array
    start_cost: float
    peak_cost: float
    peak_kw: float

    grid_c: Array
    levels: Array
    transitions: Array
    demand_kw: Array
    """By interval and error level, with the tank's own loss."""
    noise_k: Array
    signal_mean: float
    signal_std: float
    signal_magnitude: float
    cop_loss_per_k: float
    cop_loss_per_kw: float
    mid_kw: float
    early_share: float
    """The early start, as a share of an interval."""
    lag_share: float
    """Heat comes this late, so a start loses this much and a stop still gives it."""
    shut_off_k: float
    """What the shortest run adds if the building stops drawing heat; 0 for one that never does."""
    pause: int
    run: int
    """The numbers of modes in which the unit stands, and runs."""
    first_mode: int
    stage_moves: Array
    """The table of `stage_modes`; empty for a variable speed."""
    way: int
    own: OwnController
    pause_cost: Array
    """For standing in an interval in which the cylinder is to be charged."""
    delay_share: float = 0.0
    """From the command to a running compressor, as a share of an interval."""
    late_modes: int = 0
    """With up to this much of its pause left the unit may start, but is late for a reserve."""
    top_up: TopUp = TopUp()
    limit_kw: Array = np.zeros(0)
    unasked: UnaskedCharge = UnaskedCharge()


def build_model(
    site: Site, problem: Problem, forecast: Forecast, state: PlantState, signal: SignalStatistics
) -> Model:
    pump, tank = site.heat_pump, site.tank
    errors = demand_errors(forecast, problem.intervals)
    mid_kw = (pump.min_kw + pump.max_kw) / 2
    cop_std = min(state.cop_std, _LASTING_COP_DOUBT * state.cop)
    lasting_kw = np.hypot(errors.revealed_std_kw, cop_std * mid_kw)
    demand_kw = np.maximum(0, problem.demand_kw[:, None] + lasting_kw[:, None] * errors.levels)
    loss_kw = tank.loss_w_per_k / 1000 * ((tank.min_c + tank.max_c) / 2 - tank.room_c)
    pause, run = shortest_pause(pump), shortest_run(pump)
    lock = min(locked_intervals(pump, state), (run if state.running else pause) - 1)
    delay_s = state.timing.start_delay_s if state.timing else 0.0
    late_modes = _late_modes(pump, delay_s)
    if not state.running and state.since_switch_s is not None:
        is_rested = state.since_switch_s >= (pause + late_modes) * INTERVAL_S - pump.start_hold_s
        lock += 0 if is_rested else late_modes
    pause += late_modes
    by_stage, first_mode = NO_STAGE_MOVES, lock + pause * state.running
    if pump.stages_kw:
        by_stage, run, first_mode = stage_moves(pump, state)
    signal_mean, signal_std = signal_mean_and_std(signal)
    return Model(
        start_c=problem.start_c,
        min_c=tank.min_c,
        floor_c=_planned_floor_c(site, problem),
        max_c=problem.max_c,
        k_per_kw=problem.k_per_kw,
        cop=problem.cop,
        min_kw=problem.min_kw,
        max_kw=problem.max_kw,
        electricity_cost=problem.electricity_cost,
        reserve_benefit=problem.reserve_benefit,
        skew_benefit=problem.skew_benefit,
        start_cost=problem.start_cost,
        peak_cost=problem.peak_cost,
        peak_kw=problem.peak_kw,
        grid_c=_grid_c(problem),
        levels=errors.levels,
        transitions=errors.transitions,
        demand_kw=demand_kw + loss_kw,
        noise_k=np.hypot(problem.k_per_kw * errors.hidden_std_kw, state.tank_error_k),
        signal_mean=signal_mean,
        signal_std=signal_std,
        signal_magnitude=signal_magnitude(signal),
        cop_loss_per_k=_known(site, state, "cop_loss_per_k"),
        cop_loss_per_kw=_known(site, state, "cop_loss_per_kw"),
        mid_kw=mid_kw,
        early_share=pump.start_hold_s / INTERVAL_S,
        lag_share=min(pump.heat_lag_s, pump.start_hold_s) / INTERVAL_S,
        shut_off_k=_shut_off_k(pump, problem) if forecast.shuts_off else 0.0,
        pause=pause,
        run=run,
        first_mode=first_mode,
        stage_moves=by_stage,
        way=way_of(site),
        own=own_controller(site, state.own_points),
        limit_kw=np.where(problem.is_blocked, BLOCKED_KW, problem.limit_kw),
        pause_cost=np.zeros(problem.intervals),
        delay_share=delay_s / INTERVAL_S,
        late_modes=late_modes,
    )


def _late_modes(pump: HeatPump, delay_s: float) -> int:
    """The tracker starts earlier for a reserve, by the delay, but never within the pause."""
    if not (delay_s and pump.follows_signals):
        return 0
    ready_s = pump.min_off_s + delay_s + pump.start_hold_s
    return math.ceil(ready_s / INTERVAL_S) - shortest_pause(pump)


def _planned_floor_c(site: Site, problem: Problem) -> Array:
    """Under SG Ready a unit runs warm unless it starts at the very limit of the band.

    A plan can start it only on the quarter-hour, so it leaves that moment to the band watch.
    """
    k_per_kwh = problem.k_per_kw * problem.cop[0] * 3600 / INTERVAL_S
    if not (site.heat_pump.command == "sg_ready" and can_be_watched(site, k_per_kwh)):
        return problem.floor_c
    return problem.floor_c - _WATCHED_FALL_SHARE * problem.k_per_kw * problem.demand_kw


def _shut_off_k(pump: HeatPump, problem: Problem) -> float:
    """At most two thirds of the band, or a small tank would leave no room to start in."""
    run_k = problem.k_per_kw * problem.cop[0] * pump.min_kw * pump.min_on_s / INTERVAL_S
    return float(min(run_k + 2 * QUIET_MARGIN_K, 2 / 3 * (problem.max_c - problem.min_c)))


def _known(site: Site, state: PlantState, name: str) -> float:
    calibrated = getattr(state, name)
    return float(getattr(site.nameplate(), name) if calibrated is None else calibrated)


def _grid_c(problem: Problem) -> Array:
    """The band, with a margin for one interval's overshoot and for the start; limits are nodes."""
    min_c = float(problem.floor_c.min())
    band_k = problem.max_c - min_c
    swing_k = problem.k_per_kw * float((problem.cop * problem.min_kw).max())
    outside_k = max(min_c - problem.start_c, problem.start_c - problem.max_c)
    margin_k = min(max(swing_k, 1.2 * outside_k, 0.2 * band_k), 1.5 * band_k)
    cells = min(_CELLS_PER_BAND, int(_MOST_CELLS * band_k / (band_k + 2 * margin_k)))
    extra = round(margin_k / band_k * cells)
    return min_c + np.arange(-extra, cells + extra + 1) * band_k / cells


def opening_prices(model: Model, planner: Planner) -> Prices:
    """Where the search for prices begins, in proportion to the money at stake."""
    price = max(
        np.abs(model.electricity_cost).mean(), np.abs(model.reserve_benefit).mean() / 1.5, 0.01
    )
    running = float(price * model.mid_kw)
    withdrawal = 0.06 * float(price) / planner.withdrawal_risk_share
    start = _SG_READY_START_INTERVALS if model.way == SG_READY else _START_INTERVALS
    return Prices(violation=20 * running, withdrawal=withdrawal, start=start * running)
