import json
from dataclasses import replace
from datetime import timedelta

import pandas as pd
import pytest

from heatflex.report.result_files import write_table
from heatflex.site import load_site
from heatflex.workflows.validate import trial
from heatflex.workflows.validate.candidate import changes_between
from heatflex.workflows.validate.verdict import require_accepted
from heatflex_cli.commands.validate import settings_flags
from tests.browser import chromium, opened
from tests.validate.trials import short_trial


@pytest.fixture(scope="module")
def flags(tmp_path_factory):
    folder, inputs = tmp_path_factory.mktemp("inputs"), short_trial().inputs
    write_table(inputs.demand, folder / "demand.csv")
    stamps = pd.date_range("2020-07-01", periods=inputs.signal_days.shape[1], freq="2s")
    signal = pd.Series(inputs.signal_days[0].round(3), stamps, name="signal")
    signal.to_csv(folder / "signal.csv", index_label="timestamp")
    (folder / "site.toml").write_text('[forecast]\nmodel = "yesterday"\n')
    return [
        *("validate", "--demand", folder / "demand.csv", "--signal", folder / "signal.csv"),
        *("--site", folder / "site.toml", "--start", inputs.start, "--days", 1, "--draws", 1),
    ]


@pytest.fixture(autouse=True)
def _half_an_hour_of_three_scenarios(request, monkeypatch):
    plan = trial.plan_trial

    def plan_less(site, inputs, _end, *rest):
        planned = plan(site, inputs, inputs.day_start() + timedelta(minutes=30), *rest)
        return replace(planned, scenarios=planned.scenarios[:3])

    if not request.node.get_closest_marker("acceptance"):
        monkeypatch.setattr(trial, "plan_trial", plan_less)


def test_a_wild_gain_is_rejected_in_words_in_a_file_and_on_a_page(heatflex, flags, tmp_path):
    outcome = heatflex(*flags, "--change", "tracker.kp=200", "--workers", 2, "--out", tmp_path)
    assert outcome.code == 1
    assert "Compressor travel went from" in outcome.out
    verdict = json.loads((tmp_path / "verdict.json").read_text("utf-8"))
    assert verdict["accepted"] is False
    assert verdict["changes"] == [{"key": "tracker.kp", "current": 2, "candidate": 200}]
    with chromium() as browser, opened(browser, tmp_path / "report.html", width=390) as page:
        assert page.locator(".verdict li").all_inner_texts() == verdict["reasons"]
        assert page.locator(".js-plotly-plot").count() == 4
        assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_an_accepted_change_leaves_a_site_file_that_its_verdict_accepts(heatflex, flags, tmp_path):
    changes = ("--change", "tracker.kp=2", "--change", "id=north")
    outcome = heatflex(*flags, *changes, "--workers", 1, "--out", tmp_path / "a")
    assert (outcome.code, outcome.out[:8]) == (0, "Accepted")
    judged = tmp_path / "a" / "judged.toml"
    assert require_accepted(tmp_path / "a", load_site(judged)).changes[0].candidate == "north"

    assert heatflex(*flags, "--candidate", judged, "--workers", 1, "--out", tmp_path).code == 0
    for name in ("verdict.json", "report.html"):
        assert (tmp_path / name).read_bytes() == (tmp_path / "a" / name).read_bytes()


def test_the_plant_and_its_conditions_are_those_that_the_flags_name(heatflex, flags, tmp_path):
    plant = "heatflex.simulation.plants.builtin:BuiltinPlant"
    more = ("--change", "id=north", "--plant", plant, "--condition", "slow-bus", "--workers", 1)
    assert heatflex(*flags, *more, "--out", tmp_path).code == 0
    warnings = json.loads((tmp_path / "verdict.json").read_text("utf-8"))["warnings"]
    assert f"The plant is simulated by {plant}." in warnings
    assert "It runs under the conditions slow-bus." in warnings


def test_without_a_site_a_candidate_changes_only_the_keys_that_it_names(tmp_path):
    path = tmp_path / "candidate.toml"
    for text, keys in (
        ("[tracker]\nkp = 3\n", ["tracker.kp"]),
        ('[planner]\npolicy = "affine"\n', ["planner.policy"]),
    ):
        path.write_text(text)
        sides = settings_flags(path, timezone="Europe/Oslo")
        assert [change.key for change in changes_between(*sides)] == keys


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ((), "Give either --candidate"),
        (("--candidate", "x.toml", "--change", "tracker.kp=3"), "Give either --candidate"),
        (("--candidate", "absent.toml"), "absent.toml: cannot be read"),
        (("--change", "tank.volume_litres=3"), "Did you mean tank.volume_l?"),
        (("--change", "tracker.kp=3", "--condition", "lock-out"), "Did you mean lockout?"),
        (("--change", "tracker.kp=3", "--plant", "nothing"), "is no plant"),
    ],
)
def test_bad_input_is_no_rejection(heatflex, flags, tmp_path, more, message):
    outcome = heatflex(*flags, *more, "--out", tmp_path / "out")
    assert outcome.code == 2
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


@pytest.mark.acceptance
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("policy", ["adaptive", "affine"])
@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ("tracker.kp=200", 1, "Compressor travel"),
        ("tank.volume_l=11000", 1, "Reserve delivered"),
        ("safety.tank_margin_k=10", 1, "tracker stuck off"),
        ("tracker.kp=2", 0, "Accepted"),
    ],
)
def test_two_days_of_sonderborg_tell_harm_from_none(
    heatflex, shared, tmp_path, policy, change, code, words
):
    (tmp_path / "site.toml").write_text(f'[planner]\npolicy = "{policy}"\n')
    outcome = heatflex(
        *("validate", "--demand", shared / "data/demand/sonderborg.csv", "--demand-scale", 0.4626),
        *("--signal", shared / "data/signal", "--timezone", "Europe/Copenhagen"),
        *("--site", tmp_path / "site.toml"),
        *("--start", "2011-02-01", "--days", 2, "--change", change, "--out", tmp_path),
    )
    assert outcome.code == code
    assert words in outcome.out
