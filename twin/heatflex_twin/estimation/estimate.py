"""What is calibrated: each parameter's physical bounds, and how little a nameplate says of it."""

from __future__ import annotations

from typing import NamedTuple

from heatflex_twin.physics.parameters import PlantParameters

Z_90 = 1.645


class Estimate(NamedTuple):
    value: float
    std: float


class Prior(NamedTuple):
    std: float
    lowest: float
    highest: float

    def bound(self, value: float) -> float:
        return float(min(max(value, self.lowest), self.highest))


COP_BOUNDS = Prior(0.0, 1.0, 12.0)
GROUPS = {
    "cop": (
        "cop",
        "cop_loss_per_k",
        "cop_loss_per_kw",
        "cop_gain_per_source_k",
        "cop_curve_per_k2",
        "cop_curve_per_kw2",
        "defrost_share",
    ),
    "loss": ("loss_w_per_k",),
    "volume": ("volume_l",),
    "power_map": ("min_speed_kw", "max_speed_kw", "power_bow_kw", "power_loss_per_source_k"),
    "response": ("power_lag_s", "ramp_pct_per_s"),
}
"""The parameters that a site fixes or frees together."""


def priors(plant: PlantParameters) -> dict[str, Prior]:
    """For each calibrated field of `plant`. They scale with its size."""
    rated_kw, span_kw = plant.cop_reference_kw, plant.max_speed_kw - plant.min_speed_kw
    outdoors = float(plant.follows_outdoor)
    # A tank's surface, and so its loss, grows with the volume to the power of two thirds.
    usual_w_per_k = max(plant.loss_w_per_k, 8 * (plant.volume_l / 2200) ** (2 / 3))
    return {
        "cop": COP_BOUNDS._replace(std=0.25 * plant.cop),
        "cop_loss_per_k": Prior(0.01, -0.01, 0.06),
        "cop_loss_per_kw": Prior(0.15 / rated_kw, -0.8 / rated_kw, 0.8 / rated_kw),
        "cop_gain_per_source_k": Prior(0.015 * outdoors, -0.01, 0.06),
        "cop_curve_per_k2": Prior(4e-4, -1e-3, 2e-3),
        "cop_curve_per_kw2": Prior(0.2 / rated_kw**2, -1 / rated_kw**2, 1 / rated_kw**2),
        "defrost_share": Prior(0.06 * outdoors, 0.0, 0.5),
        "loss_w_per_k": Prior(usual_w_per_k, 0.0, 50 * usual_w_per_k),
        "volume_l": Prior(0.5 * plant.volume_l, plant.volume_l / 20, plant.volume_l * 20),
        "min_speed_kw": Prior(0.2 * plant.min_speed_kw, plant.min_speed_kw / 4, 4 * rated_kw),
        "max_speed_kw": Prior(0.2 * plant.max_speed_kw, rated_kw / 4, 4 * plant.max_speed_kw),
        "power_bow_kw": Prior(0.05 * span_kw, -0.2 * span_kw, 0.2 * span_kw),
        "power_loss_per_source_k": Prior(0.005 * outdoors, 0.0, 0.03),
        "power_lag_s": Prior(0.5 * plant.power_lag_s, 0.1, max(300.0, plant.power_lag_s)),
        "ramp_pct_per_s": Prior(0.5 * plant.ramp_pct_per_s, 1e-3, max(50.0, plant.ramp_pct_per_s)),
    }
