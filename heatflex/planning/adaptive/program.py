"""The dynamic program: values backward, the distribution of the state forward.

Values and distributions are arrays by mode, error level and temperature. The kernels allocate
nothing: they work in place, and in a `Scratch`.
"""

from __future__ import annotations

import math
import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.equipment import band
from heatflex.equipment.band import COLD_WEIGHT
from heatflex.planning.adaptive import model as model_module
from heatflex.planning.adaptive import moves as moves_module
from heatflex.planning.adaptive import top_up, uncertainty
from heatflex.planning.adaptive.model import Model, Prices
from heatflex.planning.adaptive.moves import (
    MOVE,
    Held,
    course,
    list_moves,
    most_moves,
    violation_kh,
)
from heatflex.planning.adaptive.uncertainty import LEVELS
from heatflex.planning.problem import Array
from heatflex_twin.compiled import compiled, jitable
from heatflex_twin.physics import heat_pump

Choices = NDArray[np.int16]

KERNEL_MODULES = (
    heat_pump,
    band,
    uncertainty,
    model_module,
    moves_module,
    top_up,
    sys.modules[__name__],
)
_PLANNED_BASES = 3
_DISPATCHED_BASES = 13
_NEGLIGIBLE = 1e-12


class Scratch(NamedTuple):
    moves: NDArray[Any]
    aimed: Array
    """By state, before the noise and the next error level are known: its value, or its chance."""
    rows: Array
    """Each twice as long as the grid."""

    @classmethod
    def of(cls, model: Model) -> Scratch:
        moves = np.zeros(most_moves(model, _DISPATCHED_BASES), MOVE).view(np.recarray)
        return cls(moves, np.empty(_states(model)), np.empty((2, 2 * len(model.grid_c) + 2)))


class Policy(NamedTuple):
    """The best dispatch for given reserves."""

    values: Array
    """The cost from the first interval on, before any pay for reserves."""
    choices: Choices
    """The index of the best move, by interval and state."""
    aims: Array
    """The value of aiming at a mode and temperature if the forecast holds, by interval."""


def _states(model: Model) -> tuple[int, int, int]:
    return model.pause + model.run, LEVELS, len(model.grid_c)


def final_values(model: Model, prices: Prices) -> Array:
    """Heat left in the tank is worth what it would cost to make."""
    grid_c, values = model.grid_c, np.empty(_states(model))
    heat_price = model.electricity_cost.mean() / model.cop[-1] / model.k_per_kw
    # What is outside the band at the end is taken to last an hour.
    outside_k = np.maximum(0.0, np.maximum(model.floor_c[-1] - grid_c, grid_c - model.max_c))
    values[:] = prices.violation * outside_k - heat_price * (grid_c - model.start_c)
    return values


def best_policy(
    model: Model, prices: Prices, reserve_kw: Array, skew_kw: Array, scratch: Scratch
) -> Policy:
    count, (modes, levels, cells) = len(reserve_kw), _states(model)
    choices = np.empty((count, modes, levels, cells), np.int16)
    policy = Policy(final_values(model, prices), choices, np.empty((count, modes, cells)))
    _go_back(model, prices, reserve_kw, skew_kw, policy, scratch)
    return policy


def nominal_path(
    model: Model, prices: Prices, reserve_kw: Array, skew_kw: Array
) -> tuple[Array, Array, Array]:
    """The best base load, the reserve withdrawn and the backup's heat, if the forecast holds."""
    scratch, path_kw = Scratch.of(model), np.zeros((3, len(reserve_kw)))
    aims = best_policy(model, prices, reserve_kw, skew_kw, scratch).aims
    _follow_forecast(model, prices, reserve_kw, skew_kw, aims, scratch.moves, path_kw)
    return path_kw[0], path_kw[1], path_kw[2]


