"""The state estimator: the layered tank, driven by the meters and drawn towards the sensors.

The model supplies what the sensors cannot see: the layers between and beyond them, and the time
since the last good reading. Without sensors, the same code predicts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.compiled import compiled, jitable
from heatflex_twin.physics import heat_pump, parameters, tank
from heatflex_twin.physics.parameters import PlantParameters

SMOOTHING_S = 30.0
PART_LOAD = 0.85
"""Below this share of its lowest power, the compressor ran for only part of a reading."""
_STEP_S = 30.0
_LONGEST_COAST_S = 3600.0
LAGGED, SEEN = 0, 1


class Drive(NamedTuple):
    """What moves the tank, at each time and without holes. Only `outdoor_c` may be NaN."""

    time_s: NDArray[np.float64]
    electric_kw: NDArray[np.float64]
    """The compressor's."""
    demand_kw: NDArray[np.float64]
    """Less the heat of a source that has its own meter, so it may be negative."""
    outdoor_c: NDArray[np.float64]
    heater_kw: NDArray[np.float64]


class Course(NamedTuple):
    """The tank at each time."""

    mean_c: NDArray[np.float64]
    top_c: NDArray[np.float64]
    bottom_c: NDArray[np.float64]
    """These take the row's sensors at full weight, so that a fit sees no trace of the model."""
    lagged_kw: NDArray[np.float64]
    """Electric power after the heat's lag."""


@dataclass
class Observer:
    layers_c: NDArray[np.float64]
    carried: NDArray[np.float64]
    """The lagged power, and when a sensor was last seen."""

    @classmethod
    def at_rest(cls, plant: PlantParameters) -> Observer:
        mid_band_c = plant.cop_reference_c + plant.lift_k / 2
        return cls(np.full(plant.layers, mid_band_c), np.array([np.nan, -np.inf]))

    @property
    def mean_c(self) -> float:
        return sum(self.layers_c.tolist()) / len(self.layers_c)

    def copy(self) -> Observer:
        return Observer(self.layers_c.copy(), self.carried.copy())

    def follow(
        self, plant: PlantParameters, drive: Drive, tank_c: NDArray[np.float64] | None = None
    ) -> Course:
        """Advance from the first time of `drive` to its last; blind without `tank_c`."""
        rows = len(drive.time_s)
        sensors_c = np.empty((rows, 0)) if tank_c is None else np.ascontiguousarray(tank_c)
        course, misses_k = np.empty((len(Course._fields), rows)), np.zeros(len(self.layers_c))
        _follow(plant, self.layers_c, self.carried, np.array(drive), sensors_c, course, misses_k)
        return Course(*course)


@jitable
def _advance(
    plant: PlantParameters,
    layers_c: NDArray[np.float64],
    carried: NDArray[np.float64],
    before: NDArray[np.float64],
    after: NDArray[np.float64],
) -> None:
    """Go from one column of a `Drive` to the next, with the powers changing linearly."""
    duration_s = min(after[0] - before[0], _LONGEST_COAST_S)
    steps = max(1, math.ceil(duration_s / _STEP_S))
    step_s = duration_s / steps
    settled = 1 - math.exp(-step_s / plant.heat_lag_s)
    least_kw = plant.min_speed_kw * heat_pump.power_share(plant, after[3])
    steady = min(before[1], after[1]) >= PART_LOAD * least_kw
    for step in range(steps):
        along = (step + 0.5) / steps
        electric_kw = before[1] + along * (after[1] - before[1])
        demand_kw = before[2] + along * (after[2] - before[2])
        rise_kw = (electric_kw - carried[LAGGED]) * settled
        carried[LAGGED] = carried[LAGGED] + rise_kw if abs(rise_kw) > 1e-12 else electric_kw
        load_kw = electric_kw if steady else plant.cop_reference_kw
        cop = heat_pump.mean_cop_at(plant, layers_c[-1], load_kw, after[3])
        heat_kw = cop * (electric_kw - rise_kw * plant.heat_lag_s / step_s)
        heat_kw += before[4] + along * (after[4] - before[4]) + max(-demand_kw, 0.0)
        tank.step_tank(plant, layers_c, heat_kw, max(demand_kw, 0.0), step_s, False)


@jitable
def _misses(
    layers_c: NDArray[np.float64], sensors_c: NDArray[np.float64], misses_k: NDArray[np.float64]
) -> bool:
    """Spread the sensors' distance from the model over the layers. False if none has a value."""
    layer, last_place, last_k, found = 0, 0.0, 0.0, False
    for sensor in range(len(sensors_c)):
        if math.isnan(sensors_c[sensor]):
            continue
        place = (sensor + 0.5) * len(layers_c) / len(sensors_c) - 0.5
        miss_k = sensors_c[sensor] - tank.sensed_c(layers_c, sensor, len(sensors_c))
        slope = (miss_k - last_k) / (place - last_place) if found else 0.0
        while layer < len(layers_c) and layer <= place:
            misses_k[layer] = miss_k + slope * (layer - place)
            layer += 1
        last_place, last_k, found = place, miss_k, True
    for rest in range(layer, len(layers_c)):
        misses_k[rest] = last_k
    return found


@compiled(heat_pump, parameters, tank, allocates=False)
def _follow(
    plant: PlantParameters,
    layers_c: NDArray[np.float64],
    carried: NDArray[np.float64],
    drive: NDArray[np.float64],
    sensors_c: NDArray[np.float64],
    course: NDArray[np.float64],
    misses_k: NDArray[np.float64],
) -> None:
    if math.isnan(carried[LAGGED]):
        carried[LAGGED] = drive[1, 0]
    for row in range(drive.shape[1]):
        if row > 0:
            _advance(plant, layers_c, carried, drive[:, row - 1], drive[:, row])
        seen = _misses(layers_c, sensors_c[row], misses_k)
        weight = 1 - math.exp(min(0.0, carried[SEEN] - drive[0, row]) / SMOOTHING_S)
        if seen:
            carried[SEEN] = drive[0, row]
        course[1, row] = layers_c[0] + misses_k[0]
        course[2, row] = layers_c[-1] + misses_k[-1]
        course[3, row] = carried[LAGGED]
        total_c = 0.0
        for layer in range(len(layers_c)):
            total_c += layers_c[layer] + misses_k[layer]
            layers_c[layer] += weight * misses_k[layer]
        course[0, row] = total_c / len(layers_c)
