"""What storing heat in the reference building saves at real prices."""

from functools import cache

import pytest

from heatflex.simulation.loop import simulate
from tests.building.markets import REFERENCE_BUILDING, in_market

TARGET_EUR = {"germany": 109.7, "sweden": 99.0}


def played(shared, market, days, band_k=1.0, conditions=(), time_constant_h=46.0):
    """With a band of 0 the same building takes no offset, and its heat is settled alike."""
    return played_once(shared, market, days, band_k, conditions, time_constant_h)


@cache
def played_once(shared, market, days, band_k, conditions, time_constant_h):
    site, inputs = in_market(shared, market, REFERENCE_BUILDING | {"building.band_k": band_k})
    plant = site.nameplate()._replace(time_constant_h=time_constant_h)
    return simulate(site, inputs, days, plant, conditions=conditions).summary


def gain_eur(shared, market, days, conditions=(), time_constant_h=46.0):
    without = played(shared, market, days, 0.0, conditions)
    return (
        without.bill.total
        - played(shared, market, days, 1.0, conditions, time_constant_h).bill.total
    )


def check_comfort_and_wear(summary):
    assert summary.room_violation_kh_per_day <= 0.1
    assert summary.band_violation_kh_per_day <= 0.1
    assert summary.unserved_share <= 0.001
    assert summary.starts_per_day <= 16


def test_two_days_cost_less_than_without_offsets_and_are_as_comfortable(shared):
    summary = played(shared, "sweden", 2)
    check_comfort_and_wear(summary)
    assert summary.delivered_share >= 0.95
    assert abs(summary.room_mean_deviation_k) <= 10 / 48
    assert gain_eur(shared, "sweden", 2) > 0.03 * summary.bill.total


@pytest.mark.acceptance
@pytest.mark.parametrize("market", TARGET_EUR)
def test_ten_days_meet_the_target_without_colder_rooms(shared, market):
    summary = played(shared, market, 10)
    check_comfort_and_wear(summary)
    assert summary.bill.total <= TARGET_EUR[market]
    assert abs(summary.room_mean_deviation_k) <= 0.05
    assert summary.delivered_share >= 0.99 if market == "sweden" else not summary.offered_kwh


@pytest.mark.acceptance
@pytest.mark.parametrize("market", TARGET_EUR)
@pytest.mark.parametrize("harder", [{"conditions": ("field",)}, {"time_constant_h": 23.0}])
def test_half_of_the_gain_survives_the_field_and_a_lighter_building(shared, market, harder):
    whole_eur, left_eur = gain_eur(shared, market, 10), gain_eur(shared, market, 10, **harder)
    summary = played(shared, market, 10, **harder)
    print(
        f"{market}, {harder}: {summary.bill.total:.2f} EUR; gain {left_eur:.2f} of {whole_eur:.2f}"
    )
    check_comfort_and_wear(summary)
    assert abs(summary.room_mean_deviation_k) <= 0.05
    assert left_eur >= whole_eur / 2
