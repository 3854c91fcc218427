"""Noticing that the COP has changed: at a stroke, or little by little."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation.balance import EARLIER, LAW, SHARP_MISFIT, Balance
from heatflex_twin.estimation.regression import Equations, Vector
from heatflex_twin.estimation.windows import Windows
from heatflex_twin.physics.parameters import PlantParameters

_LOOK_BACK = 64
_LEAST_JUMP, _JUMP_SIGMAS, _JUMP_WINDOWS = 0.03, 5.0, 5
_SHARP_FIRST_WINDOWS = 3 * 96
_SETTLING_WINDOWS = 192
"""Running windows, two days' worth, from which the baseline is learnt."""


class Jump(NamedTuple):
    since_s: float
    of_cop: bool
    of_meter: bool
    """Whether the heat pump's meter has moved against the tank's balance."""


class _Tails(NamedTuple):
    """For each recent window, how the heat from there on compares with the fitted law."""

    start_s: Vector
    share: Vector
    std: Vector
    clear: NDArray[np.bool_]

    def at(self, time_s: float) -> tuple[float, float, bool]:
        row = int(self.start_s.searchsorted(time_s))
        if row == len(self.start_s):
            return 0.0, math.inf, False
        return self.share[row], self.std[row], self.clear[row]


def find_jump(plant: PlantParameters, balance: Balance, windows: Windows) -> Jump | None:
    """Since when the heat has been clearly off the fitted law, if it has."""
    if balance.is_sharp and (windows["start_s"] >= balance.changed_s).sum() < _SHARP_FIRST_WINDOWS:
        return None  # Each of the first charges shows the law a tank that it has not yet seen.
    usable = ~balance.defrosts(plant, windows)[-_LOOK_BACK:]
    recent = windows[-_LOOK_BACK:]
    usable &= recent["start_s"] >= balance.changed_s
    kinds = zip(balance.equations(plant, recent, usable), balance.noise, strict=True)
    tank, meter = (
        _tails(equations, recent["start_s"][rows], noise, balance)
        for (equations, rows), noise in kinds
    )
    best = max(tank, meter, key=lambda tails: (np.abs(tails.share) / tails.std).max(initial=0))
    if not best.clear.any():
        return None
    since_s = float(best.start_s[best.clear.argmax()])
    by_tank, tank_std, tank_is_clear = tank.at(since_s)
    by_meter, meter_std, _ = meter.at(since_s)
    apart = abs(by_tank - by_meter) > max(_LEAST_JUMP, 4 * math.hypot(tank_std, meter_std))
    tank_is_off = tank_is_clear or abs(by_tank) > max(_LEAST_JUMP, _JUMP_SIGMAS * tank_std)
    return Jump(since_s, of_cop=tank_is_off or not apart, of_meter=apart)


def _tails(equations: Equations, start_s: Vector, noise: Vector, balance: Balance) -> _Tails:
    """Only the most significant tail can be `clear`."""

    def onward(values: np.ndarray) -> Vector:
        return np.cumsum(values[::-1], axis=0)[::-1]

    heat = equations.slopes[:, LAW] @ balance.values[LAW]
    slopes = onward(equations.slopes)
    stretches = onward(~equations.joined) + equations.joined
    variance = onward(equations.variance(noise)) + 2 * noise[0] ** 2 * stretches
    # A front below the lowest sensor does not show, so the worst one counts at both ends.
    variance += 2 * equations.front_variance.max(initial=0)
    variance += ((slopes @ balance.covariance) * slopes).sum(axis=1)
    total = np.maximum(onward(heat), 1e-9)
    share, std = onward(equations.misses) / total, np.sqrt(variance) / total
    if balance.is_sharp:  # What the law misses of a window, it misses for a whole charge.
        std = np.hypot(std, noise[1])
    clear = np.zeros(len(heat), bool)
    if len(heat) and heat.max() > 0:
        first = int((np.abs(share) / std).argmax())
        working = np.flatnonzero(heat[first:] > 0.3 * heat.max()) + first
        if len(working) >= _JUMP_WINDOWS and abs(share[first]) > _JUMP_SIGMAS * std[first]:
            # The median keeps one wild window, such as an unmetered draw, from passing for a jump.
            clear[first] = abs(np.median(equations.misses[working] / heat[working])) > _LEAST_JUMP
    return _Tails(start_s, share, std, clear)


@dataclass
class Baseline:
    """The COP law of the healthy plant."""

    law: Vector
    covariance: Vector
    settled: bool = False

    @classmethod
    def of(cls, balance: Balance) -> Baseline:
        return cls(balance.values[LAW].copy(), balance.covariance[LAW, LAW].copy())

    def restate(self, weights: Vector) -> None:
        """The same law about another reference: `weights` turns its parameters into the new."""
        self.law, self.covariance = weights @ self.law, weights @ self.covariance @ weights.T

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
        std = math.sqrt(max(variance, 0.0)) / healthy_kwh
        if balance.is_sharp and math.isfinite(balance.changed_s) and not self.settled:
            # Most of the doubt is about the loss and the meters, and is the same on both sides.
            std = min(std, math.sqrt(balance.covariance[EARLIER, EARLIER]))
        return fall, math.hypot(std, SHARP_MISFIT * balance.is_sharp)
