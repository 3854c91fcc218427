"""The charges that the PLC begins by itself.

They leave the building to the tank, and the rest of their run heats a tank that may not need it.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincc

from heatflex.intervals import INTERVAL_S
from heatflex.messages import HotWaterNeed
from heatflex.planning.adaptive.model import Model, UnaskedCharge
from heatflex.planning.posing import per_interval
from heatflex.planning.problem import Array

SHUT_OFF_DEVIATIONS = 2.3
"""Draws up to this far above their mean are allowed for, where the heating shuts off. More would
mean more charges, each with a run that may overheat the tank."""

# It comes if this share of the cylinder is drawn within a pause, or a run of reserves.
_STORED_SHARE, _UNCHARGED_H = 0.7, 0.75
# Half of the tank's recovery of some 15 min, for one of the three intervals that it may hit.
_RISK_H = 0.04
# The cylinder runs a little below its limit. After a start the compressor is also held back.
_RUNNING_CHARGES, _STARTING_CHARGES = 1.15, 2.0
_MOST_RUNNING_SHARE, _MOST_STARTING_SHARE = 0.5, 0.7
"""Of the band, so that there is room left to run in."""
_MOST_SPILL_SHARE, _MOST_SPILLS = 1 / 3, 2
# A run that fills the tank this long before the building's return has its pause behind it then.
_FILLING_INTERVALS = 6


def unasked_charge(need: HotWaterNeed, model: Model, min_on_s: float) -> UnaskedCharge:
    """Draws come in lumps, so their sum is taken to follow a gamma law."""
    count, band_k = len(model.floor_c), model.max_c - model.floor_c
    draw_kw = _draw_kw(need, count)
    size_kwh = max(need.draw_size_kwh, 1e-3)
    lumps = (draw_kw * _UNCHARGED_H + 1e-6) / size_kwh
    chances = gammaincc(lumps, _STORED_SHARE * need.capacity_kwh / size_kwh)
    charge_s = 3600 * need.capacity_kwh / np.maximum(need.charge_kw - draw_kw, need.charge_kw / 2)
    fall_k = model.k_per_kw * model.demand_kw.mean(axis=1)
    dip_k = fall_k * (charge_s / INTERVAL_S + model.lag_share)
    return UnaskedCharge(
        model.floor_c + np.minimum(_RUNNING_CHARGES * dip_k, _MOST_RUNNING_SHARE * band_k),
        model.floor_c + np.minimum(_STARTING_CHARGES * dip_k, _MOST_STARTING_SHARE * band_k),
        _RISK_H * chances,
        _spill_k(need, model, draw_kw, min_on_s) if model.shut_off_k else np.zeros(count),
    )


def unasked_s(need: HotWaterNeed, model: Model) -> Array:
    """How long the tank should last in any case: a whole charge, if a pause can use that up."""
    drawn_kwh = _draw_kw(need, len(model.floor_c)) * model.pause * INTERVAL_S / 3600
    share = np.minimum(1.0, _high_kwh(need, drawn_kwh) / need.capacity_kwh) ** 2
    return share * _RUNNING_CHARGES * 3600 * need.capacity_kwh / need.charge_kw


def _draw_kw(need: HotWaterNeed, count: int) -> Array:
    return per_interval(need.draw_kw, count) * (1 + per_interval(need.doubt_share, count))


def _high_kwh(need: HotWaterNeed, mean_kwh: Array) -> Array:
    return mean_kwh + SHUT_OFF_DEVIATIONS * np.sqrt(need.draw_size_kwh * mean_kwh)


def _spill_k(need: HotWaterNeed, model: Model, draw_kw: Array, min_on_s: float) -> Array:
    """For a run in each interval: what later ones will add, until the building surely draws again.

    Shortly before that they add nothing, and the tank may be filled for the building's surge.
    """
    rest_s = max(0.0, min_on_s - need.capacity_kwh / need.charge_kw * 3600)
    run_k = model.k_per_kw * model.cop[0] * model.mid_kw * rest_s / INTERVAL_S
    run_k = min(run_k, _MOST_SPILL_SHARE * (model.max_c - model.min_c))
    demand_kw, steps = model.demand_kw[:, len(model.levels) // 2], np.arange(len(draw_kw))
    quiet_share = np.clip(1 - demand_kw / (model.cop * model.mid_kw / 3), 0, 1)
    is_back = demand_kw >= model.cop * model.mid_kw * 2 / 3
    backs = np.append(np.flatnonzero(is_back), len(steps) + 1)
    # This run leaves the cylinder full, and one that ends as the building returns does no harm.
    first = np.minimum(steps + model.run, len(steps))
    last = np.maximum(first, backs[np.searchsorted(backs, first)] - 1)
    sums_kwh = np.append(0.0, np.cumsum(quiet_share * draw_kw)) * INTERVAL_S / 3600
    drawn_kwh = sums_kwh[last] - sums_kwh[first]
    back = backs[np.searchsorted(backs, steps)]
    runs = np.clip(_high_kwh(need, drawn_kwh) // need.capacity_kwh, 1, _MOST_SPILLS)
    awaits = (quiet_share > 0.5) & (back < len(steps))
    # Until then, the room is for the run that fills the tank.
    return run_k * np.where(awaits, _MOST_SPILLS * (back - steps > _FILLING_INTERVALS), runs)
