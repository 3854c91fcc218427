"""The closed-loop targets on measured demand and real signals."""

from functools import cache

import numpy as np
import pytest

from heatflex.market import hourly_scores
from heatflex.simulation.loop import simulate
from tests.simulation.runs import measured

TEN_DAYS = pytest.mark.parametrize("building", ["berkeley", "sonderborg"])


@cache
def played(shared, building, policy, days):
    return simulate(*measured(shared, building, policy), days).summary


def check_any_policy(summary):
    assert summary.flexible_share > 0.05
    assert summary.score >= 0.75
    assert summary.unserved_share < 0.005
    assert summary.shortest_run_s >= 1800
    assert summary.shortest_pause_s >= 1500


def check_adaptive(adaptive, affine, factor):
    check_any_policy(adaptive)
    assert adaptive.flexible_share >= factor * affine.flexible_share
    assert adaptive.delivered_share >= 0.995
    assert adaptive.score >= 0.85
    assert adaptive.band_violation_kh_per_day <= 0.1
    assert adaptive.unserved_share <= 0.001
    assert adaptive.starts_per_day <= 16
    assert adaptive.net_cost <= 0.95 * affine.net_cost


def test_one_measured_day_meets_the_targets(shared):
    affine = played(shared, "sonderborg", "affine", 1)
    check_any_policy(affine)
    check_adaptive(played(shared, "sonderborg", "adaptive", 1), affine, factor=2)


@pytest.mark.acceptance
@TEN_DAYS
def test_ten_days_of_affine(shared, building):
    check_any_policy(played(shared, building, "affine", 10))


@pytest.mark.acceptance
@TEN_DAYS
def test_ten_days_of_adaptive_beat_affine(shared, building):
    adaptive, affine = (played(shared, building, name, 10) for name in ("adaptive", "affine"))
    check_adaptive(adaptive, affine, factor=2.5)


@pytest.mark.acceptance
def test_the_score_of_a_building_that_withdraws_equals_one_recomputed_from_the_award(shared):
    results = simulate(*measured(shared, "nis", "adaptive"), 10)
    signal, base_kw, _, electric_kw = results.tracking.to_numpy().T
    award_kw = results.intervals["offered_kw"].to_numpy().repeat(90)
    hours = hourly_scores(0.0, signal, base_kw, award_kw, electric_kw)
    score = np.average([h.composite for h in hours], weights=[h.reserve_kw for h in hours])
    assert results.summary.withdrawn_kwh > 0
    assert results.summary.score == pytest.approx(score)
