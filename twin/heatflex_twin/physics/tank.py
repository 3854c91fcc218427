"""The layered tank and the building that draws from it. Layer 0 is the top."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.compiled import jitable
from heatflex_twin.physics.heat_pump import lift_at_k
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K, PlantParameters

_LEAST_DROP_K = 5.0


@jitable
def served_kw(
    plant: PlantParameters, top_c: float, demand_kw: float, needed_c: float = math.nan
) -> float:
    """The heat that the building gets. A heating curve gives the supply that is `needed_c`."""
    full_c = plant.full_supply_c if math.isnan(needed_c) else needed_c
    share = 1 - (full_c - top_c) / plant.supply_fade_k
    return demand_kw * min(1.0, max(0.0, share))


@jitable
def mean_c(values_c: NDArray[np.float64]) -> float:
    """A plain loop, since numpy's mean is slow to compile."""
    total_c = 0.0
    for value_c in values_c:
        total_c += value_c
    return total_c / len(values_c)


@jitable
def sensed_c(layers_c: NDArray[np.float64], sensor: int, sensors: int) -> float:
    """The temperature in the middle of the sensor's share of the height."""
    place = min(max((sensor + 0.5) * len(layers_c) / sensors - 0.5, 0.0), len(layers_c) - 1.0)
    above = int(place)
    below = min(above + 1, len(layers_c) - 1)
    return layers_c[above] + (place - above) * (layers_c[below] - layers_c[above])


@jitable
def _drop_k(plant: PlantParameters, top_c: float) -> float:
    """By how much the building cools the water that it draws."""
    return max(top_c - plant.return_c, _LEAST_DROP_K) if plant.return_c > 0 else plant.lift_k


@jitable
def flows_kw_per_k(
    plant: PlantParameters,
    top_c: float,
    bottom_c: float,
    heat_kw: float,
    drawn_kw: float,
    is_pumping: bool,
) -> tuple[float, float]:
    """Through the heat pump, and through the building."""
    pump, building = abs(heat_kw) / lift_at_k(plant, bottom_c), drawn_kw / _drop_k(plant, top_c)
    if is_pumping and plant.pump_kg_per_s:
        pump = plant.pump_kg_per_s * WATER_KJ_PER_L_K
    return pump, plant.building_kg_per_s * WATER_KJ_PER_L_K if plant.building_kg_per_s else building


@jitable
def step_tank(
    plant: PlantParameters,
    layers_c: NDArray[np.float64],
    heat_kw: float,
    drawn_kw: float,
    step_s: float,
    is_pumping: bool = False,
) -> float:
    """Advance `layers_c` in place, and return the heat lost to the room, in kJ."""
    layer_kj_per_k = plant.volume_l * WATER_KJ_PER_L_K / len(layers_c)
    # A flow must not replace more than a layer at once, which a very small tank would allow.
    flow_kw_per_k = max(
        flows_kw_per_k(plant, layers_c[0], layers_c[-1], heat_kw, drawn_kw, is_pumping)
    )
    turnover = flow_kw_per_k * step_s / layer_kj_per_k
    parts = max(1, math.ceil(2 * turnover))
    lost_kj = 0.0
    for _ in range(parts):
        lost_kj += _flow(
            plant, layers_c, heat_kw, drawn_kw, step_s / parts, layer_kj_per_k, is_pumping
        )
        _mix_inversions(layers_c)
    return lost_kj


@jitable
def _flow(
    plant: PlantParameters,
    layers_c: NDArray[np.float64],
    heat_kw: float,
    drawn_kw: float,
    step_s: float,
    layer_kj_per_k: float,
    is_pumping: bool,
) -> float:
    count = len(layers_c)
    top_c, bottom_c = layers_c[0], layers_c[-1]
    pump_kw_per_k, building_kw_per_k = flows_kw_per_k(
        plant, top_c, bottom_c, heat_kw, drawn_kw, is_pumping
    )
    down_kw_per_k = pump_kw_per_k - building_kw_per_k
    loss_kw_per_k = plant.loss_w_per_k / 1000 / count
    k_per_kw = step_s / layer_kj_per_k

    from_above_kw = pump_kw_per_k * bottom_c + heat_kw - building_kw_per_k * top_c
    lost_kw = 0.0
    for index in range(count):
        if index == count - 1:
            to_below_kw = pump_kw_per_k * bottom_c - (building_kw_per_k * top_c - drawn_kw)
        else:
            to_below_kw = down_kw_per_k * layers_c[index if down_kw_per_k > 0 else index + 1]
        layer_loss_kw = loss_kw_per_k * (layers_c[index] - plant.room_c)
        layers_c[index] += (from_above_kw - to_below_kw - layer_loss_kw) * k_per_kw
        from_above_kw = to_below_kw
        lost_kw += layer_loss_kw
    return lost_kw * step_s


@jitable
def _mix_inversions(layers_c: NDArray[np.float64]) -> None:
    """Warm water rises: layers mix until none is warmer than the one above it."""
    for last in range(1, len(layers_c)):
        first, total_c, mixed_c = last, layers_c[last], layers_c[last]
        while first > 0 and mixed_c > layers_c[first - 1]:
            first -= 1
            total_c += layers_c[first]
            mixed_c = total_c / (last - first + 1)
        for index in range(first, last + 1):
            layers_c[index] = mixed_c
