"""The building as one mass behind its air, and what is known of its parameters.

With a the air's and m the mass's deviation, U the heat loss and K the coupling, the extra heat is
q = U a + K (a - m), and the mass follows time constant x U dm/dt = K (a - m). Air and
furniture may hold heat too, which they take within minutes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.physics.building import COUPLING

Array = NDArray[np.float64]

# Standard deviations of the logarithms, for values that somebody estimated. They are assumptions.
_GUESSED_LOSS, _GUESSED_COUPLING, _GUESSED_TIME = 0.35, 0.5, 0.6
_JUDGED_HOURS = (1.0, 6.0)
FURNITURE_LAG_H = 0.25
LOG_NAMES = ("heat_loss_kw_per_k", "coupling_kw_per_k", "time_constant_h")


class Thermal(NamedTuple):
    heat_loss_kw_per_k: float
    coupling_kw_per_k: float
    time_constant_h: float
    air_kwh_per_k: float = 0.0
    """With the furniture."""

    @classmethod
    def of_logs(cls, logs: Array, air_kwh_per_k: float = 0.0) -> Thermal:
        loss, coupling, time_constant_h = np.exp(logs).tolist()
        return cls(loss, coupling, time_constant_h, air_kwh_per_k)

    @property
    def capacity_kwh_per_k(self) -> float:
        return self.heat_loss_kw_per_k * self.time_constant_h

    @property
    def mass_lag_h(self) -> float:
        """With which the mass follows the air."""
        return self.capacity_kwh_per_k / self.coupling_kw_per_k

    def storing_kw_per_k(self, step_h: float) -> float:
        """The mean flow into the mass during a step, for each K that the air is above it first."""
        return -self.capacity_kwh_per_k * math.expm1(-step_h / self.mass_lag_h) / step_h

    def extra_heat(self, air_k: Array, mass_k: float, step_h: float) -> tuple[Array, Array]:
        """The kW that hold the air there, and the mass at each step's start and after the last."""
        masses_k = np.append(mass_k, lagged(air_k, self.mass_lag_h / step_h, mass_k))
        stored_kw = self.storing_kw_per_k(step_h) * (air_k - masses_k[:-1])
        if self.air_kwh_per_k:
            furniture_k = lagged(air_k, FURNITURE_LAG_H / step_h, mass_k)
            stored_kw += self.air_kwh_per_k * np.diff(furniture_k, prepend=mass_k) / step_h
        return self.heat_loss_kw_per_k * air_k + stored_kw, masses_k


@dataclass
class ThermalBelief:
    """A normal distribution of the logarithms of the parameters in `LOG_NAMES`."""

    logs: Array
    covariance: Array
    air_kwh_per_k: float = 0.0

    @classmethod
    def guessed(cls, heat_loss_kw_per_k: float, time_constant_h: float) -> ThermalBelief:
        covariance = np.diag(np.square([0.0, _GUESSED_COUPLING, _GUESSED_TIME]))
        covariance[:2, :2] += _GUESSED_LOSS**2  # The coupling is guessed from the heat loss.
        values = heat_loss_kw_per_k, COUPLING * heat_loss_kw_per_k, time_constant_h
        return cls(np.log(values), covariance)

    @property
    def thermal(self) -> Thermal:
        return Thermal.of_logs(self.logs, self.air_kwh_per_k)

    @property
    def stds(self) -> Array:
        """Of the logarithms, which for small ones is the share of the value."""
        return np.sqrt(self.covariance.diagonal())

    def doubt_share(self) -> float:
        """Of the heat that a step of the offset moves, within an hour or within six."""

        def log_moved(logs: Array) -> Array:
            thermal = Thermal.of_logs(logs)
            return np.log([thermal[0] + thermal.storing_kw_per_k(h) for h in _JUDGED_HOURS])

        nudged = [log_moved(self.logs + nudge) for nudge in 1e-4 * np.eye(len(self.logs))]
        slopes = (np.array(nudged) - log_moved(self.logs)) / 1e-4
        return math.sqrt((slopes.T @ self.covariance @ slopes).diagonal().max())


def lagged(values: Array, steps: float, first: float) -> Array:
    """What follows `values` from `first` with a lag of so many steps, at each step's end."""
    from scipy.signal import lfilter

    kept = math.exp(-1 / steps)
    return np.asarray(lfilter([1 - kept], [1, -kept], values, zi=[kept * first])[0])


def bridged(values: Array) -> Array:
    """With straight lines across the gaps; zeros if nothing is known."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros(len(values))
    return np.interp(np.arange(len(values)), known, values[known])
