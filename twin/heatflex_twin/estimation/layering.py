"""How the tank layers: gently, as in space heating, or with a sharp front over cold water."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.physics.parameters import PlantParameters

GENTLE_K = 5.0
"""Up to this spread from top to bottom, the sensors give the tank's mean well."""
SHARP_K = 10.0
"""A tank that is often spread by more has a front."""
WIDEST_LIFT_K = 70.0
FRONT_SHARE = 0.5
"""Of the spread, times a sensor's share of the tank. One step anywhere between two sensors
would give 0.29; real sensors are not evenly spaced either."""
_FIRST_WINDOWS, _RECENT_WINDOWS = 8, 96


class Layering(NamedTuple):
    bottom_below_mean_k: float
    """While the compressor runs."""
    is_sharp: bool
    lift_k: float
    return_c: float
    """With these two, the model's tank layers as the real one does."""


def spread_k(sensors_c: list[float]) -> float:
    present_c = [value for value in sensors_c if not math.isnan(value)]
    return max(present_c) - min(present_c) if present_c else 0.0


def front_doubt_k(sensors_c: list[float]) -> float:
    """The error of the tank's mean, as a standard deviation, from not knowing where a front is."""
    return FRONT_SHARE * max(0.0, spread_k(sensors_c) - GENTLE_K) / len(sensors_c)


def layering_of(plant: PlantParameters, windows: NDArray[np.void]) -> Layering:
    """By the last day of running. In a gently layered tank, the flows stay those of `plant`."""
    electric_kwh, assumed_kwh = windows["law_kwh"][:, 0], plant.cop_reference_kw / 4
    total = windows["layering_kwh_k"].sum() + assumed_kwh * plant.lift_k / 2
    below_k = float(total / (max(electric_kwh.sum(), 0) + assumed_kwh))
    measured = windows["spread_k"] > 0
    recent = np.flatnonzero(measured & (windows["running"] > 0.5))[-_RECENT_WINDOWS:]
    least_sharp = len(recent) / 4
    if len(recent) < _FIRST_WINDOWS:  # Until then, one front is reason for caution.
        recent, least_sharp = np.flatnonzero(measured)[-_RECENT_WINDOWS:], 1
    spreads_k = windows["spread_k"][recent]
    sharp_k = SHARP_K if plant.return_c > 0 else max(SHARP_K, 1.5 * plant.lift_k)
    if np.count_nonzero(spreads_k > sharp_k) < least_sharp:
        return Layering(below_k, plant.return_c > 0, plant.lift_k, plant.return_c)
    lift_k = min(max(float(spreads_k.mean()), GENTLE_K), WIDEST_LIFT_K)
    return Layering(below_k, True, lift_k, max(float(windows["coldest_c"][recent].min()), 1.0))
