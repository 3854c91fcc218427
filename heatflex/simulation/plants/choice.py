"""Which plant a run plays, and under which conditions."""

from __future__ import annotations

import importlib
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heatflex.errors import InputError
from heatflex.simulation.conditions import IN_PARAMETERS, under_conditions
from heatflex.simulation.plants.builtin import BuiltinPlant
from heatflex.simulation.plants.interface import PlantFactory, PlantModel, PlantSetup
from heatflex.site import Site
from heatflex_twin.physics.parameters import PlantParameters

BUILTIN, ENERGYPLUS, APARTMENTS = "builtin", "energyplus", "energyplus-apartments"
START_TANK_C = 33.0

_FORMS = f"Give builtin, energyplus, {APARTMENTS}, or MODULE:FACTORY such as my_plant:MyPlant."
_FACTORIES = {ENERGYPLUS: "energyplus_plant", APARTMENTS: "apartments_plant"}


@dataclass(frozen=True)
class PlantChoice:
    """It can be sent to another process, which then makes the plant."""

    parameters: PlantParameters
    model: str | PlantFactory = BUILTIN
    conditions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.model in (ENERGYPLUS, APARTMENTS):  # Refused before any work is done.
            from heatflex.simulation.plants.energyplus.limits import require_playable

            require_playable(under_conditions(self.parameters, self.conditions))

    @classmethod
    def of(cls, plant: PlantParameters | PlantChoice) -> PlantChoice:
        return plant if isinstance(plant, PlantChoice) else cls(plant)

    def setup(self, time_s: float, seed: int, tank_c: float | None = None) -> PlantSetup:
        tank_c = start_tank_c(self.parameters) if tank_c is None else tank_c
        return PlantSetup(under_conditions(self.parameters, self.conditions), time_s, tank_c, seed)

    def build(self, setup: PlantSetup) -> PlantModel:
        plant = find_factory(self.model)(setup)
        for method in ("step", "read", "truth"):
            if not callable(getattr(plant, method, None)):
                raise InputError(f"--plant {self.name}: what it makes has no method `{method}`.")
        return plant

    def require_duty(self, site: Site) -> None:
        if site.heat_pump.duty != "heating" and self.model != BUILTIN:
            raise InputError(
                f"--plant {self.name} and cooling are not supported together. Leave --plant out."
            )

    @property
    def name(self) -> str:
        return self.model if isinstance(self.model, str) else getattr(self.model, "__name__", "own")

    def notes(self) -> list[str]:
        """What a report says of the plant."""
        notes = ["The plant is simulated" + ("." if self.model == BUILTIN else f" by {self.name}.")]
        if self.conditions:
            notes.append(f"It runs under the conditions {', '.join(self.conditions)}.")
        told = [name for name in self.conditions if name in IN_PARAMETERS]
        if told and self.model not in (BUILTIN, *_FACTORIES):
            notes.append(f"Of these, {' and '.join(told)} act only if it heeds its parameters.")
        return notes


def start_tank_c(plant: PlantParameters, site: Site | None = None) -> float:
    """5 K above the lowest supply temperature, or in the middle of a band too narrow for that.

    A chiller's tank starts in the middle of its band.
    """
    tank_c = START_TANK_C + plant.full_supply_c - PlantParameters().full_supply_c
    if site is None or (tank_c < site.tank.max_c and not site.cools):
        return tank_c
    return (site.tank.min_c + site.tank.max_c) / 2


def close_plant(plant: PlantModel) -> None:
    getattr(plant, "close", lambda: None)()


def find_factory(model: str | PlantFactory) -> PlantFactory:
    """MODULE is a file's path, or a module in the working folder or on Python's path."""
    if not isinstance(model, str):
        return model
    if model == BUILTIN:
        return BuiltinPlant
    if model in _FACTORIES:
        model = f"heatflex.simulation.plants.energyplus:{_FACTORIES[model]}"
    module, _, name = model.rpartition(":")
    if not module or not name:
        raise InputError(f"--plant {model!r} is no plant. {_FORMS}")
    try:
        factory = _names_in(module).get(name)
    except Exception as error:  # Importing runs the user's code, which may raise anything.
        raise InputError(f"--plant {model}: cannot be loaded ({error}). {_FORMS}") from None
    if not callable(factory):
        raise InputError(f"--plant {model}: {module} has no class or function {name}.")
    return factory


def _names_in(module: str) -> dict[str, Any]:
    file = Path(module).resolve(strict=True) if module.endswith(".py") else None
    folder, module = (str(file.parent), Path(module).stem) if file else (str(Path.cwd()), module)
    # At the end, so that no file in that folder can stand in for a library.
    if folder not in sys.path:
        sys.path.append(folder)
    names = vars(importlib.import_module(module))
    if file and Path(names.get("__file__") or "").resolve() != file:
        raise ImportError(f"Python has another module {module}. Rename the file")
    return names
