"""`--plant energyplus`: EnergyPlus's tank and a real heat pump's map. See docs/energyplus.md."""

from __future__ import annotations

from heatflex.simulation.plants.energyplus.buildings import HeatedApartments, ReferenceBuilding
from heatflex.simulation.plants.energyplus.limits import require_playable
from heatflex.simulation.plants.energyplus.plant import EnergyPlusPlant
from heatflex.simulation.plants.interface import PlantModel, PlantSetup


def energyplus_plant(setup: PlantSetup) -> PlantModel:
    require_playable(setup.parameters)
    has_rooms = setup.parameters.room_sensors > 0
    return EnergyPlusPlant(setup, ReferenceBuilding(setup.parameters) if has_rooms else None)


def apartments_plant(setup: PlantSetup) -> PlantModel:
    require_playable(setup.parameters)
    return EnergyPlusPlant(setup, HeatedApartments(setup))
