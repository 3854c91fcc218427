import pytest
from scipy import stats

from heatflex.site import change_site
from heatflex.site.gate import Gate
from heatflex.workflows.validate.criteria import CRITERIA
from tests.validate.trials import QUICK_SITE, judged

DRAWN = ("twin", "draw 1", "draw 2", "draw 3", "draw 4", "draw 5")


@pytest.mark.parametrize(
    ("figure", "tolerated", "too_bad"),
    [
        ("band_violation_kh_per_day", 0.45, 0.55),
        ("supply_shortfall_kh_per_day", 0.45, 0.55),
        ("unserved_share", 0.0009, 0.0011),
        ("delivered_share", 0.975, 0.965),
        ("score", 0.875, 0.865),
        ("starts_per_day", 10, 10.5),
        ("travel_pct_per_day", 12_400, 12_600),
        ("cut_short_s", 10, 30),
        ("fallback_share", 0.01, 0.03),
        ("net_cost_per_day", 715, 717),
    ],
)
def test_each_figure_rejects_just_beyond_its_limit(figure, tolerated, too_bad):
    assert judged({"all": {figure: tolerated}}).accepted
    verdict = judged({"all": {figure: too_bad}})
    assert not verdict.accepted
    assert [each.figure for each in verdict.comparisons if not each.passed] == [figure]


def test_every_reason_can_name_a_key_that_exists():
    assert {criterion.key for criterion in CRITERIA} <= set(Gate.model_fields)


def test_a_gain_elsewhere_buys_no_loss_of_comfort():
    verdict = judged({"all": {"net_cost_per_day": 100, "score": 1.0, "unserved_share": 0.02}})
    assert verdict.reasons == (
        "Unserved heat went from 0.00 to 2.00 %: worse by 2.00 (90 % interval 2.00 to 2.00), "
        "where gate.unserved_share allows 0.10.",
    )


def test_the_interval_is_that_of_a_paired_t_test_without_the_stress_cases():
    before, after = [700, 650, 720, 800, 690, 710], [705, 648, 731, 803, 699, 709]
    sides = [
        {name: {"net_cost_per_day": cost} for name, cost in zip(DRAWN, costs, strict=True)}
        for costs in (after, before)
    ]
    sides[0]["cold snap"] = {"net_cost_per_day": 100}
    cost = judged(*sides).comparisons[-1]
    assert (cost.low, cost.high) == pytest.approx(
        stats.ttest_rel(after, before).confidence_interval(0.9)
    )


def test_one_scenario_may_wander_but_not_collapse():
    assert judged({"draw 2": {"starts_per_day": 13}}).accepted
    (reason,) = judged({"cold snap": {"band_violation_kh_per_day": 4}}).reasons
    assert 'in the scenario "cold snap": worse by 4.00' in reason


def test_a_close_call_says_that_more_draws_would_tell():
    starts = {name: {"starts_per_day": 8 + 3.5 * (n % 2)} for n, name in enumerate(DRAWN)}
    verdict = judged(starts)
    assert verdict.accepted
    assert any("Starts is too close" in warning for warning in verdict.warnings)


def test_a_candidate_cannot_loosen_the_limits_that_judge_it():
    loose = change_site(QUICK_SITE, {"gate.score": 1})
    verdict = judged({"all": {"score": 0.5}}, candidate=loose)
    assert not verdict.accepted
    assert any("changes gate.score" in warning for warning in verdict.warnings)
    assert judged({"all": {"score": 0.5}}, site=loose).accepted


def test_a_candidate_that_begins_to_sell_reserves_has_to_qualify():
    unscored = {"all": {"score": None}}
    assert judged({"all": {"score": 0.8}}, unscored).accepted
    assert not judged({"all": {"score": 0.6}}, unscored).accepted
    assert judged(unscored, unscored).accepted
