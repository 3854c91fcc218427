"""Which sensors to believe: impossible values, stuck sensors, and those at odds with neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation.layering import SHARP_K, spread_k
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

ELECTRIC, HEAT, DEMAND, FIRST_TANK = (
    Readings._fields.index(name) for name in ("electric_kw", "heat_kw", "demand_kw", "tank_c")
)
_LIVELY = 0.9
"""A sensor that changes between this share of its readings is too noisy ever to rest."""
_NOISY_TURNS = 0.25
"""Noise turns round at two readings in three. A value that merely follows a trend may well rest."""
LARGEST_TAPS_KW, _LARGEST_ELEMENT_KW = 100.0, 30.0
"""Behind even the smallest compressor: two baths filling, and a commercial heating element."""
_STUCK_ROWS = 6
_STUCK_SWITCHES = 4
_STUCK_TRAVEL_K = 3.0
_BLAME_KEPT, _BLAME_RAISES, _BLAME_CLEARS = 0.97, 3.0, 0.3
_HABIT_WINDOWS, _APART_WINDOWS = 48, 16


def possible_range(plant: PlantParameters) -> NDArray[np.float64]:
    """Lowest and highest value of each column of a readings table; beyond lie placeholders."""
    most_kw, fastest_pct = 5 * plant.max_speed_kw, 10 * plant.max_speed_pct
    ranges = [
        (-np.inf, np.inf),
        (-0.02 * most_kw, max(most_kw, plant.max_speed_kw + _LARGEST_ELEMENT_KW)),
        (0, fastest_pct),
        (0, fastest_pct),
        (-3 * most_kw, 10 * most_kw),
        (-0.1 * most_kw, max(10 * most_kw, LARGEST_TAPS_KW)),
        (-60, 60),
        *[(0.01, 130)] * plant.sensors,
    ]
    return np.array(ranges, dtype=np.float64).T


@dataclass
class StuckSensors:
    """Each array has an entry for each column of a readings table."""

    liveliness: NDArray[np.float64]
    still_rows: NDArray[np.float64]
    still_switches: NDArray[np.float64]
    moved_s: NDArray[np.float64]
    """The start of the window in which the value last changed."""
    tank_then_c: NDArray[np.float64]
    stuck: NDArray[np.bool_]

    @classmethod
    def none(cls, columns: int) -> StuckSensors:
        zeros = np.zeros((5, columns))
        return cls(zeros[0], zeros[1], zeros[2], zeros[3], zeros[4], np.zeros(columns, bool))

    def check(
        self,
        table: NDArray[np.float64],
        switches: int,
        tank_c: float,
        standby_kw: float,
        is_sharp: bool,
    ) -> None:
        """A value that rests is stuck if it used to be noisy, or if all around it moves.

        `tank_c` is the tank's mean, or NaN while that is unknown.
        """
        moves = table[1:] - table[:-1]
        steps = np.abs(moves)
        changes, rests = (steps > 0).sum(axis=0), (steps == 0).sum(axis=0)
        # A meter at zero is idle, and a column without values is missing.
        idle = (table[-1] == 0) | (changes + rests == 0)
        moved = changes > 0
        share = changes / np.maximum(changes + rests, 1)
        turning = (moves[1:] * moves[:-1] < 0).sum(axis=0) > _NOISY_TURNS * (len(moves) - 1)
        share[FIRST_TANK:] *= turning[FIRST_TANK:]
        share[ELECTRIC] *= turning[ELECTRIC] or len(moves) == 1
        # A log with one row a window shows its liveliness only over many windows.
        pace = np.minimum(0.3, 0.03 * (changes + rests)) * (~idle & ~self.stuck)
        self.liveliness += pace * (share - self.liveliness) * np.where(moved, 1, 0.1)
        fresh = moved | idle
        self.still_rows = np.where(fresh, 0, self.still_rows + rests)
        self.still_switches = np.where(fresh, 0, self.still_switches + switches)
        self.moved_s[fresh] = table[0, 0]
        self.tank_then_c[fresh | ~(self.tank_then_c > 0)] = tank_c

        noisy = self.liveliness > _LIVELY
        noisy[ELECTRIC] &= table[-1, ELECTRIC] > standby_kw
        left_behind = self.still_switches >= _STUCK_SWITCHES
        left_behind[DEMAND] = False
        # Above and below a sharp front, the water does keep its temperature while the mean moves.
        if not is_sharp and spread_k(table[-1, FIRST_TANK:].tolist()) < SHARP_K:
            travel_k = np.abs(tank_c - self.tank_then_c[FIRST_TANK:])
            left_behind[FIRST_TANK:] |= travel_k > _STUCK_TRAVEL_K
        else:
            self.tank_then_c[:] = tank_c
            left_behind[FIRST_TANK:] = self.still_switches[FIRST_TANK:] >= 4 * _STUCK_SWITCHES
        self.stuck = ~fresh & (
            self.stuck | (self.still_rows >= _STUCK_ROWS) & (noisy | left_behind)
        )
        self.stuck[[0, 2, 3, 6]] = False  # Time, speeds and weather may rest as long as they like.


@dataclass
class OddSensors:
    """Each array has an entry for each tank sensor."""

    blame: NDArray[np.float64]
    watched: NDArray[np.float64]
    apart: NDArray[np.float64]
    longest_apart: NDArray[np.float64]
    """Running windows of an outer sensor: in all, and in a row far from its neighbour."""
    odd: NDArray[np.bool_]

    @classmethod
    def none(cls, sensors: int) -> OddSensors:
        zeros = np.zeros((4, sensors))
        return cls(zeros[0], zeros[1], zeros[2], zeros[3], np.zeros(sensors, bool))

    def check(self, tank_c: NDArray[np.float64], mixing: bool, tolerance_k: float) -> None:
        """Warm water rises, so no sensor can for long be warmer than the one above it.

        `mixing` says that the compressor runs, and that its flow keeps the layers close together.
        """
        profile_c = tank_c.mean(axis=0)
        present = np.flatnonzero(np.isfinite(profile_c))
        self.blame *= _BLAME_KEPT
        if len(present) >= 2:
            self._blame_inversion(profile_c[present], present, tolerance_k)
        if mixing and len(present) >= 3 and len(present) == len(profile_c):
            self._watch_ends(profile_c, tolerance_k)
        self.odd = self.blame > np.where(self.odd, _BLAME_CLEARS, _BLAME_RAISES)
        unusual = self.apart >= np.maximum(_APART_WINDOWS, 3 * self.longest_apart)
        self.odd |= unusual & (self.watched - self.apart >= _HABIT_WINDOWS)

    def _blame_inversion(
        self, profile_c: NDArray[np.float64], sensors: NDArray[np.intp], tolerance_k: float
    ) -> None:
        """Of the worst inverted pair, blame the one without which the profile is in order."""
        rises_k = profile_c[1:] - profile_c[:-1]
        upper = int(rises_k.argmax())
        if rises_k[upper] <= tolerance_k:
            return
        pair = sensors[upper : upper + 2]
        if len(sensors) == 2:
            self.blame[pair] += 1
            return
        others_k = np.diff([np.delete(profile_c, place) for place in (upper, upper + 1)])
        in_order = others_k.max(axis=1) <= tolerance_k / 2
        if in_order.sum() == 1:
            self.blame[pair] = in_order * (self.blame[pair].sum() + 1)
        else:
            roughness_k = np.abs(others_k).sum(axis=1) - 10 * self.blame[pair]
            self.blame[pair[roughness_k.argmin()]] += 1

    def _watch_ends(self, profile_c: NDArray[np.float64], tolerance_k: float) -> None:
        """Too warm a top or too cold a bottom inverts nothing, but stands apart for good."""
        gaps_k = profile_c[:-1] - profile_c[1:]
        for end, inner in ((0, 1), (-1, -2)):
            if self.blame[inner] > _BLAME_CLEARS:
                continue
            self.watched[end] += 1
            if gaps_k[end] - max(gaps_k[inner], 0.0) > 1.5 * tolerance_k:
                self.apart[end] += 1
            else:
                # A fault that has been mended is no habit to allow for.
                habit = 0 if self.odd[end] else self.apart[end]
                self.longest_apart[end], self.apart[end] = max(self.longest_apart[end], habit), 0
