"""The buildings that EnergyPlus's tank can heat, for a site with `[building]`."""

from __future__ import annotations

import math
from datetime import datetime, timedelta, timezone
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from heatflex.intervals import SAMPLE_S
from heatflex.simulation.plants.energyplus.apartments import STEP_S, Apartments, Moment
from heatflex.simulation.plants.interface import PlantSetup, Surroundings
from heatflex_twin.physics import building
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.tank import served_kw

_LEAD_IN_DAYS = 4
"""Played before the run, so that the walls are as the weather left them."""
_NO_HEATING_C = 5.0


class Building(Protocol):
    rooms_c: list[float]
    """True temperatures at the sensors."""
    sun_w_per_m2: float

    def draw_kw(self, offset_k: float, top_c: float, surroundings: Surroundings) -> float:
        """Advance by 10 s, and give the heat that the tank is to serve in them."""

    def truth(self) -> dict[str, Any]:
        """Its fields of `Truth`."""

    def close(self) -> None: ...


class ReferenceBuilding:
    """heatflex's own, which adds to the logged demand."""

    sun_w_per_m2 = math.nan

    def __init__(self, plant: PlantParameters) -> None:
        self._plant, self._state = plant, SimpleNamespace(**dict.fromkeys(building.FIELDS, 0.0))
        self.rooms_c = [plant.set_point_c] * plant.room_sensors

    def draw_kw(self, offset_k: float, top_c: float, surroundings: Surroundings) -> float:
        plant, state = self._plant, self._state
        state.offset_k = offset_k
        drawn_kw = building.step_building(
            plant, state, top_c, surroundings.demand_kw, surroundings.needed_c, SAMPLE_S
        )
        self.rooms_c = [plant.set_point_c + state.air_k] * plant.room_sensors
        return drawn_kw

    def truth(self) -> dict[str, Any]:
        stored_kwh, asked_kwh = building.stored_kwh(self._plant, self._state), self._state.asked_kwh
        return {"room_c": self.rooms_c[0], "asked_kwh": asked_kwh, "building_kwh": stored_kwh}

    def close(self) -> None:
        pass


class HeatedApartments:
    """Their coils take their heat from the tank. A tank that is too cold stops them in turns."""

    def __init__(self, setup: PlantSetup) -> None:
        plant = self._plant = setup.parameters
        clock = datetime.fromtimestamp(setup.time_s + setup.utc_offset_s, timezone.utc)
        midnight = clock.replace(hour=0, minute=0, second=0) - timedelta(days=_LEAD_IN_DAYS)
        self.apartments = Apartments(plant, midnight.date())
        zones = len(self.apartments.zones)
        self._sensed = ((np.arange(plant.room_sensors) + 0.5) * zones / plant.room_sensors).astype(
            int
        )
        self.zones_c: list[np.ndarray] = []
        """Of each step of the run."""
        for _ in range(round((clock - midnight).total_seconds() / STEP_S) - 1):
            moment = self.apartments.step(plant.set_point_c)
        self._take(moment)
        self._samples, self._turn, self._asked_kw, self._asked_kwh = 0, 0.0, moment.heat_kw, 0.0

    def draw_kw(self, offset_k: float, top_c: float, surroundings: Surroundings) -> float:
        plant = self._plant
        if self._samples % round(STEP_S / SAMPLE_S) == 0:
            self._turn += served_kw(plant, top_c, 1.0, surroundings.needed_c)
            heats = self._turn >= 0.5
            self._turn -= heats
            moment = self.apartments.step(plant.set_point_c + offset_k if heats else _NO_HEATING_C)
            self._asked_kw = moment.heat_kw if heats else self._asked_kw
            self._take(moment)
            self.zones_c.append(moment.zones_c)
        self._samples += 1
        self._asked_kwh += self._asked_kw * SAMPLE_S / 3600
        return self._heat_kw

    def truth(self) -> dict[str, Any]:
        return self._rooms | {"asked_kwh": self._asked_kwh}

    def close(self) -> None:
        self.apartments.close()

    def _take(self, moment: Moment) -> None:
        zones_c = moment.zones_c
        self._heat_kw, self.sun_w_per_m2 = moment.heat_kw, moment.sun_w_per_m2
        self.rooms_c = zones_c[self._sensed].tolist()
        self._rooms = {
            "room_c": float(np.average(zones_c, weights=self.apartments.weights)),
            "worst_room_c": float(zones_c[np.abs(zones_c - self._plant.set_point_c).argmax()]),
        }
