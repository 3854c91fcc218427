"""The three pools that have targets, at any size, on the measured data."""

from datetime import date, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from heatflex.market.product import load_product
from heatflex.pool.simulation.inputs import pool_inputs
from heatflex.pool.simulation.loop import Outage, PoolSimulation, drawn_moment
from heatflex.pool.simulation.sites import read_sites, varied_pool
from heatflex.series import ReadOptions
from heatflex.simulation.conditions import parse_conditions
from heatflex.site import change_site
from tests.pool.offers import product_file
from tests.simulation.runs import ADAPTIVE, BUILDINGS

START = date(2025, 1, 20)
PAY_PER_MWH = 150.0
HOT_WATER = {"hot_water.volume_l": 500, "hot_water.kwh_per_day": 40}


class Row(NamedTuple):
    sites: int
    plants: tuple
    product: str
    sold_kw: float
    precision: float
    conditions: tuple = ()
    buildings: tuple = tuple(BUILDINGS)


ROWS = {
    "reference": Row(200, ({},), "pjm", 100, 0.9),
    # Berkeley has no frost.
    "mixed": Row(
        300,
        ({}, {"heat_pump.source": "air"}, HOT_WATER),
        "fcr-n",
        100,
        0.85,
        ("field",),
        ("sonderborg", "nis"),
    ),
    "fixed-speed": Row(300, ({"heat_pump.stages_kw": [10]},), "fcr-n", 200, 0.85),
}


def play_row(row, shared, folder, hours=72, seed=0, size=1.0, compared_share=1.0, progress=None):
    """With a tenth of the sites lost for an hour. `size` scales the pool and the product's step."""
    step_kw, zone = 100.0 * size, load_product(row.product).day_zone
    rules = product_file(folder, row.product, minimum_kw=step_kw, step_kw=step_kw, day_zone=zone)
    market = {"market.product": str(rules), "market.reserve_per_mwh": PAY_PER_MWH, "timezone": zone}
    plants = {str(n): change_site(ADAPTIVE, own | market) for n, own in enumerate(row.plants)}
    common, data, days = plants["0"], shared / "data", -(-hours // 24)
    signal = data / ("signal" if row.product == "pjm" else "frequency/nordic.csv")
    inputs, notes = pool_inputs(common, signal, START, days, seed, ReadOptions())
    files = [(data / f"demand/{name}.csv", ZoneInfo(BUILDINGS[name][0])) for name in row.buildings]
    pool = varied_pool(round(row.sites * size), files, common, START, days, seed, plants=plants)
    sites = read_sites(pool, common, START, days, seed=seed, plants=plants)
    end = inputs.day_start() + timedelta(hours=hours)
    struck = drawn_moment(inputs.day_start(), end, seed)
    run = PoolSimulation(
        common,
        inputs,
        sites,
        outage=Outage(0.1, struck, struck + timedelta(hours=1)),
        seed=seed,
        workers=1,
        conditions=parse_conditions(row.conditions),
        compared_share=compared_share,
    )
    return run.run(end, progress, [pool.note, *notes])


def targets(row, results, size=1.0):
    """By name: the figure, and whether it meets its target."""
    summary = results.summary
    sold = (results.blocks["offered_kw"] >= row.sold_kw * size - 1e-6).mean()
    kept = 1 - summary.sites_worse_than_thermostat / summary.sites
    lost = summary.lost_block_delivered_share or 0.0
    figures = {
        "blocks": (sold, sold >= 0.9),
        "precision": (summary.precision, summary.precision >= row.precision),
        "comfort": (kept, kept >= 0.99),
        "loss": (lost, lost >= 0.95),
    }
    if "heat_pump.stages_kw" in row.plants[0]:
        figures["starts"] = summary.extra_starts_per_day, summary.extra_starts_per_day <= 4
    return figures
