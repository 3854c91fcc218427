"""The runs that a result is held against."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime

from heatflex.accounting.bill import compare_bills
from heatflex.accounting.results import Results, Summary
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.loop import QuietSimulation
from heatflex.site import Site, change_site
from heatflex_twin.physics.parameters import PlantParameters


def thermostat_summary(
    site: Site, inputs: Inputs, end: datetime, plant: PlantParameters | None = None
) -> Summary:
    """The same days under a plain thermostat."""
    plain = change_site(site, {"planner.policy": "thermostat"})
    return QuietSimulation(plain, inputs, plant).run(end).summary


def with_savings(results: Results, thermostat: Summary) -> Results:
    comfort = thermostat.band_violation_kh_per_day, thermostat.unserved_share
    savings = compare_bills(results.summary.bill, thermostat.bill, *comfort)
    return replace(results, summary=results.summary.model_copy(update={"savings": savings}))
