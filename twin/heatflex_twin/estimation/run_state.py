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
        time_s, running, speed_unknown = rows.time_s, rows.speed_pct > 0, np.isnan(rows.speed_pct)
        if np.count_nonzero(speed_unknown):
            by_power = rows.electric_kw > RUNNING_SHARE * plant.min_speed_kw
            known = ~(speed_unknown & np.isnan(rows.electric_kw))
            time_s, running = time_s[known], np.where(speed_unknown, by_power, running)[known]
        if not len(running):
            return 0
        switches = [row + 1 for row in (running[1:] != running[:-1]).nonzero()[0].tolist()]
        if math.isfinite(self.seen_s) and self.running != running[0]:
            switches.insert(0, 0)
        if switches:
            # After a gap the switch may have come at any time; a late one protects the compressor.
            last = switches[-1]
            before_s = time_s[last - 1] if last else self.seen_s
            self.switched_s = float(max(before_s, time_s[last] - _LONGEST_DOUBT_S))
        self.running, self.seen_s = bool(running[-1]), float(time_s[-1])
        return len(switches)
