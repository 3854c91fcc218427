"""A fit to an hourly series that also has a daily habit, other causes and slowly fading errors.

    measured = model(logs) + causes x coefficients + habit[period] + error
    error[hour] = persistence x error[hour - 1] + noise

Coefficients and habit have normal priors and are integrated out. So whatever a habit could explain
as well as the model, such as an offset at the same hour each day, leaves the parameters in doubt.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation.building.model import Array

PERIODS = 48
"""The hours of a working day, and those of a day off."""
LEAST_HOURS = 6

_PERSISTENCES = (0.5, 0.8, 0.93, 0.98, 0.995)
_HABIT_LASTS_H = 4.0
_HABIT_SIZES = (1.0, 3.0, 10.0)
"""In standard deviations of the noise. The likeliest of these and of the persistences is taken."""
_ROUNDS = 3
_OUTLIER_SIGMAS = 2.5
_FARTHEST_LOG = 7.0
# The noise is neither normal nor the same at all hours, and no building is one mass.
_CAUTION = 1.5


@cache
def _habit_shapes() -> Array:
    """A row an hour. With independent weights on its columns, neighbouring hours are alike."""
    apart_h = np.abs(np.subtract.outer(np.arange(24), np.arange(24)))
    return np.linalg.cholesky(np.exp(-np.minimum(apart_h, 24 - apart_h) / _HABIT_LASTS_H))


class Series(NamedTuple):
    measured: Array
    """NaN for an hour that is not to count."""
    periods: NDArray[np.intp]
    causes: Array
    """A column for each."""
    cause_stds: Array
    """The prior of each coefficient, around 0."""
    least_noise: float

    @property
    def counted(self) -> NDArray[np.intp]:
        """The hours that are known together with the one before."""
        known = np.isfinite(self.measured)
        return np.flatnonzero(known[1:] & known[:-1]) + 1

    def columns(self) -> Array:
        hours, is_off = _habit_shapes()[self.periods % 24], self.periods[:, None] >= 24
        return np.hstack([self.causes, hours, hours * is_off])


class Fitted(NamedTuple):
    logs: Array
    covariance: Array
    coefficients: Array
    """For `Series.columns`."""
    persistence: float
    noise: float


class _Whitened:
    """The series with errors made independent, for one persistence and one size of habit."""

    def __init__(self, columns: Array, rows: NDArray[np.intp], weights: Array, kept: float) -> None:
        self._rows, self._weights, self.persistence = rows, weights, kept
        self.columns = (columns[rows] - kept * columns[rows - 1]) * weights[:, None]
        self.gram = self.columns.T @ self.columns

    def of(self, values: Array) -> Array:
        return (values[self._rows] - self.persistence * values[self._rows - 1]) * self._weights

    def misfit(self, errors: Array, ridge: Array) -> float:
        """Minus twice the log likelihood, with the noise at its best size."""
        from scipy.linalg.lapack import dposv

        errors = self.of(errors)
        moments = self.columns.T @ errors
        factor, coefficients, has_failed = dposv(self.gram + np.diag(ridge), moments)
        if has_failed:
            return math.inf
        squares = float(errors @ errors - moments @ coefficients)
        freedom = np.log(factor.diagonal() ** 2 / ridge).sum()
        return float(len(errors) * math.log(max(squares, 1e-12)) + freedom)


def fit_series(
    series: Series, model: Callable[[Array], Array], prior: Array, prior_covariance: Array
) -> Fitted:
    """The likeliest logarithms of the model's parameters. It needs `LEAST_HOURS` that count."""
    from scipy.optimize import least_squares

    rows, columns = series.counted, series.columns()
    from_prior = np.linalg.inv(np.linalg.cholesky(prior_covariance))
    logs, weights = prior, np.ones(len(rows))

    def errors(logs: Array) -> Array:
        return series.measured - model(logs.clip(prior - _FARTHEST_LOG, prior + _FARTHEST_LOG))

    def residuals(logs: Array) -> Array:
        left = whitened.of(errors(logs))
        coefficients = solver @ left
        parts = left - whitened.columns @ coefficients, np.sqrt(ridge) * coefficients
        return np.concatenate([np.concatenate(parts) / noise, from_prior @ (logs - prior)])

    left = errors(logs)
    noise = max(float(np.std(left[rows] - left[rows - 1])), series.least_noise)
    for _ in range(_ROUNDS):
        left, for_causes = errors(logs), np.square(noise / series.cause_stds)
        whitened, ridge = min(
            itertools.product(
                [_Whitened(columns, rows, weights, kept) for kept in _PERSISTENCES],
                [np.append(for_causes, np.full(PERIODS, size**-2)) for size in _HABIT_SIZES],
            ),
            key=lambda choice: choice[0].misfit(left, choice[1]),
        )
        solver = np.linalg.solve(whitened.gram + np.diag(ridge), whitened.columns.T)
        solution = least_squares(residuals, logs, method="lm", xtol=1e-3, ftol=1e-4, max_nfev=60)
        logs, sigmas = solution.x, solution.fun[: -len(prior)]
        found = max(noise * math.sqrt(sigmas @ sigmas / len(rows)), series.least_noise)
        slopes = solution.jac[: -len(prior)] * noise / found / _CAUTION
        sizes = np.abs(sigmas[: len(rows)]) * noise / found / weights
        weights, noise = np.sqrt(_OUTLIER_SIGMAS / np.maximum(sizes, _OUTLIER_SIGMAS)), found
    covariance = np.linalg.inv(slopes.T @ slopes + from_prior.T @ from_prior)
    coefficients = solver @ whitened.of(errors(logs))
    return Fitted(logs, covariance, coefficients, whitened.persistence, noise)
