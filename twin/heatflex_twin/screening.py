"""Which sensors to believe: impossible values, stuck sensors, and those at odds with neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.parameters import PlantParameters
from heatflex_twin.readings import Readings

ELECTRIC, HEAT, DEMAND, FIRST_TANK = (
    Readings._fields.index(name) for name in ("electric_kw", "heat_kw", "demand_kw", "tank_c")
)
_LIVELY = 0.9
"""A sensor that changes between this share of its readings is too noisy ever to rest."""
_STUCK_ROWS = 6
_STUCK_SWITCHES = 4
_STUCK_TRAVEL_K = 3.0
_BLAME_KEPT, _BLAME_RAISES, _BLAME_CLEARS = 0.97, 3.0, 0.3
_HABIT_WINDOWS, _HABIT_SHARE, _OPEN_WINDOWS = 24, 0.8, 16


def possible_range(plant: PlantParameters) -> NDArray[np.float64]:
    """Lowest and highest value of each column of a readings table; beyond lie placeholders."""
    most_kw, fastest_pct = 5 * plant.max_speed_kw, 10 * plant.max_speed_pct
    ranges = [
        (-np.inf, np.inf),
        (-0.02 * most_kw, most_kw),
        (0, fastest_pct),
        (0, fastest_pct),
        (-3 * most_kw, 10 * most_kw),
        (-0.1 * most_kw, 10 * most_kw),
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

    def check(self, table: NDArray[np.float64], switches: int, tank_c: float) -> None:
        """A value that rests is stuck if it used to be noisy, or if all around it moves."""
        steps = np.abs(table[1:] - table[:-1])
        changes, rests = (steps > 0).sum(axis=0), (steps == 0).sum(axis=0)
        # A meter at zero is idle, and a column without values is missing.
        idle = (table[-1] == 0) | (changes + rests == 0)
        moved = changes > 0
        share = changes / np.maximum(changes + rests, 1)
        # A log with one row a window shows its liveliness only over many windows.
        pace = np.minimum(0.3, 0.03 * (changes + rests)) * (~idle & ~self.stuck)
        self.liveliness += pace * (share - self.liveliness) * np.where(moved, 1, 0.1)
        fresh = moved | idle
        self.still_rows = np.where(fresh, 0, self.still_rows + rests)
        self.still_switches = np.where(fresh, 0, self.still_switches + switches)
        self.moved_s[fresh] = table[0, 0]
        self.tank_then_c[fresh] = tank_c

        noisy = self.liveliness > _LIVELY
        left_behind = self.still_switches >= _STUCK_SWITCHES
        left_behind[DEMAND] = False
        left_behind[FIRST_TANK:] |= np.abs(tank_c - self.tank_then_c[FIRST_TANK:]) > _STUCK_TRAVEL_K
        self.stuck = ~fresh & (
            self.stuck | (self.still_rows >= _STUCK_ROWS) & (noisy | left_behind)
        )
        self.stuck[[0, 2, 3, 6]] = False  # Time, speeds and weather may rest as long as they like.


@dataclass
class OddSensors:
    """Each array has an entry for each tank sensor."""

    blame: NDArray[np.float64]
    chances: NDArray[np.float64]
    agreements: NDArray[np.float64]
    """Of an outer sensor with its neighbour, in windows in which the next two agreed."""
    missed_chances: NDArray[np.float64]
    """Since the last agreement."""
    odd: NDArray[np.bool_]

    @classmethod
    def none(cls, sensors: int) -> OddSensors:
        zeros = np.zeros((4, sensors))
        return cls(zeros[0], zeros[1], zeros[2], zeros[3], np.zeros(sensors, bool))

    def check(self, tank_c: NDArray[np.float64], tolerance_k: float) -> None:
        """Warm water rises, so no sensor can for long be warmer than the one above it."""
        profile_c = tank_c.mean(axis=0)
        present = np.flatnonzero(np.isfinite(profile_c))
        self.blame *= _BLAME_KEPT
        if len(present) >= 2:
            self.blame[present[_culprits(profile_c[present], tolerance_k)]] += 1
        if len(present) >= 3 and len(present) == len(profile_c):
            self._watch_ends(tank_c, tolerance_k)
        self.odd = self.blame > np.where(self.odd, _BLAME_CLEARS, _BLAME_RAISES)
        habit = (self.chances >= _HABIT_WINDOWS) & (self.agreements >= _HABIT_SHARE * self.chances)
        self.odd |= habit & (self.missed_chances >= _OPEN_WINDOWS)

    def _watch_ends(self, tank_c: NDArray[np.float64], tolerance_k: float) -> None:
        """Too warm a top or too cold a bottom inverts nothing, but its gap no longer closes."""
        gaps_k = np.abs(tank_c[:, :-1] - tank_c[:, 1:]).min(axis=0)
        for end, inner in ((0, 1), (-1, -2)):
            if gaps_k[inner] > tolerance_k / 2 or self.odd[inner]:
                continue
            self.missed_chances[end] += 1
            if gaps_k[end] < tolerance_k:
                self.chances[end] += self.missed_chances[end]
                self.agreements[end] += 1
                self.missed_chances[end] = 0


def _culprits(profile_c: NDArray[np.float64], tolerance_k: float) -> list[int]:
    """Of the worst inverted pair, the sensor without which the profile is smoother."""
    rises_k = profile_c[1:] - profile_c[:-1]
    upper = int(rises_k.argmax())
    if rises_k[upper] <= tolerance_k:
        return []
    pair = [upper, upper + 1]
    if len(profile_c) == 2:
        return pair
    return [min(pair, key=lambda sensor: np.abs(np.diff(np.delete(profile_c, sensor))).sum())]
