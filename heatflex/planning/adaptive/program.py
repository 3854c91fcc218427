"""The dynamic program's steps: values backward, the distribution of the state forward.

Values and distributions are arrays by mode, error level and temperature. The kernels allocate
nothing: they work in place, and in a `Scratch`.
"""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.equipment import band, commands
from heatflex.equipment.band import COLD_WEIGHT
from heatflex.planning.adaptive import model as model_module
from heatflex.planning.adaptive import moves as moves_module
from heatflex.planning.adaptive import own_controller, spreading, stage_modes, top_up, uncertainty
from heatflex.planning.adaptive.model import Model, Prices
from heatflex.planning.adaptive.moves import (
    MOVE,
    Held,
    course,
    list_moves,
    most_moves,
    violation_kh,
)
from heatflex.planning.adaptive.spreading import (
    Rows,
    expect,
    look_up,
    noise_reach,
    row_start,
    scatter,
)
from heatflex.planning.adaptive.uncertainty import LEVELS
from heatflex.planning.problem import Array
from heatflex_twin.compiled import jitable
from heatflex_twin.physics import heat_pump

Choices = NDArray[np.int16]

KERNEL_MODULES = (
    commands,
    own_controller,
    stage_modes,
    *(heat_pump, band, uncertainty, spreading, top_up),
    *(model_module, moves_module, sys.modules[__name__]),
)
_PLANNED_BASES = 3
_DISPATCHED_BASES = 13
_NEGLIGIBLE = 1e-12
_MOVE_RECORD = np.dtype((np.record, MOVE))


class Scratch(NamedTuple):
    values: Array
    """Those that `step_back` works on."""
    flat_values: Array
    """The same in one row, which is quicker to go through."""
    flat_choices: Choices
    """The index of the best move that it has found for each state."""
    moves: NDArray[Any]
    rows: Rows
    own: Array
    """One move's own cost, by temperature."""
    total: Array
    """With all that follows it, by error level and temperature."""

    @classmethod
    def at_the_end(cls, model: Model, prices: Prices) -> Scratch:
        values = _final_values(model, prices)
        modes, levels, cells = values.shape
        moves = np.empty(most_moves(model, _DISPATCHED_BASES), _MOVE_RECORD)
        flat = values.reshape(-1), np.empty(values.size, np.int16)
        costs = np.empty(cells), np.empty(levels * cells)
        return cls(values, *flat, moves, Rows.of(modes, cells), *costs)


def _final_values(model: Model, prices: Prices) -> Array:
    grid_c = model.grid_c
    values = np.empty((model.pause + model.run, LEVELS, len(grid_c)))
    # What is outside the band at the end is taken to last an hour.
    outside_k = np.maximum(0.0, np.maximum(model.floor_c[-1] - grid_c, grid_c - model.max_c))
    values[:] = prices.violation * outside_k - stored_worth(model)
    return values


def stored_worth(model: Model) -> Array:
    """Heat left in the tank is worth what it would cost to make; by temperature."""
    heat_price = model.electricity_cost.mean() / model.cop[-1] / model.k_per_kw
    return heat_price * (model.grid_c - model.start_c)


class Solved(NamedTuple):
    """The best dispatch for given reserves, by interval."""

    choices: Choices
    """The best move from each state; empty like `chances`."""
    aims: Array
    """The value of aiming at a mode and temperature, if the forecast holds."""
    path_kw: Array
    """Rows of base load, withdrawn reserve and the backup's heat, if the forecast holds."""
    chances: Array
    """The distribution of the state at the interval's start; empty where it is not wanted."""
    expected: Array
    """Violation, withdrawal and starts."""
    spent: Array
    """The expected cost, without the prices on those three."""

    @classmethod
    def blank(cls, count: int, states: tuple[int, ...], with_chances: bool) -> Solved:
        modes, levels, cells = states
        return cls(
            choices=np.empty((count * with_chances, modes * levels * cells), np.int16),
            aims=np.empty((count, modes, cells)),
            path_kw=np.zeros((3, count)),
            chances=np.zeros((count + 1 if with_chances else 0, *states)),
            expected=np.zeros((count, 3)),
            spent=np.zeros(count),
        )


@jitable
def _between(values: Array, place: float) -> float:
    """Linear between nodes, and beyond the ends."""
    left = max(min(int(place), len(values) - 2), 0)
    return values[left] + (place - left) * (values[left + 1] - values[left])


