"""The built-in plant's fast path: controls, conditions and plant, compiled together.

It gives the same samples as `stepped_loop`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatflex.accounting import trace as trace_module
from heatflex.accounting.trace import Array
from heatflex.simulation import conditions
from heatflex.simulation import stretch as stretch_module
from heatflex.simulation.conditions import Quirks, QuirkState, as_shown, passed_on_pct
from heatflex.simulation.controls import (
    CONTROL_MODULES,
    Controls,
    command_pct,
    reported,
    room_offset_k,
)
from heatflex.simulation.plants.builtin import BuiltinPlant
from heatflex.simulation.plants.field_plant import FieldPlant
from heatflex.simulation.stretch import (
    BACKUP,
    BACKUP_SETPOINT,
    FIRST_SENSOR,
    FIRST_TRUTH,
    ROOM_OFFSET,
    SENSED_ROOM,
    SUN,
    TICKS_PER_SAMPLE,
    TICKS_PER_SIGNAL,
    Stretch,
    note_tracking,
)
from heatflex_twin.compiled import as_record, compiled
from heatflex_twin.physics.building import read_rooms
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.plant import (
    KERNEL_MODULES,
    TICK_S,
    PlantMemory,
    metered_kw,
    read_sensors,
    read_truth,
    sensed_hot_water_c,
    set_backup,
    tick,
)
from heatflex_twin.physics.readings import Readings
from heatflex_twin.physics.tank import mean_c


def play(
    plant: FieldPlant, controls: Controls, stretch: Stretch, readings: Readings, trace: Array
) -> None:
    """Play one sample for each row of `trace`; fill it, and `readings`."""
    with _arguments(plant, controls, stretch, readings, trace) as arguments:
        _play(0, len(trace), *arguments)


def play_in_samples(
    plant: FieldPlant, controls: Controls, stretch: Stretch, readings: Readings, trace: Array
) -> Iterator[int]:
    """As `play`, but it stops after each sample, for a pool to act. It has to be run to its end."""
    with _arguments(plant, controls, stretch, readings, trace) as arguments:
        yield from _play_each(len(trace), *arguments)


@contextmanager
def _arguments(
    plant: FieldPlant, controls: Controls, stretch: Stretch, readings: Readings, trace: Array
) -> Iterator[tuple[Any, ...]]:
    assert isinstance(plant.model, BuiltinPlant)
    physics, quirk_state = plant.model.physics, as_record(plant.quirk_state)
    state = physics.noise, physics.parameters, physics.memory, plant.quirks, quirk_state
    yield (*state, controls, stretch, readings, trace, np.empty(physics.parameters.room_sensors))
    plant.time_s, plant.quirk_state = physics.time_s, QuirkState(*quirk_state.item())


_CALLEES = (conditions, stretch_module, trace_module, *CONTROL_MODULES, *KERNEL_MODULES)


@compiled(*_CALLEES, allocates=False)
def _play_each(rows: int, noise: np.random.Generator, *arguments: Any) -> Iterator[int]:
    # Within `arguments`, the noise would make numba work out all their types anew at each call.
    for row in range(rows):
        _play(row, row + 1, noise, *arguments)
        yield row


@compiled(*_CALLEES, allocates=False)
def _play(
    first_row: int,
    end_row: int,
    noise: np.random.Generator,
    plant: PlantParameters,
    memory: PlantMemory,
    quirks: Quirks,
    quirk_states: NDArray[Any],
    controls: Controls,
    stretch: Stretch,
    readings: Readings,
    trace: Array,
    rooms_c: Array,
) -> None:
    quirk_state = quirk_states[0]
    for row in range(first_row, end_row):
        read_sensors(plant, memory, noise, readings, row)
        cylinder_c = sensed_hot_water_c(plant, memory, noise)
        readings.command_pct[row] = controls.plc_state[0].shown_pct
        read_truth(plant, memory, trace[row, FIRST_TRUTH:])
        for sensor in range(plant.sensors):
            trace[row, FIRST_SENSOR + sensor] = readings.tank_c[row, sensor]
        tank_c, drawn_kw = mean_c(readings.tank_c[row]), readings.demand_kw[row]
        room_c, state = np.nan, memory.state[0]
        if plant.room_sensors:
            read_rooms(plant, state, noise, rooms_c)
            request_k, band_k = stretch.room_request_k[row], stretch.room_band_k[row]
            room_c, state.offset_k = room_offset_k(
                controls, state.time_s, request_k, band_k, rooms_c
            )
        trace[row, SENSED_ROOM], trace[row, ROOM_OFFSET] = room_c, state.offset_k
        trace[row, SUN] = np.nan
        controls.plc_state[0].grid_limit_kw = stretch.limit_kw[row]
        for step in range(TICKS_PER_SAMPLE):
            time_s, signal = memory.state[0].time_s, stretch.signal[row, step // TICKS_PER_SIGNAL]
            electric_kw = metered_kw(plant, memory, noise) if step else readings.electric_kw[row]
            electric_kw, speed_pct = as_shown(
                quirks, quirk_state, time_s, electric_kw, memory.pump[0].speed_pct
            )
            defrosts = memory.pump[0].defrost_s > 0
            told_pct = command_pct(
                controls,
                time_s,
                signal,
                electric_kw,
                speed_pct,
                tank_c,
                drawn_kw,
                defrosts,
                cylinder_c,
                state.backup_kw,
            )
            if step == 0:
                trace[row, BACKUP] = state.backup_kw
                trace[row, BACKUP_SETPOINT] = controls.plc_state[0].backup_setpoint_kw
                readings.electric_kw[row], readings.speed_pct[row] = electric_kw, speed_pct
                note_tracking(
                    trace[row], time_s, signal, electric_kw, cylinder_c, reported(controls)
                )
            told_pct = passed_on_pct(quirks, quirk_state, time_s, TICK_S, told_pct)
            charges = controls.plc_state[0].charges
            set_backup(plant, memory, controls.plc_state[0].backup_command_kw)
            tick(
                plant,
                memory,
                told_pct,
                stretch.demand_kw[row],
                stretch.outdoor_c[row],
                charges,
                stretch.tapped_kw[row],
                stretch.needed_c[row],
            )
