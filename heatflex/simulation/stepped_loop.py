"""The inner loop for any plant: the compiled controls, called from Python every half second."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from heatflex.accounting import trace as trace_module
from heatflex.accounting.trace import Array
from heatflex.safety.sample import tank_mean_c
from heatflex.simulation import stretch as stretch_module
from heatflex.simulation.controls import (
    CONTROL_MODULES,
    Controls,
    command_pct,
    reported,
    room_offset_k,
)
from heatflex.simulation.plants.field_plant import FieldPlant, note_readings
from heatflex.simulation.plants.interface import Commands, Surroundings
from heatflex.simulation.stretch import (
    AFTER_TRUTH,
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
from heatflex_twin.compiled import compiled
from heatflex_twin.physics.plant import TICK_S, TRUTH
from heatflex_twin.physics.readings import Readings

_SEEN = _ELECTRIC, _SPEED, _TANK, _DEMAND, _BUSY, _HOT_WATER, _BACKUP = range(7)


def play(
    plant: FieldPlant, controls: Controls, stretch: Stretch, readings: Readings, trace: Array
) -> None:
    """Play one sample for each row of `trace`; fill it, and `readings`."""
    commands = Commands(float(controls.plc_state[0].command_pct))
    shared = np.empty(len(_SEEN))
    seen: Any = shared.data  # Quicker to write to than the array.
    rooms_c = np.full(plant.parameters.room_sensors, np.nan)
    told_by_plc = _told_by_plc(controls, stretch, plant.time_s, shared, rooms_c, trace)
    around = map(
        Surroundings,
        stretch.demand_kw.tolist(),
        stretch.outdoor_c.tolist(),
        stretch.tapped_kw.tolist(),
        stretch.needed_c.tolist(),
    )
    for row, surroundings in enumerate(around):
        for step in range(TICKS_PER_SAMPLE):
            sensors = plant.sensors()
            if step == 0:
                shown_pct = controls.plc_state["shown_pct"][0]
                note_readings(readings, row, plant.time_s, sensors, shown_pct)
                truth = plant.truth()
                trace[row, FIRST_TRUTH:AFTER_TRUTH] = [getattr(truth, name) for name in TRUTH]
                trace[row, FIRST_SENSOR:] = sensors.tank_c
                trace[row, SUN] = sensors.sun_w_per_m2
                if len(rooms_c):
                    rooms_c[:] = sensors.room_c
            seen[_ELECTRIC], seen[_SPEED] = sensors.electric_kw, sensors.speed_pct
            seen[_TANK], seen[_DEMAND] = tank_mean_c(sensors.tank_c), sensors.demand_kw
            seen[_BUSY], seen[_HOT_WATER] = sensors.busy, sensors.hot_water_c
            seen[_BACKUP] = sensors.backup_kw
            if (told := next(told_by_plc)) != commands:
                commands = Commands(*told)
            plant.step(commands, surroundings, TICK_S)
    next(told_by_plc, None)  # Numba frees a generator's arrays only once it has run to its end.


@compiled(stretch_module, trace_module, *CONTROL_MODULES)
def _told_by_plc(
    controls: Controls, stretch: Stretch, time_s: float, seen: Array, rooms_c: Array, trace: Array
) -> Iterator[tuple[float, bool, float, float]]:
    """The command of each half second, for the sensors that `seen` holds by then.

    A generator, since handing `controls` to compiled code takes far longer than running it.
    """
    for row in range(len(trace)):
        request_k, band_k = stretch.room_request_k[row], stretch.room_band_k[row]
        room_c, offset_k = room_offset_k(controls, time_s, request_k, band_k, rooms_c)
        trace[row, SENSED_ROOM], trace[row, ROOM_OFFSET] = room_c, offset_k
        controls.plc_state[0].grid_limit_kw = stretch.limit_kw[row]
        for step in range(TICKS_PER_SAMPLE):
            signal, electric_kw = stretch.signal[row, step // TICKS_PER_SIGNAL], seen[_ELECTRIC]
            told_pct = command_pct(
                controls,
                time_s,
                signal,
                electric_kw,
                seen[_SPEED],
                seen[_TANK],
                seen[_DEMAND],
                seen[_BUSY] > 0,
                seen[_HOT_WATER],
                seen[_BACKUP],
            )
            plc = controls.plc_state[0]
            if step == 0:
                trace[row, BACKUP] = seen[_BACKUP]
                trace[row, BACKUP_SETPOINT] = plc.backup_setpoint_kw
                note_tracking(
                    trace[row], time_s, signal, electric_kw, seen[_HOT_WATER], reported(controls)
                )
            yield told_pct, plc.charges, offset_k, plc.backup_command_kw
            time_s += TICK_S
