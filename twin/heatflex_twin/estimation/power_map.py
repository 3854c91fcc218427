"""How power follows speed, and speed its command: the map, the lag and the ramp."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from heatflex_twin.compiled import compiled
from heatflex_twin.estimation.estimate import GROUPS, Estimate, priors
from heatflex_twin.estimation.regression import Equations, Vector, solve, weigh
from heatflex_twin.estimation.windows import Windows
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

MAP_NAMES = GROUPS["power_map"]
_LAGS_S = np.geomspace(0.25, 256, 41)
_COARSEST_STEP_S = 20.0
_NOISE_LIMITS = np.array([(0.0, 2e-4), (np.inf, np.inf)])
_LAG_WINDOWS, _RAMP_SAMPLES = 200, 200


@dataclass
class PowerMap:
    values: Vector
    covariance: Vector
    noise: Vector

    @classmethod
    def unfitted(cls, plant: PlantParameters) -> PowerMap:
        mean, std = _map_prior(plant)
        return cls(mean, np.diag(std**2), np.array([0.0, 0.02]))

    def fit(self, plant: PlantParameters, windows: Windows) -> None:
        """Fit to the means of windows in which the compressor ran throughout: they have no lag."""
        steady = np.isfinite(windows["map_kw"])
        terms, power_kw = windows["map_terms"][steady], windows["map_kw"][steady]
        mean, std = _map_prior(plant)
        rated = np.full(len(power_kw), plant.cop_reference_kw)
        apart = (0 * rated, rated < 0, np.zeros((len(rated), 2)))  # No error is known or shared.
        for _ in range(12):
            rated_kw, share = terms[:, :3] @ self.values[:3], 1 - self.values[3] * terms[:, 3]
            slopes = np.column_stack([terms[:, :3] * share[:, None], -rated_kw * terms[:, 3]])
            equations = Equations(power_kw - rated_kw * share, slopes, rated, *apart)
            noise_before = self.noise[1]
            evidence = weigh(equations, self.noise, _NOISE_LIMITS, self.covariance)
            step, self.covariance = solve([evidence], self.values - mean, std)
            self.values = self.values + step
            small = (step**2 <= self.covariance.diagonal()).all()
            if small and abs(math.log(self.noise[1] / noise_before)) < 0.2:
                break

    def estimates(self) -> dict[str, Estimate]:
        stds = np.sqrt(np.maximum(self.covariance.diagonal(), 0)).tolist()
        return dict(zip(MAP_NAMES, map(Estimate, self.values.tolist(), stds), strict=True))


def _map_prior(plant: PlantParameters) -> tuple[Vector, Vector]:
    spread = priors(plant)
    mean = [getattr(plant, name) for name in MAP_NAMES]
    return np.array(mean), np.array([spread[name].std for name in MAP_NAMES])


@dataclass
class Response:
    """The latest single measurements of the lag and of the ramp."""

    lags_s: Vector
    ramps_pct_per_s: Vector
    step_s: float = 0.0

    def learn(self, rows: Readings, step_s: float) -> None:
        if step_s > _COARSEST_STEP_S:
            return
        self.step_s = step_s
        ramps = _full_ramps(rows)
        if len(ramps):
            self.ramps_pct_per_s = np.append(self.ramps_pct_per_s, ramps)[-_RAMP_SAMPLES:]
        if (rows.speed_pct > 0).all() and np.isfinite(rows.electric_kw).all():
            lag_s = _best_lag_s(np.array([rows.time_s, rows.speed_pct, rows.electric_kw]), _LAGS_S)
            if math.isfinite(lag_s):
                self.lags_s = np.append(self.lags_s, lag_s)[-_LAG_WINDOWS:]

    def estimates(self) -> dict[str, Estimate]:
        found = {}
        if len(self.lags_s) >= 5:
            # What the speed did between two samples is unknown, however many there are.
            found["power_lag_s"] = _median(self.lags_s, 0.035 * self.step_s)
        if len(self.ramps_pct_per_s) >= 5:
            # A command that wavered between two samples gives a slower rate, never a faster one.
            ordered = np.sort(self.ramps_pct_per_s)
            fast = ordered[int(0.9 * (len(ordered) - 1))]
            found["ramp_pct_per_s"] = _median(ordered[ordered >= 0.85 * fast], 0.01 * fast)
        return found


def _median(samples: Vector, least_std: float) -> Estimate:
    ordered, count = np.sort(samples), len(samples)
    scatter = (ordered[3 * count // 4] - ordered[count // 4]) / 1.349
    std = math.hypot(1.253 * scatter / math.sqrt(count), least_std)
    return Estimate(float(ordered[count // 2]), std)


def _full_ramps(rows: Readings) -> Vector:
    """The rates of those steps in which the speed was already moving and never caught up."""
    speed, command = rows.speed_pct, rows.command_pct
    moves = speed[1:] - speed[:-1]
    way = np.sign(moves[1:])
    chasing = ((command[1:-1] - speed[2:]) * way >= 1) & ((command[2:] - speed[2:]) * way >= 1)
    full = chasing & (moves[:-1] * way > 0) & (speed[:-2] > 0) & (speed[2:] > 0)
    return (np.abs(moves[1:]) / (rows.time_s[2:] - rows.time_s[1:-1]))[full]


def _best_lag_s(series: Vector, lags_s: Vector) -> float:
    """The lag of the speed that correlates best with the power; NaN if none stands out."""
    unexplained = np.ones(len(lags_s))
    _try_lags(series, lags_s, unexplained)
    best = int(unexplained.argmin())
    if best == len(lags_s) - 1 or unexplained[best] > 0.5:
        return math.nan
    if best == 0:
        return float(lags_s[0])
    left, middle, right = unexplained[best - 1], unexplained[best], unexplained[best + 1]
    shift = 0.5 * (left - right) / (left - 2 * middle + right)
    return float(lags_s[best] * (lags_s[1] / lags_s[0]) ** shift)


@compiled(allocates=False)
def _try_lags(series: Vector, lags_s: Vector, unexplained: Vector) -> None:
    """The share of the power's variance that each lag leaves `unexplained`."""
    time_s, speed, power = series[0], series[1], series[2]
    for index, lag_s in enumerate(lags_s):
        lagged, last_step_s, settled = speed[0], 0.0, 0.0
        count = x = y = xx = xy = yy = 0.0
        for row in range(1, len(time_s)):
            step_s = time_s[row] - time_s[row - 1]
            if step_s != last_step_s:
                last_step_s, settled = step_s, 1 - math.exp(-step_s / lag_s)
            move = speed[row] - speed[row - 1]
            lagged += (speed[row - 1] - lagged) * settled + move * (1 - settled * lag_s / step_s)
            if time_s[row] > time_s[0] + 60:  # By then the unknown beginning has faded.
                count, x, y = count + 1, x + lagged, y + power[row]
                xx, xy, yy = xx + lagged**2, xy + lagged * power[row], yy + power[row] ** 2
        spread = (count * xx - x * x) * (count * yy - y * y)
        if count >= 20 and spread > 1e-6:
            unexplained[index] = 1 - (count * xy - x * y) ** 2 / spread
