"""The driver's last word on the room offset: the band, and what the room sensors say."""

from __future__ import annotations

import math
from dataclasses import dataclass

from heatflex_twin.compiled import jitable

ROOM_MARGIN_K = 0.5
"""A room this far outside its band gets no offset that takes it further."""
# Rooms answer slowly, so an offset that came back at once would chatter.
_BARRED_S = 3600.0


@dataclass
class RoomGuardState:
    cold_room_s: float = -math.inf
    warm_room_s: float = -math.inf
    """When a room was last seen beyond the margin."""


@jitable
def allowed_offset_k(
    state: RoomGuardState,
    time_s: float,
    request_k: float,
    band_k: float,
    coldest_k: float,
    warmest_k: float,
) -> float:
    """What may go to the plant. The rooms count from their set point; a lost sensor gives NaN."""
    if math.isnan(request_k + coldest_k + warmest_k):
        return 0.0
    if coldest_k < -band_k - ROOM_MARGIN_K:
        state.cold_room_s = time_s
    if warmest_k > band_k + ROOM_MARGIN_K:
        state.warm_room_s = time_s
    lowest_k = 0.0 if time_s - state.cold_room_s < _BARRED_S else -band_k
    highest_k = 0.0 if time_s - state.warm_room_s < _BARRED_S else band_k
    return min(highest_k, max(lowest_k, request_k))
