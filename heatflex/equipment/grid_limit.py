"""What a limit on the electric power leaves of a plant. No limit is an infinite one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.equipment.backup import SecondSource
from heatflex.messages import GridLimit
from heatflex.site import Site
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.heat_pump import line_power_kw, line_speed_pct
from heatflex_twin.physics.stages import offset_kw, stage_pct

NO_LIMIT_KW = -1.0
"""In a point, any value below 0 stands for no limit."""


class PowerRange(NamedTuple):
    """By the site file, which is all that a PLC knows."""

    min_speed_pct: float = 20.0
    max_speed_pct: float = 50.0
    min_speed_kw: float = 8.0
    max_speed_kw: float = 13.0
    stages: int = 0
    bow_kw: float = 0.0
    """The most by which a stage draws more than the straight line says."""
    cuts_minimum_run: bool = True


def power_range_of(site: Site) -> PowerRange:
    plant = site.nameplate()
    line = plant.min_speed_pct, plant.max_speed_pct, plant.min_speed_kw, plant.max_speed_kw
    bow_kw = max(offset_kw(plant, stage) for stage in range(plant.stages + 1))
    return PowerRange(*line, plant.stages, bow_kw, site.grid_limit.cuts_minimum_run)


def from_point(value_kw: float) -> float:
    return math.inf if value_kw < 0 else value_kw


def as_point(limit_kw: float) -> float:
    return NO_LIMIT_KW if math.isinf(limit_kw) else limit_kw


def lowest_limit_kw(
    limits: Iterable[GridLimit], starts_s: NDArray[np.float64], length_s: float = 0.0
) -> NDArray[np.float64]:
    """The tightest limit in force at any time of each span."""
    lowest_kw = np.full(len(starts_s), math.inf)
    for limit in limits:
        start_s, end_s = limit.start.timestamp(), limit.end.timestamp() if limit.end else math.inf
        binds = (starts_s < end_s) & ((starts_s >= start_s) | (starts_s + length_s > start_s))
        lowest_kw[binds] = np.minimum(lowest_kw[binds], limit.limit_kw)
    return lowest_kw


def limit_at_kw(limits: Iterable[GridLimit], time_s: float) -> float:
    return float(lowest_limit_kw(limits, np.array([time_s]))[0])


@jitable
def limited_pct(unit: PowerRange, speed_pct: float, limit_kw: float) -> float:
    """`speed_pct`, or the highest whole set point that the limit allows; 0 if it allows none."""
    if drawn_kw(unit, speed_pct) <= limit_kw:
        return speed_pct
    if limit_kw < unit.min_speed_kw:
        return 0.0
    most_pct = math.floor(line_speed_pct(unit, limit_kw - unit.bow_kw) + 1e-9)
    if unit.stages:
        most_pct = int(stage_pct(unit.stages, math.floor((most_pct + 0.5) * unit.stages / 100)))
    return max(unit.min_speed_pct, most_pct)


@jitable
def finishing_pct(unit: PowerRange, fewest_stages: int, must_run: bool) -> float:
    """The set point that even a limit leaves, for a site that puts its minimum run first."""
    if unit.cuts_minimum_run:
        return 0.0
    return stage_pct(unit.stages, fewest_stages) if unit.stages else unit.min_speed_pct * must_run


@jitable
def limited_backup_kw(
    unit: PowerRange, source: SecondSource, asked_kw: float, speed_pct: float, limit_kw: float
) -> float:
    """A heater gets what the compressor leaves, since that makes more heat of it."""
    if source.electric_per_heat == 0:
        return asked_kw
    return min(asked_kw, max(0.0, limit_kw - drawn_kw(unit, speed_pct)) / source.electric_per_heat)


@jitable
def drawn_kw(unit: PowerRange, speed_pct: float) -> float:
    is_between = unit.min_speed_pct < speed_pct < unit.max_speed_pct
    return line_power_kw(unit, speed_pct) + unit.bow_kw * is_between if speed_pct > 0 else 0.0
