"""Judging an offer on the dynamic program, and improving it a few intervals at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.planning.adaptive.model import Model, Prices
from heatflex.planning.adaptive.program import (
    KERNEL_MODULES,
    Scratch,
    outcomes,
    step_back,
)
from heatflex.planning.adaptive.spreading import copy
from heatflex.planning.adaptive.uncertainty import LEVELS
from heatflex.planning.problem import Array
from heatflex_twin.compiled import compiled, jitable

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


def judge(model: Model, prices: Prices, menu: Menu, picks: Picks) -> Judgement:
    """What comes of offering the choices `picks`, under the best dispatch."""
    picked = np.arange(len(picks)), picks
    cost, solved = outcomes(model, prices, menu.reserve_kw[picked], menu.skew_kw[picked])
    return Judgement(cost - float(menu.pay[picked].sum()), solved.expected, solved.chances)


def sweep(
    model: Model, prices: Prices, menu: Menu, picks: Picks, chances: Array, look_back: int
) -> Picks:
    """Go through the blocks from the last, and keep each small change that lowers the cost.

    A change is judged `look_back` intervals earlier, so that the dispatcher can prepare for it.
    """
    scratch, trials = Scratch.at_the_end(model, prices), np.tile(picks, (menu.pay.shape[1] + 1, 1))
    values = np.tile(scratch.flat_values, (len(trials) + 1, 1))
    flat_chances = chances.reshape(len(chances), -1)
    _sweep(model, prices, menu, trials, flat_chances, look_back, values, scratch)
    return trials[0]


@compiled(*KERNEL_MODULES, allocates=False)
def _sweep(
    model: Model,
    prices: Prices,
    menu: Menu,
    trials: Picks,
    chances: Array,
    look_back: int,
    values: Array,
    scratch: Scratch,
) -> None:
    """The first of `trials` is the best so far, and `values` has each one's before this interval.

    Its last row has those after the interval.
    """
    count, after, tried = trials.shape[1], values[-1], scratch.flat_values
    for step in range(count - 1, -1, -1):
        ends_block = step + 1 == count or menu.block_first[step + 1] > step
        listed = _list_neighbours(menu, trials, step) if ends_block else 1
        first = menu.block_first[step]
        first = max(0, min(first - look_back, menu.block_first[max(0, first - 1)]))
        lowest, best = np.inf, 0
        for trial in range(listed):
            copy(after, tried)
            cost = 0.0
            for earlier in range(step, (first if listed > 1 else step) - 1, -1):
                pick = trials[trial, earlier]
                held = menu.reserve_kw[earlier, pick], menu.skew_kw[earlier, pick]
                step_back(model, prices, earlier, held, LEVELS, scratch)
                cost -= menu.pay[earlier, pick]
                if earlier == step:
                    copy(tried, values[trial])
            cost += _mean(chances[first], tried)
            if cost < lowest - 1e-9:
                lowest, best = cost, trial
        copy(values[best], after)
        for trial in range(len(trials) if listed > 1 else 0):
            copy(trials[best], trials[trial])


@jitable
def _list_neighbours(menu: Menu, trials: Picks, last: int) -> int:
    """Vary the first trial: one size up or down, all or nothing, or swapped with the block before.

    They are all alike until then. The result is their number, with the first.
    """
    listed, pick, first = 1, trials[0, last], menu.block_first[last]
    for other in range(menu.pay.shape[1]):
        is_near = abs(other - pick) == 1 or other % SIZES == 0
        if other != pick and is_near and _is_listed(menu, last, other):
            for interval in range(first, last + 1):
                trials[listed, interval] = other
            listed += 1
    before = trials[0, first - 1] if first > 0 else pick
    is_edge = (before == 0) != (pick == 0)
    if is_edge and _is_listed(menu, last, before) and _is_listed(menu, first - 1, pick):
        for interval in range(menu.block_first[first - 1], last + 1):
            trials[listed, interval] = pick if interval < first else before
        listed += 1
    return listed


@jitable
def _is_listed(menu: Menu, step: int, choice: int) -> bool:
    return choice == 0 or menu.reserve_kw[step, choice] > 0


@jitable
def _mean(chances: Array, values: Array) -> float:
    total = 0.0
    for state in range(len(values)):
        total += chances[state] * values[state]
    return total
