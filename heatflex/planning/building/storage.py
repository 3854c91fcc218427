"""Heat pump, tank and building in one linear program; docs/building.md lists its constraints.

The compressor may run for any share of a step. The dispatcher turns that into starts and stops.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from heatflex.intervals import INTERVAL_S
from heatflex.messages import BuildingState
from heatflex.planning.building.linear import LinearProgram, Sum, Variable
from heatflex.planning.problem import Array, Problem

_INTERVAL_H = INTERVAL_S / 3600
# The dispatcher needs this share of the tank's band at either end, for its runs and errors.
_TANK_MARGIN_SHARE = 0.15
# Under an award the top of the tank is kept for the forecast's errors. The building takes heat at
# a limited rate, so what it could have taken early is no help later.
_AWARD_MARGIN_SHARE, _IN_AWARD_MARGIN = 0.45, 0.3
# The band watch knows nothing of coming offsets, and puts off a start that the present draw could
# not take. This share of the compressor's least heat satisfies it.
_DRAW_AT_START_SHARE = 0.7
# The rooms' summed deviation stays within this many hours at the band's edge.
_LARGEST_SURPLUS_H = 10.0
# Penalties, in multiples of what the same heat costs at the dearest price.
_OUTSIDE_TANK_BAND, _SURPLUS, _LEFT_IN_MASS = 5.0, 3.0, 1.5
# A move of the offset has to save this share of the heat that it moves in its first hour.
_CALM_SHARE = 0.005
# In multiples of the cost of running. It is high, since to give an award up is for the dispatcher.
_WITHDRAWAL = 40.0


class Task(NamedTuple):
    """The arrays of `problem` and the others have an entry for each step."""

    problem: Problem
    hours: Array
    building: BuildingState
    band_k: Array
    movable_kw: Array
    """The demand that an offset can hold back."""
    held_share: Array
    """The part of the step that has an award."""
    cop_loss_per_k: float
    cop_loss_per_kw: float


class StoragePlan(NamedTuple):
    """By step. The powers are means."""

    offset_k: Array
    electric_kw: Array
    reserve_kw: Array


class _Compressor(NamedTuple):
    running: Variable
    electric_kw: Variable
    reserve_kw: Variable
    heat_kw: Sum


def plan_storage(task: Task, in_whole_blocks: bool) -> StoragePlan:
    """With `in_whole_blocks`, the compressor runs throughout each block in which it sells."""
    program = LinearProgram(len(task.hours))
    compressor = _run_compressor(program, task)
    offset_k, shifted_kw = _store_in_building(program, task)
    _keep_mean_at_set_point(program, task, offset_k)
    _move_calmly(program, task, offset_k)
    heat_kw = [*compressor.heat_kw, *_run_second_source(program, task)]
    tank_c = _store_in_tank(program, task, heat_kw, shifted_kw)
    _leave_room_for_awards(program, task, tank_c, shifted_kw)
    cost, values = program.solve()
    if not np.isfinite(cost):
        raise RuntimeError("the building's plan has no solution")
    if in_whole_blocks:
        values = _settle_blocks(program, task.problem, compressor, values)
    offsets_k = values[offset_k].clip(-task.band_k, task.band_k)
    return StoragePlan(offsets_k, values[compressor.electric_kw], values[compressor.reserve_kw])


def storing_kw_per_k(building: BuildingState, hours: Array | float) -> Array:
    """The mean heat into the mass over `hours`, for each K by which the air is then warmer."""
    capacity_kwh_per_k = building.time_constant_h * building.heat_loss_kw_per_k
    taken = 1 - np.exp(-hours * building.coupling_kw_per_k / capacity_kwh_per_k)
    return np.asarray(capacity_kwh_per_k * taken / hours)


def _run_compressor(program: LinearProgram, task: Task) -> _Compressor:
    """Base load and reserve fit in the power range, for the share of the step that it runs."""
    problem, intervals = task.problem, task.hours / _INTERVAL_H
    range_kw = problem.max_kw - problem.min_kw
    is_held, is_open = task.held_share > 0, problem.is_open > 0
    held_kw = problem.fixed_kw / np.where(is_held, task.held_share, 1.0)
    open_kw = np.minimum(problem.max_reserve_kw, range_kw / 2) * is_open
    largest_kw = np.where(is_held, held_kw, open_kw * (open_kw >= problem.min_reserve_kw - 1e-9))
    best_lean = problem.only_side or np.sign(problem.skew_benefit) * problem.is_separate
    lean = np.where(is_held, problem.fixed_skew_kw / (problem.fixed_kw + 1e-9), best_lean)
    pay = problem.reserve_benefit + lean * problem.skew_benefit
    dearest = max(np.abs(problem.electricity_cost).max(), np.abs(problem.reserve_benefit).max())
    pay += is_held * _WITHDRAWAL * dearest * problem.max_kw / (held_kw + 1e-9)

    running = program.variable(
        np.where(is_held, 0.0, problem.must_run), problem.may_run.astype(float)
    )
    electric_kw = program.variable(cost=problem.electricity_cost * intervals)
    most_kw = np.where(is_held, problem.fixed_kw, largest_kw)
    reserve_kw = program.variable(0.0, most_kw, -pay * intervals)
    program.keep([(1.0, electric_kw), (lean - 1, reserve_kw), (-problem.min_kw, running)], low=0.0)
    program.keep([(1.0, electric_kw), (lean + 1, reserve_kw), (-problem.max_kw, running)], high=0.0)
    program.keep([(1.0, reserve_kw), (-largest_kw, running)], high=0.0)
    if problem.peak_cost:
        peak_kw = program.scalar(problem.peak_kw, cost=problem.peak_cost * task.hours.sum() / 24)
        # With the range's lower end for the time that it stands, so cycling lowers no peak.
        top: Sum = [(1.0, electric_kw), (lean + 1, reserve_kw), (-problem.min_kw, running)]
        program.keep([*top, (-1.0, peak_kw)], high=-problem.min_kw)

    # The COP falls with the load: the heat is the line through both ends of the range.
    per_kw = problem.cop * (1 - task.cop_loss_per_kw * (problem.min_kw + problem.max_kw) / 2)
    when_on_kw = problem.cop * task.cop_loss_per_kw * problem.min_kw * problem.max_kw
    return _Compressor(
        running, electric_kw, reserve_kw, [(per_kw, electric_kw), (when_on_kw, running)]
    )


def _run_second_source(program: LinearProgram, task: Task) -> Sum:
    problem = task.problem
    if not len(problem.backup_kw):
        return []
    cost = problem.backup_cost * task.hours / _INTERVAL_H
    return [(1.0, program.variable(0.0, problem.backup_kw, cost))]


def _store_in_building(program: LinearProgram, task: Task) -> tuple[Variable, Sum]:
    """The offset, and the heat that it adds to the demand. The mass ends as it would be without."""
    problem, building = task.problem, task.building
    loss = building.heat_loss_kw_per_k
    capacity_kwh_per_k = building.time_constant_h * loss
    # A warm mass keeps the air warm even where no heat is held back.
    drifted = np.exp(-(np.cumsum(task.hours) - task.hours) / (2 * building.time_constant_h))
    unforced_k = building.mass_k * drifted
    offset_k = program.variable(
        np.minimum(-task.band_k, unforced_k), np.maximum(task.band_k, unforced_k)
    )
    mass_k = program.variable(-np.inf)
    cost = _LEFT_IN_MASS * _dearest_heat(problem)
    program.keep_softly([(capacity_kwh_per_k, mass_k[-1:])], 0.0, 0.0, cost)
    mass_before_k = program.before(mass_k, building.mass_k)
    storing = storing_kw_per_k(building, task.hours)
    taken = storing * task.hours / capacity_kwh_per_k
    program.keep([(1.0, mass_k), (taken - 1, mass_before_k), (-taken, offset_k)], 0.0, 0.0)
    quick = building.air_kwh_per_k / task.hours
    shifted_kw: Sum = [
        (loss + storing + quick, offset_k),
        (-storing, mass_before_k),
        (-quick, program.before(offset_k, building.offset_k)),
    ]
    # A surge beyond the heat pump's output would empty the tank within the step.
    spare_kw = np.maximum(problem.cop * problem.max_kw - problem.demand_kw, 0.0)
    cost = _OUTSIDE_TANK_BAND * _dearest_heat(problem)
    program.keep_softly(shifted_kw, -task.movable_kw, spare_kw, cost)
    return offset_k, shifted_kw


def _keep_mean_at_set_point(program: LinearProgram, task: Task, offset_k: Variable) -> None:
    """Every kelvin-hour below the set point is made up for by the plan's end."""
    limit_kh = _LARGEST_SURPLUS_H * task.band_k.max()
    allowed_kh = limit_kh - _at_end(task, limit_kh)
    surplus_kh = program.variable(-np.inf)
    start_kh = float(np.clip(task.building.surplus_kh, -2 * limit_kh, 2 * limit_kh))
    before_kh = program.before(surplus_kh, start_kh)
    program.keep([(1.0, surplus_kh), (-1.0, before_kh), (-task.hours, offset_k)], 0.0, 0.0)
    cost = _SURPLUS * task.building.heat_loss_kw_per_k * _dearest_heat(task.problem)
    program.keep_softly([(1.0, surplus_kh)], -allowed_kh, allowed_kh, cost)


