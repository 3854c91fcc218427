"""A heating season's bill with the reference building, beside a thermostat and perfect foresight.

python -m benchmarks.season_bills [berkeley|sonderborg] [--market NAME]
"""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measuring import SHARED, verdict
from heatflex.accounting.comfort import LIMITS, Comfort
from heatflex.accounting.results import Results
from heatflex.equipment.thermostat import SetPoints
from heatflex.intervals import INTERVAL
from heatflex.market.tariff import Tariff
from heatflex.messages import BuildingState, Forecast, PlantState
from heatflex.planning.building.storage import plan_storage
from heatflex.planning.building.task import pose_task
from heatflex.simulation.comparisons import Comparison
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.loop import QuietSimulation
from heatflex.simulation.thermostat_search import best_thermostat
from heatflex.site import Site
from heatflex_twin.physics.building import COUPLING
from tests.building.markets import REFERENCE_BUILDING, in_market


class Season(NamedTuple):
    start: date
    days: int
    country: str


SEASONS = {
    "berkeley": Season(date(2019, 10, 1), 183, "US"),  # All that the price files cover.
    "sonderborg": Season(date(2010, 12, 23), 68, "DK"),  # All that is logged after a week.
}
MARKETS, FEES_PER_MWH = ("germany", "sweden"), (0.0, 150.0)
THERMOSTAT_RUNS = 16


def in_season(building: str, market: str, fee_per_mwh: float) -> tuple[Site, Inputs]:
    """Each day has the prices of its own date in the winter of 2023 to 2024."""
    start, _, country = SEASONS[building]
    keys = {"market.surcharge_per_mwh": fee_per_mwh, "forecast.country": country}
    site, inputs = in_market(SHARED, market, REFERENCE_BUILDING | keys, start, "", building)
    files, prices_from = (inputs.tariff.electricity, inputs.tariff.reserve), date(start.year, 10, 1)
    by_date = (file and replace(file, replay_from=prices_from) for file in files)
    return site, replace(inputs, tariff=Tariff(*by_date))


def foreseen_eur(site: Site, inputs: Inputs, days: int) -> float:
    """The building's plan, solved once with the true demand, prices and pay."""
    index = pd.date_range(inputs.day_start(), inputs.day_start(days), freq=INTERVAL)[:-1]
    electricity, pay = inputs.tariff.actual(site, index)
    middles_s = np.array([start.timestamp() for start in index + INTERVAL / 2])
    forecast = Forecast(
        start=inputs.day_start(),
        heat_kw=inputs.demand_kw(middles_s).tolist(),
        electricity_per_mwh=electricity.tolist(),
        reserve_per_mwh=pay.tolist(),
    )
    loss_kw_per_k = site.building.heat_loss_kw_per_k
    building = BuildingState(
        heat_loss_kw_per_k=loss_kw_per_k,
        coupling_kw_per_k=COUPLING * loss_kw_per_k,
        time_constant_h=site.building.time_constant_h,
    )
    state = PlantState(tank_c=33.0, cop=site.heat_pump.cop, building=building)
    hours = np.arange(0, len(index), 4)
    plan = plan_storage(pose_task(site, forecast, state, None, 0, hours), in_whole_blocks=False)
    return float(plan.electric_kw @ electricity[hours] - plan.reserve_kw @ pay[hours]) / 1000


def by_month(results: Results) -> pd.DataFrame:
    """A mild month must not hide behind the season's mean."""
    table, building = results.intervals, results.site.building
    room_k, tank = table["room_c"] - building.set_point_c, results.site.tank
    outside_k = (table["tank_c"] - table["tank_c"].clip(tank.min_c, tank.max_c)).abs()
    means = table[["demand_kw", "offered_kw", "delivered_kw"]].assign(
        room_k=room_k,
        room_kh_per_day=24 * (room_k.abs() - building.band_k).clip(lower=0),
        band_kh_per_day=24 * outside_k,
    )
    means = means.groupby(table.index.strftime("%Y-%m")).mean()
    return means.assign(delivered=means.pop("delivered_kw") / means["offered_kw"]).round(3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("building", nargs="?", choices=SEASONS, default="berkeley")
    parser.add_argument("--market", choices=MARKETS)
    given = parser.parse_args()
    days, targets = SEASONS[given.building].days, dict[str, bool]()
    points: SetPoints | None = None
    for market in [given.market] if given.market else MARKETS:
        for fee_per_mwh in FEES_PER_MWH:
            site, inputs = in_season(given.building, market, fee_per_mwh)
            end, row = inputs.day_start(days), f"{market}, fee {fee_per_mwh:g}"
            results = QuietSimulation(site, inputs).run(end)
            ours, play = results.summary, Comparison(site, inputs, end).thermostat
            # The cheapest setting is the coldest that is comfortable, whatever the prices. It may
            # use all of the limits, and so leave the band for longer than heatflex does.
            best = best_thermostat(site, play, LIMITS, {}, 1 if points else THERMOSTAT_RUNS, points)
            points, foreseen = best.set_points, foreseen_eur(site, inputs, days)
            print(
                f"{row}: thermostat {best.total:.0f} EUR at {points}, band "
                f"{best.band_violation_kh_per_day:.3f}; heatflex {ours.bill.total:.0f} "
                f"({1 - ours.bill.total / best.total:.1%} less), delivered {ours.delivered_share}, "
                f"band {ours.band_violation_kh_per_day:.3f}, unserved {ours.unserved_share:.2%}, "
                f"rooms {ours.room_violation_kh_per_day:.3f} K·h a day and "
                f"{ours.room_mean_deviation_k:+.3f} K, {ours.starts_per_day:.1f} starts a day; "
                f"foresight {foreseen:.0f} ({1 - foreseen / best.total:.1%} less)",
                by_month(results).to_string(),
                sep="\n",
                flush=True,
            )
            targets |= {
                f"{row}: cheaper": ours.bill.total < best.total,
                f"{row}: no colder": abs(ours.room_mean_deviation_k) <= 0.05,
                f"{row}: comfortable": Comfort.of(ours.outcome()).is_within_limits,
                f"{row}: 99 % delivered": not ours.offered_kwh or ours.delivered_share >= 0.99,
                f"{row}: no plan failed": not ours.fallback_plans,
            }
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
