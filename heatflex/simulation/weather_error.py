"""The condition `weather-error`: a forecast that is off, and stays off for about a day."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from heatflex.simulation.inputs import Inputs

_STD_K = 2.0
_CORRELATION_TIME_S = 86400.0


def with_weather_error(inputs: Inputs, conditions: tuple[str, ...], seed: int) -> Inputs:
    """The plant and its outdoor sensor still get the logged temperature."""
    if "weather-error" not in conditions or inputs.weather is None:
        return inputs
    stamps_s = inputs.demand.index.as_unit("s").asi8
    errors_k = _STD_K * np.random.default_rng([seed, 2]).standard_normal(len(stamps_s))
    for row, kept in enumerate(np.exp(-np.diff(stamps_s) / _CORRELATION_TIME_S), start=1):
        errors_k[row] = kept * errors_k[row - 1] + math.sqrt(1 - kept**2) * errors_k[row]
    return replace(inputs, weather_error_k=errors_k)
