"""How late the plant answers: its start, its speed, and its meter.

The readings are 10 s apart, so a single event tells little. Each delay is the one that has
explained the last days' events best.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation.windows import WINDOW_S
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

Vector = NDArray[np.float64]

_DELAYS_S = np.arange(0.0, 45.1, 2.5)
_HEAT_LAG_FACTORS = np.geomspace(0.5, 2.0, 9)
_KEPT_STARTS = 9
_LONGEST_START_S = 1200.0
_LONGEST_STEP_S = 15.0
_KEPT_SHARE = 0.99
_FEWEST_MOVES = 40
_FEWEST_EDGES, _ENOUGH_EDGES = 3, 20
_SLIGHT_DELAY_S = 4.0


@dataclass
class Delays:
    starts_s: list[float] = field(default_factory=list)
    ordered_s: float | None = None
    """When the start that is awaited was ordered."""
    speed_errors: list[float] = field(default_factory=lambda: [0.0] * len(_DELAYS_S))
    moves: int = 0
    heat_errors: list[float] = field(
        default_factory=lambda: [0.0] * len(_DELAYS_S) * len(_HEAT_LAG_FACTORS)
    )
    edges: int = 0

    def learn(self, plant: PlantParameters, rows: Readings, first_new: int) -> None:
        """The rows before `first_new` have been seen already, and only serve as a run-up."""
        self._time_starts(rows, first_new)
        if (rows.time_s[1:] - rows.time_s[:-1]).max(initial=0) <= _LONGEST_STEP_S:
            self._compare_speeds(plant, rows, max(first_new, 6))
            # The meter's share of a delay matters only while there is one.
            if self.edges < _ENOUGH_EDGES or self.seen_s > plant.dead_time_s + _SLIGHT_DELAY_S:
                self._compare_heat(plant, rows, first_new)

    @property
    def start_s(self) -> float:
        """From the command to a running compressor. Better early than late, so a longer one."""
        return sorted(self.starts_s)[3 * len(self.starts_s) // 4] if self.starts_s else 0.0

    @property
    def seen_s(self) -> float:
        """From a set point to the reading of its first effect; NaN until it is known."""
        best = self.speed_errors.index(min(self.speed_errors))
        return float(_DELAYS_S[best]) if self.moves >= _FEWEST_MOVES else math.nan

    @property
    def meter_s(self) -> float:
        """The part of `seen_s` by which the power's reading trails what the heat meter implies."""
        best = np.argmin(self.heat_errors) % len(_DELAYS_S)
        return float(_DELAYS_S[best]) if self.edges >= _FEWEST_EDGES else 0.0

    def _time_starts(self, rows: Readings, first_new: int) -> None:
        asked, running = rows.command_pct > 0, rows.speed_pct > 0
        states = np.array([asked, running, np.isnan(rows.speed_pct)])
        changes = np.flatnonzero((states[:, 1:] != states[:, :-1]).any(axis=0)) + 1
        for row in changes[changes >= first_new]:
            time_s = float(rows.time_s[row])
            if asked[row] and rows.command_pct[row - 1] == 0 and rows.speed_pct[row - 1] == 0:
                self.ordered_s = time_s
            if math.isnan(rows.speed_pct[row]):  # A start straight into a charge cannot be timed.
                self.ordered_s = None
            if self.ordered_s is not None and (running[row] or not asked[row]):
                if running[row] and 0 <= time_s - self.ordered_s <= _LONGEST_START_S:
                    self.starts_s = [*self.starts_s, time_s - self.ordered_s][-_KEPT_STARTS:]
                self.ordered_s = None

    def _compare_speeds(self, plant: PlantParameters, rows: Readings, first: int) -> None:
        """Each move of the speed heads for the set point of some seconds before."""
        time_s, speed = rows.time_s, rows.speed_pct
        moves = speed[first:] - speed[first - 1 : -1]
        is_steered = (rows.command_pct > 0) & (speed > plant.min_speed_pct)
        counts = is_steered[first:] & is_steered[first - 6 : len(speed) - 6] & (moves != 0)
        if not counts.any():
            return
        steps_s = (time_s[first:] - time_s[first - 1 : -1])[counts]
        # The speed needs part of the step to get there, so the set point lies that far back.
        then_s = time_s[first:][counts] - steps_s / 4 - _DELAYS_S[:, None]
        aimed = np.interp(then_s, time_s, rows.command_pct) - speed[first - 1 : -1][counts]
        reach = plant.ramp_pct_per_s * steps_s
        errors = ((aimed.clip(-reach, reach) - moves[counts]) ** 2).sum(axis=1)
        if np.isfinite(errors).all():
            kept = _KEPT_SHARE ** max(1, round((time_s[-1] - time_s[first]) / WINDOW_S))
            self.speed_errors = (kept * np.array(self.speed_errors) + errors).tolist()
            self.moves += int(counts.sum())

    def _compare_heat(self, plant: PlantParameters, rows: Readings, first_new: int) -> None:
        """At a start or a stop, heat that comes before its power shows that the reading is old."""
        time_s, electric_kw, heat_kw = rows.time_s, rows.electric_kw, rows.heat_kw
        running = rows.speed_pct > 0
        edges = np.flatnonzero(running[1:] != running[:-1]) + 1
        edges = edges[(edges >= max(12, first_new - 24)) & (edges < len(time_s) - 24)]
        for edge in edges:
            near = slice(edge - 12, edge + 24)
            if np.isfinite(electric_kw[near] + heat_kw[near]).all() and heat_kw[near].min() > -1:
                errors = _heat_errors(plant, time_s[near], electric_kw[near], heat_kw[near])
                self.heat_errors = (_KEPT_SHARE * np.array(self.heat_errors) + errors).tolist()
                self.edges += 1


def _heat_errors(
    plant: PlantParameters, time_s: Vector, electric_kw: Vector, heat_kw: Vector
) -> Vector:
    """By lag of the heat and delay of the power's reading, flattened."""
    true_kw = np.interp(time_s + _DELAYS_S[:, None], time_s, electric_kw)
    lags_s = plant.heat_lag_s * _HEAT_LAG_FACTORS[:, None]
    lagged = np.empty((len(time_s), len(lags_s), len(_DELAYS_S)))
    lagged[0] = true_kw[:, 0]
    kept = np.exp(-np.diff(time_s)[:, None, None] / lags_s)
    added_kw = (1 - kept) * (true_kw.T[:-1, None] + true_kw.T[1:, None]) / 2
    kept = kept * np.ones(len(_DELAYS_S))  # Numpy is quicker on equal shapes.
    for row in range(len(kept)):
        lagged[row + 1] = added_kw[row] + lagged[row] * kept[row]
    fitted = np.tensordot(heat_kw, lagged, 1) ** 2 / ((lagged**2).sum(axis=0) + 1e-9)
    return (1 - fitted / (heat_kw @ heat_kw + 1e-9)).ravel()
