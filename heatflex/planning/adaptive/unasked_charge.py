"""The risk that the PLC charges the cylinder by itself, and leaves the building to the tank."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincc

from heatflex.intervals import INTERVAL_S
from heatflex.messages import HotWaterNeed
from heatflex.planning.adaptive.model import Model, UnaskedCharge
from heatflex.planning.posing import per_interval

# It comes if this share of the cylinder is drawn within a pause, or a run of reserves.
_STORED_SHARE, _UNCHARGED_H = 0.7, 0.75
# Half of the tank's recovery of some 15 min, for one of the three intervals that it may hit.
_RISK_H = 0.04
# The cylinder runs a little below its limit. After a start the compressor is also held back.
_RUNNING_CHARGES, _STARTING_CHARGES = 1.15, 2.0
_MOST_RUNNING_SHARE, _MOST_STARTING_SHARE = 0.5, 0.7
"""Of the band, so that there is room left to run in."""


def unasked_charge(need: HotWaterNeed, model: Model) -> UnaskedCharge:
    """Draws come in lumps, so their sum is taken to follow a gamma law."""
    count, band_k = len(model.floor_c), model.max_c - model.floor_c
    draw_kw = per_interval(need.draw_kw, count) * (1 + per_interval(need.doubt_share, count))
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
    )
