"""The dynamic program over a whole horizon: to dispatch, to judge an offer, and to improve it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from heatflex.planning.adaptive import sweeps
from heatflex.planning.adaptive.model import Model, Prices
from heatflex.planning.adaptive.program import (
    KERNEL_MODULES,
    Scratch,
    Solved,
    deposit,
    follow_forecast,
    step_back,
    step_forward,
    stored_worth,
)
from heatflex.planning.adaptive.spreading import copy, row_start
from heatflex.planning.adaptive.sweeps import NO_SEARCH, Menu, Picks, Search, improve_block
from heatflex.planning.adaptive.uncertainty import LEVELS
from heatflex.planning.problem import Array
from heatflex_twin.compiled import compiled


class Judgement(NamedTuple):
    cost: float
    """Expected, with the prices on violation, withdrawal and starts."""
    expected: Array
    """Expected violation in K·h, reserve withdrawn, and starts, by interval."""
    chances: Array
    """The distribution of the state at the start of each interval."""
    worth: float
    """Pay less what is spent. It holds none of the prices, so it compares across them."""


def nominal_path(
    model: Model, prices: Prices, reserve_kw: Array, skew_kw: Array, near: int
) -> tuple[Array, Array, Array]:
    """The best base load, the reserve withdrawn and the backup's heat, if the forecast holds.

    Beyond the `near` intervals it allows for noise, but not for errors that last.
    """
    scratch = Scratch.at_the_end(model, prices)
    solved = Solved.blank(len(reserve_kw), scratch.values.shape, with_chances=False)
    _solve(model, prices, reserve_kw, skew_kw, near, NO_SEARCH, scratch, solved)
    return solved.path_kw[0], solved.path_kw[1], solved.path_kw[2]


def judge(model: Model, prices: Prices, menu: Menu, picks: Picks) -> Judgement:
    """What comes of offering the choices `picks`, under the best dispatch."""
    return _judge(model, prices, menu, picks, NO_SEARCH)


def sweep(
    model: Model, prices: Prices, menu: Menu, picks: Picks, chances: Array, look_back: int
) -> tuple[Picks, Judgement]:
    """Go through the blocks from the last, and keep each small change that lowers the cost.

    A change is judged `look_back` intervals earlier, so that the dispatcher can prepare for it.
    """
    search = Search.of(menu, picks, chances, look_back)
    return search.trials[0], _judge(model, prices, menu, search.trials[0], search)


def _judge(model: Model, prices: Prices, menu: Menu, picks: Picks, search: Search) -> Judgement:
    scratch, grid_c, count = Scratch.at_the_end(model, prices), model.grid_c, len(picks)
    solved = Solved.blank(count, scratch.values.shape, with_chances=True)
    place = (model.start_c - grid_c[0]) / (grid_c[1] - grid_c[0])
    deposit(solved.chances[0, model.first_mode, LEVELS // 2], 0, len(grid_c), place, 1.0)
    steps = np.arange(count)
    reserve_kw, skew_kw = menu.reserve_kw[steps, picks], menu.skew_kw[steps, picks]
    _solve(model, prices, reserve_kw, skew_kw, count, search, scratch, solved)
    pay = menu.pay[steps, picks].sum()
    cost = np.vdot(solved.chances[0], scratch.values) - pay
    worth = pay - solved.spent.sum() + (solved.chances[-1] @ stored_worth(model)).sum()
    return Judgement(float(cost), solved.expected, solved.chances, float(worth))


@compiled(*KERNEL_MODULES, sweeps, allocates=False)
def _solve(
    model: Model,
    prices: Prices,
    reserve_kw: Array,
    skew_kw: Array,
    near: int,
    search: Search,
    scratch: Scratch,
    solved: Solved,
) -> None:
    """One kernel for all passes, so that what they share is compiled once.

    A `search` changes the reserves on the way back.
    """
    count, modes, _ = solved.aims.shape
    for step in range(count - 1, -1, -1):
        if len(search.trials):
            improve_block(model, prices, step, search, scratch)
            pick, menu = search.trials[0, step], search.menu
            reserve_kw[step], skew_kw[step] = menu.reserve_kw[step, pick], menu.skew_kw[step, pick]
        held, levels = (reserve_kw[step], skew_kw[step]), LEVELS if step < near else 1
        reach = step_back(model, prices, step, held, levels, scratch)
        if len(solved.choices):
            copy(scratch.flat_choices, solved.choices[step])
        for mode in range(modes):
            first = row_start(scratch.values, reach, mode, levels // 2)
            copy(scratch.rows.spread[first:], solved.aims[step, mode])
            for level in range(LEVELS if step == near else 0):
                copy(scratch.values[mode, 0], scratch.values[mode, level])
    follow_forecast(model, prices, reserve_kw, skew_kw, solved.aims, scratch.moves, solved.path_kw)
    for step in range(len(solved.chances) - 1):
        step_forward(model, prices, step, (reserve_kw[step], skew_kw[step]), scratch, solved)
