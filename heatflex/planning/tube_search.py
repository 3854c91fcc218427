"""A forward search that finds good switches for problem (13) in milliseconds.

All that the past hands to the future is the tube: its centre and its half-width. So of the many
ways to reach nearly the same tube, only the cheapest is followed further. Each path is feasible
as it stands, and the solver then makes the best of its switches.
"""

from __future__ import annotations

import numpy as np
from numba.extending import register_jitable

from heatflex.planning import problem as problem_module
from heatflex.planning.problem import Array, Problem, Solution
from heatflex_twin.compiled import compiled

_CENTRE, _WIDTH, _COST, _ON, _BASE, _RESERVE, _RECOURSE, _PARENT, _RANK = range(9)
_FIELDS = 9
_RESERVE_LEVELS = 5
_MOST_CELLS = 160


def search(problem: Problem, cells_per_band: int) -> Solution:
    """The best path on a grid that splits the tank's band into `cells_per_band` steps."""
    path = _search(problem, (problem.max_c - problem.min_c) / cells_per_band)
    return Solution(path[:, _ON] > 0, path[:, _BASE], path[:, _RESERVE], path[:, _RECOURSE])


@compiled(problem_module)
def _search(problem: Problem, cell_k: float) -> Array:
    count = len(problem.demand_kw)
    labels = np.zeros((1, _FIELDS))
    labels[0, _CENTRE] = problem.start_c
    history = [labels]
    for step in range(count):
        labels = _advance(problem, step, labels, cell_k)
        history.append(labels)

    path = np.empty((count, _FIELDS))
    index = np.argmin(labels[:, _COST])
    for step in range(count, 0, -1):
        path[step - 1] = history[step][index]
        index = int(path[step - 1, _PARENT])
    return path


