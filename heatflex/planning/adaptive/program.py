"""The dynamic program: values backward, the distribution of the state forward.

Values and distributions are arrays by mode, error level and temperature.
"""

from __future__ import annotations

import math
import sys

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from heatflex.equipment import band
from heatflex.equipment.band import COLD_WEIGHT
from heatflex.planning.adaptive import model as model_module
from heatflex.planning.adaptive import moves as moves_module
from heatflex.planning.adaptive.model import Model, Prices
from heatflex.planning.adaptive.moves import Held, course, list_moves, violation_kh
from heatflex.planning.problem import Array
from heatflex_twin.compiled import compiled
from heatflex_twin.physics import heat_pump

Choices = NDArray[np.int16]

KERNEL_MODULES = (heat_pump, band, model_module, moves_module, sys.modules[__name__])
_PLANNED_BASES = 3
_DISPATCHED_BASES = 13
_NEGLIGIBLE = 1e-12


@register_jitable
def _noise_weights(model: Model, step: int, held: Held) -> Array:
    """How one interval's noise spreads a temperature over its neighbours on the grid."""
    cell_k = model.grid_c[1] - model.grid_c[0]
    signal_k = model.k_per_kw * model.cop[step] * held[0] * model.signal_std
    # Interpolating between nodes already spreads by a sixth of a cell's square.
    variance = max(1e-6, (model.noise_k[step] ** 2 + signal_k**2) / cell_k**2 - 1 / 6)
    if variance < 0.4:
        return np.array([variance / 2, 1 - variance, variance / 2])
    reach = min(math.ceil(3 * math.sqrt(variance)), len(model.grid_c) // 2)
    weights = np.empty(2 * reach + 1)
    for tap in range(len(weights)):
        weights[tap] = math.exp(-((tap - reach) ** 2) / (2 * variance))
    return weights / weights.sum()


@register_jitable
def _expect(model: Model, step: int, held: Held, after: Array) -> Array:
    """The value of aiming at a state, before the noise and the next error level are known."""
    modes, levels, cells = after.shape
    weights, transitions = _noise_weights(model, step, held), model.transitions
    reach = len(weights) // 2
    expected, row = np.zeros(after.shape), np.empty(cells + 2 * reach)
    inner = row[reach : reach + cells]
    for mode in range(modes):
        for level in range(levels):
            inner[:] = 0.0
            for following in range(levels):
                chance = transitions[level, following]
                if chance > _NEGLIGIBLE:
                    for cell in range(cells):
                        inner[cell] += chance * after[mode, following, cell]
            for beyond in range(1, reach + 1):
                row[reach - beyond] = inner[0] + beyond * (inner[0] - inner[1])
                row[reach + cells - 1 + beyond] = inner[-1] + beyond * (inner[-1] - inner[-2])
            for tap in range(len(weights)):
                weight, shifted = weights[tap], row[tap : tap + cells]
                for cell in range(cells):
                    expected[mode, level, cell] += weight * shifted[cell]
    return expected


@register_jitable
def _between(values: Array, place: float) -> float:
    """Linear between nodes, and beyond the ends."""
    left = min(max(int(place), 0), len(values) - 2)
    return values[left] + (place - left) * (values[left + 1] - values[left])


@register_jitable
def step_back(
    model: Model, prices: Prices, step: int, held: Held, after: Array
) -> tuple[Array, Choices]:
    """The cost from this interval on, before any pay for its reserve, and the best moves."""
    expected = _expect(model, step, held, after)
    grid_c, min_c, max_c = model.grid_c, model.floor_c[step], model.max_c
    cells, cell_k = len(grid_c), grid_c[1] - grid_c[0]
    values, choices = np.full(after.shape, np.inf), np.zeros(after.shape, np.int16)
    now, total = np.empty(cells), np.empty(cells)
    moves = list_moves(model, prices, step, held, _PLANNED_BASES)
    for index in range(len(moves)):
        move = moves[index]
        for cell in range(cells):
            discomfort = violation_kh(min_c, max_c, move, grid_c[cell], COLD_WEIGHT)
            now[cell] = move.cost + prices.violation * discomfort
        for level in range(after.shape[1]):
            slope, offset_c = course(model, move, model.demand_kw[step, level])
            first_place = ((slope - 1) * grid_c[0] + offset_c) / cell_k
            later = expected[move.next_mode, level]
            for cell in range(cells):
                total[cell] = now[cell] + _between(later, first_place + slope * cell)
            for mode in range(move.first_mode, move.last_mode + 1):
                best, chosen = values[mode, level], choices[mode, level]
                for cell in range(cells):
                    is_better = total[cell] < best[cell]
                    chosen[cell] = index if is_better else chosen[cell]
                    best[cell] = total[cell] if is_better else best[cell]
    return values, choices


@register_jitable
def final_values(model: Model, prices: Prices) -> Array:
    """Heat left in the tank is worth what it would cost to make."""
    heat_price = model.electricity_cost.mean() / model.cop[-1] / model.k_per_kw
    values = np.empty((model.pause + model.run, len(model.levels), len(model.grid_c)))
    for cell, tank_c in enumerate(model.grid_c):
        # What is outside the band at the end is taken to last an hour.
        outside_k = max(0.0, model.floor_c[-1] - tank_c, tank_c - model.max_c)
        values[:, :, cell] = prices.violation * outside_k - heat_price * (tank_c - model.start_c)
    return values


@register_jitable
def _deposit(chances: Array, place: float, chance: float) -> None:
    place = min(max(place, 0.0), len(chances) - 1.0)
    left = min(int(place), len(chances) - 2)
    chances[left] += chance * (left + 1 - place)
    chances[left + 1] += chance * (place - left)


@register_jitable
def place_start(model: Model, chances: Array) -> None:
    place = (model.start_c - model.grid_c[0]) / (model.grid_c[1] - model.grid_c[0])
    _deposit(chances[model.first_mode, len(model.levels) // 2], place, 1.0)


@register_jitable
def step_forward(
    model: Model,
    prices: Prices,
    step: int,
    held: Held,
    choices: Choices,
    chances: Array,
    following: Array,
    expected: Array,
) -> None:
    """Add the next distribution to `following`; violation, withdrawal and starts to `expected`."""
    modes, levels, cells = chances.shape
    grid_c, min_c, max_c = model.grid_c, model.floor_c[step], model.max_c
    moves = list_moves(model, prices, step, held, _PLANNED_BASES)
    aimed = np.zeros(chances.shape)
    for level in range(levels):
        courses = [course(model, move, model.demand_kw[step, level]) for move in moves]
        for mode in range(modes):
            for cell in range(cells):
                chance = chances[mode, level, cell]
                if chance > _NEGLIGIBLE:
                    index = choices[mode, level, cell]
                    move, (slope, offset_c) = moves[index], courses[index]
                    place = (slope * grid_c[cell] + offset_c - grid_c[0]) / (grid_c[1] - grid_c[0])
                    _deposit(aimed[move.next_mode, level], place, chance)
                    expected[0] += chance * violation_kh(min_c, max_c, move, grid_c[cell], 1.0)
                    expected[1] += chance * move.withdrawn_kw
                    expected[2] += chance * move.starts
    _scatter(model, step, held, aimed, following)


@register_jitable
def _scatter(model: Model, step: int, held: Held, aimed: Array, chances: Array) -> None:
    modes, levels, cells = aimed.shape
    weights = _noise_weights(model, step, held)
    reach = len(weights) // 2
    row = np.empty(cells + 2 * reach)
    for mode in range(modes):
        for level in range(levels):
            row[:] = 0.0
            for tap in range(len(weights)):
                weight, shifted = weights[tap], row[tap : tap + cells]
                for cell in range(cells):
                    shifted[cell] += weight * aimed[mode, level, cell]
            row[reach] += row[:reach].sum()
            row[reach + cells - 1] += row[reach + cells :].sum()
            inner = row[reach : reach + cells]
            for following in range(levels):
                chance = model.transitions[level, following]
                for cell in range(cells):
                    chances[mode, following, cell] += chance * inner[cell]


@compiled(*KERNEL_MODULES)
def nominal_path(
    model: Model, prices: Prices, reserve_kw: Array, skew_kw: Array
) -> tuple[Array, Array]:
    """The best base load and the reserve withdrawn, interval by interval, if the forecast holds."""
    count, level, grid_c = len(reserve_kw), len(model.levels) // 2, model.grid_c
    values = [final_values(model, prices)]
    for step in range(count - 1, 0, -1):
        held = reserve_kw[step], skew_kw[step]
        values.append(step_back(model, prices, step, held, values[-1])[0])

    base_kw, withdrawn_kw = np.zeros(count), np.zeros(count)
    mode, tank_c = model.first_mode, model.start_c
    for step in range(count):
        held = reserve_kw[step], skew_kw[step]
        expected = _expect(model, step, held, values[count - 1 - step])
        lowest, next_mode, next_c = np.inf, mode, tank_c
        for move in list_moves(model, prices, step, held, _DISPATCHED_BASES):
            if not move.first_mode <= mode <= move.last_mode:
                continue
            slope, offset_c = course(model, move, model.demand_kw[step, level])
            end_c = slope * tank_c + offset_c
            place = (end_c - grid_c[0]) / (grid_c[1] - grid_c[0])
            now = violation_kh(model.floor_c[step], model.max_c, move, tank_c, COLD_WEIGHT)
            total = move.cost + prices.violation * now
            total += _between(expected[move.next_mode, level], place)
            if total < lowest:
                lowest, next_mode, next_c = total, move.next_mode, end_c
                base_kw[step], withdrawn_kw[step] = move.base_kw, move.withdrawn_kw
        mode, tank_c = next_mode, next_c
    return base_kw, withdrawn_kw
