"""EnergyPlus's stratified tank, given heat and relieved of it once a minute."""

from __future__ import annotations

import numpy as np

from heatflex.errors import InputError
from heatflex.simulation.plants.energyplus.model import INPUTS, NODES, OUTPUTS, STEP_S, tank_model
from heatflex.simulation.plants.energyplus.process import EnergyPlusProcess, Order
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K, PlantParameters
from heatflex_twin.physics.tank import flows_kw_per_k

BALANCE_TOLERANCE = 0.005
MOST_TURNOVER = 0.5
"""The share of the tank that a loop may replace in a step. EnergyPlus refuses more than 1."""


class StratifiedTank:
    def __init__(self, plant: PlantParameters, tank_c: float) -> None:
        self._plant = plant
        most_l_per_s = MOST_TURNOVER * plant.volume_l / STEP_S
        self._most_kw_per_k = most_l_per_s * WATER_KJ_PER_L_K
        model = tank_model(plant, tank_c, most_l_per_s / 1000)
        self._process = EnergyPlusProcess(Order(model, INPUTS, OUTPUTS))
        self._take(self._process.first_outputs)
        self._first_c = self.mean_c
        self._heat_kj = self._served_kj = self._charged_kj = self._drawn_kj = self.lost_kj = 0.0
        self._largest_step_kj = plant.max_speed_kw * plant.cop * STEP_S

    @property
    def most_drawn_kw(self) -> float:
        """What the building's loop carries at its largest flow."""
        return self._most_kw_per_k * self._plant.lift_k

    def step(self, heat_kj: float, served_kj: float, is_pumping: bool) -> None:
        """Catch up with the heat made and served, which are sums since the start.

        Each inlet is set from its outlet as it is now. The outlet moves during the step, so the
        tank takes a little more or less than was meant. That is made up in the next step.
        """
        heat_kw = (heat_kj - self._charged_kj) / STEP_S
        drawn_kw = (served_kj - self._drawn_kj) / STEP_S
        flows = flows_kw_per_k(
            self._plant, self.top_c, self.bottom_c, heat_kw, abs(drawn_kw), is_pumping
        )
        outputs = self._process.step(
            self._inlet(self.bottom_c, heat_kw, flows[0])
            + self._inlet(self.top_c, -drawn_kw, flows[1])
        )
        self._take(outputs)
        from_source_j, from_use_j, from_room_j = outputs[:-NODES]
        self._charged_kj += from_source_j / 1000
        self._drawn_kj -= from_use_j / 1000
        self.lost_kj -= from_room_j / 1000
        self._largest_step_kj = max(self._largest_step_kj, served_kj - self._served_kj)
        self._heat_kj, self._served_kj = heat_kj, served_kj
        self._require_balance()

    def close(self) -> None:
        self._process.close()

    def _inlet(self, outlet_c: float, gain_kw: float, flow_kw_per_k: float) -> tuple[float, float]:
        flow_kw_per_k = min(flow_kw_per_k, self._most_kw_per_k)
        rise_k = gain_kw / flow_kw_per_k if flow_kw_per_k else 0.0
        return outlet_c + rise_k, flow_kw_per_k / self._most_kw_per_k

    def _take(self, outputs: tuple[float, ...]) -> None:
        nodes_c = outputs[-NODES:]
        self.nodes_c = np.array(nodes_c)
        self.top_c, self.bottom_c, self.mean_c = nodes_c[0], nodes_c[-1], sum(nodes_c) / NODES

    def _require_balance(self) -> None:
        """Holds what we count against EnergyPlus's temperatures, and not against its meters."""
        stored_kj = (self.mean_c - self._first_c) * self._plant.capacity_kj_per_k
        left_kj = self._served_kj + self.lost_kj
        gap_kj, moved_kj = self._heat_kj - left_kj - stored_kj, max(self._heat_kj, left_kj)
        # In the first hours, what the next step makes up is more than the tolerance.
        if not abs(gap_kj) <= max(BALANCE_TOLERANCE * moved_kj, self._largest_step_kj):
            raise InputError(
                f"--plant energyplus: its energy balance is off by {gap_kj / 3600:.1f} of "
                f"{moved_kj / 3600:.1f} kWh, over {100 * BALANCE_TOLERANCE:g} %, so no result "
                "can be counted. Check tank.volume_l and --demand-scale, or use --plant builtin."
            )
