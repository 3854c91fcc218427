"""From the internal command to a unit's own points, and back. Nothing else knows them."""

from __future__ import annotations

import math
from collections.abc import Mapping

from heatflex.equipment.commands import BLOCKED, NORMAL, ORDERED, RAISED, sg_state, sg_state_pct
from heatflex.site.commands import CONTACTS, WRITTEN_BY_WAY
from heatflex.site.plant import HeatPump
from heatflex_twin.estimation.run_state import RUNNING_SHARE
from heatflex_twin.physics.heat_pump import line_power_kw, line_speed_pct
from heatflex_twin.physics.stages import stage_at, stage_pct

_CLOSED = {BLOCKED: (1.0, 0.0), NORMAL: (0.0, 0.0), RAISED: (0.0, 1.0), ORDERED: (1.0, 1.0)}
_STATES = {contacts: state for state, contacts in _CLOSED.items()}


def unit_command(pump: HeatPump, speed_pct: float) -> dict[str, float]:
    """In the order in which to write them."""
    if pump.command == "sg_ready":
        closed = list(zip(CONTACTS, _CLOSED[sg_state(pump, speed_pct)], strict=True))
        # The first contact alone blocks, so it opens first and closes last.
        return dict(reversed(closed) if closed[0][1] else closed)
    (name,) = WRITTEN_BY_WAY[pump.command]
    if pump.command == "stages":
        return {name: float(stage_at(len(pump.stages_kw), speed_pct))}
    return {name: round(line_power_kw(pump, speed_pct), 3) if speed_pct > 0 else 0.0}


def commanded_pct(pump: HeatPump, points: Mapping[str, float]) -> float:
    """The inverse of `unit_command`; NaN for values that are no command."""
    values = tuple(points.get(name, math.nan) for name in WRITTEN_BY_WAY[pump.command])
    if pump.command == "sg_ready":
        return sg_state_pct(pump, _STATES[values]) if values in _STATES else math.nan
    if pump.command == "stages":
        return stages_pct(pump, values[0])
    if not values[0] > 0:
        return 0.0 if values[0] == 0 else math.nan
    if pump.command == "power_limit" and values[0] < round(pump.min_speed_kw, 3) * 0.999:
        return 0.0  # It cannot run that low.
    return _within_range(pump, round(line_speed_pct(pump, values[0]), 1))


def stages_pct(pump: HeatPump, running: float) -> float:
    stages = len(pump.stages_kw)
    return stage_pct(stages, int(running)) if running in range(stages + 1) else math.nan


def speed_by_meter_pct(pump: HeatPump, electric_kw: float) -> float:
    """For a unit that does not tell its speed."""
    if not electric_kw > RUNNING_SHARE * pump.min_speed_kw:
        return math.nan if math.isnan(electric_kw) else 0.0
    return 100.0 if pump.stages_kw else _within_range(pump, line_speed_pct(pump, electric_kw))


def _within_range(pump: HeatPump, speed_pct: float) -> float:
    return min(pump.max_speed_pct, max(pump.min_speed_pct, speed_pct))
