"""What a run cost, and what it earned against a plain thermostat on the same days."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pydantic import BaseModel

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


class SavedParts(BaseModel):
    """Against the thermostat. Each part is positive where it saves."""

    reserves: float
    shifted_energy: float
    """The same energy at cheaper times."""
    lost_cop: float
    """More energy for the same building: a warmer tank, a higher load, more loss."""
    peak: float
    starts: float
    penalties: float


class Savings(SavedParts):
    """The parts add up to `total`."""

    total: float
    thermostat: Bill
    thermostat_band_violation_kh_per_day: float
    thermostat_unserved_share: float


def settle(
    site: Site, tariff: Tariff, intervals: pd.DataFrame, scores: pd.DataFrame
) -> pd.DataFrame:
    """Prices, energy cost, reserve pay and penalty of each interval."""
    product = product_of(site)
    electricity, reserve = tariff.actual(site, intervals.index)
    per_kw = reserve * product.directions * _MWH_PER_KW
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


def draw_bill(site: Site, settled: pd.DataFrame, starts: float) -> Bill:
    """`settled` has `electric_kw` and the columns of `settle`. Part of a month pays its share."""
    market, index = site.market, settled.index
    months = settled["electric_kw"].groupby([index.year, index.month, index.days_in_month])
    peak_kw = sum(kw.max() * len(kw) / (96 * days) for (_, _, days), kw in months)
    costs = {
        "energy": float(settled["energy_cost"].sum()),
        "peak": peak_kw * market.peak_charge_per_kw,
        "starts": starts * market.start_cost,
        "penalties": float(settled["penalty"].sum()),
    }
    reserves = float(settled["reserve_pay"].sum())
    return Bill(
        currency=market.currency,
        electric_kwh=float(settled["electric_kw"].sum()) * _MWH_PER_KW * 1000,
        reserves=reserves,
        total=sum(costs.values()) - reserves,
        **costs,
    )


def compare_bills(
    ours: Bill, thermostat: Bill, band_violation_kh_per_day: float, unserved_share: float
) -> Savings:
    """The last two arguments are the thermostat's comfort, without which a saving says little."""
    their_price = thermostat.energy / thermostat.electric_kwh if thermostat.electric_kwh else 0.0
    lost_cop = their_price * (thermostat.electric_kwh - ours.electric_kwh)
    return Savings(
        reserves=ours.reserves,
        shifted_energy=thermostat.energy - ours.energy - lost_cop,
        lost_cop=lost_cop,
        peak=thermostat.peak - ours.peak,
        starts=thermostat.starts - ours.starts,
        penalties=0.0 - ours.penalties,
        total=thermostat.total - ours.total,
        thermostat=thermostat,
        thermostat_band_violation_kh_per_day=band_violation_kh_per_day,
        thermostat_unserved_share=unserved_share,
    )
