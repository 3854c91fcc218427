"""`adaptive` on plants and buildings other than the paper's: one row of targets for each."""

from dataclasses import dataclass, field, replace
from functools import cache

import pytest

from heatflex.simulation.inputs import read_inputs
from heatflex.simulation.loop import simulate
from heatflex.site import change_site, load_site
from tests.simulation.runs import BUILDINGS


@dataclass(frozen=True)
class Row:
    flexible: float
    delivered: float
    score: float
    keys: dict = field(default_factory=dict)
    building: str = "sonderborg"
    demand_scale: float | None = None
    """As `--demand-scale`; by default what fits the building to the reference plant."""
    days: int = 10
    conditions: tuple = ()
    plant_model: str = "builtin"
    first_day_tells: bool = True
    """Where it does not, test_other_plants.py has the short form."""
    missed: str = ""
    """Why a target is not reached."""


def data_sheet(min_kw, max_kw, cop, volume_l, min_c, max_c):
    return {
        "heat_pump.min_kw": min_kw,
        "heat_pump.max_kw": max_kw,
        "heat_pump.cop": cop,
        "tank.volume_l": volume_l,
        "tank.min_c": min_c,
        "tank.max_c": max_c,
    }


AIR = {"heat_pump.source": "air"}
CYLINDER = {"hot_water.volume_l": 500, "hot_water.kwh_per_day": 40}
CURVE = {"heating_curve.outdoor_c": [-10, 15], "heating_curve.supply_c": [36, 26]}
FIELD = Row(
    *(0.25, 0.97, 0.80),
    conditions=("field",),
    first_day_tells=False,
)
ROWS = {
    "field": FIELD,
    "field on EnergyPlus": replace(FIELD, plant_model="energyplus"),
    "air without defrosts": Row(
        0.25, 0.99, 0.90, AIR | {"heat_pump.defrost_share": 0}, first_day_tells=False
    ),
    "air on sonderborg": Row(
        0.0,
        0.97,
        0.85,
        AIR,
        first_day_tells=False,
        missed="even top speed from the first second leaves 0.12 % unserved",
    ),
    "air on berkeley": Row(0.0, 0.97, 0.85, AIR, building="berkeley", first_day_tells=False),
    "hot water": Row(0.22, 0.98, 0.90, CYLINDER, first_day_tells=False),
    "heating curve": Row(0.22, 0.99, 0.90, CURVE),
    "nis": Row(0.12, 0.98, 0.90, building="nis", days=28, first_day_tells=False),
    "district station": Row(
        0.45, 0.99, 0.90, data_sheet(300, 650, 3.1, 100_000, 60, 80), demand_scale=22
    ),
    "house": Row(0.90, 0.99, 0.90, data_sheet(0.8, 4, 3.2, 500, 35, 50), demand_scale=0.09),
}


@cache
def played(shared, name, days, by_thermostat=False):
    row = ROWS[name]
    zone, start, fitting = BUILDINGS[row.building]
    site = change_site(load_site(timezone=zone), row.keys)
    site = change_site(site, {"planner.policy": "thermostat"}) if by_thermostat else site
    files = shared / "data" / "demand" / f"{row.building}.csv", shared / "data" / "signal"
    inputs = read_inputs(*files, start, site, row.demand_scale or fitting)
    return simulate(site, inputs, days, plant_model=row.plant_model, conditions=row.conditions)


def check_comfort_and_wear(shared, name, days):
    results = played(shared, name, days)
    summary, pump = results.summary, results.site.heat_pump
    assert (summary.shortest_run_s or pump.min_on_s) >= pump.min_on_s
    assert (summary.shortest_pause_s or pump.min_off_s) >= pump.min_off_s
    assert summary.unserved_share <= 0.001
    if summary.band_violation_kh_per_day > 0.1:
        thermostat = played(shared, name, days, by_thermostat=True).summary
        assert summary.band_violation_kh_per_day <= thermostat.band_violation_kh_per_day


@pytest.mark.parametrize("name", [name for name, row in ROWS.items() if row.first_day_tells])
def test_the_first_day_comes_near_the_targets(shared, name):
    """One day has no history of the plant behind it, and one withdrawal weighs ten times more."""
    row, summary = ROWS[name], played(shared, name, 1).summary
    check_comfort_and_wear(shared, name, 1)
    assert summary.flexible_share >= 0.7 * row.flexible
    assert summary.delivered_share >= row.delivered - 0.05
    assert summary.score >= row.score - 0.05


@pytest.mark.acceptance
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("name", ROWS)
def test_the_whole_run_meets_the_targets(shared, name, request):
    row = ROWS[name]
    if row.missed:
        request.applymarker(
            pytest.mark.xfail(reason=row.missed, raises=AssertionError, strict=True)
        )
    summary = played(shared, name, row.days).summary
    check_comfort_and_wear(shared, name, row.days)
    assert summary.flexible_share >= row.flexible
    assert summary.delivered_share >= row.delivered
    assert summary.score >= row.score
