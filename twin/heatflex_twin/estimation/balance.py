"""COP law, tank loss and volume, fitted to the energy balance of the remembered windows.

    capacity × rise = heat + heater - demand - loss     (the tank)
    metered heat    = gain × heat                       (the heat pump's meter, where there is one)

The building's meter is the yardstick. The volume is always fitted, also where the site fixes it,
so that a wrong volume cannot leak into the COP.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation.as_json import OPTIONAL
from heatflex_twin.estimation.estimate import GROUPS, Estimate, priors
from heatflex_twin.estimation.regression import Equations, Vector, solve, weigh
from heatflex_twin.estimation.windows import LAW_TERMS, Windows
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K, PlantParameters

LAW = slice(0, LAW_TERMS)
LOSS, LOG_VOLUME, METER_GAIN, POWER_LEAD, DEMAND_LEAD, METER_LEAD, EARLIER = range(
    LAW_TERMS, LAW_TERMS + 7
)
"""The leads, in hours, take up a wrong heat lag and a log's way of stamping its means.
`EARLIER` is the share by which the COP was higher before `Balance.changed_s`."""
END_WEIGHTS = slice(EARLIER + 1, EARLIER + 3)
"""How much more of the tank's water the top and the bottom stand for than their even share."""
COUNT = END_WEIGHTS.stop
LAW_NAMES = GROUPS["cop"][:6]
NAMES = (*LAW_NAMES, "loss_w_per_k", "volume_l")

_FIRST_NOISE = ((0.2, 0.03), (0.001, 0.03))
_NOISE_LIMITS = np.array([[(0.005, 5e-4), (np.inf, np.inf)], [(0.001, 5e-4), (np.inf, np.inf)]])
_METER_ERROR = 0.03
_STATED_VOLUME_ERROR = 0.03
SHARP_MISFIT = 0.025
"""Of the COP, where a front parts the lowest sensor from the water that the heat pump takes."""
_DEFROST_SHORTFALL = 0.15


def prior_of(plant: PlantParameters, step_s: float = 0.0) -> tuple[Vector, Vector]:
    """Mean and standard deviation of the fit's parameters, before any reading."""
    spread = priors(plant)
    shares = [getattr(plant, name) for name in LAW_NAMES[1:]]
    crossed = [plant.cop_loss_per_k * plant.cop_loss_per_kw, 0.0]
    cross_std = 0.003 / plant.cop_reference_kw
    share_stds = [spread[name].std for name in LAW_NAMES[1:]]
    law_std = [0.25, *share_stds, cross_std, cross_std * plant.follows_outdoor]
    lead_h = math.hypot(plant.heat_lag_s, step_s) / 3600
    mean = [plant.loss_w_per_k, math.log(plant.volume_l), 1.0, 0, 0, 0, 0, 0, 0]
    std = [spread["loss_w_per_k"].std, 0.5, 0.03, lead_h, lead_h, lead_h, 0.2, 0.1, 0.1]
    return (
        np.array([plant.cop * share for share in (1, *shares, *crossed)] + mean),
        np.array([plant.cop * share for share in law_std] + std),
    )


