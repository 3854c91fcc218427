"""What an air source's defrosts mean for any plan."""

from __future__ import annotations

from heatflex.intervals import INTERVAL_S
from heatflex.messages import Frost
from heatflex.planning.posing import per_interval
from heatflex.planning.problem import Array, Flags

# A reserve is offered only where a defrost is less likely than this to spoil it.
_MOST_DEFROST_CHANCE = 0.03


def running_share(frost: Frost, intervals: int) -> Array:
    """What the defrosts are expected to leave of the running time."""
    return 1 - per_interval(frost.chances, intervals) * frost.downtime_s / frost.cycle_s


def spoils_reserves(frost: Frost, intervals: int) -> Flags:
    overlap = min(1.0, (INTERVAL_S + frost.defrost_s) / frost.cycle_s)
    return per_interval(frost.chances, intervals) * overlap > _MOST_DEFROST_CHANCE
