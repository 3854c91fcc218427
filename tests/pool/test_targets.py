"""The three pools that have targets: in full as campaigns, and a few sites of each for an hour."""

from functools import cache
from itertools import product

import pytest

from tests.pool.rows import ROWS, play_row, targets

TARGETS = [*product(ROWS, ("blocks", "precision", "comfort", "loss")), ("fixed-speed", "starts")]
MISSED = {
    ("mixed", "precision"): "slow meters and buses answer later than the frequency can be foreseen",
    ("mixed", "comfort", 0): "some sites with hot water fare worse than their best thermostats",
    ("fixed-speed", "precision"): "the minimum times allow too few switches",
}


@pytest.mark.parametrize(("name", "size"), [("reference", 0.05), ("mixed", 0.03)])
def test_a_few_modulating_sites_keep_to_their_baseline(shared, tmp_path, name, size):
    results = play_row(ROWS[name], shared, tmp_path, hours=1, size=size, compared_share=0)
    tracking = results.tracking.iloc[90:]
    off_kw = tracking.eval("electric_kw - base_kw - signal * reserve_kw")
    assert tracking["electric_kw"].max() > 20
    assert off_kw.abs().median() < 1
    assert results.summary.unserved_share < 0.001


def test_fixed_speed_units_follow_the_frequency_together(shared, tmp_path):
    row = ROWS["fixed-speed"]._replace(buildings=("sonderborg",))
    results = play_row(row, shared, tmp_path, hours=1, size=0.05, compared_share=0)
    tracking = results.tracking
    assert (tracking["reserve_kw"] >= 5).all()
    assert tracking.eval("electric_kw - base_kw - signal * reserve_kw").abs().median() < 10
    assert tracking["base_kw"].diff().abs().quantile(0.95) < 2
    assert results.summary.unserved_share < 0.001


@pytest.fixture(scope="module")
def figures(shared, tmp_path_factory):
    @cache
    def played(name, seed):
        folder = tmp_path_factory.mktemp(name)
        share = float(name == "fixed-speed")
        results = play_row(ROWS[name], shared, folder, seed=seed, compared_share=share)
        return targets(ROWS[name], results)

    return played


def case(name, target, seed):
    reason = MISSED.get((name, target)) or MISSED.get((name, target, seed))
    marks = [pytest.mark.xfail(strict=True, reason=reason)] if reason else []
    return pytest.param(name, target, seed, marks=marks)


@pytest.mark.acceptance
@pytest.mark.timeout(4 * 3600)
@pytest.mark.parametrize(
    ("name", "target", "seed"), [case(*own, seed) for own in TARGETS for seed in (0, 1)]
)
def test_a_pool_meets_its_target_over_three_days(figures, name, target, seed):
    figure, is_met = figures(name, seed)[target]
    assert is_met, figure
