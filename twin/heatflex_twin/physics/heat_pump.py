"""The compressor and the heat that it makes."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.compiled import jitable
from heatflex_twin.physics import defrost, stages
from heatflex_twin.physics.parameters import PlantParameters

HEAT_PUMP_STATE = np.dtype(
    [
        ("running", "?"),
        ("speed_pct", "f8"),
        ("electric_kw", "f8"),
        ("heat_kw", "f8"),
        ("hold_left_s", "f8"),
        ("pause_left_s", "f8"),
        ("frost_s", "f8"),
        ("frost_kj", "f8"),  # The heat made while this frost grew.
        ("frost_due_s", "f8"),
        ("defrost_s", "f8"),  # Since the defrost began; 0 between defrosts.
        ("before_kw", "f8"),
        ("before_pct", "f8"),
        ("dice", "i8"),  # Its own, so that defrosts leave the sensors' noise as it is.
        ("starts", "i8"),
        ("travel_pct", "f8"),
        *stages.FIELDS,
    ],
    align=True,
)

_LEAST_LIFT_K = 5.0
_APPROACH_K = 5.0
"""Between refrigerant and water or air, in each heat exchanger."""


class PowerLine(Protocol):
    """The ends of the speed-to-power map, be they a nameplate's, a calibration's or the truth."""

    @property
    def min_speed_pct(self) -> float: ...
    @property
    def max_speed_pct(self) -> float: ...
    @property
    def min_speed_kw(self) -> float: ...
    @property
    def max_speed_kw(self) -> float: ...


@jitable
def speed_share(line: PowerLine, speed_pct: Any) -> Any:
    """From 0 at the lowest speed to 1 at the highest, for one speed or an array of them."""
    span_pct = line.max_speed_pct - line.min_speed_pct  # 0 for a single fixed speed.
    return (speed_pct - line.min_speed_pct) / (span_pct if span_pct else 100.0)


@jitable
def line_power_kw(line: PowerLine, speed_pct: float) -> float:
    span_kw = line.max_speed_kw - line.min_speed_kw
    share: float = speed_share(line, speed_pct)
    return line.min_speed_kw + share * span_kw


@jitable
def line_speed_pct(line: PowerLine, electric_kw: float) -> float:
    share = (electric_kw - line.min_speed_kw) / (line.max_speed_kw - line.min_speed_kw)
    return line.min_speed_pct + share * (line.max_speed_pct - line.min_speed_pct)


@jitable
def steady_power_kw(plant: PlantParameters, speed_pct: float) -> float:
    share: float = speed_share(plant, speed_pct)
    return line_power_kw(plant, speed_pct) + 4 * share * (1 - share) * plant.power_bow_kw


@jitable
def cop_kept(loss_per_unit: float, beyond_reference: float) -> float:
    """One factor of the COP law: the share that is left with a warmer tank, or a higher power."""
    return 1 - loss_per_unit * beyond_reference


@jitable
def source_rise_k(plant: PlantParameters, outdoor_c: float) -> float:
    """How much warmer the source is than its reference; 0 for the ground, or if unknown."""
    if not plant.follows_outdoor or math.isnan(outdoor_c):
        return 0.0
    return outdoor_c - plant.source_reference_c


@jitable
def power_share(plant: PlantParameters, outdoor_c: float) -> float:
    """The share of its rated power that the compressor takes in this weather."""
    return max(0.3, 1 + plant.power_loss_per_source_k * min(0.0, source_rise_k(plant, outdoor_c)))


@jitable
def lift_at_k(plant: PlantParameters, bottom_c: float) -> float:
    """One that heats mains water pumps faster as its inlet warms, to stay below its cut-out."""
    if plant.return_c == 0:
        return plant.lift_k
    return min(plant.lift_k, max(plant.cutout_c - _LEAST_LIFT_K - bottom_c, _LEAST_LIFT_K))


@jitable
def is_frosty(plant: PlantParameters, outdoor_c: float) -> bool:
    return plant.follows_outdoor and outdoor_c < plant.defrost_below_c


@jitable
def cop_variables(
    plant: PlantParameters, bottom_c: float, electric_kw: float, outdoor_c: float
) -> tuple[float, float, float, float, float]:
    """What the COP follows: bottom, power and source beyond their references, and two squares."""
    known_c = min(max(bottom_c, plant.cop_coldest_c), plant.cop_warmest_c)
    warmer_k, more_kw = known_c - plant.cop_reference_c, electric_kw - plant.cop_reference_kw
    source_k = source_rise_k(plant, outdoor_c)
    # The curve describes the working range, not the moments in which the power passes below it.
    more_kw2 = min(more_kw**2, (plant.cop_reference_kw * 0.6) ** 2)
    return warmer_k, more_kw, source_k, (warmer_k - source_k) ** 2, more_kw2


@jitable
def cop_at(plant: PlantParameters, bottom_c: float, electric_kw: float, outdoor_c: float) -> float:
    """The COP law, between defrosts. A ground source does not feel `outdoor_c`."""
    warmer_k, more_kw, source_k, lift_k2, more_kw2 = cop_variables(
        plant, bottom_c, electric_kw, outdoor_c
    )
    load = cop_kept(plant.cop_loss_per_kw, more_kw)
    curve = plant.cop_curve_per_kw2 * more_kw2
    if plant.carnot:
        cycle = _carnot(plant, warmer_k, source_k) / _carnot(plant, 0.0, 0.0)
        return plant.cop * cycle * (load + curve)
    curve += plant.cop_curve_per_k2 * lift_k2
    beyond = plant.cop * (plant.cop_gain_per_source_k * source_k + curve)
    return max(0.0, plant.cop * cop_kept(plant.cop_loss_per_k, warmer_k) * load + beyond)


@jitable
def mean_cop_at(
    plant: PlantParameters, bottom_c: float, electric_kw: float, outdoor_c: float
) -> float:
    """The COP over whole cycles of frosting and defrosting."""
    kept = 1 - plant.defrost_share if is_frosty(plant, outdoor_c) else 1.0
    return kept * cop_at(plant, bottom_c, electric_kw, outdoor_c)


@jitable
def _carnot(plant: PlantParameters, warmer_k: float, source_k: float) -> float:
    condensing_c = plant.cop_reference_c + warmer_k + plant.lift_k + _APPROACH_K
    evaporating_c = plant.source_reference_c + source_k - _APPROACH_K
    return (condensing_c + 273.15) / max(condensing_c - evaporating_c, 3 * _APPROACH_K)


@jitable
def _grow_frost(plant: PlantParameters, pump: Any, step_s: float) -> None:
    if pump.frost_due_s == 0:
        pump.dice = (pump.dice * 1103515245 + 12345) % 2**31
        way = pump.dice / 2**31
        share = defrost.SOONEST_SHARE + way * (defrost.LATEST_SHARE - defrost.SOONEST_SHARE)
        pump.frost_due_s = share * plant.defrost_cycle_s
    pump.frost_s += step_s
    pump.frost_kj += pump.heat_kw * step_s
    if pump.frost_s >= pump.frost_due_s:
        pump.defrost_s, pump.before_kw, pump.before_pct = step_s, pump.electric_kw, pump.speed_pct


@jitable
def _defrost(plant: PlantParameters, pump: Any, cop: float, step_s: float) -> None:
    """It heeds no command. The tank gives back `defrost_share` of the heat made in the frost."""
    pump.defrost_s += step_s
    pump.electric_kw = pump.before_kw * defrost.power_share_at(pump.defrost_s)
    is_reversed = defrost.STOPS_S < pump.defrost_s <= defrost.RESTARTS_S
    pump.speed_pct = 0.0 if is_reversed else pump.before_pct
    taken_kw = plant.defrost_share * pump.frost_kj / (defrost.RESTARTS_S - defrost.STOPS_S)
    made_kw = -taken_kw if is_reversed else pump.electric_kw * cop
    pump.heat_kw = _lag(pump.heat_kw, made_kw, step_s / plant.heat_lag_s)
    if pump.defrost_s >= defrost.DEFROST_S:
        pump.defrost_s = pump.frost_s = pump.frost_kj = pump.frost_due_s = 0.0


@jitable
def delay(waiting: NDArray[np.float64], command: float) -> float:
    """Push `command` into the dead time's queue and return the one that leaves it."""
    if len(waiting) == 0:
        return command
    due = waiting[0]
    for index in range(len(waiting) - 1):
        waiting[index] = waiting[index + 1]
    waiting[-1] = command
    return due


