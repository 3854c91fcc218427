"""The simulated plant: heat pump, tank, building and noisy sensors."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.compiled import compiled, jitable
from heatflex_twin.physics import building, defrost, heat_pump, parameters, readings, stages, tank
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K, PlantParameters
from heatflex_twin.physics.readings import Readings

TICK_S = 0.5
"""The plant takes a command this often."""

TOTALS = ("electric_kwh", "heat_kwh", "demand_kwh", "served_kwh", "lost_kwh")
HOT_WATER = ("hot_water_c", "hot_water_kwh")
"""The cylinder's temperature, and the heat drawn from it. NaN for a plant without one."""
ROOMS = ("room_c", "worst_room_c", "asked_kwh", "building_kwh")
"""The rooms' mean and the one furthest from its set point, the heat that the room control has asked
for, and the heat stored in the building. NaN for a plant without rooms."""
TRUTH = (
    *(
        *TOTALS,
        "starts",
        "travel_pct",
        "running",
        "tank_c",
        "supply_c",
        *HOT_WATER,
        *ROOMS,
        "compressors",
    ),
    "backup_kwh",
)
"""What only a simulation knows: counters since the start, and the true state.

`tank_c` is the mean, and `supply_c` what reaches the building. `compressors` has a bit for each
fixed-speed compressor that runs."""

_MAINS_C = 10.0
_FIRST_ROOM = TRUTH.index(ROOMS[0])
_COMPRESSORS = TRUTH.index("compressors")
_BACKUP = TRUTH.index("backup_kwh")

_STATE = np.dtype(
    [
        ("time_s", "f8"),
        ("command_pct", "f8"),
        ("served_kw", "f8"),
        ("outdoor_c", "f8"),
        ("backup_kw", "f8"),
        ("backup_kwh", "f8"),
        *((name, "f8") for name in (*TOTALS, *HOT_WATER, *building.FIELDS)),
    ],
    align=True,
)


class PlantMemory(NamedTuple):
    """The plant's changing state, in a form that compiled code can alter."""

    state: NDArray[Any]
    pump: NDArray[Any]
    layers_c: NDArray[np.float64]
    waiting_pct: NDArray[np.float64]
    steps_per_tick: int


@jitable
def tick(
    plant: PlantParameters,
    memory: PlantMemory,
    command_pct: float,
    demand_kw: float,
    outdoor_c: float,
    charges: bool = False,
    tapped_kw: float = 0.0,
    needed_c: float = np.nan,
) -> None:
    """Advance by `TICK_S`. While the heat pump `charges` the cylinder, the tank gets nothing."""
    state, pump, layers_c = memory.state[0], memory.pump[0], memory.layers_c
    step_s = TICK_S / memory.steps_per_tick
    step_h = step_s / 3600
    for _ in range(memory.steps_per_tick):
        due_pct = heat_pump.delay(memory.waiting_pct, command_pct)
        inlet_c = state.hot_water_c if charges else layers_c[-1]
        heat_pump.step_heat_pump(plant, pump, due_pct, inlet_c, outdoor_c, step_s, charges)
        if plant.hot_water_l:
            step_cylinder(plant, state, pump.heat_kw if charges else 0.0, tapped_kw, step_s)
        if plant.heat_loss_kw_per_k:
            state.served_kw = building.step_building(
                plant, state, layers_c[0], demand_kw, needed_c, step_s
            )
        else:
            state.served_kw = tank.served_kw(plant, layers_c[0], demand_kw, needed_c)
        heat_kw, is_pumping = (0.0, False) if charges else (pump.heat_kw, pump.running)
        heat_kw += state.backup_kw
        lost_kj = tank.step_tank(plant, layers_c, heat_kw, state.served_kw, step_s, is_pumping)
        state.electric_kwh += _electric_kw(plant, memory) * step_h
        state.backup_kwh += state.backup_kw * step_h
        state.heat_kwh += pump.heat_kw * step_h
        state.demand_kwh += demand_kw * step_h
        state.served_kwh += state.served_kw * step_h
        state.lost_kwh += lost_kj / 3600
    state.time_s += TICK_S
    state.command_pct = command_pct
    state.outdoor_c = outdoor_c


@jitable
def step_cylinder(
    plant: PlantParameters, state: Any, heat_kw: float, tapped_kw: float, step_s: float
) -> None:
    drawn_kw = tapped_kw if state.hot_water_c > _MAINS_C else 0.0
    state.hot_water_c += (heat_kw - drawn_kw) * step_s / (plant.hot_water_l * WATER_KJ_PER_L_K)
    state.hot_water_kwh += drawn_kw * step_s / 3600


@jitable
def sensed_hot_water_c(
    plant: PlantParameters, memory: PlantMemory, noise: np.random.Generator
) -> float:
    if not plant.hot_water_l:
        return np.nan
    return memory.state[0].hot_water_c + plant.temperature_noise_k * (2 * noise.random() - 1)


@jitable
def set_backup(plant: PlantParameters, memory: PlantMemory, asked_kw: float) -> None:
    memory.state[0].backup_kw = min(asked_kw, plant.backup_heat_kw) if asked_kw > 0 else 0.0


@jitable
def _electric_kw(plant: PlantParameters, memory: PlantMemory) -> float:
    return memory.pump[0].electric_kw + plant.backup_electric_per_heat * memory.state[0].backup_kw


@jitable
def metered_kw(plant: PlantParameters, memory: PlantMemory, noise: np.random.Generator) -> float:
    return _electric_kw(plant, memory) + plant.power_noise_kw * (2 * noise.random() - 1)


