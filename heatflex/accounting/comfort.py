"""How well the building was kept warm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from heatflex.accounting.trace import Array, Flags
from heatflex.equipment.band import lower_limit_c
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
    two-pipe buffer can send it cold return water though the tank looks fine.
    """
    tank, tank_c = site.tank, trace["tank_c"].to_numpy()[1:]
    supply_c, asks = _supply_c(trace)
    min_c = traced_min_c(site, trace)[1:]
    kelvins = {
        "band_violation_kh": np.abs(tank_c - np.clip(tank_c, min_c, tank.max_c)),
        "supply_shortfall_kh": np.maximum(0.0, min_c - supply_c) * asks,
    }
    return pd.DataFrame(kelvins, trace.index[:-1]) * SAMPLE_S / 3600


def traced_min_c(site: Site, trace: pd.DataFrame) -> Array:
    """The band's lower limit at each sample. A gap in the outdoor temperature is bridged."""
    if not site.heating_curve.outdoor_c or "outdoor_c" not in trace:
        return lower_limit_c(site, np.full(len(trace), np.nan))
    return lower_limit_c(site, trace["outdoor_c"].astype(float).ffill().bfill())


def unserved_share(served_kwh: float, asked_kwh: float) -> float:
    return max(0.0, 1 - served_kwh / asked_kwh) if asked_kwh else 0.0


def lowest_supply_c(trace: pd.DataFrame) -> float | None:
    """While the building asked for heat; None if it never did, or the supply is unknown."""
    supply_c, asks = _supply_c(trace)
    known_c = supply_c[asks & np.isfinite(supply_c)]
    return float(known_c.min()) if len(known_c) else None


def _supply_c(trace: pd.DataFrame) -> tuple[Array, Flags]:
    supply_c = trace.reindex(columns=["supply_c"]).to_numpy(float)[1:, 0]
    return supply_c, np.diff(trace["demand_kwh"].to_numpy()) > 0