@register_jitable
def _advance(problem: Problem, step: int, labels: Array, cell_k: float) -> Array:
    """Try every move from every label; keep the best for each cell of (on, centre, width)."""
    gain_k = problem.k_per_kw * problem.cop[step]
    drawn_k = problem.k_per_kw * problem.demand_kw[step]
    error_k = problem.k_per_kw * problem.heat_error_bound_kw
    lowest_kw, highest_kw = problem.min_kw[step], problem.max_kw[step]
    reserves_kw = _reserve_choices(problem, step)
    is_free = step == 0 or problem.block[step] != problem.block[step - 1]
    # Heat in the tank is worth what it costs to make; width, the reserve that undoing it displaces.
    centre_price = problem.electricity_cost[step] / gain_k
    width_price = 0.0
    if problem.has_recourse and not problem.reserve_is_fixed:
        width_price = 0.5 * problem.reserve_benefit[step] / gain_k

    coldest_c = labels[:, _CENTRE].min() - drawn_k
    span_k = labels[:, _CENTRE].max() - drawn_k + gain_k * highest_kw - coldest_c
    narrowest_k = max(0.0, labels[:, _WIDTH].min() - gain_k * (highest_kw - lowest_kw))
    widest_k = labels[:, _WIDTH].max() + error_k + gain_k * reserves_kw[-1]
    centre_cell_k = max(cell_k, span_k / _MOST_CELLS)
    width_cell_k = max(cell_k / 2, (widest_k - narrowest_k) / _MOST_CELLS)
    shape = (2, int(span_k / centre_cell_k) + 2, int((widest_k - narrowest_k) / width_cell_k) + 2)
    ranks = np.full(shape, np.inf)
    grid = np.empty((shape[0], shape[1], shape[2], _FIELDS))

    def consider(parent: int, on: int, base_kw: float, reserve_kw: float) -> None:
        width_k, recourse_kw = labels[parent, _WIDTH], 0.0
        if on and problem.has_recourse:  # More recourse never hurts, so take all that fits.
            room_kw = min(highest_kw - base_kw, base_kw - lowest_kw) - reserve_kw
            recourse_kw = max(0.0, min(room_kw, width_k / gain_k))
        centre_c = labels[parent, _CENTRE] + gain_k * base_kw - drawn_k
        width_k += gain_k * (problem.mean_signal_bound * reserve_kw - recourse_kw) + error_k
        slack_k = max(0.0, width_k + max(problem.min_c - centre_c, centre_c - problem.max_c))
        cost = labels[parent, _COST] + problem.slack_cost * slack_k
        cost += problem.electricity_cost[step] * base_kw
        cost -= problem.reserve_benefit[step] * reserve_kw
        rank = cost - centre_price * centre_c + width_price * width_k
        row = int((centre_c - coldest_c) / centre_cell_k)
        column = int((width_k - narrowest_k) / width_cell_k)
        if rank < ranks[on, row, column]:
            ranks[on, row, column] = rank
            kept = grid[on, row, column]
            kept[_CENTRE], kept[_WIDTH], kept[_COST], kept[_ON] = centre_c, width_k, cost, on
            kept[_BASE], kept[_RESERVE], kept[_RECOURSE] = base_kw, reserve_kw, recourse_kw
            kept[_PARENT], kept[_RANK] = parent, cost - centre_price * centre_c

    for parent in range(len(labels)):
        was_on = labels[parent, _ON] > 0
        if not problem.must_run[step] and (is_free or not was_on):
            consider(parent, 0, 0.0, 0.0)
        if not problem.may_run[step] or not (is_free or was_on):
            continue
        for reserve_kw in reserves_kw:
            low_kw, high_kw = lowest_kw + reserve_kw, highest_kw - reserve_kw
            half_kw = (high_kw - low_kw) / 2
            # At either end of the range, and as near to it as full recourse allows.
            inset_kw = half_kw
            if problem.has_recourse:
                inset_kw = min(half_kw, labels[parent, _WIDTH] / gain_k)
            consider(parent, 1, low_kw, reserve_kw)
            consider(parent, 1, high_kw, reserve_kw)
            consider(parent, 1, low_kw + inset_kw, reserve_kw)
            if inset_kw < half_kw:
                consider(parent, 1, high_kw - inset_kw, reserve_kw)
            else:
                consider(parent, 1, low_kw + half_kw / 2, reserve_kw)
                consider(parent, 1, high_kw - half_kw / 2, reserve_kw)
    return _survivors(problem, ranks, grid)


@register_jitable
def _reserve_choices(problem: Problem, step: int) -> Array:
    if problem.reserve_is_fixed:
        return problem.max_reserve_kw[step : step + 1].copy()
    room_kw = (problem.max_kw[step] - problem.min_kw[step]) / 2
    least_kw, most_kw = problem.min_reserve_kw[step], min(problem.max_reserve_kw[step], room_kw)
    choices_kw = np.zeros(1 + _RESERVE_LEVELS if least_kw <= most_kw else 1)
    for level in range(1, len(choices_kw)):
        choices_kw[level] = least_kw + (most_kw - least_kw) * (level - 1) / (_RESERVE_LEVELS - 1)
    return choices_kw


@register_jitable
def _survivors(problem: Problem, ranks: Array, grid: Array) -> Array:
    """Drop a label that is wider and no cheaper than another, or hopelessly dear."""
    band_k = problem.max_c - problem.min_c
    earnings = problem.reserve_benefit.max() * problem.max_reserve_kw.max()
    hopeless = ranks.min() + 4 * problem.slack_cost * band_k + 10 * earnings
    labels = np.empty((np.sum(ranks <= hopeless), _FIELDS))
    count = 0
    for on in range(2):
        for row in range(ranks.shape[1]):
            cheapest = np.inf
            for column in range(ranks.shape[2]):
                label = grid[on, row, column]
                if ranks[on, row, column] <= hopeless and label[_RANK] < cheapest - 1e-9:
                    cheapest = label[_RANK]
                    for field in range(_FIELDS):
                        labels[count, field] = label[field]
                    count += 1
    return labels[:count].copy()
