"""The compressor and the heat that it makes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from heatflex_twin.parameters import PlantParameters

HEAT_PUMP_STATE = np.dtype(
    [
        ("running", "?"),
        ("speed_pct", "f8"),
        ("electric_kw", "f8"),
        ("heat_kw", "f8"),
        ("hold_left_s", "f8"),
        ("pause_left_s", "f8"),
        ("starts", "i8"),
        ("travel_pct", "f8"),
    ],
    align=True,
)


@register_jitable
def steady_power_kw(plant: PlantParameters, speed_pct: float) -> float:
    share = (speed_pct - plant.min_speed_pct) / (plant.max_speed_pct - plant.min_speed_pct)
    return plant.min_speed_kw + share * (plant.max_speed_kw - plant.min_speed_kw)


@register_jitable
def cop_at(plant: PlantParameters, bottom_c: float, electric_kw: float, outdoor_c: float) -> float:
    """The COP law. A ground source does not feel `outdoor_c`."""
    warmth = 1 - plant.cop_loss_per_k * (bottom_c - plant.cop_reference_c)
    load = 1 - plant.cop_loss_per_kw * (electric_kw - plant.cop_reference_kw)
    return plant.cop * warmth * load


@register_jitable
def delay(waiting: NDArray[np.float64], command: float) -> float:
    """Push `command` into the dead time's queue and return the one that leaves it."""
    if len(waiting) == 0:
        return command
    due = waiting[0]
    for index in range(len(waiting) - 1):
        waiting[index] = waiting[index + 1]
    waiting[-1] = command
    return due


@register_jitable
def step_heat_pump(
    plant: PlantParameters,
    pump: Any,
    command_pct: float,
    bottom_c: float,
    outdoor_c: float,
    step_s: float,
) -> None:
    """Advance the `HEAT_PUMP_STATE` record `pump`. A command of 0 % means off."""
    too_hot = bottom_c + plant.lift_k >= plant.cutout_c
    if too_hot and pump.running:
        pump.pause_left_s = plant.cutout_pause_s
    may_run = command_pct > 0 and not too_hot and pump.pause_left_s <= 0
    pump.pause_left_s = max(0.0, pump.pause_left_s - step_s)

    if not may_run:
        pump.speed_pct = 0.0
    elif not pump.running:
        pump.speed_pct = plant.min_speed_pct
        pump.hold_left_s = plant.start_hold_s - step_s
        pump.starts += 1
    elif pump.hold_left_s > 0:
        pump.hold_left_s -= step_s
    else:
        wanted_pct = min(max(np.rint(command_pct), plant.min_speed_pct), plant.max_speed_pct)
        reach_pct = plant.ramp_pct_per_s * step_s
        move_pct = min(max(wanted_pct - pump.speed_pct, -reach_pct), reach_pct)
        pump.speed_pct += move_pct
        pump.travel_pct += abs(move_pct)
    pump.running = may_run

    steady_kw = steady_power_kw(plant, pump.speed_pct) if may_run else 0.0
    pump.electric_kw = _lag(pump.electric_kw, steady_kw, step_s / plant.power_lag_s)
    made_kw = pump.electric_kw * cop_at(plant, bottom_c, pump.electric_kw, outdoor_c)
    pump.heat_kw = _lag(pump.heat_kw, made_kw, step_s / plant.heat_lag_s)


@register_jitable
def _lag(value: float, target: float, time_constants: float) -> float:
    gap = (value - target) * math.exp(-time_constants)
    # Left to decay, the gap becomes a denormal number, which is many times slower to compute with.
    return target + gap if abs(gap) > 1e-12 else target
