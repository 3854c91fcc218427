"""A second source in the dynamic program: it tops the tank up to just above its lower limit.

The tracker modulates it as the tank falls, so here it acts once an interval's errors are known.
That needs no further moves. A plan that lets the tank fall has chosen the second source, and pays.
"""

from __future__ import annotations

from heatflex.planning.adaptive.model import Model
from heatflex.planning.problem import Array
from heatflex_twin.compiled import jitable


@jitable
def tops_up(model: Model, step: int, reserve_kw: float) -> bool:
    top_up = model.top_up
    return len(top_up.reach_k) > 0 and (top_up.keeps_reserves or reserve_kw == 0)


@jitable
def top_up_k(model: Model, step: int, tank_c: float) -> float:
    floor_c = model.floor_c[min(step + 1, len(model.floor_c) - 1)]
    return min(max(0.0, floor_c + model.top_up.hold_k[step] - tank_c), model.top_up.reach_k[step])


@jitable
def top_up_values(model: Model, step: int, values: Array) -> None:
    """Turn the values after the top-up into those before it."""
    modes, levels, cells = values.shape
    for cell in range(cells):
        rise_k, left, share = _landing(model, step, cell)
        for mode in range(modes if rise_k > 0 else 0):
            for level in range(levels):
                row = values[mode, level]
                landed = (1 - share) * row[left] + share * row[left + 1]
                row[cell] = landed + model.top_up.cost_per_k[step] * rise_k


@jitable
def top_up_chances(model: Model, step: int, chances: Array) -> float:
    """Turn the chances before the top-up into those after it. The result is its expected cost."""
    modes, levels, cells = chances.shape
    mean_rise_k = 0.0
    for cell in range(cells - 1, -1, -1):
        rise_k, left, share = _landing(model, step, cell)
        for mode in range(modes if rise_k > 0 else 0):
            for level in range(levels):
                row = chances[mode, level]
                chance, row[cell] = row[cell], 0.0
                row[left] += chance * (1 - share)
                row[left + 1] += chance * share
                mean_rise_k += chance * rise_k
    return float(model.top_up.cost_per_k[step] * mean_rise_k)


@jitable
def _landing(model: Model, step: int, cell: int) -> tuple[float, int, float]:
    """The rise from a node, the node below where that ends, and the share of the way onward."""
    grid_c = model.grid_c
    rise_k = top_up_k(model, step, grid_c[cell])
    place = cell + rise_k / (grid_c[1] - grid_c[0])
    left = min(int(place), len(grid_c) - 2)
    return rise_k, left, place - left
