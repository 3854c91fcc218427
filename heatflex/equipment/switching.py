"""The compressor's minimum run and pause: in seconds for control, in intervals for planning."""

from __future__ import annotations

import math
from typing import Protocol

from heatflex.intervals import INTERVAL_S
from heatflex.messages import PlantState
from heatflex.site.plant import HeatPump
from heatflex_twin.compiled import jitable

# The compressor obeys a few seconds late, and its switches are seen later still.
_SWITCH_TOLERANCE_S = 60


class MinimumTimes(Protocol):
    @property
    def min_on_s(self) -> float: ...
    @property
    def min_off_s(self) -> float: ...


@jitable
def locked_for_s(times: MinimumTimes, is_on: bool, since_switch_s: float) -> float:
    """How much longer the compressor has to stay as it is; 0 once it may switch."""
    return max(0.0, (times.min_on_s if is_on else times.min_off_s) - since_switch_s)


@jitable
def is_running(was_running: bool, speed_pct: float, busy: bool) -> bool:
    """A compressor that stands within a defrost has not stopped."""
    return speed_pct > 0 or (busy and was_running)


def shortest_run(pump: HeatPump) -> int:
    """In intervals. The early start counts towards a run."""
    return max(1, math.ceil((pump.min_on_s - pump.start_hold_s) / INTERVAL_S))


def shortest_pause(pump: HeatPump) -> int:
    """In intervals. The early start cuts a pause short."""
    return max(1, math.ceil((pump.min_off_s + pump.start_hold_s) / INTERVAL_S))


def locked_intervals(pump: HeatPump, state: PlantState) -> int:
    """For how many intervals the minimum times keep the compressor as it is."""
    if state.since_switch_s is None:
        return 0
    early_s = 0.0 if state.running else pump.start_hold_s
    since_s = state.since_switch_s - early_s + _SWITCH_TOLERANCE_S
    return math.ceil(locked_for_s(pump, state.running, since_s) / INTERVAL_S)
