"""The short form of `python -m benchmarks.fault_campaign`, and proof that it can fail."""

import math

import pytest

from benchmarks.fault_campaign import COLD_SHARE, campaign, failures, failures_of_kind, main
from benchmarks.fault_plants import PLANTS, plant_site
from benchmarks.fault_sequence import Sequence
from benchmarks.fault_world import Fault
from heatflex.safety import echo, guard, permission, response

BUSY_BUILDING = 4
LATCHED = [Fault("latched trip", 3000, 3020)]


def play(faults):
    return Sequence(BUSY_BUILDING, faults).play()


def test_random_faults_miss_no_target():
    sound, faulty = campaign(range(20)), campaign(range(12), plant_faults=True)
    assert not any(failures(sound, faulty).values())
    assert sound["switches"].sum() > 20
    assert faulty[["resets", "unanswered_s", "unnoticed_stop_s"]].any().all()


def test_without_the_plcs_watchdog_a_dead_driver_leaves_the_building_cold():
    faults = [Fault("plan says off", 0, 60), Fault("driver dead", 40, 7000)]
    unguarded = Sequence(BUSY_BUILDING, faults)
    unguarded.world.plc.watchdog_s = math.inf
    assert play(faults).unserved_share <= COLD_SHARE < unguarded.play().unserved_share


def test_without_the_guard_a_wild_tracker_breaks_the_minimum_times(monkeypatch):
    faults = [Fault("tracker runs wild", 0, 7000)]
    assert play(faults).short_spells == 0
    monkeypatch.setattr(guard, "allow", lambda *given: (given[-1], guard.Limit.NONE))
    assert play(faults).own_short_spells > 0


def test_a_trip_that_is_not_noticed_keeps_the_plc_from_resetting_it(monkeypatch):
    noticed = play(LATCHED)
    monkeypatch.setattr(response, "observe", lambda *given: None)
    unnoticed = play(LATCHED)
    assert (noticed.resets, noticed.blocked_resets) == (1, 0)
    assert noticed.unanswered_s <= 600 < unnoticed.unanswered_s
    assert noticed.unserved_share <= COLD_SHARE < unnoticed.unserved_share


def test_a_restarted_driver_leaves_the_plc_to_finish_its_reset(monkeypatch):
    faults = [*LATCHED, Fault("driver dead", 3060, 3100)]
    assert play(faults).blocked_resets == 0
    monkeypatch.setattr(permission, "UNSETTLED", permission.NONE)
    assert play(faults).blocked_resets > 0


def test_without_the_echo_a_reserve_is_claimed_for_a_stopped_plc(monkeypatch):
    faults = [Fault("PLC stopped", 3000, 3600)]
    assert play(faults).false_reserve_s <= 60
    monkeypatch.setattr(echo, "PATIENCE_S", math.inf)
    assert play(faults).false_reserve_s > 60


@pytest.mark.acceptance
@pytest.mark.timeout(3600)
def test_a_thousand_sequences_miss_no_target():
    assert main(1000) == 0


@pytest.mark.parametrize(("seed", "name"), list(enumerate(PLANTS)))
def test_random_faults_miss_no_target_on_the_other_kinds_of_plant(seed, name):
    site, seeds = plant_site(name), range(seed, seed + 1)
    sound, faulty = (campaign(seeds, plant_faults, site=site) for plant_faults in (False, True))
    assert not any(failures_of_kind(site, sound, faulty).values())
    assert sound["held_share"].all()