@jitable
def step_back(
    model: Model, prices: Prices, step: int, held: Held, levels: int, scratch: Scratch
) -> int:
    """Turn the values after this interval into those before it, and note the best moves.

    It does all `levels`, or else 1: the forecast's own, kept in the place of the first.
    The result is the noise's reach, with which the rows of `expect` can be found.
    """
    values, flat_values, flat_choices, moves, rows, own, total = scratch
    if top_up.tops_up(model, step, held[0]):
        top_up.top_up_values(model, step, values)
    reach = noise_reach(model, step, held[0], rows.weights)
    expect(model.transitions, levels, reach, values, rows)
    grid_c, min_c, max_c = model.grid_c, model.floor_c[step], model.max_c
    cells, cell_k = len(grid_c), grid_c[1] - grid_c[0]
    for mode in range(len(values)):
        best, chosen = flat_values[mode * len(total) :], flat_choices[mode * len(total) :]
        for state in range(levels * cells):
            best[state], chosen[state] = np.inf, 0
    for index in range(list_moves(model, prices, step, held, _PLANNED_BASES, moves)):
        move = moves[index]
        for cell in range(cells):
            discomfort = violation_kh(min_c, max_c, move, grid_c[cell], COLD_WEIGHT)
            own[cell] = move.cost + prices.violation * discomfort
        for level in range(levels):
            demand_kw = model.demand_kw[step, level + (LEVELS - levels) // 2]
            slope, offset_c = course(model, move, demand_kw)
            place = ((slope - 1) * grid_c[0] + offset_c) / cell_k
            first = row_start(values, reach, move.next_mode, level)
            look_up(rows, first, place, slope, own, total[level * cells :])
        for mode in range(move.first_mode, move.last_mode + 1):
            best, chosen = flat_values[mode * len(total) :], flat_choices[mode * len(total) :]
            for state in range(levels * cells):
                cost, lowest, choice = total[state], best[state], chosen[state]
                best[state], chosen[state] = min(lowest, cost), index if cost < lowest else choice
    return reach


@jitable
def follow_forecast(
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
def deposit(chances: Array, first: int, cells: int, place: float, chance: float) -> None:
    place = min(max(0.0, place), cells - 1.0)
    left = min(int(place), cells - 2)
    chances[first + left] += chance * (left + 1 - place)
    chances[first + left + 1] += chance * (place - left)


@jitable
def step_forward(
    model: Model, prices: Prices, step: int, held: Held, scratch: Scratch, solved: Solved
) -> None:
    """Fill in what is expected of this interval, and the chances after it."""
    grid_c, min_c, max_c, rows = model.grid_c, model.floor_c[step], model.max_c, scratch.rows
    chances, following = solved.chances[step], solved.chances[step + 1]
    list_moves(model, prices, step, held, _PLANNED_BASES, scratch.moves)
    reach = noise_reach(model, step, held[0], rows.weights)
    for index in range(len(rows.laid_out)):
        rows.laid_out[index] = 0.0
    violation = withdrawn_kw = starts = cost = 0.0
    modes, _, cells = chances.shape
    for mode in range(modes):
        for level in range(LEVELS):
            for cell in range(cells):
                chance = chances[mode, level, cell]
                if chance <= _NEGLIGIBLE:
                    continue
                move = scratch.moves[solved.choices[step, (mode * LEVELS + level) * cells + cell]]
                slope, offset_c = course(model, move, model.demand_kw[step, level])
                place = (slope * grid_c[cell] + offset_c - grid_c[0]) / (grid_c[1] - grid_c[0])
                first = row_start(chances, reach, move.next_mode, level) + 2 * reach
                deposit(rows.laid_out, first, cells, place, chance)
                violation += chance * violation_kh(min_c, max_c, move, grid_c[cell], 1.0)
                withdrawn_kw += chance * move.withdrawn_kw
                starts += chance * move.starts
                cost += chance * move.cost
    expected = solved.expected[step]
    expected[0], expected[1], expected[2] = violation, withdrawn_kw, starts
    scatter(model.transitions, reach, rows, following)
    if top_up.tops_up(model, step, held[0]):
        cost += top_up.top_up_chances(model, step, following)
    solved.spent[step] = cost - prices.withdrawal * withdrawn_kw - prices.start * starts
