"""What a plan tells the tracker's band watch."""

from __future__ import annotations

from heatflex.equipment.band import SURGE_S
from heatflex.intervals import INTERVAL_S
from heatflex.messages import BandGuide, Forecast


def band_guide(
    forecast: Forecast, k_per_kw: float, cop: float, max_kw: float, band_k: float
) -> BandGuide:
    """`k_per_kw` is of heat, over a quarter-hour."""
    surge_k = k_per_kw * (forecast.recent_peak_kw - cop * max_kw) * SURGE_S / INTERVAL_S
    return BandGuide(
        k_per_kwh=k_per_kw * cop * 3600 / INTERVAL_S,
        shuts_off=forecast.shuts_off,
        fills_when_quiet=forecast.shuts_off and bool(surge_k > band_k / 5),
    )
