"""Judging an offer on the dynamic program, and improving it a few intervals at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from heatflex.planning.adaptive.model import Model, Prices
from heatflex.planning.adaptive.moves import Held
from heatflex.planning.adaptive.program import (
    KERNEL_MODULES,
    final_values,
    place_start,
    step_back,
    step_forward,
)
from heatflex.planning.problem import Array
from heatflex_twin.compiled import compiled

Picks = NDArray[np.int64]

SIZES = 4


class Menu(NamedTuple):
    """The reserves to choose from, by interval and choice.

    Choice 0 is what is held anyway: nothing, or an earlier award. The others come in runs of
    `SIZES`, from small to large: symmetric ones, then one-sided ones where the product has them.
    """

    reserve_kw: Array
    skew_kw: Array
    pay: Array
    block_first: Picks
    """The first interval of each interval's block; all of a block make the same choice."""


class Judgement(NamedTuple):
    cost: float
    """Expected, with the prices on violation, withdrawal and starts."""
    expected: Array
    """Expected violation in K·h, reserve withdrawn, and starts, by interval."""
    chances: Array
    """The distribution of the state at the start of each interval."""


@compiled(*KERNEL_MODULES)
def judge(model: Model, prices: Prices, menu: Menu, picks: Picks) -> Judgement:
    """What comes of offering the choices `picks`, under the best dispatch."""
    count = len(picks)
    values = final_values(model, prices)
    choices, pay = [], 0.0
    for step in range(count - 1, -1, -1):
        values, chosen = step_back(model, prices, step, _held(menu, picks, step), values)
        choices.append(chosen)
        pay += menu.pay[step, picks[step]]

    chances, expected = np.zeros((count + 1, *values.shape)), np.zeros((count, 3))
    place_start(model, chances[0])
    for step in range(count):
        held, chosen = _held(menu, picks, step), choices[count - 1 - step]
        step_forward(
            model, prices, step, held, chosen, chances[step], chances[step + 1], expected[step]
        )
    return Judgement(_mean(chances[0], values) - pay, expected, chances)


@compiled(*KERNEL_MODULES)
def sweep(
    model: Model, prices: Prices, menu: Menu, picks: Picks, chances: Array, look_back: int
) -> Picks:
    """Go through the blocks from the last, and keep each small change that lowers the cost.

    A change is judged `look_back` intervals earlier, so that the dispatcher can prepare for it.
    """
    after = final_values(model, prices)
    for step in range(len(picks) - 1, -1, -1):
        ends_block = step + 1 == len(picks) or menu.block_first[step + 1] > step
        trials = _neighbours(menu, picks, step) if ends_block else [picks]
        first = menu.block_first[step]
        first = max(0, min(first - look_back, menu.block_first[max(0, first - 1)]))
        lowest = np.inf
        for trial in trials[: len(trials) if len(trials) > 1 else 0]:
            values, cost = after, 0.0
            for earlier in range(step, first - 1, -1):
                values = step_back(model, prices, earlier, _held(menu, trial, earlier), values)[0]
                cost -= menu.pay[earlier, trial[earlier]]
            cost += _mean(chances[first], values)
            if cost < lowest - 1e-9:
                lowest, picks = cost, trial
        after = step_back(model, prices, step, _held(menu, picks, step), after)[0]
    return picks


@register_jitable
def _held(menu: Menu, picks: Picks, step: int) -> Held:
    return menu.reserve_kw[step, picks[step]], menu.skew_kw[step, picks[step]]


@register_jitable
def _neighbours(menu: Menu, picks: Picks, last: int) -> list[Picks]:
    """`picks`, then: one size up or down, all or nothing, or swapped with the block before."""
    trials, pick, first = [picks], picks[last], menu.block_first[last]
    for other in range(menu.pay.shape[1]):
        is_near = abs(other - pick) == 1 or other % SIZES == 0
        if other != pick and is_near and _is_listed(menu, last, other):
            trials.append(picks.copy())
            trials[-1][first : last + 1] = other
    before = picks[first - 1] if first > 0 else pick
    is_edge = (before == 0) != (pick == 0)
    if is_edge and _is_listed(menu, last, before) and _is_listed(menu, first - 1, pick):
        trials.append(picks.copy())
        trials[-1][first : last + 1] = before
        trials[-1][menu.block_first[first - 1] : first] = pick
    return trials


@register_jitable
def _is_listed(menu: Menu, step: int, choice: int) -> bool:
    return choice == 0 or menu.reserve_kw[step, choice] > 0


@register_jitable
def _mean(chances: Array, values: Array) -> float:
    total = 0.0
    flat_values = values.ravel()
    for index, chance in enumerate(chances.ravel()):
        total += chance * flat_values[index]
    return total
