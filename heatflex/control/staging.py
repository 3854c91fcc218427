"""The tracker's part for fixed-speed compressors: from a power to a whole number of them."""

from __future__ import annotations

import dataclasses
from typing import Any, Protocol

from heatflex.equipment.stages import Staged, StageLocks, allowed_pct, note_told
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.stages import stage_pct

AS_PLANNED = -1

FIELDS = [
    *((f.name, "i8" if f.type == "int" else "f8") for f in dataclasses.fields(StageLocks)),
    ("asked_stage", "i8"),  # In place of the plan's; or `AS_PLANNED`.
]
"""What stages add to the tracker's state."""


class StagePowers(Staged, Protocol):
    @property
    def stages_kw(self) -> tuple[float, ...]: ...


def begin(state: Any) -> None:
    for name, value in dataclasses.asdict(StageLocks()).items():
        state[name] = value
    state.asked_stage = AS_PLANNED


@jitable
def power_kw(unit: StagePowers, stage: int) -> float:
    return unit.stages_kw[min(stage, unit.stages) - 1] if stage > 0 else 0.0


@jitable
def command_pct(unit: StagePowers, state: Any, time_s: float, wanted_kw: float) -> float:
    """The stage nearest to `wanted_kw`, as far as the minimum times allow."""
    stage = 1 if wanted_kw > 0 else 0
    for higher in range(2, unit.stages + 1):
        if 2 * wanted_kw > power_kw(unit, higher - 1) + power_kw(unit, higher):
            stage = higher
    speed_pct = allowed_pct(unit, state, time_s, stage_pct(unit.stages, stage))
    note_told(unit, state, time_s, speed_pct)
    state.target_kw = power_kw(unit, state.stage)
    return speed_pct
