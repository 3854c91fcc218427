"""What room offsets save in the DOE's apartments in Chicago's January, and at what comfort.

The site file states the reference building, so the twin has to learn these from its sensors.
"""

from __future__ import annotations

import argparse
import logging
import sys
import tempfile
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import SHARED, verdict
from heatflex.accounting.results import Summary
from heatflex.simulation.apartment_demand import write_apartment_demand
from heatflex.simulation.inputs import read_inputs
from heatflex.simulation.loop import QuietSimulation
from heatflex.simulation.plants.choice import APARTMENTS, PlantChoice
from heatflex.site import Site, change_site
from heatflex.twin import TwinReport

START, BAND_K = date(2025, 1, 1), 1.0
MARKETS = {
    "germany": ("signal", {"market.reserve_per_mwh": 0.0}),
    "sweden": ("frequency/nordic.csv", {"market.product": "fcr-n"}),
}


class Played(NamedTuple):
    summary: Summary
    twin: TwinReport
    zones_k: np.ndarray
    """From the set point: a row for each 5 minutes, a column for each zone."""

    def worst_kh_per_day(self, sign: int) -> float:
        """Of the zone that is furthest below (-1) or above (1) the band."""
        return 24 * np.maximum(sign * self.zones_k - BAND_K, 0).mean(axis=0).max()

    def __str__(self) -> str:
        summary, means_k = self.summary, self.zones_k.mean(axis=0)
        return (
            f"{summary.bill.total:.2f} EUR, {summary.electric_kwh:.0f} kWh, "
            f"{summary.starts_per_day:.1f} starts a day, {summary.delivered_share:.1%} of "
            f"{summary.offered_kwh:.0f} kWh delivered, {summary.unserved_share:.2%} unserved, tank "
            f"{summary.band_violation_kh_per_day:.3f} K·h a day\n    worst zone "
            f"{self.worst_kh_per_day(-1):.3f} K·h a day too cold, {self.worst_kh_per_day(1):.3f} "
            f"too warm; {self.zones_k.min():+.2f} to {self.zones_k.max():+.2f} K; mean "
            f"{summary.room_mean_deviation_k:+.3f} K, coldest zone's {means_k.min():+.3f} K"
        )


def site_in(market: str, shared: Path) -> Site:
    prices = shared / "data" / "prices"
    changes = {
        "timezone": "Europe/Berlin",
        "planner.policy": "adaptive",
        "building.heat_loss_kw_per_k": 1.9,
        "building.band_k": BAND_K,
        "building.sensors": 4,
        "market.replay_prices": True,
        "market.electricity_prices": str(prices / f"{market}-day-ahead-january.csv"),
    }
    if market == "sweden":
        changes["market.reserve_prices"] = str(prices / "sweden-fcr-n-january.csv")
    return change_site(Site(), changes | MARKETS[market][1])


def play(site: Site, demand: Path, signal: Path, days: int) -> Played:
    inputs = read_inputs(demand, signal, START, site)
    simulation = QuietSimulation(site, inputs, PlantChoice(site.nameplate(), APARTMENTS))
    summary = simulation.run(inputs.day_start(days)).summary
    zones_c = np.array(simulation.plant.model.building.zones_c)
    return Played(summary, simulation.twin.report(), zones_c - site.building.set_point_c)


def without_and_with(market: str, days: int, shared: Path = SHARED) -> tuple[Played, Played]:
    site, signal = site_in(market, shared), shared / "data" / MARKETS[market][0]
    with tempfile.TemporaryDirectory() as folder:
        demand = Path(folder) / "demand.csv"
        write_apartment_demand(demand, site, site.nameplate(), START, days)
        held = play(change_site(site, {"building.band_k": 0.0}), demand, signal, days)
        return held, play(site, demand, signal, days)


def targets(held: Played, shifted: Played) -> dict[str, bool]:
    colder_k = held.summary.room_mean_deviation_k - shifted.summary.room_mean_deviation_k
    return {
        "no plan failed": not held.summary.fallback_plans + shifted.summary.fallback_plans,
        "offsets lower the bill": shifted.summary.bill.total < held.summary.bill.total,
        "the rooms are at most 0.05 K colder": colder_k <= 0.05,
        "no zone is too cold for over 0.1 K·h a day": shifted.worst_kh_per_day(-1) <= 0.1,
        "at least 99 % is delivered": shifted.summary.delivered_share >= 0.99,
        "the twin has learnt the building": not shifted.twin.building_notes,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--market", choices=MARKETS, default="germany")
    parser.add_argument("--days", type=int, default=31)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    held, shifted = without_and_with(given.market, given.days)
    print(f"Without offsets: {held}\nWith offsets: {shifted}")
    print(f"Saving: {1 - shifted.summary.bill.total / held.summary.bill.total:.1%}")
    for name in ("heat_loss_kw_per_k", "coupling_kw_per_k", "time_constant_h"):
        known = shifted.twin.parameters[name]
        print(f"{name}: {known.value:.3g} (90 %: {known.low:.3g} to {known.high:.3g})")
    print(f"doubt_share: {shifted.twin.building_doubt_share:.2f}")
    return verdict(targets(held, shifted))


if __name__ == "__main__":
    sys.exit(main())