@jitable
def step_heat_pump(
    plant: PlantParameters,
    pump: Any,
    command_pct: float,
    bottom_c: float,
    outdoor_c: float,
    step_s: float,
    makes_hot_water: bool = False,
) -> None:
    """Advance the `HEAT_PUMP_STATE` record `pump`. A command of 0 % means off.

    `bottom_c` is the water that it gets. The cut-out guards the heating circuit only.
    """
    if pump.defrost_s > 0:
        _defrost(plant, pump, cop_at(plant, bottom_c, pump.before_kw, outdoor_c), step_s)
        return
    outlet_c = bottom_c + lift_at_k(plant, bottom_c)
    too_hot = not makes_hot_water and outlet_c >= plant.cutout_c
    if too_hot and pump.running:
        pump.pause_left_s = plant.cutout_pause_s
    may_run = command_pct > 0 and not too_hot and pump.pause_left_s <= 0
    pump.pause_left_s = max(0.0, pump.pause_left_s - step_s)

    if not may_run:
        pump.speed_pct = 0.0
    elif plant.stages:
        pump.hold_left_s = (pump.hold_left_s if pump.running else plant.start_hold_s) - step_s
        stage = 1 if pump.hold_left_s >= 0 else stages.stage_at(plant.stages, command_pct)
        pump.speed_pct = stages.stage_pct(plant.stages, stage)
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

    steady_kw = steady_power_kw(plant, pump.speed_pct)
    if plant.stages:
        stage = stages.stage_at(plant.stages, pump.speed_pct)
        stages.run_compressors(plant.stages, pump, stage, step_s)
        steady_kw += stages.offset_kw(plant, stage)
    steady_kw *= power_share(plant, outdoor_c)
    idle_kw = 0.0 if may_run else plant.standby_kw
    target_kw = steady_kw if may_run else idle_kw
    pump.electric_kw = _lag(pump.electric_kw, target_kw, step_s / plant.power_lag_s)
    working_kw = max(0.0, pump.electric_kw - idle_kw)
    made_kw = working_kw * cop_at(plant, bottom_c, pump.electric_kw, outdoor_c)
    pump.heat_kw = _lag(pump.heat_kw, made_kw, step_s / plant.heat_lag_s)
    if may_run and plant.defrost_share > 0 and is_frosty(plant, outdoor_c):
        _grow_frost(plant, pump, step_s)


@jitable
def _lag(value: float, target: float, time_constants: float) -> float:
    gap = (value - target) * math.exp(-time_constants)
    # Left to decay, the gap becomes a denormal number, which is many times slower to compute with.
    return target + gap if abs(gap) > 1e-12 else target
