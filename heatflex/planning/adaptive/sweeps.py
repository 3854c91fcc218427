"""Judging an offer on the dynamic program, and improving it a few intervals at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from heatflex.planning.adaptive.model import Model, Prices
from heatflex.planning.adaptive.program import (
    KERNEL_MODULES,
    final_values,
    first_chances,
    step_back,
    step_forward,
)
from heatflex.planning.problem import Array
from heatflex_twin.compiled import compiled

Picks = NDArray[np.int64]


class Menu(NamedTuple):
    """The reserves to choose from, by interval and size; the first size is none."""

    reserve_kw: Array
    pay: Array


class Judgement(NamedTuple):
    cost: float
    """Expected, with the prices on violation, withdrawal and starts."""
    tally: Array
    """Expected violation in K·h, reserve withdrawn, and starts, by interval."""
    chances: Array
    """The distribution of the state at the start of each interval."""


@compiled(*KERNEL_MODULES)
def judge(model: Model, prices: Prices, menu: Menu, picks: Picks) -> Judgement:
    """What comes of offering the sizes `picks`, under the best dispatch."""
    count = len(picks)
    values = final_values(model, prices)
    choices, pay = [], 0.0
    for step in range(count - 1, -1, -1):
        values, chosen = step_back(model, prices, step, menu.reserve_kw[step, picks[step]], values)
        choices.append(chosen)
        pay += menu.pay[step, picks[step]]

    chances, tally = np.empty((count, *values.shape)), np.empty((count, 3))
    following = first_chances(model)
    for step in range(count):
        chances[step] = following
        reserve_kw = menu.reserve_kw[step, picks[step]]
        chosen = choices[count - 1 - step]
        following, tally[step] = step_forward(model, prices, step, reserve_kw, chosen, following)
    return Judgement(_mean(chances[0], values) - pay, tally, chances)


@compiled(*KERNEL_MODULES)
def sweep(
    model: Model, prices: Prices, menu: Menu, picks: Picks, chances: Array, look_back: int
) -> Picks:
    """Go through the day from its end, and keep each small change that lowers the cost.

    A change is judged `look_back` intervals earlier, so that the dispatcher can prepare for it.
    """
    picks = picks.copy()
    after = final_values(model, prices)
    for step in range(len(picks) - 1, -1, -1):
        first = max(0, step - look_back)
        trials = _neighbours(menu, picks, step)
        if len(trials) > 1:
            costs = [_cost(model, prices, menu, t, first, step, after, chances) for t in trials]
            picks = trials[np.argmin(np.array(costs))]
        after = step_back(model, prices, step, menu.reserve_kw[step, picks[step]], after)[0]
    return picks


@register_jitable
def _neighbours(menu: Menu, picks: Picks, step: int) -> list[Picks]:
    """`picks`, then: one size up or down, all or nothing, or swapped with the interval before."""
    trials, size = [picks], picks[step]
    largest = int(np.argmax(menu.reserve_kw[step]))
    for other in range(largest + 1):
        if other != size and (abs(other - size) == 1 or other in (0, largest)):
            trials.append(picks.copy())
            trials[-1][step] = other
    if step > 0 and largest > 0 and (picks[step - 1] == 0) != (size == 0):
        trials.append(picks.copy())
        trials[-1][step], trials[-1][step - 1] = picks[step - 1], size
    return trials


@register_jitable
def _cost(
    model: Model,
    prices: Prices,
    menu: Menu,
    picks: Picks,
    first: int,
    last: int,
    values: Array,
    chances: Array,
) -> float:
    pay = 0.0
    for step in range(last, first - 1, -1):
        values = step_back(model, prices, step, menu.reserve_kw[step, picks[step]], values)[0]
        pay += menu.pay[step, picks[step]]
    return _mean(chances[first], values) - pay


@register_jitable
def _mean(chances: Array, values: Array) -> float:
    total = 0.0
    for index in np.ndindex(chances.shape):
        total += chances[index] * values[index]
    return total
