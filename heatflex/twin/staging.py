"""How many fixed-speed compressors run, and when that last changed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from heatflex.messages import Staging
from heatflex_twin.physics.readings import Readings
from heatflex_twin.physics.stages import stage_at


@dataclass
class StageHistory:
    stage: int | None = None
    was_added: bool = True
    moved_s: float = -math.inf

    def follow(self, stages: int, readings: Readings) -> None:
        known = np.isfinite(readings.speed_pct)
        time_s, speed_pct = readings.time_s[known], readings.speed_pct[known]
        for row in np.flatnonzero(np.diff(speed_pct, prepend=-1.0)):
            stage = stage_at(stages, speed_pct[row])
            if self.stage is not None and stage != self.stage:
                self.was_added, self.moved_s = stage > self.stage, float(time_s[row])
            self.stage = stage

    def at(self, time_s: float) -> Staging | None:
        if self.stage is None:
            return None
        since_s = max(0.0, time_s - self.moved_s) if math.isfinite(self.moved_s) else None
        return Staging(stage=self.stage, was_added=self.was_added, since_move_s=since_s)
