"""How one interval's noise and the next error level spread the dynamic program's state.

Rows of some fifty cells are too short for the processor's vector units. So they are laid end to
end, by level and then by mode, with a margin as wide as the noise reaches, and spread all at once.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.planning.adaptive.model import Model
from heatflex.planning.adaptive.uncertainty import LEVELS
from heatflex.planning.problem import Array
from heatflex_twin.compiled import jitable

assert LEVELS % 3 == 0

_FRACTION_BITS = 24
_WHOLE = 1 << _FRACTION_BITS


class Rows(NamedTuple):
    weights: Array
    """Of the noise, from one side's reach to the other's."""
    laid_out: Array
    blurred: Array
    spread: Array

    @classmethod
    def of(cls, modes: int, cells: int) -> Rows:
        return cls(np.empty(cells + 1), *np.zeros((3, (LEVELS * modes + 1) * 2 * cells)))


@jitable
def noise_reach(model: Model, step: int, reserve_kw: float, weights: Array) -> int:
    """Over how many cells to either side the noise spreads a temperature; fill its `weights`."""
    cell_k, noise_k = model.grid_c[1] - model.grid_c[0], model.noise_k[step]
    signal_k = model.k_per_kw * model.cop[step] * reserve_kw * model.signal_std
    # Interpolating between nodes already spreads by a sixth of a cell's square.
    variance = max(1e-6, (noise_k * noise_k + signal_k * signal_k) / (cell_k * cell_k) - 1 / 6)
    if variance < 0.4:
        weights[0], weights[1], weights[2] = variance / 2, 1 - variance, variance / 2
        return 1
    reach, total = max(1, min(math.ceil(3 * math.sqrt(variance)), len(model.grid_c) // 2)), 0.0
    for tap in range(2 * reach + 1):
        weights[tap] = math.exp(-(tap - reach) * (tap - reach) / (2 * variance))
        total += weights[tap]
    for tap in range(2 * reach + 1):
        weights[tap] /= total
    return reach


@jitable
def copy(values: NDArray[Any], into: NDArray[Any]) -> None:
    """As many as fit."""
    for index in range(len(into)):
        into[index] = values[index]


@jitable
def row_start(states: Array, reach: int, mode: int, level: int) -> int:
    modes, _, cells = states.shape
    return (level * modes + mode) * (cells + 2 * reach)


@jitable
def expect(transitions: Array, levels: int, reach: int, after: Array, rows: Rows) -> None:
    """The value of aiming at a state, before the noise and the next error level are known.

    It goes into `rows.spread`, from each `row_start` on, and as straight lines into the others.
    `levels` is all of them, or 1 for an error that is taken to stay as it is.
    """
    modes, _, cells = after.shape
    for level in range(levels):
        for mode in range(modes):
            row, wide = after[mode, level], rows.laid_out[row_start(after, reach, mode, level) :]
            inner = wide[reach:]
            copy(row, inner[:cells])
            for beyond in range(1, reach + 1):
                wide[reach - beyond] = row[0] + beyond * (row[0] - row[1])
                inner[cells - 1 + beyond] = row[-1] + beyond * (row[-1] - row[-2])
    per_level = modes * (cells + 2 * reach)
    _, offsets, slopes, spread = rows
    _blur(reach, levels * per_level, rows)
    if levels == LEVELS:
        _mix(transitions, False, per_level, rows)
    else:
        copy(rows.blurred, spread[:per_level])
    for place in range(levels * per_level):
        slopes[place] = spread[place + 1] - spread[place]
        offsets[place] = spread[place] - place * slopes[place]


@jitable
def look_up(rows: Rows, first: int, place: float, stride: float, own: Array, into: Array) -> None:
    """Add to `own` the values at `place`, `place + stride` and on, in the row from `first`.

    They are linear between nodes, and beyond the ends. This is the planner's innermost loop.
    """
    _, offsets, slopes, _ = rows
    place, highest = first + place, first + len(own) - 2
    # A fixed-point copy of the place gives its node sooner than rounding would.
    fixed_place, fixed_stride = int(place * _WHOLE), int(stride * _WHOLE)
    for cell in range(len(own)):
        left = np.uint64(min(max(first, fixed_place >> _FRACTION_BITS), highest))
        into[cell] = own[cell] + offsets[left] + place * slopes[left]
        place += stride
        fixed_place += fixed_stride


@jitable
def scatter(transitions: Array, reach: int, rows: Rows, chances: Array) -> None:
    """Fill `chances` from those of aiming at each state. What leaves the grid stays at its end.

    Those are in `rows.laid_out`, from twice the `reach` after each `row_start`, between zeros.
    """
    modes, _, cells = chances.shape
    _blur(reach, LEVELS * modes * (cells + 2 * reach), rows)
    _mix(transitions, True, modes * (cells + 2 * reach), rows)
    for level in range(LEVELS):
        for mode in range(modes):
            row, wide = chances[mode, level], rows.spread[row_start(chances, reach, mode, level) :]
            inner = wide[reach:]
            copy(inner, row)
            for beyond in range(reach):
                row[0] += wide[beyond]
                row[-1] += inner[cells + beyond]


@jitable
def _blur(reach: int, length: int, rows: Rows) -> None:
    """From two taps at a time, for the same reason as in `_mix`."""
    weights, laid_out, blurred, _ = rows
    weight, middle = weights[reach], laid_out[reach:]
    odd_weight, colder, warmer = weights[0] * (reach % 2), laid_out, laid_out[2 * reach :]
    for place in range(length):
        blurred[place] = weight * middle[place] + odd_weight * (colder[place] + warmer[place])
    for tap in range(reach % 2, reach, 2):
        far, near = weights[tap], weights[tap + 1]
        coldest, warmest = laid_out[tap:], laid_out[2 * reach - tap :]
        colder, warmer = laid_out[tap + 1 :], laid_out[2 * reach - tap - 1 :]
        for place in range(length):
            outer = far * (coldest[place] + warmest[place])
            blurred[place] += outer + near * (colder[place] + warmer[place])


@jitable
def _mix(transitions: Array, is_forward: bool, per_level: int, rows: Rows) -> None:
    """From three levels at a time, since storing a sum takes longer than adding to it."""
    _, _, blurred, spread = rows
    for place in range(LEVELS * per_level):
        spread[place] = 0.0
    for level in range(LEVELS):
        mixed = spread[level * per_level :]
        chances = transitions[:, level] if is_forward else transitions[level]
        for other in range(0, LEVELS, 3):
            low, middle, high = chances[other], chances[other + 1], chances[other + 2]
            lows, middles = blurred[other * per_level :], blurred[(other + 1) * per_level :]
            highs = blurred[(other + 2) * per_level :]
            for place in range(per_level):
                mixed[place] += low * lows[place] + middle * middles[place] + high * highs[place]
