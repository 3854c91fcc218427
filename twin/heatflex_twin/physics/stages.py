"""Fixed-speed compressors in stages.

Inside heatflex every command is a percentage. For such a unit it is the share of its compressors
that run: 50 and 100 for two. So the controls need no second kind of command.
"""

from __future__ import annotations

import math
from typing import Any

from heatflex_twin.compiled import jitable
from heatflex_twin.physics.parameters import PlantParameters

MOST_STAGES = 6

FIELDS = [
    ("compressors", "i8"),  # A bit for each that runs.
    ("ran_s", "f8", MOST_STAGES),
]
"""What stages add to the heat pump's state."""


@jitable
def offset_kw(plant: PlantParameters, stage: int) -> float:
    """They are single fields, since compiled code is quick only with plain numbers."""
    lower_kw = 0.0, 0.0, plant.stage_2_offset_kw, plant.stage_3_offset_kw
    return (*lower_kw, plant.stage_4_offset_kw, plant.stage_5_offset_kw, 0.0)[stage]


@jitable
def stage_pct(stages: int, running: int) -> float:
    """The command for `running` compressors of `stages`, in whole percent."""
    return float(math.floor(100 * running / stages + 0.5))


@jitable
def stage_at(stages: int, speed_pct: float) -> int:
    """How many compressors a command means. Any above 0 means one at least."""
    return min(stages, max(1, math.floor(speed_pct * stages / 100 + 0.5))) if speed_pct > 0 else 0


@jitable
def run_compressors(stages: int, pump: Any, wanted: int, step_s: float) -> None:
    """Start those with the fewest running hours, and stop those with the most."""
    running = 0
    for index in range(stages):
        running += pump.compressors >> index & 1
    pump.starts += max(0, wanted - running)
    is_stop = wanted < running
    for _ in range(abs(wanted - running)):
        chosen = -1
        for index in range(stages):
            is_candidate = bool(pump.compressors >> index & 1) == is_stop
            if is_candidate and (chosen < 0 or (pump.ran_s[index] > pump.ran_s[chosen]) == is_stop):
                chosen = index
        pump.compressors ^= 1 << chosen
    for index in range(stages):
        pump.ran_s[index] += step_s * (pump.compressors >> index & 1)
