"""At which tank temperatures a unit with its own controller can be made to do a move.

SG Ready can only add to the load that the unit chooses, and a limit can only take from it.
"""

from __future__ import annotations

import math

from heatflex.equipment.commands import POWER_LIMIT, SG_READY, OwnController
from heatflex_twin.compiled import jitable

# Of the range of power. Plans are made in a few levels, and the next one makes up for the rest.
_TOLERANCE_SHARE = 0.15
# Half the way between two levels, so that the unit's own load is rounded down as often as up.
_ROUNDED_SHARE = 0.25


@jitable
def reach_c(own: OwnController, way: int, load: float, drift_k: float) -> tuple[float, float]:
    """The coldest and the warmest tank from which it runs an interval at this share of its load."""
    k_per_load = own.least_load_c - own.full_load_c
    chosen_at_c = own.least_load_c - load * k_per_load - drift_k / 2
    if way == SG_READY and load < 1 - _TOLERANCE_SHARE:
        # Past the point where normal operation stops, the raised one runs at a high load.
        return chosen_at_c - _ROUNDED_SHARE * k_per_load, own.off_c - max(0.0, drift_k) / 2
    if way == POWER_LIMIT and load > _TOLERANCE_SHARE:
        return -math.inf, chosen_at_c + _TOLERANCE_SHARE * k_per_load
    return -math.inf, math.inf
