"""What an air source's defrosts mean for any plan."""

from __future__ import annotations

import numpy as np

from heatflex.intervals import INTERVAL_S
from heatflex.messages import Frost, Plan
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


def with_firm_share(plan: Plan, frost: Frost | None) -> Plan:
    """A pool's bid, which tells how much of its frostiest reserve lies outside the defrosts."""
    if frost is None:
        return plan
    chance = per_interval(frost.chances, len(plan.on))[np.array(plan.reserve_kw) > 0].max(initial=0)
    return plan.model_copy(update={"firm_share": 1 - chance * frost.defrost_s / frost.cycle_s})
