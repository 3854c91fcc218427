"""Noticing that the COP has changed: at a stroke, or little by little."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from heatflex_twin.balance import EARLIER, LAW, Balance
from heatflex_twin.parameters import PlantParameters
from heatflex_twin.regression import Equations, Vector
from heatflex_twin.windows import Windows

_LOOK_BACK = 64
_LEAST_JUMP, _JUMP_SIGMAS, _JUMP_WINDOWS = 0.03, 5.0, 5
_SETTLING_WINDOWS = 192
"""Running windows, two days' worth, from which the baseline is learnt."""


def find_jump(plant: PlantParameters, balance: Balance, windows: Windows) -> float | None:
    """The time since which the heat has been clearly off the fitted law, if there is one."""
    usable = ~balance.defrosts(plant, windows)[-_LOOK_BACK:]
    recent = windows[-_LOOK_BACK:]
    usable &= recent["start_s"] >= balance.changed_s
    jumps = []
    for (equations, rows), noise in zip(
        balance.equations(plant, recent, usable), balance.noise, strict=True
    ):
        if len(rows) >= _JUMP_WINDOWS:
            sigmas, first = _likeliest_jump(equations, noise, balance)
            jumps.append((sigmas, float(recent["start_s"][rows[first]])))
    sigmas, since_s = max(jumps, default=(0.0, 0.0))
    return since_s if sigmas > _JUMP_SIGMAS else None


def _likeliest_jump(equations: Equations, noise: Vector, balance: Balance) -> tuple[float, int]:
    """Test every tail of the windows; return the best one's significance and its first row."""

    def tails(values: np.ndarray) -> Vector:
        return np.cumsum(values[::-1], axis=0)[::-1]

    heat = equations.slopes[:, LAW] @ balance.values[LAW]
    slopes = tails(equations.slopes)
    stretches = tails(~equations.joined) + equations.joined
    variance = tails(equations.variance(noise)) + 2 * noise[0] ** 2 * stretches
    variance += ((slopes @ balance.covariance) * slopes).sum(axis=1)
    sigmas = np.abs(tails(equations.misses)) / np.sqrt(variance)
    first = int(sigmas.argmax())
    working = np.flatnonzero(heat[first:] > 0.3 * heat.max()) + first
    if len(working) < _JUMP_WINDOWS or heat.max() <= 0:
        return 0.0, first
    # The median keeps one wild window, such as an unmetered draw, from passing for a jump.
    share = np.median(equations.misses[working] / heat[working])
    return (float(sigmas[first]) if abs(share) > _LEAST_JUMP else 0.0), first


@dataclass
class Baseline:
    """The COP law of the healthy plant."""

    law: Vector
    covariance: Vector
    settled: bool = False

    @classmethod
    def of(cls, balance: Balance) -> Baseline:
        return cls(balance.values[LAW].copy(), balance.covariance[LAW, LAW].copy())

    def learn(self, balance: Balance, windows: Windows) -> None:
        if self.settled:
            return
        level = 1 + balance.values[EARLIER]
        slopes = np.eye(len(balance.values))[LAW] * level
        slopes[:, EARLIER] = balance.values[LAW] * math.isfinite(balance.changed_s)
        self.law = balance.values[LAW] * level
        self.covariance = slopes @ balance.covariance @ slopes.T
        self.settled = bool(np.count_nonzero(windows["running"]) >= _SETTLING_WINDOWS)

    def fall(self, balance: Balance, windows: Windows) -> tuple[float, float]:
        """The share by which the COP is lower under recent conditions, and its deviation."""
        law_kwh = windows["law_kwh"]
        recent = law_kwh[(windows["running"] > 0) & np.isfinite(law_kwh[:, 0])][-48:].sum(axis=0)
        healthy_kwh = float(recent @ self.law)
        if healthy_kwh <= 0:
            return 0.0, 0.0
        variance = recent @ (self.covariance + balance.covariance[LAW, LAW]) @ recent
        fall = 1 - float(recent @ balance.values[LAW]) / healthy_kwh
        return fall, math.sqrt(max(variance, 0.0)) / healthy_kwh
