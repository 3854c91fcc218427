"""Field conditions: what real plants do that their data sheets do not say.

The controllers are not told. The sizes are assumptions, but for the late start, which is measured.
Most act between the PLC and the plant, and so on any plant.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from heatflex.errors import InputError
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.parameters import PlantParameters

FIELD = (
    "slow-meter",
    "slow-bus",
    "slow-ramp",
    "late-start",
    "oil-return",
    "fixed-flow",
    "weather-error",
)
NAMES = (*FIELD, "field", "lockout")
IN_PARAMETERS = ("slow-ramp", "fixed-flow")
LOCKOUT_HOUR = 10

_RENEWAL_S, _METER_DELAY_S = 10.0, 5.0
_START_DELAY_S, _STOP_DELAY_S = 215.0, 30.0
_OIL_PERIOD_S, _OIL_RETURN_S = 3600.0, 120.0
_LOCKOUT_S = 6 * 3600.0
_PUMP_KG_PER_S, _BUILDING_KG_PER_S = 2.2, 2.4


class Quirks(NamedTuple):
    """The conditions that lie between the PLC and the plant."""

    slow_meter: bool
    slow_bus: bool
    late_start: bool
    oil_return: bool
    trips_from_s: float
    max_speed_pct: float
    meter_phase_s: float
    bus_phase_s: float
    is_staged: bool = False


@dataclass
class QuirkState:
    bus_slot: float = math.nan
    bus_pct: float = 0.0
    passed_pct: float = 0.0
    """What the compressor gets."""
    waiting_s: float = 0.0
    since_oil_s: float = 0.0
    locked_until_s: float = math.nan
    taken_slot: float = math.nan
    taken_kw: float = 0.0
    taken_pct: float = 0.0
    shown_slot: float = math.nan
    shown_kw: float = 0.0
    shown_pct: float = 0.0


def parse_conditions(names: Iterable[str]) -> tuple[str, ...]:
    """In a fixed order, with `field` spelt out."""
    given = {name.strip().lower().replace("_", "-") for name in names}
    for unknown in sorted(given.difference(NAMES)):
        nearest = get_close_matches(unknown, NAMES, n=1, cutoff=0)[0]
        raise InputError(
            f"--condition {unknown!r} is unknown. Did you mean {nearest}? "
            f"There are {', '.join(NAMES)}."
        )
    given |= set(FIELD) if "field" in given else set()
    return tuple(name for name in NAMES if name in given - {"field"})


def under_conditions(plant: PlantParameters, conditions: tuple[str, ...]) -> PlantParameters:
    if "slow-ramp" in conditions:
        plant = plant._replace(ramp_pct_per_s=plant.ramp_pct_per_s / 3)
    if "fixed-flow" in conditions:
        reference = PlantParameters()
        size = plant.cop * plant.cop_reference_kw / (reference.cop * reference.cop_reference_kw)
        plant = plant._replace(
            pump_kg_per_s=_PUMP_KG_PER_S * size, building_kg_per_s=_BUILDING_KG_PER_S * size
        )
    return plant


def quirks_of(
    plant: PlantParameters, conditions: tuple[str, ...], lockout_from_s: float, seed: int
) -> Quirks:
    # Drawn, since a meter and a bus in step with the score's samples would be the best case.
    phases_s = np.random.default_rng([seed, 1]).integers(0, round(2 * _RENEWAL_S), 2) / 2
    return Quirks(
        slow_meter="slow-meter" in conditions,
        slow_bus="slow-bus" in conditions,
        late_start="late-start" in conditions,
        oil_return="oil-return" in conditions and not plant.stages,  # Fixed speed is top speed.
        trips_from_s=lockout_from_s if "lockout" in conditions else math.inf,
        max_speed_pct=plant.max_speed_pct,
        meter_phase_s=float(phases_s[0]),
        bus_phase_s=float(phases_s[1]),
        is_staged=plant.stages > 0,
    )


@jitable
def passed_on_pct(
    quirks: Quirks, state: QuirkState, time_s: float, step_s: float, command_pct: float
) -> float:
    """What reaches the compressor of the PLC's command."""
    if quirks.slow_bus:
        slot = (time_s - quirks.bus_phase_s) // _RENEWAL_S
        if slot != state.bus_slot:
            state.bus_slot, state.bus_pct = slot, command_pct
        command_pct = state.bus_pct
    was_on = state.passed_pct > 0
    if was_on and time_s >= quirks.trips_from_s and math.isnan(state.locked_until_s):
        state.locked_until_s = time_s + _LOCKOUT_S
    if time_s < state.locked_until_s:
        state.passed_pct = state.waiting_s = 0.0
        return 0.0
    is_switch = state.passed_pct != command_pct if quirks.is_staged else was_on != (command_pct > 0)
    delay_s = _STOP_DELAY_S if command_pct < state.passed_pct else _START_DELAY_S
    if quirks.late_start and is_switch and state.waiting_s < delay_s:
        state.waiting_s += step_s
    else:
        state.passed_pct, state.waiting_s = command_pct, 0.0
    if quirks.oil_return and state.passed_pct > 0:
        state.since_oil_s = (state.since_oil_s + step_s) % (_OIL_PERIOD_S + _OIL_RETURN_S)
        if state.since_oil_s > _OIL_PERIOD_S:
            return quirks.max_speed_pct
    return state.passed_pct


@jitable
def as_shown(
    quirks: Quirks, state: QuirkState, time_s: float, electric_kw: float, speed_pct: float
) -> tuple[float, float]:
    """What the meters show of the power and the speed that they measure now."""
    if not quirks.slow_meter:
        return electric_kw, speed_pct
    slot = (time_s - quirks.meter_phase_s) // _RENEWAL_S
    if slot != state.shown_slot:
        state.shown_slot, state.shown_kw, state.shown_pct = slot, state.taken_kw, state.taken_pct
    slot = (time_s - quirks.meter_phase_s + _METER_DELAY_S) // _RENEWAL_S
    if slot != state.taken_slot:
        state.taken_slot, state.taken_kw, state.taken_pct = slot, electric_kw, speed_pct
    return state.shown_kw, state.shown_pct
