"""The own controller of a simulated unit that takes a power, a limit or SG Ready.

The sizes are assumptions, and the controllers are not told them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from heatflex.equipment.commands import BLOCKED, ORDERED, POWER_LIMIT, RAISED, sg_state
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.heat_pump import line_speed_pct

RAISE_K = 4.0
LONGEST_BLOCK_S, RELEASE_S = 7200.0, 600.0
# It knows its inverter's power, not that of its pumps and controls.
_KNOWN_POWER_SHARE = 0.97
_SET_POINT_LAG_S, _TRIM_LAG_S = 5.0, 60.0


@dataclass
class UnitState:
    electric_kw: float = 0.0
    speed_pct: float = 0.0
    """Both as measured; they are set before each scan."""
    aim_pct: float = 0.0
    trim_pct: float = 0.0
    scanned_s: float = -math.inf
    unblocked_s: float = -math.inf


@jitable
def speed_for_power_pct(program: Any, unit: Any, time_s: float, asked_pct: float) -> float:
    """It smooths the set point, and slowly corrects its speed by the power that it knows of."""
    step_s, unit.scanned_s = time_s - unit.scanned_s, time_s
    if unit.speed_pct > 0 and unit.electric_kw > program.min_speed_kw / 2:
        error_pct = unit.speed_pct - line_speed_pct(program, _KNOWN_POWER_SHARE * unit.electric_kw)
        unit.trim_pct += (error_pct - unit.trim_pct) * (1 - math.exp(-step_s / _TRIM_LAG_S))
    unit.aim_pct += (asked_pct - unit.aim_pct) * (1 - math.exp(-step_s / _SET_POINT_LAG_S))
    speed_pct = min(program.max_speed_pct, max(program.min_speed_pct, unit.aim_pct + unit.trim_pct))
    return speed_pct if asked_pct > 0 else 0.0


@jitable
def felt_tank_c(program: Any, unit: Any, time_s: float, asked_pct: float, tank_c: float) -> float:
    """A limit or a contact acts on its thermostat like another tank. Its minimum times hold."""
    if program.way == POWER_LIMIT:
        return tank_c if asked_pct > 0 else math.inf
    state, was_away = sg_state(program, asked_pct), time_s - unit.scanned_s > RELEASE_S
    unit.scanned_s = time_s
    if state != BLOCKED or was_away:
        unit.unblocked_s = time_s
    if state == BLOCKED:
        is_released = (time_s - unit.unblocked_s) % (LONGEST_BLOCK_S + RELEASE_S) > LONGEST_BLOCK_S
        return tank_c if is_released else math.inf
    return -math.inf if state == ORDERED else tank_c - (RAISE_K if state == RAISED else 0.0)
