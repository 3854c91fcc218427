"""The simulated plant that `--twin`, `--plant` and `--condition` describe together."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from heatflex.simulation.plants.choice import PlantChoice
    from heatflex.site import Site


def choose_plant(
    site: Site, twin: Path | None, name: str = "builtin", conditions: list[str] | None = None
) -> PlantChoice:
    from heatflex.simulation.conditions import parse_conditions
    from heatflex.simulation.plants.choice import PlantChoice, find_factory
    from heatflex.twin import load_plant

    find_factory(name)  # A plant that cannot be had is refused before any work is done.
    return PlantChoice(load_plant(site, twin), name, parse_conditions(conditions or ()))
