"""How well the building was kept warm."""

from __future__ import annotations

import numpy as np
import pandas as pd

from heatflex.intervals import SAMPLE_S
from heatflex.site import Site


def discomfort_kh(site: Site, trace: pd.DataFrame) -> pd.DataFrame:
    """Kelvin-hours of each 10 s, judged at their end; NaN where nothing was measured.

    `band_violation_kh` is of the mean tank temperature outside its limits.
    """
    tank, tank_c = site.tank, trace["tank_c"].to_numpy()[1:]
    kelvins = {"band_violation_kh": np.abs(tank_c - np.clip(tank_c, tank.min_c, tank.max_c))}
    return pd.DataFrame(kelvins, trace.index[:-1]) * SAMPLE_S / 3600


def unserved_share(served_kwh: float, demand_kwh: float) -> float:
    return max(0.0, 1 - served_kwh / demand_kwh) if demand_kwh else 0.0
