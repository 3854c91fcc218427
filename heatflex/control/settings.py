"""What the control law knows of its plant."""

from __future__ import annotations

import math
from typing import NamedTuple

from heatflex.control.band_watch import Watch
from heatflex.equipment.backup import SecondSource
from heatflex.equipment.commands import SPEED, OwnController
from heatflex.equipment.grid_limit import PowerRange
from heatflex.equipment.thermostat import SetPoints


class TrackerSettings(NamedTuple):
    kp: float
    ki: float
    windup_limit_pct: float
    min_speed_pct: float
    max_speed_pct: float
    min_kw: float
    max_kw: float
    early_start_s: float
    min_on_s: float
    min_off_s: float
    thermostat: SetPoints
    feeds_forward: bool
    min_speed_kw: float
    max_speed_kw: float
    power_lag_s: float
    response_s: float
    """How long before a change of base load the compressor has to be told."""
    watch: Watch
    lead_s: float = 0.0
    """How far ahead of the signal a late plant has to aim."""
    s_per_kw: float = 0.0
    """What a slow ramp adds to `response_s`, for each kW of the step."""
    backup: SecondSource = SecondSource()
    backup_available_kw: float = 0.0
    power: PowerRange = PowerRange()
    stages: int = 0
    way: int = SPEED
    own: OwnController = OwnController()
    ramp_kw_per_s: float = math.inf
