"""A run that fails says why before any figure."""

import html
import json

import pytest

from heatflex.report.result_files import write_table
from heatflex.site import change_site
from tests.simulation.runs import ADAPTIVE, play_hours, steady_inputs

WILD_GAINS = {"tracker.kp": 400, "tracker.ki": 80}


@pytest.mark.parametrize(
    ("demand_kw", "keys", "cold", "no_reserve"),
    [
        (30, {}, None, None),
        (0.5, {}, None, "hardly runs"),
        (70, {}, "heat_pump.max_kw (12.8, electric)", "no power to spare"),
        (20, {"tank.volume_l": 100}, "tank.volume_l (100)", "tank is too small"),
        (30, {"market.product": "fcr", "heat_pump.ramp_pct_per_s": 0.01}, None, "too slow"),
        (30, WILD_GAINS, None, "tracker.kp (400)"),
        (30, {"reserve.max_kw": 0}, None, None),
    ],
)
def test_the_cause_is_named_by_its_keys(demand_kw, keys, cold, no_reserve):
    site = change_site(ADAPTIVE, keys)
    summary = play_hours(site, steady_inputs(site, demand_kw), 4).summary
    for said, expected in ((summary.cold_building, cold), (summary.no_reserve, no_reserve)):
        assert said is None if expected is None else expected in said


def test_an_air_source_in_frost_names_its_defrosts():
    site = change_site(ADAPTIVE, {"heat_pump.source": "air"})
    inputs = steady_inputs(site, 20)
    inputs.demand["outdoor_c"] = -2.0
    assert "heat_pump.defrost_below_c" in play_hours(site, inputs, 2).summary.no_reserve


def test_a_narrow_band_begins_inside_itself():
    site = change_site(ADAPTIVE, {"tank.min_c": 40, "tank.max_c": 43, "tank.volume_l": 9000})
    assert play_hours(site, steady_inputs(site, 30), 1).summary.band_violation_kh_per_day == 0


@pytest.fixture
def too_much(tmp_path):
    write_table(steady_inputs(ADAPTIVE, 70).demand[["heat_kw"]], tmp_path / "demand.csv")
    return "--demand", tmp_path / "demand.csv", "--start", "2025-01-20", "--days", 1


def test_simulate_says_it_first_and_labels_the_signal_that_it_made_up(heatflex, too_much, tmp_path):
    outcome = heatflex("simulate", *too_much, "--no-comparisons", "--out", tmp_path)
    cold, nothing, heading = outcome.out.splitlines()[:3]
    assert cold.startswith("The building was left cold") and nothing.startswith("No reserve")
    assert heading.endswith("with your demand and a synthetic signal:")
    assert json.loads((tmp_path / "summary.json").read_text())["synthetic"] is True
    report = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert report.index("Synthetic signal") < report.index(cold) < report.index("Flexible share")
    assert "describe no real building" not in report


def test_assess_promises_no_money_for_it(heatflex, too_much, tmp_path):
    flags = "--product", "pjm", "--tank-l", 2200, "--workers", 1, "--out", tmp_path
    outcome = heatflex("assess", *too_much, *flags)
    assert outcome.out.startswith("This plant earns nothing")
    (case,) = json.loads((tmp_path / "summary.json").read_text())["cases"]
    assert case["earnings"] <= 0 and "left cold" in case["failures"][0]
    assert "Best" not in (tmp_path / "report.html").read_text("utf-8").partition("<script")[0]
