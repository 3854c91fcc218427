"""Least squares with a prior, for errors whose size has to be found from the data.

A window's error has a part of its own, and a part from the reading at each of its ends, which it
shares with its neighbour. So the errors' covariance is tridiagonal.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.compiled import compiled, jitable

Vector = NDArray[np.float64]
OUTLIER_SIGMAS = 4.5
_ROWS_TO_TUNE = 12
_FRONT_WINDOWS, _FRONT_PERSISTENCE = 3.0, 3.0
"""For how long a front stays in place, and what is left of that in the weighed misses."""


class Equations(NamedTuple):
    """One kind of measurement, a row a window."""

    misses: Vector
    """Measured less modelled."""
    slopes: Vector
    """Of the model, by parameter."""
    scale: Vector
    """What a window's own error is proportional to."""
    known_variance: Vector
    joined: NDArray[np.bool_]
    """Whether the window begins where the one before it ends."""
    front_variance: Vector
    """What a sharp front in the tank adds to the error at each window's start and end."""
    stride: int = 1
    """The noise is judged on sums of so many windows: the time for which an end's error lasts."""

    def variance(self, noise: Vector) -> Vector:
        """Of each window's own error. `noise` is the error at an end, and that per `scale`."""
        return (noise[1] * self.scale) ** 2 + self.known_variance


class Evidence(NamedTuple):
    """What some equations say of a step in the parameters."""

    information: Vector
    pull: Vector


def weigh(equations: Equations, noise: Vector, limits: Vector, covariance: Vector) -> Evidence:
    """Tune `noise` in place, between the two rows of `limits`, and weigh the equations by it.

    `covariance`, the parameters' so far, tells how much of the error the fit has absorbed.
    """
    np.minimum(noise, limits[1], out=noise)
    misses, rows = equations.misses, len(equations.misses)
    if rows == 0:
        return Evidence(np.zeros_like(covariance), np.zeros(len(covariance)))
    ends = equations.front_variance + noise[0] ** 2
    sigmas = np.abs(misses) / np.sqrt(equations.variance(noise) + ends[:, 0] + ends[:, 1])
    typical = np.partition(sigmas, rows // 2)[rows // 2] / 0.675
    # Given enough windows, go by their typical miss: a few wild ones may have inflated `noise`.
    wild = sigmas > OUTLIER_SIGMAS * max(1.0 if rows < 3 * _ROWS_TO_TUNE else 0.3, typical)
    equations = equations._replace(known_variance=equations.known_variance + wild * 4 * misses**2)

    white = np.column_stack([equations.slopes, misses])
    ends = _FRONT_WINDOWS * equations.front_variance + noise[0] ** 2
    _whiten(white, equations.variance(noise), ends, equations.joined)
    products = white.T @ white
    if rows >= _ROWS_TO_TUNE * equations.stride:
        absorbed = min(float((products[:-1, :-1] * covariance).sum()), rows - 3.0, len(covariance))
        unfitted = misses * math.sqrt(rows / (rows - absorbed))
        _tune(_summed(equations._replace(misses=unfitted)), noise, limits)
    # A front's error lasts, but is allowed for above: it says nothing against the sum over hours.
    most = _FRONT_PERSISTENCE if equations.front_variance.any() else math.inf
    products /= min(_persistence(white[:, -1]), most)
    return Evidence(products[:-1, :-1], products[:-1, -1])


def solve(evidence: list[Evidence], offset: Vector, prior_std: Vector) -> tuple[Vector, Vector]:
    """The step from parameters that lie `offset` from the prior's mean, and their covariance."""
    scales = np.outer(prior_std, prior_std)
    information = sum(part.information for part in evidence) * scales + np.eye(len(offset))
    covariance = np.linalg.inv(information) * scales
    prior_pull = -offset / np.where(prior_std > 0, prior_std, 1) ** 2
    return covariance @ (sum(part.pull for part in evidence) + prior_pull), covariance


class _Misses(NamedTuple):
    """The fields of `Equations` by which the noise is judged."""

    misses: Vector
    scale: Vector
    known_variance: Vector
    joined: NDArray[np.bool_]
    front_variance: Vector


def _summed(equations: Equations) -> _Misses:
    """Over up to `stride` joined windows."""
    misses, _, scale, known, joined, fronts, stride = equations
    if stride == 1:
        return _Misses(misses, scale, known, joined, fronts)
    firsts = np.flatnonzero(~joined | (np.arange(len(misses)) % stride == 0))
    lasts = np.append(firsts[1:], len(misses)) - 1
    misses, squares, known = np.add.reduceat([misses, scale**2, known], firsts, axis=1)
    fronts = np.column_stack([fronts[firsts, 0], fronts[lasts, 1]])
    return _Misses(misses, np.sqrt(squares), known, joined[firsts], fronts)


def _persistence(white: Vector) -> float:
    """How many windows are worth one independent one. A model's misfit lasts, unlike noise."""
    total = float(white @ white)
    if len(white) < _ROWS_TO_TUNE or total == 0:
        return 1.0
    correlation = min(max(float(white[1:] @ white[:-1]) / total, 0.0), 0.9)
    return (1 + correlation) / (1 - correlation)


@compiled(allocates=False)
def _whiten(columns: Vector, variance: Vector, ends: Vector, joined: NDArray[np.bool_]) -> None:
    """Divide `columns` by the Cholesky factor of the covariance."""
    pivot = 1.0
    for row in range(len(columns)):
        link = -min(ends[row - 1, 1], ends[row, 0]) / pivot if joined[row] else 0.0
        pivot = math.sqrt(variance[row] + ends[row, 0] + ends[row, 1] - link**2)
        for column in range(columns.shape[1]):
            carried = link * columns[row - 1, column] if joined[row] else 0.0
            columns[row, column] = (columns[row, column] - carried) / pivot


@jitable
def _deviance(windows: _Misses, end: float, own: float) -> float:
    misses, scale, known, joined, fronts = windows
    total, pivot, surprise = 0.0, 1.0, 0.0
    for row in range(len(misses)):
        shared = end**2 + min(fronts[row - 1, 1], fronts[row, 0]) if joined[row] else 0.0
        link = -shared / pivot
        ends = 2 * end**2 + fronts[row, 0] + fronts[row, 1]
        pivot = (own * scale[row]) ** 2 + known[row] + ends + link * shared
        surprise = misses[row] - link * surprise
        total += math.log(pivot) + surprise**2 / pivot
    return total


@compiled(allocates=False)
def _tune(windows: _Misses, noise: Vector, limits: Vector) -> None:
    """Walk towards the likeliest noise. A step must earn its keep, so that doubt stays large."""
    best = _deviance(windows, noise[0], noise[1])
    for _ in range(30):
        before = best
        for part in range(2):
            for factor in (1.15, 1 / 1.15):
                kept = noise[part]
                noise[part] = min(max(kept * factor, limits[0, part]), limits[1, part])
                tried = _deviance(windows, noise[0], noise[1])
                if tried < best - 0.1:
                    best = tried
                    break
                noise[part] = kept
        if best == before:
            break
