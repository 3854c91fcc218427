"""Whether the compressor runs, and since when."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

RUNNING_SHARE = 0.3
"""Of the lowest power. What takes less for long is standby."""
_LONGEST_DOUBT_S = 10.0


@dataclass
class RunState:
    running: bool = False
    switched_s: float = -math.inf
    seen_s: float = -math.inf

    def follow(self, plant: PlantParameters, rows: Readings) -> int:
        """Go by the speed, or else by the power. Return the number of switches."""
        speed_unknown = np.isnan(rows.speed_pct)
        by_power = rows.electric_kw > RUNNING_SHARE * plant.min_speed_kw
        known = ~(speed_unknown & np.isnan(rows.electric_kw))
        running = np.where(speed_unknown, by_power, rows.speed_pct > 0)[known]
        if not len(running):
            return 0
        before = self.running if math.isfinite(self.seen_s) else running[0]
        time_s = np.concatenate([[self.seen_s], rows.time_s[known]])
        switches = np.flatnonzero(running != np.concatenate([[before], running[:-1]]))
        if len(switches):
            # After a gap the switch may have come at any time; a late one protects the compressor.
            last = switches[-1]
            self.switched_s = float(max(time_s[last], time_s[last + 1] - _LONGEST_DOUBT_S))
        self.running, self.seen_s = bool(running[-1]), float(time_s[-1])
        return len(switches)
