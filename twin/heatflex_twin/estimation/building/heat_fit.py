"""The building's parameters from what our own offsets did to its heat.

Heat against room temperature would mislead: sun makes a room warmer while its heat falls. Our
offsets follow prices, and not the building's whims, so what they move is cause and effect.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation.building.model import Array, Thermal, ThermalBelief, bridged, lagged
from heatflex_twin.estimation.building.regression import LEAST_HOURS, Series, fit_series

_WEATHER_LAG_H, _SUN_LAG_H = 8.0, 3.0
# Wind, ventilation and hot water also grow with the cold, so the slope is not quite the heat loss.
_SLOPE_DOUBT_SHARE = 0.3
_USUAL_AIR_H, _SHOWN_SIGMAS = 0.25, 2.5
_FULL_SUN_W_PER_M2 = 500.0


class Hours(NamedTuple):
    """Means of consecutive hours; NaN where one is unknown."""

    heat_kw: Array
    outdoor_c: Array
    sun_w_per_m2: Array
    periods: NDArray[np.intp]

    def sun_columns(self) -> list[Array]:
        """As shares of full sun: at once, and after it has warmed the floor."""
        sun = bridged(self.sun_w_per_m2) / _FULL_SUN_W_PER_M2
        return [sun, lagged(sun, _SUN_LAG_H, sun[0])]


def fit_heat(
    hours: Hours, air_k: Array, mass_k: float, share: float, prior: ThermalBelief
) -> ThermalBelief:
    """`air_k` is what the offsets did to the rooms, with a row an hour and a column a step.

    The parameters are those of the `share` of the metered buildings that takes the offset.
    """
    outdoor_c = bridged(hours.outdoor_c)
    felt_c = lagged(outdoor_c, _WEATHER_LAG_H, outdoor_c[:24].mean())
    cold_k = felt_c.mean() - felt_c
    slope_kw_per_k = prior.thermal.heat_loss_kw_per_k / share
    usual_kw = max(float(np.abs(bridged(hours.heat_kw)).mean()), slope_kw_per_k)
    causes = [
        (np.ones(len(cold_k)), 10 * usual_kw),
        (cold_k, _SLOPE_DOUBT_SHARE * slope_kw_per_k),
        (felt_c - outdoor_c, slope_kw_per_k),
        *((sun, usual_kw) for sun in hours.sun_columns()),
    ]
    columns, stds = zip(*causes, strict=True)
    series = Series(
        hours.heat_kw, hours.periods, np.column_stack(columns), np.array(stds), 0.005 * usual_kw
    )
    if len(series.counted) < LEAST_HOURS:
        return prior

    usual_air_kwh_per_k = _USUAL_AIR_H * prior.thermal.coupling_kw_per_k

    def heat_kw(logs: Array) -> Array:
        """A fourth value, if there is one, is the air's capacity in multiples of the usual."""
        thermal = Thermal.of_logs(logs[:3], usual_air_kwh_per_k * logs[3:].sum())
        extra_kw, _ = thermal.extra_heat(air_k.ravel(), mass_k, 1 / air_k.shape[1])
        for_weather_kw = thermal.heat_loss_kw_per_k / share * cold_k
        return np.asarray(extra_kw.reshape(air_k.shape).mean(axis=1) + for_weather_kw)

    # Unless it is allowed for, the surge into air and furniture passes for a light, quick mass.
    covariance = np.eye(4)
    covariance[:3, :3] = prior.covariance
    fitted = fit_series(series, heat_kw, np.append(prior.logs, 0.0), covariance)
    if fitted.logs[3] > _SHOWN_SIGMAS * np.sqrt(fitted.covariance[3, 3]):
        air_kwh_per_k = float(usual_air_kwh_per_k * fitted.logs[3])
        return ThermalBelief(fitted.logs[:3], fitted.covariance[:3, :3], air_kwh_per_k)
    fitted = fit_series(series, heat_kw, prior.logs, prior.covariance)
    return ThermalBelief(fitted.logs, fitted.covariance)