def _move_calmly(program: LinearProgram, task: Task, offset_k: Variable) -> None:
    before_k = program.before(offset_k, task.building.offset_k)
    cost = _CALM_SHARE * task.building.coupling_kw_per_k * _mean_heat_price(task.problem, True)
    program.keep_softly([(1.0, offset_k), (-1.0, before_k)], 0.0, 0.0, cost)


def _store_in_tank(program: LinearProgram, task: Task, heat_kw: Sum, shifted_kw: Sum) -> Variable:
    """A hotter tank lowers the COP: it costs a share of the mean heat for as long as it is hot."""
    problem = task.problem
    kwh_per_k, middle_c = _INTERVAL_H / problem.k_per_kw, (problem.min_c + problem.max_c) / 2
    tank_c = program.variable(-np.inf, cost=-_at_end(task, kwh_per_k * _mean_heat_price(problem)))
    before_c = program.before(tank_c, problem.start_c)
    lost_kw_per_k = task.cop_loss_per_k * float(problem.demand_kw.mean())
    kw_per_k = kwh_per_k / task.hours
    balance = [
        *heat_kw,
        *((-factor, variable) for factor, variable in shifted_kw),
        (-kw_per_k - lost_kw_per_k / 2, tank_c),
        (kw_per_k - lost_kw_per_k / 2, before_c),
    ]
    needed_kw = problem.demand_kw - lost_kw_per_k * middle_c
    program.keep(balance, needed_kw, needed_kw)
    margin_k = _TANK_MARGIN_SHARE * (problem.max_c - problem.floor_c)
    cost = _OUTSIDE_TANK_BAND * kwh_per_k * _dearest_heat(problem) * task.hours
    program.keep_softly(
        [(1.0, tank_c)],
        problem.floor_c + margin_k,
        problem.max_c - margin_k,
        cost,
    )
    return tank_c


