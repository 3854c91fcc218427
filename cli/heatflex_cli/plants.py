"""The simulated plant that `--twin`, `--plant` and `--condition` describe together."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from heatflex.errors import InputError

if TYPE_CHECKING:
    from heatflex.simulation.plants.choice import PlantChoice
    from heatflex.site import Site


def choose_plant(
    site: Site,
    twin: Path | None,
    name: str = "builtin",
    conditions: list[str] | None = None,
    makes_demand: bool = False,
) -> PlantChoice:
    """`makes_demand` says whether the command can play a plant that brings its own demand."""
    from heatflex.simulation.conditions import parse_conditions
    from heatflex.simulation.plants.choice import APARTMENTS, PlantChoice, find_factory
    from heatflex.twin import load_plant

    if name == APARTMENTS and not makes_demand:
        raise InputError(f"--plant {name} works with `simulate` only. Use --plant energyplus.")
    if name == APARTMENTS and (not site.building.is_used or site.heat_pump.duty != "heating"):
        raise InputError(
            f"--plant {name} needs a site that heats and has [building]. Give "
            "building.heat_loss_kw_per_k, with band_k = 0 for a run without offsets."
        )
    find_factory(name)  # A plant that cannot be had is refused before any work is done.
    choice = PlantChoice(load_plant(site, twin), name, parse_conditions(conditions or ()))
    choice.require_duty(site)
    return choice