def outcomes(
    model: Model, prices: Prices, reserve_kw: Array, skew_kw: Array
) -> tuple[float, Array, Array]:
    """Under the best dispatch: the expected cost, and two arrays by interval.

    They hold the expected violation, withdrawal and starts, and the distribution at its start.
    """
    count, scratch, grid_c = len(reserve_kw), Scratch.of(model), model.grid_c
    values, choices, _ = best_policy(model, prices, reserve_kw, skew_kw, scratch)
    chances, expected = np.zeros((count + 1, *values.shape)), np.zeros((count, 3))
    place = (model.start_c - grid_c[0]) / (grid_c[1] - grid_c[0])
    _deposit(chances[0, model.first_mode, LEVELS // 2], place, 1.0)
    _go_forward(model, prices, reserve_kw, skew_kw, choices, chances, expected, scratch)
    return float(np.vdot(chances[0], values)), expected, chances


@jitable
def _noise_weights(model: Model, step: int, held: Held, weights: Array) -> int:
    """How one interval's noise spreads a temperature over the grid; how far to either side."""
    cell_k, noise_k = model.grid_c[1] - model.grid_c[0], model.noise_k[step]
    signal_k = model.k_per_kw * model.cop[step] * held[0] * model.signal_std
    # Interpolating between nodes already spreads by a sixth of a cell's square.
    variance = max(1e-6, (noise_k * noise_k + signal_k * signal_k) / (cell_k * cell_k) - 1 / 6)
    if variance < 0.4:
        weights[0], weights[1], weights[2] = variance / 2, 1 - variance, variance / 2
        return 1
    reach, total = max(1, math.ceil(min(3 * math.sqrt(variance), len(model.grid_c) // 2))), 0.0
    for tap in range(2 * reach + 1):
        weights[tap] = math.exp(-(tap - reach) * (tap - reach) / (2 * variance))
        total += weights[tap]
    for tap in range(2 * reach + 1):
        weights[tap] /= total
    return reach


@jitable
def _expect(model: Model, step: int, held: Held, after: Array, scratch: Scratch) -> None:
    """Fill `scratch.aimed` with the value of aiming at each state."""
    modes, _, cells = after.shape
    weights, row = scratch.rows[0], scratch.rows[1]
    reach = _noise_weights(model, step, held, weights)
    inner = row[reach : reach + cells]
    for mode in range(modes):
        for level in range(LEVELS):
            for cell in range(cells):
                total = 0.0
                for following in range(LEVELS):
                    total += model.transitions[level, following] * after[mode, following, cell]
                inner[cell] = total
            for beyond in range(1, reach + 1):
                row[reach - beyond] = inner[0] + beyond * (inner[0] - inner[1])
                row[reach + cells - 1 + beyond] = inner[-1] + beyond * (inner[-1] - inner[-2])
            aimed = scratch.aimed[mode, level]
            for cell in range(cells):
                aimed[cell] = weights[0] * row[cell]
            for tap in range(1, 2 * reach + 1, 2):
                weight, next_weight, shifted = weights[tap], weights[tap + 1], row[tap:]
                for cell in range(cells):
                    aimed[cell] += weight * shifted[cell] + next_weight * shifted[cell + 1]


@jitable
def _between(values: Array, place: float) -> float:
    """Linear between nodes, and beyond the ends."""
    left = max(min(int(place), len(values) - 2), 0)
    return values[left] + (place - left) * (values[left + 1] - values[left])


@jitable
def step_back(
    model: Model,
    prices: Prices,
    step: int,
    held: Held,
    values: Array,
    choices: Choices,
    scratch: Scratch,
) -> None:
    """Turn the `values` after this interval into those before it, and note the best moves."""
    if top_up.tops_up(model, step, held[0]):
        top_up.top_up_values(model, step, values)
    _expect(model, step, held, values, scratch)
    grid_c, min_c, max_c = model.grid_c, model.floor_c[step], model.max_c
    cells, cell_k = len(grid_c), grid_c[1] - grid_c[0]
    now, total = scratch.rows[0], scratch.rows[1]
    values.fill(np.inf)
    choices.fill(0)
    for index in range(list_moves(model, prices, step, held, _PLANNED_BASES, scratch.moves)):
        move = scratch.moves[index]
        for cell in range(cells):
            discomfort = violation_kh(min_c, max_c, move, grid_c[cell], COLD_WEIGHT)
            now[cell] = move.cost + prices.violation * discomfort
        for level in range(LEVELS):
            slope, offset_c = course(model, move, model.demand_kw[step, level])
            first_place = ((slope - 1) * grid_c[0] + offset_c) / cell_k
            later = scratch.aimed[move.next_mode, level]
            for cell in range(cells):
                total[cell] = now[cell] + _between(later, first_place + slope * cell)
            for mode in range(move.first_mode, move.last_mode + 1):
                best, chosen = values[mode, level], choices[mode, level]
                for cell in range(cells):
                    is_better = total[cell] < best[cell]
                    chosen[cell] = index if is_better else chosen[cell]
                    best[cell] = total[cell] if is_better else best[cell]


@compiled(*KERNEL_MODULES, allocates=False)
def _go_back(
    model: Model,
    prices: Prices,
    reserve_kw: Array,
    skew_kw: Array,
    policy: Policy,
    scratch: Scratch,
) -> None:
    modes, _, cells = policy.values.shape
    for step in range(len(reserve_kw) - 1, -1, -1):
        held = reserve_kw[step], skew_kw[step]
        step_back(model, prices, step, held, policy.values, policy.choices[step], scratch)
        for mode in range(modes):
            for cell in range(cells):
                policy.aims[step, mode, cell] = scratch.aimed[mode, LEVELS // 2, cell]


@compiled(*KERNEL_MODULES, allocates=False)
def _follow_forecast(
    model: Model,
    prices: Prices,
    reserve_kw: Array,
    skew_kw: Array,
    aims: Array,
    moves: NDArray[Any],
    path_kw: Array,
) -> None:
    grid_c, mode, tank_c = model.grid_c, model.first_mode, model.start_c
    for step in range(len(reserve_kw)):
        held = reserve_kw[step], skew_kw[step]
        lowest, next_mode, next_c = np.inf, mode, tank_c
        for index in range(list_moves(model, prices, step, held, _DISPATCHED_BASES, moves)):
            move = moves[index]
            if not move.first_mode <= mode <= move.last_mode:
                continue
            slope, offset_c = course(model, move, model.demand_kw[step, LEVELS // 2])
            end_c = slope * tank_c + offset_c
            place = (end_c - grid_c[0]) / (grid_c[1] - grid_c[0])
            now = violation_kh(model.floor_c[step], model.max_c, move, tank_c, COLD_WEIGHT)
            total = move.cost + prices.violation * now + _between(aims[step, move.next_mode], place)
            if total < lowest:
                lowest, next_mode, next_c = total, move.next_mode, end_c
                path_kw[0, step], path_kw[1, step] = move.base_kw, move.withdrawn_kw
        if top_up.tops_up(model, step, held[0]):
            path_kw[2, step] = top_up.top_up_k(model, step, next_c) / model.k_per_kw
        mode, tank_c = next_mode, next_c + model.k_per_kw * path_kw[2, step]


@jitable
def _deposit(chances: Array, place: float, chance: float) -> None:
    place = min(max(0.0, place), len(chances) - 1.0)
    left = min(int(place), len(chances) - 2)
    chances[left] += chance * (left + 1 - place)
    chances[left + 1] += chance * (place - left)


@compiled(*KERNEL_MODULES, allocates=False)
def _go_forward(
    model: Model,
    prices: Prices,
    reserve_kw: Array,
    skew_kw: Array,
    choices: Choices,
    chances: Array,
    expected: Array,
    scratch: Scratch,
) -> None:
    """Fill `chances` from its first interval on, and `expected`."""
    grid_c, max_c, (modes, _, cells) = model.grid_c, model.max_c, scratch.aimed.shape
    for step in range(len(reserve_kw)):
        held, min_c = (reserve_kw[step], skew_kw[step]), model.floor_c[step]
        list_moves(model, prices, step, held, _PLANNED_BASES, scratch.moves)
        scratch.aimed.fill(0.0)
        violation = withdrawn_kw = starts = 0.0
        for level in range(LEVELS):
            for mode in range(modes):
                for cell in range(cells):
                    chance = chances[step, mode, level, cell]
                    if chance <= _NEGLIGIBLE:
                        continue
                    move = scratch.moves[choices[step, mode, level, cell]]
                    slope, offset_c = course(model, move, model.demand_kw[step, level])
                    place = (slope * grid_c[cell] + offset_c - grid_c[0]) / (grid_c[1] - grid_c[0])
                    _deposit(scratch.aimed[move.next_mode, level], place, chance)
                    violation += chance * violation_kh(min_c, max_c, move, grid_c[cell], 1.0)
                    withdrawn_kw += chance * move.withdrawn_kw
                    starts += chance * move.starts
        expected[step, 0], expected[step, 1], expected[step, 2] = violation, withdrawn_kw, starts
        _scatter(model, step, held, scratch, chances[step + 1])
        if top_up.tops_up(model, step, held[0]):
            top_up.top_up_chances(model, step, chances[step + 1])


@jitable
def _scatter(model: Model, step: int, held: Held, scratch: Scratch, chances: Array) -> None:
    """Add `scratch.aimed` to `chances`, as noise and the next error level spread it."""
    modes, _, cells = chances.shape
    weights, row = scratch.rows[0], scratch.rows[1]
    reach = _noise_weights(model, step, held, weights)
    inner = row[reach : reach + cells]
    for mode in range(modes):
        for level in range(LEVELS):
            row.fill(0.0)
            for tap in range(2 * reach + 1):
                weight, shifted = weights[tap], row[tap:]
                for cell in range(cells):
                    shifted[cell] += weight * scratch.aimed[mode, level, cell]
            for beyond in range(reach):
                inner[0] += row[beyond]
                inner[-1] += row[reach + cells + beyond]
            for following in range(LEVELS):
                chance = model.transitions[level, following]
                for cell in range(cells):
                    chances[mode, following, cell] += chance * inner[cell]
