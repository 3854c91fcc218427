"""The short form of `python -m benchmarks.fault_campaign`, and proof that it can fail."""

import math

import pytest

from benchmarks.fault_campaign import COLD_SHARE, Fault, Sequence, campaign, main
from heatflex.safety import guard

BUSY_BUILDING = 4


def test_random_faults_leave_no_building_cold_and_no_minimum_time_broken():
    outcomes = campaign(range(20))
    assert outcomes["unserved_share"].max() <= COLD_SHARE
    assert outcomes["switches"].sum() > 20
    assert not outcomes["short_spells"].any()
    assert outcomes["resumed"].all()


def test_without_the_plcs_watchdog_a_dead_driver_leaves_the_building_cold():
    faults = [Fault("plan says off", 0, 60, [], 0), Fault("driver dead", 40, 7000, [], 0)]
    guarded, unguarded = Sequence(BUSY_BUILDING, faults), Sequence(BUSY_BUILDING, faults)
    unguarded.world.plc.watchdog_s = math.inf
    assert guarded.play().unserved_share <= COLD_SHARE < unguarded.play().unserved_share


def test_without_the_guard_a_wild_tracker_breaks_the_minimum_times(monkeypatch):
    faults = [Fault("tracker runs wild", 0, 7000, [], 0)]
    assert Sequence(BUSY_BUILDING, faults).play().short_spells == 0
    monkeypatch.setattr(guard, "allow", lambda *given: (given[-1], guard.Limit.NONE))
    assert Sequence(BUSY_BUILDING, faults).play().short_spells > 0


@pytest.mark.acceptance
def test_a_thousand_sequences_leave_no_building_cold():
    assert main(1000) == 0