def _leave_room_for_awards(
    program: LinearProgram, task: Task, tank_c: Variable, shifted_kw: Sum
) -> None:
    """The tank stays low, and the building draws heat by the time that the compressor starts."""
    problem, is_held = task.problem, task.held_share > 0
    is_before = ~is_held & np.append(is_held[1:], False)
    if (near := is_held | is_before).any():
        warmest_c = problem.max_c - _AWARD_MARGIN_SHARE * (problem.max_c - problem.floor_c[near])
        price_per_k = _dearest_heat(problem) * _INTERVAL_H / problem.k_per_kw
        cost = _IN_AWARD_MARGIN * price_per_k * task.hours[near]
        program.keep_softly([(1.0, tank_c[near])], -np.inf, warmest_c, cost)
    if (last := is_before & (task.hours <= _INTERVAL_H)).any():
        least_kw = _DRAW_AT_START_SHARE * problem.cop * problem.min_kw - problem.demand_kw
        shifted = [(np.broadcast_to(factor, len(last))[last], k[last]) for factor, k in shifted_kw]
        program.keep_softly(shifted, least_kw[last], np.inf, _dearest_heat(problem) * _INTERVAL_H)


def _settle_blocks(
    program: LinearProgram, problem: Problem, compressor: _Compressor, values: Array
) -> Array:
    """In time order, each block that sells for part of its time either runs whole or sells none."""
    for block in np.unique(problem.reserve_block[problem.is_open > 0]):
        steps = problem.reserve_block == block
        running, reserve_kw = compressor.running[steps], compressor.reserve_kw[steps]
        if values[reserve_kw].max() < 1e-6 or values[running].min() > 1 - 1e-6:
            continue
        program.fix(running, 1.0)
        selling_cost, selling = program.solve()
        program.free(running)
        program.fix(reserve_kw, 0.0)
        idle_cost, values = program.solve()
        if selling_cost < idle_cost:
            program.free(reserve_kw)
            program.fix(running, 1.0)
            values = selling
    return values


def _at_end(task: Task, value: float) -> Array:
    values = np.zeros(len(task.hours))
    values[-1] = value
    return values


def _mean_heat_price(problem: Problem, unsigned: bool = False) -> float:
    """For 1 kWh of heat."""
    prices = problem.electricity_cost / problem.cop / _INTERVAL_H
    if len(problem.backup_cost):
        prices = np.minimum(prices, problem.backup_cost / _INTERVAL_H)
    return float((np.abs(prices) if unsigned else prices).mean())


def _dearest_heat(problem: Problem) -> float:
    prices = np.maximum(np.abs(problem.electricity_cost), np.abs(problem.reserve_benefit))
    dearest = max((prices / problem.cop).max(), problem.backup_cost.max(initial=0), 1e-3)
    return float(dearest) / _INTERVAL_H