@dataclass
class Balance:
    values: Vector
    covariance: Vector
    noise: Vector
    """For tank and meter: the error of a reading at a window's end, and the share of its energy."""
    changed_s: float = -math.inf
    """When the COP last jumped."""
    is_sharp: bool = field(default=False, metadata=OPTIONAL)
    """Whether the tank has a front, whose place between two sensors is unknown."""

    @classmethod
    def unfitted(cls, plant: PlantParameters) -> Balance:
        mean, std = prior_of(plant)
        return cls(mean, np.diag(std**2), np.array(_FIRST_NOISE))

    @property
    def capacity_kwh_per_k(self) -> float:
        return math.exp(self.values[LOG_VOLUME]) * WATER_KJ_PER_L_K / 3600

    def fit(self, plant: PlantParameters, windows: Windows) -> None:
        """Gauss-Newton from the last fit. `plant` is the starting point, and so the prior."""
        mean, std = prior_of(plant, float(windows["step_s"][-1]))
        if np.isfinite(windows["demand_kwh"] + windows["rise_k"])[windows["running"] > 0].any():
            # The tank can check the meter, so a bad one must not prevail; less so with a front.
            std[METER_GAIN] = 0.1 if self.is_sharp else 0.5
        limits = _NOISE_LIMITS.copy()
        if self.is_sharp:
            # What the sensors miss of a draw they see later, so it must not be put down to the
            # meters: the balance over hours is all that fixes the COP.
            limits[0, 1, 1] = _METER_ERROR
            limits[:, 0, 1] = SHARP_MISFIT
            std[0] *= 2  # A nameplate says little of the COP on water far colder than the band.
        for _ in range(12):
            kinds = self.equations(plant, windows, ~self.defrosts(plant, windows))
            noise_before = self.noise.copy()
            evidence = [
                weigh(equations, noise, within, self.covariance)
                for (equations, _), noise, within in zip(kinds, self.noise, limits, strict=True)
            ]
            step, self.covariance = solve(evidence, self.values - mean, std)
            self.values = self.values + step / max(1.0, 2 * abs(step[LOG_VOLUME]))
            self.values[LOG_VOLUME] = np.clip(self.values[LOG_VOLUME], *mean[LOG_VOLUME] + [-5, 5])
            small = (step**2 <= self.covariance.diagonal()).all()
            if small and np.abs(np.log(self.noise / noise_before)).max() < 0.2:
                break

    def given_volume(self, volume_l: float) -> Balance:
        """What the fit would say, had it been told the volume."""
        shared = self.covariance[LOG_VOLUME]
        gain = shared / (shared[LOG_VOLUME] + _STATED_VOLUME_ERROR**2)
        return replace(
            self, values=self.values + gain * (math.log(volume_l) - self.values[LOG_VOLUME])
        )

    def restate(self, weights: Vector) -> None:
        """The same law about another reference: `weights` turns its parameters into the new."""
        change = np.eye(COUNT)
        change[LAW, LAW] = weights
        self.values, self.covariance = change @ self.values, change @ self.covariance @ change.T

    def heat_kwh(self, windows: Windows) -> Vector:
        """What the fitted law makes of each window's electric energy."""
        return windows["law_kwh"] @ self.values[LAW] * self._level(windows)

    def _level(self, windows: Windows) -> Vector:
        return 1 + self.values[EARLIER] * (windows["end_s"] <= self.changed_s)

    def tank_heat_kwh(self, plant: PlantParameters, windows: Windows) -> Vector:
        """The compressor's heat, as the tank's balance gives it."""
        rise_k = windows["rise_k"] + windows["ends_rise_k"] @ self.values[END_WEIGHTS]
        stored_kwh = self.capacity_kwh_per_k * rise_k
        lost_kwh = self.values[LOSS] * windows["above_room_kh"] / 1000
        late_kwh = self.values[POWER_LEAD] * plant.cop * windows["power_rise_kw"]
        late_kwh += self.values[DEMAND_LEAD] * windows["demand_rise_kw"]
        return stored_kwh + windows["demand_kwh"] + lost_kwh + late_kwh - windows["heater_kwh"]

    def defrosts(self, plant: PlantParameters, windows: Windows) -> NDArray[np.bool_]:
        """Windows in which the meter showed a reversed cycle, or far less heat came than usual."""
        found = windows["reversed"] > 0
        frosty = (windows["may_defrost"] > 0) & (windows["running"] > 0)
        if not frosty.any():
            return found
        heat_kwh = self.heat_kwh(windows)
        full_kwh = plant.cop * plant.cop_reference_kw / 4
        short_kwh = heat_kwh - self.tank_heat_kwh(plant, windows)
        shortfall = short_kwh / np.maximum(heat_kwh, full_kwh / 2)
        known = np.sort(shortfall[np.isfinite(shortfall) & (windows["running"] > 0.5)])
        if len(known) >= 4:
            # The windows with most heat are free of defrosts, so they show the usual scatter.
            best, good = known[len(known) // 10], known[len(known) // 3]
            found |= frosty & (shortfall > good + max(_DEFROST_SHORTFALL, 3 * (good - best)))
        return found

    def equations(
        self, plant: PlantParameters, windows: Windows, usable: NDArray[np.bool_]
    ) -> list[tuple[Equations, NDArray[np.intp]]]:
        """The tank's and the meter's equations, each with the windows that they come from."""
        values, capacity = self.values, self.capacity_kwh_per_k
        level, heat_kwh = self._level(windows), self.heat_kwh(windows)
        slopes = np.zeros((len(windows), COUNT))
        slopes[:, LAW] = windows["law_kwh"] * level[:, None]
        slopes[:, EARLIER] = heat_kwh / level * (windows["end_s"] <= self.changed_s)
        late_kw = plant.cop * windows["power_rise_kw"]
        rated_kwh = plant.cop * windows["law_kwh"][:, 0]
        least_kwh = 0.05 * plant.cop * plant.cop_reference_kw / 4

        meter_slopes = slopes * values[METER_GAIN]
        meter_slopes[:, METER_GAIN], meter_slopes[:, METER_LEAD] = heat_kwh, -late_kw
        metered_kwh = values[METER_GAIN] * heat_kwh - values[METER_LEAD] * late_kw
        meter_misses = np.where(windows["running"] > 0, windows["heat_kwh"] - metered_kwh, np.nan)
        meter_scale = np.hypot(rated_kwh, least_kwh)

        misses_k = (self.tank_heat_kwh(plant, windows) - heat_kwh) / capacity
        slopes[:, LOSS] = -windows["above_room_kh"] / 1000
        slopes[:, POWER_LEAD], slopes[:, DEMAND_LEAD] = -late_kw, -windows["demand_rise_kw"]
        slopes /= capacity
        slopes[:, LOG_VOLUME] = misses_k - windows["rise_k"]
        slopes[:, LOG_VOLUME] -= windows["ends_rise_k"] @ values[END_WEIGHTS]
        slopes[:, END_WEIGHTS] = -windows["ends_rise_k"]
        scale_k = np.hypot(meter_scale, windows["demand_kwh"]) / capacity
        unseen = windows["unseen_kwh2"]
        fronts_k2 = windows["front_doubt_k"] ** 2 * self.is_sharp
        tank, tank_rows = _select(
            windows, usable, misses_k, slopes, scale_k, unseen / capacity**2, fronts_k2
        )
        # With few sensors, the mean is off for as long as a front of warm water takes to pass.
        return [
            (tank._replace(stride=1 if plant.sensors >= 5 else 3), tank_rows),
            _select(
                windows, usable, meter_misses, meter_slopes, meter_scale, unseen, 0 * fronts_k2
            ),
        ]

    def named(self) -> tuple[Vector, Vector]:
        """Values and covariance of the plant's parameters `NAMES`."""
        cop, volume_l = max(self.values[0], 0.1), math.exp(self.values[LOG_VOLUME])
        shares = self.values[1 : len(LAW_NAMES)] / cop
        slopes = np.zeros((len(NAMES), COUNT))
        slopes[0, 0], slopes[-2, LOSS], slopes[-1, LOG_VOLUME] = 1, 1, volume_l
        slopes[1:-2, 0] = -shares / cop
        slopes[1:-2, 1 : len(LAW_NAMES)] = np.eye(len(shares)) / cop
        values = np.array([self.values[0], *shares, self.values[LOSS], volume_l])
        return values, slopes @ self.covariance @ slopes.T

    def estimates(self) -> dict[str, Estimate]:
        values, covariance = self.named()
        stds = np.sqrt(np.maximum(covariance.diagonal(), 0))
        return dict(zip(NAMES, map(Estimate, values.tolist(), stds.tolist()), strict=True))

    def cop_std(self, terms: Vector) -> float:
        """Under the conditions for which `law_terms` gave `terms`."""
        return math.sqrt(max(float(terms @ self.covariance[LAW, LAW] @ terms), 0.0))

    def meter_gain(self) -> Estimate:
        variance = self.covariance[METER_GAIN, METER_GAIN]
        return Estimate(float(self.values[METER_GAIN]), math.sqrt(variance))

    def defrost_share(self, plant: PlantParameters, windows: Windows) -> Estimate | None:
        """The share of the law's heat that fails to arrive in frosty weather."""
        heat_kwh = self.heat_kwh(windows)
        short_kwh = heat_kwh - self.tank_heat_kwh(plant, windows)
        frosty = (windows["frosty"] > 0) & (windows["running"] > 0) & np.isfinite(short_kwh)
        if frosty.sum() < 16:
            return None
        total_kwh = heat_kwh[frosty].sum()
        # Defrosts come by the clock, so the doubt is about one of them more or less.
        std = math.hypot(short_kwh[frosty].max() / total_kwh, 0.003)
        return Estimate(float(short_kwh[frosty].sum() / total_kwh), std)


def surplus_kwh(plant: PlantParameters, windows: Windows) -> Vector:
    """The compressor's heat less the heat drawn, by the volume and the loss of `plant`."""
    stored_kwh = plant.capacity_kj_per_k / 3600 * windows["rise_k"]
    return stored_kwh + plant.loss_w_per_k * windows["above_room_kh"] / 1000 - windows["heater_kwh"]


def _select(
    windows: Windows, usable: NDArray[np.bool_], misses: Vector, *rest: Vector
) -> tuple[Equations, NDArray[np.intp]]:
    rows = np.flatnonzero(usable & np.isfinite(misses))
    joined = np.zeros(len(rows), bool)
    joined[1:] = windows["start_s"][rows[1:]] == windows["end_s"][rows[:-1]]
    slopes, scale, known_variance, fronts = (array[rows] for array in rest)
    return Equations(misses[rows], slopes, scale, known_variance, joined, fronts), rows
