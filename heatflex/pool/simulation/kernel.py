"""A member's reports and orders in compiled code.

It is a generator, since calling a compiled function costs more than the sample that it plays.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatflex.control import band_watch, oil_return, staging
from heatflex.control.member import errands, law, modulating, outlook, records, stepped, switches
from heatflex.control.member.law import make_report, take_offset, take_switch
from heatflex.control.member.records import Member
from heatflex.equipment import commands, cycling, stages, switching
from heatflex.intervals import SAMPLE_S, SIGNAL_STEP_S
from heatflex.pool.offers import Array
from heatflex_twin.compiled import compiled
from heatflex_twin.physics import heat_pump
from heatflex_twin.physics import stages as plant_stages

STEPS = SAMPLE_S // SIGNAL_STEP_S
ORDER = np.dtype([("signal", "f8", STEPS), ("offset_kw", "f8", STEPS), ("switch", "i8")])
"""The orders of one sample."""
TOLD = ("signal", "base_kw", "reserve_kw")
"""The columns of a trace in which a member differs from what its control law is handed."""

_MEMBER = (errands, law, modulating, outlook, records, stepped, switches)
_SITE = (
    band_watch,
    oil_return,
    staging,
    commands,
    cycling,
    stages,
    switching,
    heat_pump,
    plant_stages,
)


@compiled(*_MEMBER, *_SITE, allocates=False)
def reporting(
    member: Member,
    start_s: float,
    drivers: NDArray[Any],
    reports: NDArray[Any],
    orders: NDArray[Any],
    signal: Array,
    told: Array,
) -> Iterator[int]:
    """For each row of `signal` it stops twice: having reported, and having filled it in."""
    for row in range(len(signal)):
        time_s = start_s + row * SAMPLE_S
        make_report(member, time_s, drivers[0].is_obeyed, reports[0])
        yield row
        report, order = reports[0], orders[0]
        take_switch(member, time_s, order.switch, report)
        for step in range(STEPS):
            asked = order.signal[step], order.offset_kw[step]
            signal[row, step] = take_offset(member, time_s, asked[0], asked[1], report)
        held_kw = member.states[0].held_kw[1 if order.signal[0] < 0 else 0]
        told[row, 0], told[row, 1], told[row, 2] = order.signal[0], report.base_kw, held_kw
        yield row
