"""`--plant energyplus`: EnergyPlus's tank and a real heat pump's map. See docs/energyplus.md."""

from __future__ import annotations

from heatflex.simulation.plants.energyplus.limits import require_playable
from heatflex.simulation.plants.energyplus.plant import EnergyPlusPlant
from heatflex.simulation.plants.interface import PlantModel, PlantSetup


def energyplus_plant(setup: PlantSetup) -> PlantModel:
    require_playable(setup.parameters)
    return EnergyPlusPlant(setup)