@jitable
def read_sensors(
    plant: PlantParameters,
    memory: PlantMemory,
    noise: np.random.Generator,
    into: Readings,
    row: int,
) -> None:
    state, pump = memory.state[0], memory.pump[0]
    into.time_s[row] = state.time_s
    into.electric_kw[row] = metered_kw(plant, memory, noise)
    into.speed_pct[row] = pump.speed_pct
    into.command_pct[row] = state.command_pct
    into.heat_kw[row] = pump.heat_kw * (1 + plant.heat_meter_std * noise.standard_normal())
    into.demand_kw[row] = state.served_kw * (1 + plant.heat_meter_std * noise.standard_normal())
    into.outdoor_c[row] = state.outdoor_c
    for sensor in range(plant.sensors):
        error_k = plant.temperature_noise_k * (2 * noise.random() - 1)
        into.tank_c[row, sensor] = tank.sensed_c(memory.layers_c, sensor, plant.sensors) + error_k


@jitable
def read_truth(plant: PlantParameters, memory: PlantMemory, into: NDArray[np.float64]) -> None:
    """Fill `into` in the order of `TRUTH`."""
    state, pump = memory.state[0], memory.pump[0]
    into[0], into[1], into[2] = state.electric_kwh, state.heat_kwh, state.demand_kwh
    into[3], into[4] = state.served_kwh, state.lost_kwh
    into[5], into[6], into[7] = pump.starts, pump.travel_pct, pump.running
    into[8], into[9] = tank.mean_c(memory.layers_c), memory.layers_c[0]
    into[10], into[11] = state.hot_water_c, state.hot_water_kwh
    into[_COMPRESSORS] = pump.compressors
    into[_BACKUP] = state.backup_kwh
    known = 1.0 if plant.heat_loss_kw_per_k else np.nan
    into[_FIRST_ROOM] = into[_FIRST_ROOM + 1] = known * (plant.set_point_c + state.air_k)
    into[_FIRST_ROOM + 2] = known * state.asked_kwh
    into[_FIRST_ROOM + 3] = known * building.stored_kwh(plant, state)


KERNEL_MODULES = (
    building,
    defrost,
    heat_pump,
    parameters,
    readings,
    stages,
    tank,
    sys.modules[__name__],
)


@compiled(*KERNEL_MODULES, allocates=False)
def _hold(
    plant: PlantParameters,
    memory: PlantMemory,
    command_pct: float,
    demand_kw: float,
    outdoor_c: float,
    charges: bool,
    tapped_kw: float,
    needed_c: float,
    ticks: int,
) -> None:
    for _ in range(ticks):
        tick(plant, memory, command_pct, demand_kw, outdoor_c, charges, tapped_kw, needed_c)


class Plant:
    """One plant, with the compressor off and free to start."""

    def __init__(
        self,
        parameters: PlantParameters,
        time_s: float = 0.0,
        tank_c: float = 33.0,
        seed: int = 0,
        steps_per_tick: int = 1,
    ) -> None:
        self.parameters = parameters
        self.noise = np.random.default_rng(seed)
        self.memory = PlantMemory(
            state=np.zeros(1, _STATE).view(np.recarray),
            pump=np.zeros(1, heat_pump.HEAT_PUMP_STATE).view(np.recarray),
            layers_c=np.full(parameters.layers, float(tank_c)),
            waiting_pct=np.zeros(round(parameters.dead_time_s / TICK_S * steps_per_tick)),
            steps_per_tick=steps_per_tick,
        )
        self.memory.state[0].time_s = time_s
        self.memory.state[0].outdoor_c = np.nan
        cylinder = (parameters.hot_water_start_c, 0.0) if parameters.hot_water_l else (np.nan,) * 2
        self.memory.state[0].hot_water_c, self.memory.state[0].hot_water_kwh = cylinder
        self.memory.pump[0].dice = np.random.default_rng([seed, 3]).integers(2**31 - 1)

    @property
    def time_s(self) -> float:
        return float(self.memory.state[0].time_s)

    def step(
        self,
        command_pct: float,
        demand_kw: float,
        outdoor_c: float = np.nan,
        duration_s: float = TICK_S,
        charges: bool = False,
        tapped_kw: float = 0.0,
        needed_c: float = np.nan,
    ) -> None:
        """Hold a speed set point (0 for off) and a demand for `duration_s`, in whole ticks."""
        inputs = (
            float(command_pct),
            float(demand_kw),
            float(outdoor_c),
            bool(charges),
            float(tapped_kw),
        )
        _hold(self.parameters, self.memory, *inputs, float(needed_c), round(duration_s / TICK_S))

    def set_room_offset(self, offset_k: float) -> None:
        self.memory.state["offset_k"] = offset_k

    def read_rooms(self) -> list[float]:
        """One sample of the noisy room sensors."""
        rooms_c = np.empty(self.parameters.room_sensors)
        if len(rooms_c):
            building.read_rooms(self.parameters, self.memory.state[0], self.noise, rooms_c)
        return list(rooms_c.tolist())

    def read(self) -> Readings:
        """One sample of the noisy sensors."""
        sample = Readings.blank(1, self.parameters.sensors)
        read_sensors(self.parameters, self.memory, self.noise, sample, 0)
        return sample

    def truth(self) -> dict[str, float]:
        values = np.empty(len(TRUTH))
        read_truth(self.parameters, self.memory, values)
        return dict(zip(TRUTH, values.tolist(), strict=True))
