"""What the safety rules know of a site and see of its plant.

The rules are plain functions on plain records: the driver calls them as they stand, and the
simulation compiles the very same functions into its inner loop.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from heatflex.equipment.backup import SecondSource, second_source_of
from heatflex.equipment.commands import SPEED, way_of
from heatflex.equipment.grid_limit import PowerRange, power_range_of
from heatflex.equipment.thermostat import band_set_points, set_points_of
from heatflex.site import Site


class SafetyLimits(NamedTuple):
    min_speed_pct: float
    max_speed_pct: float
    min_speed_kw: float
    min_on_s: float
    min_off_s: float
    dead_time_s: float
    start_hold_s: float
    min_c: float
    max_c: float
    cool_c: float
    """Below this the tank is nearly empty."""
    thermostat_on_c: float
    margin_k: float
    capacity_kj_per_k: float
    answer_timeout_s: float
    set_point_c: float = 21.0
    """Of the rooms."""
    backup: SecondSource = SecondSource()
    power: PowerRange = PowerRange()
    stages: int = 0
    way: int = SPEED


class Measured(NamedTuple):
    """A value that is missing or bad is NaN."""

    electric_kw: float
    """The compressor's, without an electric heater."""
    speed_pct: float
    command_pct: float
    tank_c: float
    demand_kw: float
    remote_active: float
    busy: bool = False
    """The unit defrosts or makes hot water, and heeds no set point meanwhile."""
    limit_kw: float = math.inf
    """The grid operator's."""


def limits_of(site: Site) -> SafetyLimits:
    pump, tank = site.heat_pump, site.tank
    return SafetyLimits(
        min_speed_pct=pump.min_speed_pct,
        max_speed_pct=pump.max_speed_pct,
        min_speed_kw=pump.min_speed_kw,
        min_on_s=pump.min_on_s,
        min_off_s=pump.min_off_s,
        dead_time_s=pump.dead_time_s,
        start_hold_s=pump.start_hold_s,
        min_c=tank.min_c,
        max_c=tank.max_c,
        cool_c=band_set_points(tank.min_c, tank.max_c).on_c,
        thermostat_on_c=set_points_of(site).on_c,
        margin_k=site.safety.tank_margin_k,
        capacity_kj_per_k=site.nameplate().capacity_kj_per_k,
        answer_timeout_s=site.safety.answer_timeout_s,
        stages=len(pump.stages_kw),
        way=way_of(site),
        set_point_c=site.building.set_point_c,
        backup=second_source_of(site),
        power=power_range_of(site),
    )
