"""The simulation's inner loop: tracker and plant, compiled together."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex import intervals
from heatflex.control import band_watch, tracker
from heatflex.control.tracker import Schedule, TrackerSettings, control
from heatflex.equipment import band, switching, thermostat
from heatflex.intervals import SAMPLE_S, SIGNAL_STEP_S
from heatflex_twin.compiled import compiled
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.plant import (
    KERNEL_MODULES,
    TICK_S,
    PlantMemory,
    metered_kw,
    read_sensors,
    read_truth,
    tick,
)
from heatflex_twin.physics.readings import Readings

Array = NDArray[np.float64]

_TICKS_PER_SAMPLE = round(SAMPLE_S / TICK_S)
_TICKS_PER_SIGNAL = round(SIGNAL_STEP_S / TICK_S)


class Surroundings(NamedTuple):
    """A row every 10 s; the signal has a column for each 2 s of it."""

    signal: Array
    demand_kw: Array
    outdoor_c: Array


@compiled(band, switching, thermostat, band_watch, intervals, tracker, *KERNEL_MODULES)
def play(
    plant: PlantParameters,
    memory: PlantMemory,
    noise: np.random.Generator,
    settings: TrackerSettings,
    tracker_state: NDArray[Any],
    schedule: Schedule,
    surroundings: Surroundings,
    readings: Readings,
    trace: Array,
) -> None:
    """Play one sample for each row of `trace`; fill it, and `readings`, in the order of `TRACE`."""
    state = tracker_state[0]
    for row in range(len(trace)):
        read_sensors(plant, memory, noise, readings, row)
        read_truth(memory, trace[row, 6:])
        trace[row, -plant.sensors :] = readings.tank_c[row]
        tank_c = readings.tank_c[row].mean()
        for step in range(_TICKS_PER_SAMPLE):
            time_s = memory.state[0].time_s
            signal = surroundings.signal[row, step // _TICKS_PER_SIGNAL]
            electric_kw = metered_kw(plant, memory, noise) if step else readings.electric_kw[row]
            speed_pct = memory.pump[0].speed_pct
            command_pct = control(
                settings, state, schedule, time_s, signal, electric_kw, speed_pct, tank_c
            )
            if step == 0:
                trace[row, 0], trace[row, 1], trace[row, 2] = time_s, signal, state.base_kw
                trace[row, 3], trace[row, 4], trace[row, 5] = state.reserve_kw, electric_kw, 1.0
            demand_kw, outdoor_c = surroundings.demand_kw[row], surroundings.outdoor_c[row]
            tick(plant, memory, command_pct, demand_kw, outdoor_c)
