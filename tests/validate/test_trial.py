from dataclasses import replace

import numpy as np
import pytest

from heatflex.errors import InputError
from heatflex.planning import Dispatcher
from heatflex.report.validation import write_validation_report
from heatflex.simulation.loop import Simulation
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.site import change_site
from heatflex.workflows.validate.gate import validate
from heatflex.workflows.validate.trial import plan_trial, play, stressed_inputs
from tests.validate.trials import QUICK_SITE, short_trial


def test_a_candidate_that_lowers_its_band_is_counted_against_the_current_one():
    trial = short_trial(4, names=["twin"])
    candidate = change_site(QUICK_SITE, {"tank.min_c": 15, "tank.max_c": 27})
    verdict = validate(trial, candidate, workers=1).verdict
    (pair,) = verdict.scenarios
    assert pair.current.band_violation_kh_per_day == 0
    assert pair.candidate.unserved_share > 0.01
    assert verdict.reasons[0].startswith("Band violation")


def test_a_candidate_is_counted_at_the_current_prices_and_minimum_times():
    strict = change_site(QUICK_SITE, {"heat_pump.min_on_s": 14400, "heat_pump.min_off_s": 14400})
    trial = short_trial(5, names=["twin"], site=strict)
    prices = {"electricity_cost": 0.01, "reserve_benefit": 0.015, "slack_cost": 0.05}
    candidate = change_site(QUICK_SITE, {f"planner.{key}": v for key, v in prices.items()})
    outcome = play(trial, (candidate, trial.scenarios[0]))
    day_cost = 96 * outcome.intervals["electric_kw"].mean()
    assert outcome.figures.electricity_cost_per_day == pytest.approx(day_cost)
    assert outcome.figures.cut_short_s > 3600


def test_a_site_with_a_market_of_its_own_is_judged_by_its_bill():
    def day_cost(current, candidate):
        site, settings = (
            change_site(QUICK_SITE, {"market.peak_charge_per_kw": charge})
            for charge in (current, candidate)
        )
        trial = short_trial(0.25, names=["twin"], site=site)
        outcome = play(trial, (settings, trial.scenarios[0]))
        return outcome.figures.net_cost_per_day, outcome.intervals["electric_kw"].max()

    (cheap, peak_kw), (dear, _) = day_cost(31, 31), day_cost(62, 31)
    assert dear - cheap == pytest.approx(peak_kw)


def test_the_plants_come_from_the_twin_file_and_never_from_the_candidate(tmp_path, monkeypatch):
    twin, plants = tmp_path / "twin.json", []
    twin.write_text('{"format_version": 1, "cop": 3.0, "volume_l": 1800}')
    run = Simulation.run
    monkeypatch.setattr(
        Simulation, "run", lambda self, end: plants.append(self.plant.parameters) or run(self, end)
    )
    trial = short_trial(0.25, names=["twin", "draw 1"], twin_file=twin)
    validate(trial, change_site(QUICK_SITE, {"tank.volume_l": 11000}), workers=1)
    assert plants[0] == plants[1] != plants[2] == plants[3]
    assert (plants[0].cop, plants[0].volume_l) == (3.0, 1800)


def test_a_change_that_alters_nothing_is_accepted_and_played_once():
    shares = []
    trial = short_trial(0.25, names=["twin", "draw 1"])
    verdict = validate(trial, QUICK_SITE, workers=1, progress=shares.append).verdict
    assert verdict.accepted
    assert shares == [0.5, 1.0]


def test_the_stress_cases_change_the_run_and_leave_history_alone():
    trial = short_trial(1)
    scenarios = {scenario.name: scenario for scenario in trial.scenarios}
    usual, cold = trial.inputs.demand, stressed_inputs(trial.inputs, scenarios["cold snap"]).demand
    start = trial.inputs.day_start().astimezone(trial.site.zone)
    assert cold[:start].equals(usual[:start])
    assert cold.iloc[-1].tolist() == pytest.approx(usual.iloc[-1] * [1.25, 1] - [0, 6])
    for name, bias in (("signal biased up", 0.25), ("signal biased down", -0.25)):
        signal = stressed_inputs(trial.inputs, scenarios[name]).signal_days
        assert np.median(signal - trial.inputs.signal_days) == pytest.approx(bias)
        assert np.abs(signal).max() == 1

    blind = replace(scenarios["bad forecast"], forecast_factor=0.2)
    seeing_c, blind_c = (
        play(trial, (trial.site, each)).intervals["tank_c"] for each in (scenarios["twin"], blind)
    )
    assert blind_c.min() < seeing_c.min() - 1


@pytest.mark.parametrize("days", [1, 7])
def test_a_weaker_safety_layer_is_rejected_however_long_the_run(days):
    inputs = synthetic_inputs(QUICK_SITE, days=days)
    trial = plan_trial(QUICK_SITE, inputs, inputs.day_start(days))
    trial = replace(trial, scenarios=trial.scenarios[-1:])
    weaker = change_site(QUICK_SITE, {"safety.tank_margin_k": 10})
    verdict = validate(trial, weaker, workers=1).verdict
    assert not verdict.accepted
    assert verdict.reasons[0].startswith("Band violation")
    assert '"tracker stuck off"' in verdict.reasons[0]


@pytest.mark.parametrize(
    "change",
    [
        {"safety.tank_margin_k": 2.1},
        {"safety.tank_margin_k": 1.5},
        {"safety.answer_timeout_s": 400},
        {"tank.volume_l": 2250},
        {"planner.policy": "thermostat"},
    ],
    ids=str,
)
def test_a_stuck_tracker_counts_against_no_harmless_change(change):
    trial = short_trial(24, names=["tracker stuck off"])
    assert validate(trial, change_site(QUICK_SITE, change), workers=1).verdict.reasons == ()


def test_both_sides_are_played_under_the_conditions_and_the_verdict_names_them():
    def played(*conditions):
        trial = short_trial(3, names=["tracker stuck off"], conditions=conditions)
        candidate = change_site(QUICK_SITE, {"safety.command_timeout_s": 7})
        return validate(trial, candidate, workers=1).verdict

    usual, late = played(), played("late-start")
    assert late.scenarios[0].current == late.scenarios[0].candidate != usual.scenarios[0].current
    assert "It runs under the conditions late-start." in late.warnings


def test_a_candidate_that_breaks_a_controller_is_rejected(monkeypatch, tmp_path):
    dispatch = Dispatcher.dispatch
    monkeypatch.setattr(
        Dispatcher,
        "dispatch",
        lambda self, *rest: 1 / self.site.tracker.kp and dispatch(self, *rest),
    )
    candidate = change_site(QUICK_SITE, {"tracker.kp": 0})
    validation = validate(short_trial(0.25, names=["twin"]), candidate, workers=1)
    assert "broke down in 1 of 1 runs (ZeroDivisionError" in validation.verdict.reasons[0]
    write_validation_report(validation, tmp_path / "report.html")
    assert "<h2>Rejected</h2>" in (tmp_path / "report.html").read_text("utf-8")


def test_a_candidate_in_another_time_zone_is_refused():
    with pytest.raises(InputError, match="give --timezone"):
        validate(short_trial(), change_site(QUICK_SITE, {"timezone": "Asia/Tokyo"}))
