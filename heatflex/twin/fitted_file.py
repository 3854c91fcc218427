"""The twin.json of a finished calibration: what was learnt, and how well."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from heatflex.twin.file import TwinFile
from heatflex.twin.report import Estimate, describe_parameters
from heatflex_twin.estimation.balance import NAMES
from heatflex_twin.estimation.building.model import LOG_NAMES
from heatflex_twin.estimation.calibrator import Calibrator
from heatflex_twin.estimation.estimate import Z_90, priors
from heatflex_twin.estimation.power_map import MAP_NAMES

_WEATHER = (
    "source_reference_c",
    "cop_gain_per_source_k",
    "power_loss_per_source_k",
    "defrost_share",
)


def twin_file_of(calibrator: Calibrator, lift_k: float, air: bool, cop_doubt: float) -> TwinFile:
    """`cop_doubt` is a share of the COP by which its interval is widened."""
    plant, known = calibrator.believed._replace(lift_k=lift_k), calibrator.known
    unlearnt = set() if air else set(_WEATHER)
    if not np.isfinite(known.windows["map_kw"]).any():
        unlearnt |= set(MAP_NAMES)
    unlearnt |= {"power_lag_s", "ramp_pct_per_s"} - set(known.response.estimates())
    uncertainty = {
        name: estimate
        for name, estimate in describe_parameters(calibrator).items()
        if name not in unlearnt
    }
    if cop_doubt and not uncertainty["cop"].fixed:
        std, bound = math.hypot(uncertainty["cop"].std, plant.cop * cop_doubt), priors(plant)["cop"]
        low, high = bound.bound(plant.cop - Z_90 * std), bound.bound(plant.cop + Z_90 * std)
        uncertainty["cop"] = Estimate(value=plant.cop, std=std, low=low, high=high)
    left_out = unlearnt - {"min_speed_kw", "max_speed_kw"} | set(LOG_NAMES)
    stored: dict[str, Any] = {
        name: value
        for name, value in plant._asdict().items()
        if name in TwinFile.model_fields and name not in left_out
    }
    free = {name for name, estimate in uncertainty.items() if estimate.std > 0}
    correlation = _correlation(NAMES, known.balance.named()[1], free)
    correlation |= _correlation(MAP_NAMES, known.power_map.covariance, free)
    source = "air" if air else "ground"
    return TwinFile(**stored, source=source, uncertainty=uncertainty, correlation=correlation)


def _correlation(
    names: Sequence[str], covariance: np.ndarray, free: set[str]
) -> dict[str, dict[str, float]]:
    kept = {index: name for index, name in enumerate(names) if name in free}
    stds = np.sqrt(covariance.diagonal())
    return {
        name: {
            other: round(float(covariance[row, column] / stds[row] / stds[column]), 3)
            for column, other in kept.items()
            if column != row
        }
        for row, name in kept.items()
    }
