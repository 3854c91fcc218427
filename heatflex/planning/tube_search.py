"""A forward search that finds good switches for problem (13) in milliseconds.

All that the past hands to the future is the tube: its centre and its half-width. So of the many
ways to reach nearly the same tube, only the cheapest is followed further. Each path is feasible
as it stands, and the solver then makes the best of its switches.
"""

from __future__ import annotations

import numpy as np

from heatflex.planning import problem as problem_module
from heatflex.planning.problem import Array, Problem, Solution
from heatflex_twin.compiled import compiled, jitable

_CENTRE, _WIDTH, _COST, _PEAK, _KIND, _BASE, _RESERVE, _SKEW, _RECOURSE, _PARENT, _RANK = range(11)
_FIELDS = 11
_RESERVE_LEVELS = 5
_MOST_CELLS = 160


def search(problem: Problem, cells_per_band: int) -> Solution:
    """The best path on a grid that splits the tank's band into `cells_per_band` steps."""
    path = _search(problem, (problem.max_c - problem.min_c) / cells_per_band)
    return Solution(path[:, _KIND] > 0, *path[:, [_BASE, _RESERVE, _SKEW, _RECOURSE]].T)


@compiled(problem_module)
def _search(problem: Problem, cell_k: float) -> Array:
    count = len(problem.demand_kw)
    labels = np.zeros((1, _FIELDS))
    labels[0, _CENTRE] = problem.start_c
    labels[0, _PEAK] = problem.peak_kw
    labels[0, _KIND] = problem.running
    history = [labels]
    for step in range(count):
        labels = _advance(problem, step, labels, cell_k)
        history.append(labels)

    path = np.empty((count, _FIELDS))
    index = int(np.argmin(labels[:, _COST]))
    for step in range(count, 0, -1):
        path[step - 1] = history[step][index]
        index = int(path[step - 1, _PARENT])
    return path


@jitable
def _advance(problem: Problem, step: int, labels: Array, cell_k: float) -> Array:
    """Try every move from every label; keep the best for each cell of (kind, centre, width).

    Kind 0 is off and 1 is on. Within a block of the product, each choice of reserve is a kind.
    """
    gain_k = problem.k_per_kw * problem.cop[step]
    drawn_k = problem.k_per_kw * problem.demand_kw[step]
    error_k = problem.k_per_kw * problem.heat_error_bound_kw
    lowest_kw, highest_kw = problem.min_kw[step], problem.max_kw[step]
    choices_kw = _reserve_choices(problem, step)
    is_free = step == 0 or problem.block[step] != problem.block[step - 1]
    is_bound, binds = _continues(problem, step), _continues(problem, step + 1)
    # Heat in the tank is worth what it costs to make; width, the reserve that undoing it displaces.
    centre_price = problem.electricity_cost[step] / gain_k
    width_price = 0.0
    if problem.has_recourse and problem.is_open[step]:
        width_price = 0.5 * problem.reserve_benefit[step] / gain_k

    coldest_c = labels[:, _CENTRE].min() - drawn_k
    span_k = labels[:, _CENTRE].max() - drawn_k + gain_k * highest_kw - coldest_c
    narrowest_k = max(0.0, labels[:, _WIDTH].min() - gain_k * (highest_kw - lowest_kw))
    widest_k = labels[:, _WIDTH].max() + error_k + gain_k * choices_kw[:, 0].max()
    centre_cell_k = max(cell_k, span_k / _MOST_CELLS)
    width_cell_k = max(cell_k / 2, (widest_k - narrowest_k) / _MOST_CELLS)
    kinds = 1 + (len(choices_kw) if binds else 1)
    rows, columns = (
        int(span_k / centre_cell_k) + 2,
        int((widest_k - narrowest_k) / width_cell_k) + 2,
    )
    ranks, grid = np.full((kinds, rows, columns), np.inf), np.empty((kinds, rows, columns, _FIELDS))

    def consider(
        parent: int, kind: int, middle_kw: float, reserve_kw: float, skew_kw: float
    ) -> None:
        """`middle_kw` lies midway between the least and the most that the signal can ask for."""
        label, recourse_kw = labels[parent], 0.0
        if kind and problem.has_recourse:  # More recourse never hurts, so take all that fits.
            room_kw = min(highest_kw - middle_kw, middle_kw - lowest_kw) - reserve_kw
            recourse_kw = max(0.0, min(room_kw, label[_WIDTH] / gain_k))
        mean_kw = middle_kw - (1 - problem.mean_signal_bound) * skew_kw
        centre_c = label[_CENTRE] + gain_k * mean_kw - drawn_k
        width_k = label[_WIDTH] + error_k
        width_k += gain_k * (problem.mean_signal_bound * reserve_kw - recourse_kw)
        slack_k = max(0.0, width_k + max(problem.min_c - centre_c, centre_c - problem.max_c))
        peak_kw = max(label[_PEAK], middle_kw + reserve_kw)
        cost = label[_COST] + problem.slack_cost * slack_k
        cost += (
            problem.electricity_cost[step] * mean_kw - problem.reserve_benefit[step] * reserve_kw
        )
        cost -= problem.skew_benefit[step] * skew_kw
        cost += problem.peak_cost * (peak_kw - label[_PEAK])
        cost += problem.start_cost if kind and not label[_KIND] else 0.0
        rank = cost - centre_price * centre_c + width_price * width_k
        row = int((centre_c - coldest_c) / centre_cell_k)
        column = int((width_k - narrowest_k) / width_cell_k)
        if rank < ranks[kind, row, column]:
            ranks[kind, row, column] = rank
            kept = grid[kind, row, column]
            kept[_CENTRE], kept[_WIDTH], kept[_COST], kept[_PEAK] = centre_c, width_k, cost, peak_kw
            kept[_BASE], kept[_RESERVE], kept[_SKEW] = middle_kw - skew_kw, reserve_kw, skew_kw
            kept[_KIND], kept[_RECOURSE], kept[_PARENT] = kind, recourse_kw, parent
            kept[_RANK] = cost - centre_price * centre_c

    for parent in range(len(labels)):
        was = int(labels[parent, _KIND])
        if not problem.must_run[step] and (is_free or not was) and not (is_bound and was > 1):
            consider(parent, 0, 0.0, 0.0, 0.0)
        if not problem.may_run[step] or not (is_free or was):
            continue
        first = max(0, was - 1) if is_bound else 0
        for choice in range(first, first + 1 if is_bound else len(choices_kw)):
            reserve_kw, skew_kw = choices_kw[choice, 0], choices_kw[choice, 1]
            low_kw, high_kw = lowest_kw + reserve_kw, highest_kw - reserve_kw
            half_kw = (high_kw - low_kw) / 2
            # At either end of the range, and as near to it as full recourse allows.
            inset_kw = half_kw
            if problem.has_recourse:
                inset_kw = min(half_kw, labels[parent, _WIDTH] / gain_k)
            last_kw = high_kw - (inset_kw if inset_kw < half_kw else half_kw / 2)
            for middle_kw in (low_kw, high_kw, low_kw + inset_kw, last_kw, low_kw + half_kw / 2):
                consider(parent, 1 + choice if binds else 1, middle_kw, reserve_kw, skew_kw)
    return _survivors(problem, ranks, grid)


