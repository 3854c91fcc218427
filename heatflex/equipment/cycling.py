"""How a fixed-speed unit in a pool cycles between two stages, for its plan and its tracker."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from heatflex.equipment.switching import MinimumTimes
from heatflex_twin.compiled import jitable

# Shares of the band. The margins cover the heat's lag and the sensors' errors.
_MARGIN_SHARE = 0.07
# The cheapest thermostats that keep the band swing by about this much, or as the minimum times
# make them.
_THERMOSTAT_SHARE = 0.34
# What the pool may use on top of the shortest cycle. More would warm the tank, at a cost in COP.
_SLACK_SHARE = 0.3


class Cycle(NamedTuple):
    on_c: float
    off_c: float
    """Where it switches if left alone."""
    coldest_c: float
    warmest_c: float
    """How far the pool may take it."""
    step_kw: float
    duty: float
    """The share of the time that it spends on the higher of the two stages."""
    thermostat_s: float
    """About how long a cycle of its thermostat would take."""
    lower_kw: float


@jitable
def cycle_of(
    times: MinimumTimes,
    stages_kw: Any,
    min_c: float,
    max_c: float,
    k_per_kw_s: float,
    mean_kw: float,
    is_sold: bool,
) -> Cycle:
    """For a unit that has to draw `mean_kw`. It keeps slack for the pool only if it `is_sold`."""
    lower_kw, upper_kw = 0.0, stages_kw[0]
    for stage in range(len(stages_kw)):
        if upper_kw < stages_kw[stage] and upper_kw <= mean_kw:
            lower_kw, upper_kw = upper_kw, stages_kw[stage]
    step_kw, band_k = upper_kw - lower_kw, max_c - min_c
    duty = min(1.0, max(0.0, (mean_kw - lower_kw) / step_kw))
    rise, fall = k_per_kw_s * step_kw * (1 - duty), k_per_kw_s * step_kw * duty
    coldest_c, warmest_c = min_c + _MARGIN_SHARE * band_k, max_c - _MARGIN_SHARE * band_k
    shortest_k = max(rise * times.min_on_s, fall * times.min_off_s)
    usual_k = max(shortest_k, _THERMOSTAT_SHARE * band_k)
    swing_k = min(warmest_c - coldest_c, shortest_k if is_sold else usual_k)
    slack_k = min(warmest_c - coldest_c - swing_k, _SLACK_SHARE * band_k) if is_sold else 0.0
    on_c = coldest_c + slack_k / 2
    thermostat_s = usual_k / rise + usual_k / fall if rise * fall > 0 else math.inf
    return Cycle(on_c, on_c + swing_k, coldest_c, warmest_c, step_kw, duty, thermostat_s, lower_kw)
