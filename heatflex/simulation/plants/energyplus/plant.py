"""Our compressor every half second, a real unit's COP, and EnergyPlus's tank every minute."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatflex.intervals import SAMPLE_S
from heatflex.simulation.plants.energyplus.buildings import Building
from heatflex.simulation.plants.energyplus.heat_map import HeatMap
from heatflex.simulation.plants.energyplus.model import STEP_S
from heatflex.simulation.plants.energyplus.tank import StratifiedTank
from heatflex.simulation.plants.interface import Commands, PlantSetup, Sensors, Surroundings, Truth
from heatflex_twin.compiled import compiled
from heatflex_twin.physics import heat_pump
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.plant import HOT_WATER, KERNEL_MODULES, TICK_S, Plant, step_cylinder
from heatflex_twin.physics.tank import sensed_c, served_kw

_TICKS_PER_STEP, _TICKS_PER_SAMPLE = round(STEP_S / TICK_S), round(SAMPLE_S / TICK_S)
_GIVEN = _COMMAND, _INLET, _OUTDOOR, _CHARGES = range(4)


class EnergyPlusPlant:
    """Power and speed are read at once; heat meters and temperatures are renewed every 10 s."""

    def __init__(self, setup: PlantSetup, building: Building | None = None) -> None:
        plant = self._plant = setup.parameters
        self.building = building
        self._noise = random.Random(setup.seed)
        self._map = HeatMap(plant)
        at_rest, given = Plant(plant, seed=setup.seed).memory, np.zeros(len(_GIVEN))
        self._pump = np.asarray(at_rest.pump)
        self._given: Any = given.data  # Quicker to write to than the array.
        self._compressor = _compressor(_at_one_cop(plant), self._pump, at_rest.waiting_pct, given)
        self._cylinder = SimpleNamespace(
            **{name: float(at_rest.state[name][0]) for name in HOT_WATER}
        )
        self._charges = self._is_defrosting = False
        self._tank = StratifiedTank(plant, setup.tank_c)
        self._ticks, self._sensed_slot, self._cop_share = 0, -1, 1.0
        self._surroundings = Surroundings(0.0, math.nan)
        self._electric_kw = self._speed_pct = self._heat_kw = self._served_kw = 0.0
        self._electric_kj = self._heat_kj = self._demand_kj = self._served_kj = 0.0
        self._tank_heat_kj = self._backup_kw = self._backup_kj = 0.0
        self._rooms: tuple[list[float], float] = [], math.nan

    def step(self, commands: Commands, surroundings: Surroundings, duration_s: float) -> None:
        self._given[_COMMAND] = commands.speed_pct
        if surroundings is not self._surroundings or commands.hot_water != self._charges:
            self._charges = commands.hot_water
            self._meet(surroundings)
        self._backup_kw = min(max(0.0, commands.backup_kw), self._plant.backup_heat_kw)
        heater_kw = self._backup_kw * self._plant.backup_electric_per_heat
        for _ in range(round(duration_s / TICK_S)):
            if self.building and self._ticks % _TICKS_PER_SAMPLE == 0:
                offset_k, tank = commands.room_offset_k, self._tank
                wanted_kw = self.building.draw_kw(offset_k, tank.top_c, surroundings)
                self._served_kw = min(wanted_kw, tank.most_drawn_kw)
            self._electric_kw, self._speed_pct, rated_heat_kw, self._is_defrosting = next(
                self._compressor
            )
            self._heat_kw = rated_heat_kw * self._cop_share
            self._electric_kw += heater_kw
            self._backup_kj += self._backup_kw * TICK_S
            self._electric_kj += self._electric_kw * TICK_S
            self._heat_kj += self._heat_kw * TICK_S
            self._demand_kj += surroundings.demand_kw * TICK_S
            self._served_kj += self._served_kw * TICK_S
            to_cylinder_kw = self._heat_kw if self._charges else 0.0
            self._tank_heat_kj += (self._heat_kw + self._backup_kw - to_cylinder_kw) * TICK_S
            if self._plant.hot_water_l:
                tapped_kw = surroundings.hot_water_kw
                step_cylinder(self._plant, self._cylinder, to_cylinder_kw, tapped_kw, TICK_S)
            self._ticks += 1
            if self._ticks % _TICKS_PER_STEP == 0:
                is_pumping = bool(self._pump["running"][0]) and not self._charges
                self._tank.step(self._tank_heat_kj, self._served_kj, is_pumping)
                self._meet(surroundings)

    def read(self) -> Sensors:
        if (slot := self._ticks // _TICKS_PER_SAMPLE) != self._sensed_slot:
            self._sensed_slot, self._slow_sensors = slot, self._sense()
            self._hot_water_c = self._with_noise_c(self._cylinder.hot_water_c)
            if self.building:
                rooms_c = list(map(self._with_noise_c, self.building.rooms_c))
                self._rooms = rooms_c, self.building.sun_w_per_m2
        error_kw = self._plant.power_noise_kw * (2 * self._noise.random() - 1)
        metered_kw, busy = self._electric_kw + error_kw, self._is_defrosting
        return Sensors(
            metered_kw,
            self._speed_pct,
            *self._slow_sensors,
            busy,
            self._hot_water_c,
            *self._rooms,
            self._backup_kw,
        )

    def truth(self) -> Truth:
        pump = self._pump[0]
        return Truth(
            electric_kwh=self._electric_kj / 3600,
            heat_kwh=self._heat_kj / 3600,
            demand_kwh=self._demand_kj / 3600,
            served_kwh=self._served_kj / 3600,
            starts=float(pump["starts"]),
            running=bool(pump["running"]),
            tank_c=self._tank.mean_c,
            supply_c=self._tank.top_c,
            backup_kwh=self._backup_kj / 3600,
            lost_kwh=self._tank.lost_kj / 3600,
            travel_pct=float(pump["travel_pct"]),
            **vars(self._cylinder),
            **(self.building.truth() if self.building else {}),
        )

    def close(self) -> None:
        self._tank.close()
        if self.building:
            self.building.close()

    def _meet(self, surroundings: Surroundings) -> None:
        """Work out what holds until the tank or the surroundings change."""
        tank, self._surroundings = self._tank, surroundings
        inlet_c = self._cylinder.hot_water_c if self._charges else tank.bottom_c
        self._given[_INLET], self._given[_OUTDOOR] = inlet_c, surroundings.outdoor_c
        self._given[_CHARGES] = self._charges
        self._cop_share = self._map.cop_share(inlet_c, surroundings.outdoor_c)
        if self.building:
            return
        wanted_kw = served_kw(
            self._plant, tank.top_c, surroundings.demand_kw, surroundings.needed_c
        )
        self._served_kw = min(wanted_kw, tank.most_drawn_kw)

    def _sense(self) -> tuple[list[float], float, float, float]:
        plant, noise, nodes_c = self._plant, self._noise, self._tank.nodes_c
        places = range(plant.sensors)
        tank_c = [self._with_noise_c(sensed_c(nodes_c, place, plant.sensors)) for place in places]
        demand_kw = self._served_kw * noise.gauss(1, plant.heat_meter_std)
        heat_kw = self._heat_kw * noise.gauss(1, plant.heat_meter_std)
        return tank_c, demand_kw, heat_kw, self._surroundings.outdoor_c

    def _with_noise_c(self, true_c: float) -> float:
        return float(true_c) + self._plant.temperature_noise_k * self._noise.uniform(-1, 1)


def _at_one_cop(plant: PlantParameters) -> PlantParameters:
    """Without our COP law, whose place the map takes."""
    return plant._replace(
        cop_loss_per_k=0.0,
        cop_loss_per_kw=0.0,
        cop_curve_per_k2=0.0,
        cop_curve_per_kw2=0.0,
        cop_gain_per_source_k=0.0,
        carnot=False,
    )


@compiled(*KERNEL_MODULES)
def _compressor(
    plant: PlantParameters,
    pumps: NDArray[Any],
    waiting_pct: NDArray[np.float64],
    given: NDArray[np.float64],
) -> Iterator[tuple[float, float, float, bool]]:
    """Power, speed, heat and whether it defrosts, each half second, for what `given` then holds.

    A generator, since handing `plant` to compiled code takes far longer than running it.
    """
    while True:
        pump, due_pct = pumps[0], heat_pump.delay(waiting_pct, given[_COMMAND])
        inlet_c, outdoor_c, charges = given[_INLET], given[_OUTDOOR], given[_CHARGES] > 0
        heat_pump.step_heat_pump(plant, pump, due_pct, inlet_c, outdoor_c, TICK_S, charges)
        yield pump.electric_kw, pump.speed_pct, pump.heat_kw, pump.defrost_s > 0
