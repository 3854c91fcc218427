"""The tracker's part for fixed-speed compressors: from a power to a whole number of them."""

from __future__ import annotations

import dataclasses
from typing import Any

from heatflex.equipment.stages import Staged, StageLocks, allowed_pct, note_told
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.stages import MOST_STAGES, stage_pct

AS_PLANNED = -1

FIELDS = [
    *((f.name, "i8" if f.type == "int" else "f8") for f in dataclasses.fields(StageLocks)),
    ("asked_stage", "i8"),  # In place of the plan's; or `AS_PLANNED`.
    ("stages_kw", "f8", MOST_STAGES),
]
"""What stages add to the tracker's state."""


def begin(state: Any, stages_kw: tuple[float, ...]) -> None:
    for name, value in dataclasses.asdict(StageLocks()).items():
        state[name] = value
    state.asked_stage = AS_PLANNED
    state.stages_kw[: len(stages_kw)] = stages_kw


@jitable
def power_kw(state: Any, stage: int) -> float:
    return float(state.stages_kw[stage - 1]) if stage > 0 else 0.0


@jitable
def command_pct(unit: Staged, state: Any, time_s: float, wanted_kw: float) -> float:
    """The stage nearest to `wanted_kw`, as far as the minimum times allow."""
    stage = 1 if wanted_kw > 0 else 0
    for higher in range(2, unit.stages + 1):
        if 2 * wanted_kw > power_kw(state, higher - 1) + power_kw(state, higher):
            stage = higher
    speed_pct = allowed_pct(unit, state, time_s, stage_pct(unit.stages, stage))
    note_told(unit, state, time_s, speed_pct)
    state.target_kw = power_kw(state, state.stage)
    return speed_pct
