"""What a run cost, and what its reserves earned."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pydantic import BaseModel

from heatflex.accounting.trace import growth
from heatflex.intervals import INTERVAL_S
from heatflex.market.product import product_of
from heatflex.market.tariff import Tariff
from heatflex.site import Site

_MWH_PER_KW = INTERVAL_S / 3600 / 1000


class Bill(BaseModel):
    """Sums in the site's currency. `reserves` is income; `total` is the cost after it."""

    currency: str
    electric_kwh: float
    energy: float
    peak: float
    starts: float
    reserves: float
    penalties: float
    total: float
    fuel_kwh: float = 0.0
    fuel: float = 0.0
    """A boiler's. An electric heater is in `electric_kwh` and `energy`."""
    stored_heat: float = 0.0
    """What it costs to bring tank and building back to how they began; only with `[building]`."""


def settle(
    site: Site, tariff: Tariff, intervals: pd.DataFrame, scores: pd.DataFrame
) -> pd.DataFrame:
    """Prices, energy cost, reserve pay and penalty of each interval."""
    product = product_of(site)
    electricity, reserve = tariff.actual(site, intervals.index)
    # An award that leans to one direction earns more of that direction's price.
    lean = intervals.get("skew_kw", 0.0) / intervals["offered_kw"].replace(0.0, np.nan)
    per_mwh = reserve * product.directions + tariff.actual_skew(intervals.index) * lean.fillna(0.0)
    per_kw = per_mwh * _MWH_PER_KW
    factor = np.ones(len(intervals))
    if product.is_scored:
        hours = intervals.index[::4].repeat(4)[: len(intervals)]
        factor = scores[product.scoring].reindex(hours).fillna(0.0).to_numpy()
        factor = np.where(factor < product.unpaid_below, 0.0, factor)
    missed_kw = intervals["offered_kw"] - intervals["delivered_kw"]
    return pd.DataFrame(
        {
            "electricity_per_mwh": electricity,
            "reserve_per_mwh": reserve,
            "energy_cost": intervals["electric_kw"] * electricity * _MWH_PER_KW,
            "reserve_pay": intervals["delivered_kw"] * factor * per_kw,
            "penalty": missed_kw * product.penalty_factor * np.abs(per_kw),
        }
    )


def stored_heat_cost(site: Site, trace: pd.DataFrame, settled: pd.DataFrame) -> float:
    """At the run's mean price and COP. A building holds enough to pass for a saving otherwise."""
    if not site.building.is_used:
        return 0.0
    charged_k = site.warming_sign * growth(trace, "tank_c")
    tank_kwh = charged_k * site.nameplate().capacity_kj_per_k / 3600
    left_kwh = np.nansum([tank_kwh, growth(trace, "building_kwh")])
    heat_kwh, electric_kwh = growth(trace, "heat_kwh"), growth(trace, "electric_kwh")
    if site.backup.is_electric:
        electric_kwh -= growth(trace, "backup_kwh") * site.backup.electric_per_heat
    cop = heat_kwh / electric_kwh if heat_kwh > electric_kwh > 0 else site.heat_pump.cop
    return float(-left_kwh / cop * settled["electricity_per_mwh"].mean() / 1000)


def draw_bill(site: Site, settled: pd.DataFrame, starts: float, stored_heat: float = 0.0) -> Bill:
    """`settled` has `electric_kw` and the columns of `settle`. Part of a month pays its share."""
    market, index = site.market, settled.index
    months = settled["electric_kw"].groupby([index.year, index.month, index.days_in_month])
    peak_kw = sum(kw.max() * len(kw) / (96 * days) for (_, _, days), kw in months)
    fuel_kwh = float(np.sum(settled.get("fuel_kw", 0.0))) * _MWH_PER_KW * 1000
    costs = {
        "fuel": fuel_kwh / 1000 * (site.backup.fuel_per_mwh or 0.0),
        "energy": float(settled["energy_cost"].sum()),
        "peak": peak_kw * market.peak_charge_per_kw,
        "starts": starts * market.start_cost,
        "penalties": float(settled["penalty"].sum()),
        "stored_heat": stored_heat,
    }
    reserves = float(settled["reserve_pay"].sum())
    return Bill(
        currency=market.currency,
        electric_kwh=float(settled["electric_kw"].sum()) * _MWH_PER_KW * 1000,
        fuel_kwh=fuel_kwh,
        reserves=reserves,
        total=sum(costs.values()) - reserves,
        **costs,
    )
