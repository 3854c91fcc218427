"""How the COP of a real heat pump follows its temperatures, by hplib's fit of its Keymark tests."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

from heatflex_twin.physics.heat_pump import lift_at_k
from heatflex_twin.physics.parameters import PlantParameters

GROUND_UNIT, AIR_UNIT = "WPE-I 33H 400 Premium", "HPA-O 13 C Premium"
"""Inverter units by Stiebel Eltron."""

# The ground unit's fit also has an outdoor temperature, which stands for the test's part load.
_BRINE_C, _FULL_LOAD_OUTDOOR_C = 0.0, -7.0


class HeatMap:
    """Scaled to have the site's COP at the site's reference temperatures.

    The fit of the electric power is not used: the tests slow the compressor as the weather
    warms, so it does not say what the unit takes at a given speed.
    """

    def __init__(self, plant: PlantParameters) -> None:
        self._plant = plant
        self._unit = _unit(AIR_UNIT if plant.follows_outdoor else GROUND_UNIT)
        self._reference_cop = self._unit_cop(plant.cop_reference_c, plant.source_reference_c)

    def cop_share(self, inlet_c: float, outdoor_c: float) -> float:
        """The COP as a share of the site's. Unknown weather is taken for the reference's."""
        known_c = self._plant.source_reference_c if math.isnan(outdoor_c) else outdoor_c
        return self._unit_cop(inlet_c, known_c) / self._reference_cop

    def _unit_cop(self, inlet_c: float, outdoor_c: float) -> float:
        # The fit is by the outlet, which hplib takes to be its own fixed lift above the inlet.
        water_c = inlet_c + lift_at_k(self._plant, inlet_c) - self._unit.delta_t
        if self._plant.follows_outdoor:
            return float(self._unit.simulate(outdoor_c, water_c, outdoor_c)["COP"])
        return float(self._unit.simulate(_BRINE_C, water_c, _FULL_LOAD_OUTDOOR_C)["COP"])


@cache
def _unit(name: str) -> Any:
    from hplib import hplib

    return hplib.HeatPump(hplib.get_parameters(name))
