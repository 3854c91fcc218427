"""A whole winter's bill with the reference building, beside a thermostat and perfect foresight."""

from __future__ import annotations

import sys
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from benchmarks.measuring import SHARED, verdict
from heatflex.accounting.comfort import Comfort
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

# All that sonderborg logged after a week of history. The prices begin on 1 October.
START, DAYS, PRICES_FROM = date(2010, 12, 23), 68, date(2010, 10, 1)
THERMOSTAT_RUNS = 10


def season(market: str, fee_per_mwh: float) -> tuple[Site, Inputs]:
    """Each day has the prices of its own date in the winter of 2023 to 2024."""
    keys = REFERENCE_BUILDING | {"market.surcharge_per_mwh": fee_per_mwh}
    site, inputs = in_market(SHARED, market, keys, START, prices="")
    files = inputs.tariff.electricity, inputs.tariff.reserve
    by_date = (file and replace(file, replay_from=PRICES_FROM) for file in files)
    return site, replace(inputs, tariff=Tariff(*by_date))


def foreseen_eur(site: Site, inputs: Inputs) -> float:
    """The building's plan, solved once with the true demand, prices and pay."""
    index = pd.date_range(inputs.day_start(), inputs.day_start(DAYS), freq=INTERVAL)[:-1]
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


def main() -> int:
    targets: dict[str, bool] = {}
    points: SetPoints | None = None
    for market in sys.argv[1:] or ("germany", "sweden"):
        for fee_per_mwh in (0.0, 150.0):
            site, inputs = season(market, fee_per_mwh)
            end = inputs.day_start(DAYS)
            ours = QuietSimulation(site, inputs).run(end).summary
            play = Comparison(site, inputs, end).thermostat
            # The cheapest setting is the coldest that is comfortable, whatever the prices.
            limit, runs = Comfort.of(ours.outcome()), 1 if points else THERMOSTAT_RUNS
            best = best_thermostat(site, play, limit, {}, runs, points)
            points, foreseen = best.set_points, foreseen_eur(site, inputs)
            print(
                f"{market}, fee {fee_per_mwh:g}: thermostat {best.total:.0f} EUR at {points}, band "
                f"{best.band_violation_kh_per_day:.3f}; heatflex {ours.bill.total:.0f} "
                f"({1 - ours.bill.total / best.total:.1%} less), delivered {ours.delivered_share}, "
                f"band {ours.band_violation_kh_per_day:.3f}, unserved {ours.unserved_share:.2%}, "
                f"rooms {ours.room_violation_kh_per_day:.3f} K·h a day and "
                f"{ours.room_mean_deviation_k:+.3f} K; foresight {foreseen:.0f} "
                f"({1 - foreseen / best.total:.1%} less)",
                flush=True,
            )
            targets[f"{market}, fee {fee_per_mwh:g}: cheaper, and no colder"] = (
                ours.bill.total < best.total and abs(ours.room_mean_deviation_k) <= 0.05
            )
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main())
