"""What `--plant energyplus` needs, and which sites it cannot play."""

from __future__ import annotations

from importlib.util import find_spec

from heatflex.errors import InputError
from heatflex.simulation.plants.energyplus.model import STEP_S
from heatflex.simulation.plants.energyplus.tank import MOST_TURNOVER
from heatflex_twin.physics.heat_pump import lift_at_k
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K, PlantParameters

_WARMEST_OUTLET_C = 60.0
"""The Keymark tests end at 55 °C, and the fit is a straight line."""


def require_playable(plant: PlantParameters) -> None:
    if not (find_spec("pyenergyplus") and find_spec("hplib")):
        raise InputError(
            '--plant energyplus needs EnergyPlus and hplib. Run pip install "heatflex[energyplus]" '
            "on Linux or Windows for x86-64, or on macOS for Apple silicon."
        )
    if reason := _obstacle(plant):
        raise InputError(f"--plant energyplus cannot play {reason}. Use --plant builtin.")


def _obstacle(plant: PlantParameters) -> str:
    if plant.stages:
        return "heat_pump.stages_kw: its heat pump has a variable speed"
    outlet_c = plant.cop_reference_c + lift_at_k(plant, plant.cop_reference_c)
    if outlet_c > _WARMEST_OUTLET_C:
        return (
            f"this band (tank.min_c, tank.max_c): it needs an outlet of {outlet_c:.0f} °C, and "
            f"the heat pump's map ends at {_WARMEST_OUTLET_C:.0f} °C"
        )
    full_l_per_s = plant.max_speed_kw * plant.cop / plant.lift_k / WATER_KJ_PER_L_K
    l_per_s = max(full_l_per_s, plant.pump_kg_per_s, plant.building_kg_per_s)
    if plant.volume_l < (least_l := l_per_s * STEP_S / MOST_TURNOVER):
        return (
            f"tank.volume_l = {plant.volume_l:g}: with steps of a minute, this heat pump needs "
            f"more than {least_l:.0f} l"
        )
    return ""
