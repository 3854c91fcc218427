"""Improving an offer on the dynamic program, a few intervals at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.planning.adaptive.model import Model, Prices
from heatflex.planning.adaptive.program import Scratch, step_back
from heatflex.planning.adaptive.spreading import copy
from heatflex.planning.adaptive.uncertainty import LEVELS
from heatflex.planning.problem import Array
from heatflex_twin.compiled import jitable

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


class Search(NamedTuple):
    """What one sweep works with."""

    menu: Menu
    trials: Picks
    """The first row is the best offer so far."""
    chances: Array
    """Of the states before each interval, under the offer that the sweep began with."""
    look_back: int
    values: Array
    """A row for each trial, before the interval `judged_at`; a last one to put values aside in."""
    judged_at: Picks

    @classmethod
    def of(cls, menu: Menu, picks: Picks, chances: Array, look_back: int) -> Search:
        # Another layout than that of `NO_SEARCH` would have the kernel compiled a second time.
        menu = Menu._make(map(np.ascontiguousarray, menu))
        trials = np.tile(picks, (menu.pay.shape[1] + 1, 1))
        chances = chances.reshape(len(chances), -1)
        values = np.empty((len(trials) + 1, chances.shape[1]))
        return cls(menu, trials, chances, look_back, values, np.array([len(picks)]))


_NONE, _NO_PICKS = np.zeros((0, 0)), np.zeros(0, np.int64)
NO_SEARCH = Search(
    Menu(_NONE, _NONE, _NONE, _NO_PICKS), _NO_PICKS.reshape(0, 0), _NONE, 0, _NONE, _NO_PICKS
)


@jitable
def improve_block(
    model: Model, prices: Prices, step: int, search: Search, scratch: Scratch
) -> None:
    """Where a block ends with `step`, change its choice if that lowers the cost.

    `scratch` has the values after `step`, and is left with them.
    """
    menu, trials, chances, look_back, values, judged_at = search
    ends_block = step + 1 == trials.shape[1] or menu.block_first[step + 1] > step
    listed = _list_neighbours(menu, trials, step) if ends_block else 1
    if listed == 1:
        return
    first, after, tried = menu.block_first[step], values[-1], scratch.flat_values
    first = max(0, min(first - look_back, menu.block_first[max(0, first - 1)]))
    copy(tried, after)
    lowest, best = np.inf, 0
    for trial in range(listed):
        # The best offer so far goes on from where it was last judged.
        goes_on = trial == 0 and judged_at[0] <= step
        copy(values[0] if goes_on else after, tried)
        cost = 0.0
        for earlier in range(step, first - 1, -1):
            pick = trials[trial, earlier]
            cost -= menu.pay[earlier, pick]
            if not goes_on or earlier < judged_at[0]:
                held = menu.reserve_kw[earlier, pick], menu.skew_kw[earlier, pick]
                step_back(model, prices, earlier, held, LEVELS, scratch)
        copy(tried, values[trial])
        cost += _mean(chances[first], tried)
        if cost < lowest - 1e-9:
            lowest, best = cost, trial
    judged_at[0] = first
    copy(values[best], values[0])
    copy(after, tried)
    for trial in range(len(trials)):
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
