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

        `tank_c` is the tank's mean, or NaN while that is unknown. Time, speeds and weather may
        rest as long as they like.
        """
        moves = table[1:] - table[:-1]
        counts = np.abs(moves) > 0, moves == 0, moves[1:] * moves[:-1] < 0
        changes, rests, turns = (np.add.reduce(flags).tolist() for flags in counts)
        latest = table[-1].tolist()
        # Above and below a sharp front, the water does keep its temperature while the mean moves.
        is_mixed = not is_sharp and spread_k(latest[FIRST_TANK:]) < SHARP_K
        stuck = np.zeros(len(latest), bool)
        for column in (ELECTRIC, HEAT, DEMAND, *range(FIRST_TANK, len(latest))):
            steps = changes[column] + rests[column]
            # A meter at zero is idle, and a column without values is missing.
            is_idle = latest[column] == 0 or steps == 0
            if not is_idle and not self.stuck[column]:
                turns_round = turns[column] > _NOISY_TURNS * (len(moves) - 1)
                needs_turns = column >= FIRST_TANK or (column == ELECTRIC and len(moves) > 1)
                share = changes[column] / steps if turns_round or not needs_turns else 0.0
                # A log with one row a window shows its liveliness only over many windows.
                pace = min(0.3, 0.03 * steps) * (1 if changes[column] else 0.1)
                self.liveliness[column] += pace * (share - self.liveliness[column])
            if changes[column] or is_idle:
                self.still_rows[column] = self.still_switches[column] = 0
                self.moved_s[column], self.tank_then_c[column] = table[0, 0], tank_c
                continue
            self.still_rows[column] += rests[column]
            self.still_switches[column] += switches
            if not (is_mixed and self.tank_then_c[column] > 0):
                self.tank_then_c[column] = tank_c
            can_be_noisy = column != ELECTRIC or latest[ELECTRIC] > standby_kw
            is_suspect = can_be_noisy and self.liveliness[column] > _LIVELY
            is_suspect |= self._is_left_behind(column, tank_c, is_mixed)
            has_rested = self.still_rows[column] >= _STUCK_ROWS
            stuck[column] = self.stuck[column] or (has_rested and is_suspect)
        self.stuck = stuck

    def _is_left_behind(self, column: int, tank_c: float, is_mixed: bool) -> bool:
        switches = self.still_switches[column]
        if column < FIRST_TANK:
            return bool(column != DEMAND and switches >= _STUCK_SWITCHES)
        if not is_mixed:
            return bool(switches >= 4 * _STUCK_SWITCHES)
        travel_k = abs(tank_c - self.tank_then_c[column])
        return bool(switches >= _STUCK_SWITCHES or travel_k > _STUCK_TRAVEL_K)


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
        profile_c = np.add.reduce(tank_c) / len(tank_c)
        present = np.isfinite(profile_c).nonzero()[0]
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
