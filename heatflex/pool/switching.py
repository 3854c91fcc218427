"""Which fixed-speed units switch, so that together they follow a continuous signal."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatflex.intervals import SAMPLE_S, SIGNAL_STEP_S
from heatflex.pool.offers import Flags

FEWEST_UNITS = 10
"""Among fewer, too often none may switch. They are left to their thermostats."""

# The gap that is let pass, in steps of one unit, by the starts that the units have to spare.
# Below half a step, each switch would call for the opposite one.
_SPARE_STARTS = (-2.0, -0.7, 0.0)
_DEAD_BAND_STEPS = (3.0, 1.0, 0.5)
# It widens as the units that may switch run out, by this many steps over their number. Spent on
# every ripple, they would all be within their minimum times when the signal makes a real move.
_SCARCITY_STEPS = 6.0
# Of the number of units: the most steps that this adds, or a small pool would never switch.
_WIDEST_SHARE = 0.02
# Switches are ample while those that may be made either way come to this many times the reserve.
_AMPLE_RESERVES, _AMPLE_LAG_S = 2.0, 40.0
# Of the signal's move within each lag: what is added with no switches to spare, and with ample.
_MOVE_LAGS_S = np.array([10.0, 40.0])
_SCARCE_WEIGHTS, _AMPLE_WEIGHTS = np.array([0.15, -0.45]), np.array([0.6, 0.0])


class SwitchingAim:
    """The signal that the switches follow.

    While they are ample it runs ahead, since a unit's power lags behind its switch. As they run
    out, it leaves out a part of the quick moves, which would soon have to be taken back.
    """

    def __init__(self) -> None:
        self._moves, self._signal, self._ample_share = np.zeros(2), 0.0, 0.5

    def follow(self, signal: float) -> None:
        """At each step of the signal."""
        self._moves = (self._moves + signal - self._signal) * (1 - SIGNAL_STEP_S / _MOVE_LAGS_S)
        self._signal = signal

    def aim(self, reports: NDArray[Any], is_free: Flags, sold_kw: float) -> float:
        """Once a sample."""
        spare_kw = min(reports[name][is_free].sum() for name in ("start_kw", "stop_kw"))
        ample_share = min(1.0, spare_kw / (_AMPLE_RESERVES * sold_kw))
        self._ample_share += (ample_share - self._ample_share) * SAMPLE_S / _AMPLE_LAG_S
        weights = _SCARCE_WEIGHTS + self._ample_share * (_AMPLE_WEIGHTS - _SCARCE_WEIGHTS)
        return min(1.0, max(-1.0, self._signal + float(weights @ self._moves)))


def choose_switches(
    reports: NDArray[Any], is_free: Flags, gap_kw: float, filled_kw: float, spare_starts: float
) -> NDArray[np.int64]:
    """By member: 1 to start, -1 to stop, or 0. Those go first whose switch is due soonest.

    The pool has to draw `gap_kw` more, and modulating members make up for `filled_kw` either way.
    """
    kind, switch = ("start", 1) if gap_kw > 0 else ("stop", -1)
    able = np.flatnonzero(is_free & (reports[f"{kind}_kw"] > 0))
    ranked = able[np.argsort(reports[f"{kind}_due_s"][able], kind="stable")]
    steps_kw = reports[f"{kind}_kw"][ranked]
    left_kw = abs(gap_kw) - (np.cumsum(steps_kw) - steps_kw)
    scarcity = np.minimum(
        _SCARCITY_STEPS / np.arange(len(ranked), 0, -1), is_free.sum() * _WIDEST_SHARE
    )
    dead_band_kw = steps_kw * (np.interp(spare_starts, _SPARE_STARTS, _DEAD_BAND_STEPS) + scarcity)
    is_needed = np.logical_and.accumulate(left_kw > np.maximum(dead_band_kw, filled_kw))
    switches = np.zeros(len(reports), np.int64)
    switches[ranked[is_needed]] = switch
    return switches
