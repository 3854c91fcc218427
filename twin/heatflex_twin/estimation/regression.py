"""Least squares with a prior, for errors whose size has to be found from the data.

A window's error has a part of its own, and a part from the reading at each of its ends, which it
shares with its neighbour. So the errors' covariance is tridiagonal.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.compiled import compiled

Vector = NDArray[np.float64]
OUTLIER_SIGMAS = 4.5
_ROWS_TO_TUNE = 12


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
    stride: int = 1
    """The noise is judged on sums of so many windows: the time for which an end's error lasts."""

    def variance(self, noise: Vector) -> Vector:
        """Of each window's own error. `noise` is the error at an end, and that per `scale`."""
        return (noise[1] * self.scale) ** 2 + self.known_variance


class Evidence(NamedTuple):
    """What some equations say of a step in the parameters."""

    information: Vector
    pull: Vector


def weigh(equations: Equations, noise: Vector, floor: Vector, covariance: Vector) -> Evidence:
    """Tune `noise` in place, not below `floor`, and weigh the equations by it.

    `covariance`, the parameters' so far, tells how much of the error the fit has absorbed.
    """
    misses, rows = equations.misses, len(equations.misses)
    if rows == 0:
        return Evidence(np.zeros_like(covariance), np.zeros(len(covariance)))
    sigmas = np.abs(misses) / np.sqrt(equations.variance(noise) + 2 * noise[0] ** 2)
    typical = np.partition(sigmas, rows // 2)[rows // 2] / 0.675
    # Given enough windows, go by their typical miss: a few wild ones may have inflated `noise`.
    wild = sigmas > OUTLIER_SIGMAS * max(1.0 if rows < 3 * _ROWS_TO_TUNE else 0.3, typical)
    equations = equations._replace(known_variance=equations.known_variance + wild * 4 * misses**2)

    both = np.column_stack([equations.slopes, misses])
    white = _whiten(both, equations.variance(noise), noise[0] ** 2, equations.joined)
    products = white.T @ white
    if rows >= _ROWS_TO_TUNE * equations.stride:
        absorbed = min(float((products[:-1, :-1] * covariance).sum()), rows - 3.0, len(covariance))
        unfitted = misses * math.sqrt(rows / (rows - absorbed))
        _tune(*_summed(equations._replace(misses=unfitted)), noise, floor)
    products /= _persistence(white[:, -1])
    return Evidence(products[:-1, :-1], products[:-1, -1])


def solve(evidence: list[Evidence], offset: Vector, prior_std: Vector) -> tuple[Vector, Vector]:
    """The step from parameters that lie `offset` from the prior's mean, and their covariance."""
    scales = np.outer(prior_std, prior_std)
    information = sum(part.information for part in evidence) * scales + np.eye(len(offset))
    covariance = np.linalg.inv(information) * scales
    prior_pull = -offset / np.where(prior_std > 0, prior_std, 1) ** 2
    return covariance @ (sum(part.pull for part in evidence) + prior_pull), covariance


def _summed(equations: Equations) -> tuple[Vector, Vector, Vector, NDArray[np.bool_]]:
    """Misses, scale, known variance and joints, over up to `stride` joined windows."""
    misses, _, scale, known, joined, stride = equations
    if stride == 1:
        return misses, scale, known, joined
    firsts = np.flatnonzero(~joined | (np.arange(len(misses)) % stride == 0))
    misses, squares, known = np.add.reduceat([misses, scale**2, known], firsts, axis=1)
    return misses, np.sqrt(squares), known, joined[firsts]


def _persistence(white: Vector) -> float:
    """How many windows are worth one independent one. A model's misfit lasts, unlike noise."""
    total = float(white @ white)
    if len(white) < _ROWS_TO_TUNE or total == 0:
        return 1.0
    correlation = min(max(float(white[1:] @ white[:-1]) / total, 0.0), 0.9)
    return (1 + correlation) / (1 - correlation)


@compiled()
def _whiten(
    columns: Vector, variance: Vector, end_variance: float, joined: NDArray[np.bool_]
) -> Vector:
    """Divide by the Cholesky factor of the covariance."""
    white = np.empty_like(columns)
    pivot = 1.0
    for row in range(len(columns)):
        link = -end_variance / pivot if joined[row] else 0.0
        pivot = math.sqrt(variance[row] + 2 * end_variance - link**2)
        for column in range(columns.shape[1]):
            carried = link * white[row - 1, column] if joined[row] else 0.0
            white[row, column] = (columns[row, column] - carried) / pivot
    return white


@compiled()
def _deviance(
    misses: Vector, scale: Vector, known: Vector, joined: NDArray[np.bool_], end: float, own: float
) -> float:
    total, pivot, surprise = 0.0, 1.0, 0.0
    for row in range(len(misses)):
        link = -(end**2) / pivot if joined[row] else 0.0
        pivot = (own * scale[row]) ** 2 + known[row] + (2 + link) * end**2
        surprise = misses[row] - link * surprise
        total += math.log(pivot) + surprise**2 / pivot
    return total


@compiled()
def _tune(
    misses: Vector,
    scale: Vector,
    known: Vector,
    joined: NDArray[np.bool_],
    noise: Vector,
    floor: Vector,
) -> None:
    """Walk towards the likeliest noise. A step must earn its keep, so that doubt stays large."""
    best = _deviance(misses, scale, known, joined, noise[0], noise[1])
    for _ in range(30):
        before = best
        for part in range(2):
            for factor in (1.15, 1 / 1.15):
                kept = noise[part]
                noise[part] = max(kept * factor, floor[part])
                tried = _deviance(misses, scale, known, joined, noise[0], noise[1])
                if tried < best - 0.1:
                    best = tried
                    break
                noise[part] = kept
        if best == before:
            break
