"""A second source on a measured building that asks for more than the heat pump makes."""

import pytest

from heatflex.simulation.loop import simulate
from tests.backup.test_second_source import BOILER, HEATER
from tests.simulation.runs import BUILDINGS, measured

DAYS = pytest.mark.parametrize("days", [1, pytest.param(10, marks=pytest.mark.acceptance)])


def played(shared, backup, days):
    """The summaries of `adaptive` and of the thermostat, at a demand scale of 0.85."""
    keys, scale = {"backup": backup.model_dump()}, 0.85 / BUILDINGS["sonderborg"][2]
    ours, thermostat = (
        simulate(*measured(shared, "sonderborg", policy, keys, scale), days).summary
        for policy in ("adaptive", "thermostat")
    )
    assert (ours.shortest_run_s or 1800) >= 1800 and (ours.shortest_pause_s or 1500) >= 1500
    assert ours.unserved_share <= 0.001 and ours.delivered_share >= 0.99
    assert ours.band_violation_kh_per_day <= max(0.1, thermostat.band_violation_kh_per_day)
    return ours, thermostat


@DAYS
def test_a_boiler_keeps_the_reserve_and_lowers_the_bill(shared, days):
    ours, thermostat = played(shared, BOILER.backup, days)
    assert ours.flexible_share >= 0.2
    assert ours.bill.total < thermostat.bill.total


@DAYS
def test_a_heater_runs_little_more_than_under_the_thermostat(shared, days):
    ours, thermostat = played(shared, HEATER.backup, days)
    assert ours.backup_kwh <= 1.1 * thermostat.backup_kwh
