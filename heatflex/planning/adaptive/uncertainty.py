"""What the site's history says about the errors ahead."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heatflex.intervals import INTERVAL_S
from heatflex.messages import Forecast, SignalStatistics
from heatflex.planning.posing import per_interval
from heatflex.planning.problem import Array

LEVELS = 9
_NODES = np.linspace(-3, 3, LEVELS)
# Real errors have heavier tails than a normal law: this stretches three deviations to over four.
_TAIL_STRETCH = 0.15
# A switch binds for about this many intervals, so an error that lasts that long is not averaged.
_COMMITTED_INTERVALS = 3
_PERSISTENCE_LAGS = 12
# Until the forecaster has errors of its own to tell.
_PRIOR_DEMAND_STD_SHARE = 0.25

# Until the site has seen its own signal: quarter-hour means that swing widely and do not cancel.
_PRIOR_SIGNAL_STD = 0.4
_PRIOR_MAGNITUDE = 0.5
_PRIOR_INTERVALS = 32


class DemandErrors(NamedTuple):
    """The forecast's error in two parts: one that later forecasts will reveal, and the rest."""

    levels: Array
    """The revealed part moves between these, in units of `revealed_std_kw`."""
    transitions: Array
    """Chance of going from one level (row) to another (column) in a quarter-hour."""
    revealed_std_kw: Array
    hidden_std_kw: Array
    """As white noise that moves the tank as far during one commitment."""


def demand_errors(forecast: Forecast, intervals: int) -> DemandErrors:
    stated_kw = forecast.day_ahead_std_kw
    std_kw = per_interval(stated_kw or forecast.heat_kw, intervals)
    std_kw *= 1.0 if stated_kw else _PRIOR_DEMAND_STD_SHARE
    age = np.inf if forecast.error_age_s is None else forecast.error_age_s / INTERVAL_S
    correlation = forecast.error_autocorrelation or (1.0,)
    needed = min(max(age, _PERSISTENCE_LAGS + _COMMITTED_INTERVALS), len(correlation))
    # The weather's errors are near normal, and the excess of a sum's tails falls with the square.
    stretch = _TAIL_STRETCH * (1 - forecast.weather_error_share) ** 2
    levels, transitions, revealed, hidden = _unit_errors(
        correlation[: int(needed) + 2], age, stretch
    )
    return DemandErrors(levels, transitions, std_kw * revealed, std_kw * hidden)


@lru_cache(maxsize=64)
def _unit_errors(autocorrelation: tuple[float, ...], age: float, stretch: float) -> DemandErrors:
    """For a deviation of 1 kW. The autocorrelation changes only once a day."""
    correlation = np.clip(autocorrelation, 0, 1)

    def at(lag: ArrayLike) -> Array:
        return np.interp(np.asarray(lag, float), np.arange(len(correlation)), correlation)

    hidden = (1 - at(age) ** 2) * _sum_variance(at(np.arange(_COMMITTED_INTERVALS)))
    # The levels carry the rest of what the error does to the tank over a few hours.
    lags = np.arange(_PERSISTENCE_LAGS, dtype=np.float64)
    fading = at(_PERSISTENCE_LAGS + _COMMITTED_INTERVALS) / (at(_COMMITTED_INTERVALS) + 1e-9)
    persistence = float(np.clip(fading ** (1 / _PERSISTENCE_LAGS), 0.5, 0.995))
    revealed = np.clip(
        (_sum_variance(at(lags)) - hidden) / _sum_variance(np.power(persistence, lags)), 0, 1
    )

    weights = np.exp(-(_NODES**2) / 2)
    weights /= weights.sum()
    levels = _NODES * (1 + stretch * _NODES**2)
    return DemandErrors(
        levels=levels / np.sqrt(weights @ levels**2),
        transitions=_transitions(weights, persistence),
        revealed_std_kw=np.sqrt(revealed),
        hidden_std_kw=np.sqrt(hidden),
    )


def _sum_variance(correlation: Array) -> float:
    """Variance of a sum of unit errors with this autocorrelation, for each of its terms."""
    shares = 1 - np.arange(len(correlation)) / len(correlation)
    return float(2 * shares @ correlation - correlation[0])


def _transitions(weights: Array, persistence: float) -> Array:
    """A chain that keeps the levels' `weights`, and whose autocorrelation is `persistence`."""
    # Neighbouring levels trade probability in balance; short steps keep each chance below one.
    substeps = 16
    flows = -np.cumsum(weights * _NODES)[:-1] / np.diff(_NODES) * -np.log(persistence) / substeps
    step = (np.diag(flows, 1) + np.diag(flows, -1)) / weights[:, None]
    return np.linalg.matrix_power(step + np.diag(1 - step.sum(axis=1)), substeps)


def signal_mean_and_std(signal: SignalStatistics) -> tuple[float, float]:
    """Of a quarter-hour's mean signal, as white noise that moves the tank at least as far."""
    if not signal.sum_variance:
        return 0.0, _PRIOR_SIGNAL_STD
    variance = max(total / (index + 1) for index, total in enumerate(signal.sum_variance))
    trust = signal.intervals / (signal.intervals + _PRIOR_INTERVALS)
    return trust * signal.mean, float(
        np.sqrt(trust * variance + (1 - trust) * _PRIOR_SIGNAL_STD**2)
    )


def signal_magnitude(signal: SignalStatistics) -> float:
    """A reserve for disturbances may see days on which it is truly 0."""
    return signal.mean_magnitude or (0.0 if signal.sum_variance else _PRIOR_MAGNITUDE)


def expected_score(signal: SignalStatistics, reserve_kw: Array, step_kw: float) -> Array:
    """The score that reserves of these sizes earn. `step_kw` is one percent of speed."""
    floor_kw = step_kw if signal.miss_kw is None else signal.miss_kw
    miss_kw = floor_kw + signal.miss_per_reserve * reserve_kw
    asked_kw = np.maximum(reserve_kw * signal_magnitude(signal), 1e-9)
    # Precision is a third of the score, and accuracy falls about half as fast.
    return np.clip(1 - 0.5 * miss_kw / asked_kw, 0, 1)
