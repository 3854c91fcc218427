"""The inner loop for any plant: the compiled controls, called from Python every half second."""

from __future__ import annotations

from heatflex.accounting.trace import Array
from heatflex.safety.sample import tank_mean_c
from heatflex.simulation.controls import CONTROL_MODULES, Controls, command_pct, reported
from heatflex.simulation.plants.field_plant import FieldPlant, note_readings
from heatflex.simulation.plants.interface import Commands, Surroundings
from heatflex.simulation.stretch import (
    FIRST_SENSOR,
    FIRST_TRUTH,
    TICKS_PER_SAMPLE,
    TICKS_PER_SIGNAL,
    Stretch,
    note_tracking,
)
from heatflex_twin.compiled import compiled
from heatflex_twin.physics.plant import TICK_S, TRUTH
from heatflex_twin.physics.readings import Readings


def play(
    plant: FieldPlant, controls: Controls, stretch: Stretch, readings: Readings, trace: Array
) -> None:
    """Play one sample for each row of `trace`; fill it, and `readings`."""
    told_pct = float(controls.plc_state[0].command_pct)
    for row, signals in enumerate(stretch.signal.tolist()):
        surroundings = Surroundings(float(stretch.demand_kw[row]), float(stretch.outdoor_c[row]))
        for step in range(TICKS_PER_SAMPLE):
            sensors, signal = plant.sensors(), signals[step // TICKS_PER_SIGNAL]
            if step == 0:
                note_readings(readings, row, plant.time_s, sensors, told_pct)
                truth = plant.truth()
                trace[row, FIRST_TRUTH:FIRST_SENSOR] = [getattr(truth, name) for name in TRUTH]
                trace[row, FIRST_SENSOR:] = sensors.tank_c
            measured = (
                sensors.electric_kw,
                sensors.speed_pct,
                tank_mean_c(sensors.tank_c),
                sensors.demand_kw,
            )
            told_pct = _command_pct(controls, plant.time_s, signal, *map(float, measured))
            if step == 0:
                note_tracking(
                    trace[row], plant.time_s, signal, sensors.electric_kw, reported(controls)
                )
            plant.step(Commands(told_pct), surroundings, TICK_S)


@compiled(*CONTROL_MODULES)
def _command_pct(
    controls: Controls,
    time_s: float,
    signal: float,
    electric_kw: float,
    speed_pct: float,
    tank_c: float,
    demand_kw: float,
) -> float:
    return command_pct(controls, time_s, signal, electric_kw, speed_pct, tank_c, demand_kw)
