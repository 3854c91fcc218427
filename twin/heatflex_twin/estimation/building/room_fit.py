"""The building's parameters from how its rooms follow heat and weather, in a log without offsets.

The model is that of `model`, in absolute temperatures, with lags for the emitters and the air,
and a standing gain from people and machines. The daily habit takes up their rhythm.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from heatflex_twin.estimation.building.heat_fit import Hours
from heatflex_twin.estimation.building.model import Array, Thermal, ThermalBelief, bridged, lagged
from heatflex_twin.estimation.building.regression import Fitted, Series, fit_series

_GAIN_SCALE_K, _SUN_K = 5.0, 3.0
_USUAL_LAGS_H = (1.0, 3.0)
"""Of the emitters and of the air with its furniture."""
_LEAST_NOISE_K = 0.01
# A room control answers the room's own whims, which biases the fit by an unknown share.
_CLOSED_LOOP_STD = 0.2
_LEAST_EXPLAINED_SHARE = 0.15
_LARGEST_COUPLING_STD = 0.35
_POSSIBLE_COUPLINGS, _POSSIBLE_HOURS = (0.2, 100.0), (2.0, 1000.0)
_LEAST_MOVE_K = 0.15


class RoomModel(NamedTuple):
    fitted: Fitted
    first_c: float
    tells: bool
    """Whether the rooms moved with the heat, in a way that a building can."""

    @property
    def belief(self) -> ThermalBelief:
        covariance = self.fitted.covariance[:3, :3] + _CLOSED_LOOP_STD**2 * np.eye(3)
        return ThermalBelief(self.fitted.logs[:3], covariance)

    def predict(self, hours: Hours, room_c: Array, ahead_h: int) -> Array:
        """Each hour's temperature from heat and weather, and the reading `ahead_h` before it.

        `hours` begins where the fit began.
        """
        habit_k = _series(hours, room_c).columns() @ self.fitted.coefficients
        modelled_c = _rooms_c(hours, self.first_c, self.fitted.logs) + habit_k
        kept_k = self.fitted.persistence**ahead_h * (room_c - modelled_c)[:-ahead_h]
        return np.append(np.full(ahead_h, np.nan), modelled_c[ahead_h:] + kept_k)


def fit_rooms(hours: Hours, room_c: Array, prior: ThermalBelief) -> RoomModel:
    series, first_c = _series(hours, room_c), float(bridged(room_c)[0])
    start, covariance = np.append(prior.logs, [*np.log(_USUAL_LAGS_H), 0.0, 0.0]), np.eye(7)
    covariance[:3, :3] = prior.covariance
    fitted = fit_series(series, lambda logs: _rooms_c(hours, first_c, logs), start, covariance)
    unheated = fit_series(
        series, lambda logs: first_c + logs[0] + np.zeros(len(room_c)), np.zeros(1), np.eye(1)
    )
    thermal = Thermal.of_logs(fitted.logs[:3])
    couplings = thermal.coupling_kw_per_k / thermal.heat_loss_kw_per_k
    tells = (
        np.nanstd(room_c) > _LEAST_MOVE_K
        and (fitted.noise / unheated.noise) ** 2 < 1 - _LEAST_EXPLAINED_SHARE
        and math.sqrt(fitted.covariance[1, 1]) < _LARGEST_COUPLING_STD
        and _POSSIBLE_COUPLINGS[0] < couplings < _POSSIBLE_COUPLINGS[1]
        and _POSSIBLE_HOURS[0] < thermal.time_constant_h < _POSSIBLE_HOURS[1]
    )
    return RoomModel(fitted, first_c, bool(tells))


def _series(hours: Hours, room_c: Array) -> Series:
    sun, warmed = hours.sun_columns()
    causes = np.column_stack([sun, warmed, lagged(sun, 24.0, sun[0])])
    return Series(room_c, hours.periods, causes, np.full(3, _SUN_K), _LEAST_NOISE_K)


def _rooms_c(hours: Hours, first_c: float, logs: Array) -> Array:
    """After `Thermal`'s logarithms come those of the two lags, the gain, and the first mass."""
    thermal, (emitter_h, air_h) = Thermal.of_logs(logs[:3]), np.exp(logs[3:5])
    gain, first_mass_k = logs[5:]
    loss, coupling = thermal.heat_loss_kw_per_k, thermal.coupling_kw_per_k
    heat_kw = bridged(hours.heat_kw)
    heat_kw = lagged(heat_kw, emitter_h, heat_kw[0])
    settled_c = bridged(hours.outdoor_c) + heat_kw / loss + _GAIN_SCALE_K * gain
    settled_c = lagged(settled_c, air_h, settled_c[0])
    mass_share, first_mass_c = coupling / (loss + coupling), first_c + first_mass_k
    ends_c = lagged(settled_c, thermal.time_constant_h / mass_share, first_mass_c)
    mass_c = (ends_c + np.append(first_mass_c, ends_c[:-1])) / 2
    return np.asarray(settled_c + mass_share * (mass_c - settled_c))
