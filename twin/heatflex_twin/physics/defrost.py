"""The course of one defrost, after a measured one of a Mitsubishi Ecodan (GridWorks' data).

The compressor stops, the reversed cycle melts the frost with the tank's heat, and the power comes
back in two steps.
"""

from __future__ import annotations

import numpy as np

from heatflex_twin.compiled import jitable

_TIMES_S = np.array([0.0, 14, 50, 62, 182, 188, 316, 342, 505, 520, 562, 570])
_POWER_SHARES = np.array([1.0, 0.03, 0.03, 0.14, 0.14, 0.03, 0.03, 0.56, 0.56, 0.78, 0.78, 1])
DEFROST_S = float(_TIMES_S[-1])
STOPS_S, RESTARTS_S = float(_TIMES_S[1]), float(_TIMES_S[6])
"""Between these the speed reads 0, and the tank gives heat."""
DOWNTIME_S = DEFROST_S - float(np.diff(_TIMES_S) @ (_POWER_SHARES[1:] + _POWER_SHARES[:-1]) / 2)
"""A defrost costs as much running time as this."""
SOONEST_SHARE, LATEST_SHARE = 35 / 60, 75 / 60
"""Of `defrost_cycle_s`: how long the compressor runs in frost before the next defrost."""


@jitable
def power_share_at(since_s: float) -> float:
    """Of the power before the defrost."""
    knot = 1
    while knot < len(_TIMES_S) - 1 and _TIMES_S[knot] < since_s:
        knot += 1
    way = (since_s - _TIMES_S[knot - 1]) / (_TIMES_S[knot] - _TIMES_S[knot - 1])
    return _POWER_SHARES[knot - 1] + way * (_POWER_SHARES[knot] - _POWER_SHARES[knot - 1])
