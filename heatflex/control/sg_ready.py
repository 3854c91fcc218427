"""The tracker's part for SG Ready: the state in which the unit comes nearest to a power."""

from __future__ import annotations

import math
from typing import Any

from heatflex.equipment.commands import (
    NORMAL,
    ORDERED,
    RAISED,
    own_load_share,
    sg_state,
    sg_state_pct,
)
from heatflex_twin.compiled import jitable

FIELDS = [("contacts_s", "f8")]
"""When they last changed."""

# The contacts are relays, and the unit's controller is slow.
_DWELL_S = 300.0
_STOP_MARGIN_K = 0.5


@jitable
def command_pct(settings: Any, state: Any, time_s: float, tank_c: float) -> float:
    """For the tracker's `target_kw`. Only a block is sure to stop it, and an order to start it."""
    if not state.target_kw:
        state.set_pct = 0.0
        return 0.0
    own, held, best = settings.own, sg_state(settings, state.set_pct), ORDERED
    if state.seen_running and not math.isnan(tank_c):
        aim_share = (state.target_kw - settings.min_kw) / (settings.max_kw - settings.min_kw)
        miss = 1 - aim_share
        for option in (RAISED, NORMAL):
            felt_c = tank_c - (own.raise_k if option == RAISED else 0.0)
            own_miss = abs(own_load_share(own, felt_c) - aim_share)
            # A stop is nearer to a low aim than the order to run at full load.
            will_do = felt_c < own.off_c - _STOP_MARGIN_K or (option == RAISED and aim_share < 0.5)
            if will_do and own_miss <= miss:
                best, miss = option, own_miss
            elif not will_do and option == held:
                state.contacts_s = -math.inf
    must_start = not state.seen_running or held < NORMAL
    if best != held and (must_start or not 0 <= time_s - state.contacts_s < _DWELL_S):
        state.set_pct, state.contacts_s = sg_state_pct(settings, best), time_s
    return float(state.set_pct)