@jitable
def _continues(problem: Problem, step: int) -> bool:
    """Whether this interval has to offer what the one before it does."""
    if not 0 < step < len(problem.is_open) or not problem.is_open[step - 1]:
        return False
    return problem.reserve_block[step] == problem.reserve_block[step - 1]


@jitable
def _reserve_choices(problem: Problem, step: int) -> Array:
    """Rows of reserve and skew, the same throughout a block. The solver refines the sizes."""
    if not problem.is_open[step]:
        return np.array([[problem.fixed_kw[step], problem.fixed_skew_kw[step]]])
    most_kw = problem.max_reserve_kw
    for other in range(len(problem.is_open)):
        if problem.reserve_block[other] == problem.reserve_block[step]:
            most_kw = min(most_kw, (problem.max_kw[other] - problem.min_kw[other]) / 2)
    choices_kw = [(0.0, 0.0)]
    least_kw = problem.min_reserve_kw
    for level in range(_RESERVE_LEVELS if least_kw <= most_kw else 0):
        reserve_kw = least_kw + (most_kw - least_kw) * level / (_RESERVE_LEVELS - 1)
        if problem.only_side:
            reserve_kw = min(reserve_kw, problem.max_swing_kw / 2)
            choices_kw.append((reserve_kw, problem.only_side * reserve_kw))
            continue
        choices_kw.append((reserve_kw, 0.0))
        if problem.is_separate and 2 * reserve_kw <= problem.max_swing_kw + 1e-9:
            choices_kw.append((reserve_kw, reserve_kw))
            choices_kw.append((reserve_kw, -reserve_kw))
    return np.array(choices_kw)


@jitable
def _survivors(problem: Problem, ranks: Array, grid: Array) -> Array:
    """Drop a label that is wider and no cheaper than another, or hopelessly dear."""
    band_k = problem.max_c - problem.min_c
    earnings = (
        problem.reserve_benefit + np.abs(problem.skew_benefit)
    ).max() * problem.max_reserve_kw
    ahead = problem.start_cost + problem.peak_cost * problem.max_kw.max()
    # Labels that hold a reserve may yet run into trouble, so they do not set the bar.
    hopeless = ranks[:2].min() + 4 * problem.slack_cost * band_k + 20 * earnings + ahead
    labels = np.empty((np.sum(ranks <= hopeless), _FIELDS))
    count = 0
    for kind in range(len(ranks)):
        for row in range(ranks.shape[1]):
            cheapest = np.inf
            for column in range(ranks.shape[2]):
                label = grid[kind, row, column]
                if ranks[kind, row, column] <= hopeless and label[_RANK] < cheapest - 1e-9:
                    cheapest = label[_RANK]
                    for field in range(_FIELDS):
                        labels[count, field] = label[field]
                    count += 1
    return labels[:count].copy()
