"""The minimum times of a unit with several fixed-speed compressors, and its stages' powers.

A stage is dropped only `min_on_s` after the last was added, and added only `min_off_s` after the
last was dropped. That keeps the times of each compressor, whichever one the unit picks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from heatflex.equipment.switching import MinimumTimes
from heatflex.equipment.thermostat import SetPoints
from heatflex.site.plant import HeatPump
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.stages import stage_at, stage_pct

# The thermostat's last stage comes on this share of its gap below the first.
_LAST_STAGE_SHARE = 0.15


class Staged(MinimumTimes, Protocol):
    @property
    def stages(self) -> int: ...


@dataclass
class StageLocks:
    """Each is a number of running compressors, or a time."""

    stage: int = 0
    """As last told or seen."""
    seen_stage: int = 0
    added_to: int = 0
    added_s: float = -math.inf
    dropped_to: int = 0
    dropped_s: float = -math.inf


@jitable
def fewest_stages(unit: Staged, locks: Any, time_s: float) -> int:
    return int(locks.added_to) if 0 <= time_s - locks.added_s < unit.min_on_s else 0


@jitable
def most_stages(unit: Staged, locks: Any, time_s: float) -> int:
    return int(locks.dropped_to) if 0 <= time_s - locks.dropped_s < unit.min_off_s else unit.stages


@jitable
def allowed_pct(unit: Staged, locks: Any, time_s: float, request_pct: float) -> float:
    """The whole stage nearest to a request that the minimum times allow."""
    stage = max(stage_at(unit.stages, request_pct), fewest_stages(unit, locks, time_s))
    return stage_pct(unit.stages, min(stage, most_stages(unit, locks, time_s)))


@jitable
def note_told(unit: Staged, locks: Any, time_s: float, speed_pct: float) -> None:
    _note_move(unit, locks, time_s, locks.stage, stage_at(unit.stages, speed_pct))


@jitable
def note_seen(unit: Staged, locks: Any, time_s: float, speed_pct: float, busy: bool) -> None:
    """Compressors that stand within a defrost have not stopped."""
    if math.isnan(speed_pct) or (busy and speed_pct == 0):
        return
    stage = stage_at(unit.stages, speed_pct)
    if stage != locks.seen_stage:
        _note_move(unit, locks, time_s, locks.seen_stage, stage)
        locks.seen_stage = stage


@jitable
def assume_just_switched(unit: Staged, locks: Any, time_s: float, speed_pct: float) -> None:
    """Where the past is unknown, any compressor may just have started, or stopped."""
    stage = stage_at(unit.stages, speed_pct)
    locks.stage = locks.seen_stage = locks.added_to = locks.dropped_to = stage
    locks.added_s = locks.dropped_s = time_s


@jitable
def _note_move(unit: Staged, locks: Any, time_s: float, before: int, stage: int) -> None:
    if stage > before:
        locks.added_to, locks.added_s = max(stage, fewest_stages(unit, locks, time_s)), time_s
        locks.dropped_to = max(locks.dropped_to, stage)
    elif stage < before:
        locks.dropped_to, locks.dropped_s = min(stage, most_stages(unit, locks, time_s)), time_s
        locks.added_to = min(locks.added_to, stage)
    locks.stage = stage


@jitable
def thermostat_stage(points: SetPoints, stages: int, running: int, tank_c: float) -> int:
    """How many compressors a thermostat that calls for heat runs.

    Each further one starts a little colder than the one before it, and stops well before it.
    """
    stage, gap_k = max(1, running), points.off_c - points.on_c
    if stage > 1 and tank_c > points.off_c - gap_k * (stage - 1) / stages:
        return stage - 1
    if stage < stages and tank_c < points.on_c - gap_k * _LAST_STAGE_SHARE * stage / (stages - 1):
        return stage + 1
    return stage


def stage_powers_kw(
    pump: HeatPump, power_map_kw: tuple[float, float] | None = None
) -> tuple[float, ...]:
    """The site's stages, stretched to the first and the last as the twin has measured them."""
    if not pump.stages_kw or power_map_kw is None:
        return pump.stages_kw
    ends_kw = pump.stages_kw[0], pump.stages_kw[-1]
    return tuple(np.interp(pump.stages_kw, ends_kw, power_map_kw).tolist())
