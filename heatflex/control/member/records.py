"""What a member's functions work on. Like the control law, they are plain Python on records."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from heatflex.control.pool_messages import LATER_SPELLS, LONGEST_COURSE
from heatflex.control.schedule import Schedule
from heatflex.control.settings import TrackerSettings
from heatflex.intervals import INTERVAL_S, SAMPLE_S
from heatflex_twin.compiled import jitable

DEFROST_SAMPLES = 90
SILENT_S = 3 * SAMPLE_S
"""Without an order for this long, a member is on its own."""
STILL_K_PER_S = 1e-5

STATE = np.dtype(
    [
        # A stage is a number of running compressors. The last switch, then the announced one:
        ("stage_before", "i8"),
        ("stage", "i8"),
        ("switched_s", "f8"),
        ("next_stage", "i8"),
        ("next_s", "f8"),
        # From a command to the meter's first move, and how often that was timed.
        ("start_delay_s", "f8"),
        ("stop_delay_s", "f8"),
        ("starts_timed", "i8"),
        ("stops_timed", "i8"),
        ("awaits_switch", "?"),
        # The power while it runs, by sample from now, and what the control law is given.
        ("levels_kw", "f8", LONGEST_COURSE),
        ("drive_kw", "f8"),
        ("room_kw", "f8", 2),
        ("held_kw", "f8", 2),
        ("takes_offsets", "?"),
        ("ordered_s", "f8"),
        # What the unit does on its own, and since when.
        ("errand", "i8"),
        ("errand_s", "f8"),
        ("defrost_shares", "f8", DEFROST_SAMPLES),
        ("spare_starts", "f8"),
        # Its switches if it is cut off, the lower of their two stages, and where they begin.
        ("promised_s", "f8", LATER_SPELLS),
        ("promised_stage", "i8"),
        ("promised_high", "?"),
    ],
    align=True,
)


class MemberSettings(NamedTuple):
    ahead: int
    """Samples until the first whose baseline is still open."""
    lot: float
    """From 0 to 1. It staggers this member against the others."""
    start_hold_s: float
    defrosts: bool
    makes_hot_water: bool
    extra_starts_per_day: float
    k_per_kw_s: float = 0.0
    """How fast electricity warms the tank; 0 until a plan has said."""


class Member(NamedTuple):
    """Each state is an array of one record."""

    settings: MemberSettings
    states: Any
    tracker: TrackerSettings
    tracker_states: Any
    plan: Schedule
    course: Schedule
    """A copy of `plan` that the control law follows, rewritten at every sample."""


@jitable
def interval_of(plan: Schedule, time_s: float) -> int:
    """-1 outside the plan."""
    index = int((time_s - plan.start_s) // INTERVAL_S)
    return index if 0 <= index < len(plan.on) else -1


@jitable
def is_sold_soon(plan: Schedule, index: int) -> bool:
    """In this interval or the next."""
    return bool(plan.reserve_kw[index] + plan.reserve_kw[min(index + 1, len(plan.on) - 1)] > 0)


@jitable
def in_samples_s(seconds: float) -> float:
    return seconds // SAMPLE_S * SAMPLE_S
