"""The building as a store of heat, with its own room controller.

Temperatures count from the rooms' set point, at which the logged demand holds them. With q the
heat served beyond that demand, U the heat loss and K = `COUPLING` U, the air is at

    a = (q + K m) / (U + K),    and the mass follows    time constant x U dm/dt = K (a - m).

On a heat network, U, q and the emitters are those of the share that takes the offset.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.compiled import jitable
from heatflex_twin.physics import tank
from heatflex_twin.physics.parameters import PlantParameters

COUPLING = 9.0
"""Between air and mass, in multiples of the heat loss."""
FIELDS = ("air_k", "mass_k", "offset_k", "asked_kwh")

# Where a heating curve ends at room temperature, the emitters would else have no limit.
_LEAST_EXCESS_K = 2.0


@jitable
def step_building(
    plant: PlantParameters,
    state: Any,
    top_c: float,
    demand_kw: float,
    needed_c: float,
    step_s: float,
) -> float:
    """Steer the air to `state.offset_k`, and return the heat that is drawn from the tank."""
    share = plant.building_share
    loss_kw_per_k = share * plant.heat_loss_kw_per_k
    air_kw_per_k = (1 + COUPLING) * loss_kw_per_k
    holding_kw = share * demand_kw - COUPLING * loss_kw_per_k * state.mass_k
    asked_kw = max(0.0, holding_kw + air_kw_per_k * state.offset_k)

    full_c = plant.full_supply_c if math.isnan(needed_c) else needed_c
    emitter_kw_per_k = share * plant.emitter_kw / max(full_c - plant.set_point_c, _LEAST_EXCESS_K)
    # The emitters warm the air that limits them, so the two are solved together.
    unheated_c = plant.set_point_c - holding_kw / air_kw_per_k
    most_kw = emitter_kw_per_k * (top_c - unheated_c) / (1 + emitter_kw_per_k / air_kw_per_k)
    served_share = tank.served_kw(plant, top_c, 1.0, needed_c)
    served_kw = min(served_share * asked_kw, max(0.0, most_kw))

    others_kw, step_h = (1 - share) * demand_kw, step_s / 3600
    state.air_k = (served_kw - holding_kw) / air_kw_per_k
    state.mass_k += COUPLING * (state.air_k - state.mass_k) * step_h / plant.time_constant_h
    state.asked_kwh += (asked_kw + others_kw) * step_h
    return float(served_kw + served_share * others_kw)


@jitable
def stored_kwh(plant: PlantParameters, state: Any) -> float:
    """The heat in the mass, beyond what it holds at the set point."""
    loss_kw_per_k = plant.building_share * plant.heat_loss_kw_per_k
    return float(plant.time_constant_h * loss_kw_per_k * state.mass_k)


@jitable
def read_rooms(
    plant: PlantParameters, state: Any, noise: np.random.Generator, into_c: NDArray[np.float64]
) -> None:
    for sensor in range(len(into_c)):
        error_k = plant.temperature_noise_k * (2 * noise.random() - 1)
        into_c[sensor] = plant.set_point_c + state.air_k + error_k
