"""The interface behind which any plant can be simulated. See docs/own-plant.md."""

from heatflex.simulation.plants.interface import (
    Commands,
    PlantModel,
    PlantSetup,
    Sensors,
    Surroundings,
    Truth,
)

__all__ = ["Commands", "PlantModel", "PlantSetup", "Sensors", "Surroundings", "Truth"]
