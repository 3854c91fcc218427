"""A seeded synthetic regulation signal or grid frequency. Nothing here is measured."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from heatflex.intervals import SIGNAL_STEP_S
from heatflex.market.product import Product

STAND_IN_DAYS = 7
"""A synthetic signal that stands in for a user's repeats after this many days."""


def synthetic_signal_for(
    product: Product, noise: np.random.Generator, days: int
) -> NDArray[np.float64]:
    """For a frequency product, from a frequency that wanders by 25 mHz over some minutes."""
    if product.signal == "operator":
        return synthetic_signal(noise, days)
    deviation = _smooth(wander(noise, days * 86400 // SIGNAL_STEP_S, 150), memory_steps=5)
    frequency_hz = (product.nominal_hz + 0.025 * deviation).reshape(days, -1)
    if product.ramps_from == "dead-band":
        frequency_hz += _disturbances_hz(product, noise, days)
    return product.inside_signal(frequency_hz)


def _disturbances_hz(
    product: Product, noise: np.random.Generator, days: int
) -> NDArray[np.float64]:
    """Four a day, far more than a real grid has, so that a short run calls the reserve at all.

    Each comes within some 10 s, nears the full deviation, and fades over some 5 min.
    """
    kicks = np.zeros((days, 86400 // SIGNAL_STEP_S))
    steps = noise.integers(kicks.shape[1], size=(days, 4))
    sides = product.only_side or noise.choice([-1, 1], steps.shape)
    np.put_along_axis(kicks, steps, sides * product.full_deviation_hz, axis=1)
    return _smooth(150 * _smooth(kicks, memory_steps=150), memory_steps=3)


def synthetic_signal(noise: np.random.Generator, days: int) -> NDArray[np.float64]:
    """Like a fast regulation signal: it swings within minutes, saturates, and evens out."""
    steps = days * 86400 // SIGNAL_STEP_S
    swing = _smooth(wander(noise, steps, memory_steps=100), memory_steps=20)
    swing -= _smooth(swing, memory_steps=900)
    return np.clip(0.7 * swing / swing.std(), -1, 1).reshape(days, -1)


def _smooth(values: NDArray[np.float64], memory_steps: float) -> NDArray[np.float64]:
    kept = np.exp(-1 / memory_steps)
    return lfilter([1 - kept], [1, -kept], values)


def wander(noise: np.random.Generator, steps: int, memory_steps: float) -> NDArray[np.float64]:
    """Noise with a standard deviation of 1 that persists for `memory_steps`."""
    return _smooth(noise.standard_normal(steps), memory_steps) * np.sqrt(2 * memory_steps)
