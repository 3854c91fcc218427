"""How well the building was kept warm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from heatflex.accounting.trace import Array, Flags
from heatflex.equipment.band import supply_limit_c
from heatflex.intervals import SAMPLE_S
from heatflex.site import Site


class Comfort(NamedTuple):
    band_violation_kh_per_day: float = 0.0
    supply_shortfall_kh_per_day: float = 0.0
    unserved_share: float = 0.0
    room_violation_kh_per_day: float = 0.0

    @classmethod
    def of(cls, figures: object) -> Comfort:
        """From a summary, or anything else that has these figures. Without rooms, theirs is 0."""
        return cls(*(getattr(figures, name) or 0.0 for name in cls._fields))

    def excess_over(self, limit: Comfort) -> float:
        """0 if it is as good as `limit`; else by how much it is worse, in multiples of `LIMITS`."""
        shares = np.subtract(self, limit) / LIMITS
        return float(np.maximum(0.0, shares - _ROUNDING_SHARE).sum())

    @property
    def is_within_limits(self) -> bool:
        return all(own <= most for own, most in zip(self, LIMITS, strict=True))


LIMITS = Comfort(0.1, 0.1, 0.001, 0.1)
"""Beyond these, a pool's member or an assessed site is called uncomfortable."""
_ROUNDING_SHARE = 0.01


def discomfort_kh(site: Site, trace: pd.DataFrame) -> pd.DataFrame:
    """Kelvin-hours of each 10 s, judged at their end; NaN where nothing was measured.

    `band_violation_kh` is of the mean tank temperature outside its limits. `supply_shortfall_kh`
    is of the water that reaches the building below the lower limit, while it asks for heat: a
    two-pipe buffer can send it cold return water though the tank looks fine. For a chiller it is
    of the water above the upper limit.
    """
    tank_c = trace["tank_c"].to_numpy()[1:]
    supply_c, asks = _supply_c(trace)
    min_c, max_c = (limit_c[1:] for limit_c in traced_band_c(site, trace))
    lack_k = supply_c - max_c if site.cools else min_c - supply_c
    kelvins = {
        "band_violation_kh": np.abs(tank_c - np.clip(tank_c, min_c, max_c)),
        "supply_shortfall_kh": np.maximum(0.0, lack_k) * asks,
    }
    return pd.DataFrame(kelvins, trace.index[:-1]) * SAMPLE_S / 3600


def traced_band_c(site: Site, trace: pd.DataFrame) -> tuple[Array, Array]:
    """The band's two limits at each sample. A gap in the outdoor temperature is bridged."""
    outdoor_c = np.full(len(trace), np.nan)
    if site.heating_curve.outdoor_c and "outdoor_c" in trace:
        outdoor_c = trace["outdoor_c"].astype(float).ffill().bfill().to_numpy()
    needed_c = supply_limit_c(site, outdoor_c)
    if site.cools:
        return np.full(len(trace), site.tank.min_c), needed_c
    return needed_c, np.full(len(trace), site.tank.max_c)


def unserved_share(served_kwh: float, asked_kwh: float) -> float:
    return max(0.0, 1 - served_kwh / asked_kwh) if asked_kwh else 0.0


def supply_range_c(trace: pd.DataFrame) -> tuple[float, float] | tuple[None, None]:
    """While the building drew on the tank; None if it never did, or the supply is unknown."""
    supply_c, asks = _supply_c(trace)
    known_c = supply_c[asks & np.isfinite(supply_c)]
    return (float(known_c.min()), float(known_c.max())) if len(known_c) else (None, None)


def _supply_c(trace: pd.DataFrame) -> tuple[Array, Flags]:
    supply_c = trace.reindex(columns=["supply_c"]).to_numpy(float)[1:, 0]
    return supply_c, np.diff(trace["demand_kwh"].to_numpy()) > 0
