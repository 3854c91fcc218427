import json

import numpy as np
import pytest

from heatflex.report.validation import write_validation_report
from heatflex.site import change_site
from heatflex.workflows.validate import trial
from heatflex.workflows.validate.gate import validate
from heatflex.workflows.validate.rooms import with_rooms
from tests.validate.trials import QUICK_SITE, judged, short_trial

HOUSED = change_site(QUICK_SITE, {"building.heat_loss_kw_per_k": 1.9})


@pytest.fixture
def always_cold(monkeypatch):
    """Plans that take all that the driver allows."""

    def take_plan(self, plan):
        self.tracker.follow(plan.model_copy(update={"room_offset_k": (-5.0,) * len(plan.on)}))

    monkeypatch.setattr(trial._Stressed, "take_plan", take_plan)


def test_a_candidate_that_brings_a_building_is_rejected_for_keeping_it_cold(always_cold, tmp_path):
    validation = validate(short_trial(1, ["twin"], QUICK_SITE), HOUSED, workers=1)
    verdict = validation.verdict
    assert [pair.name for pair in verdict.scenarios] == ["twin", "lighter building"]
    assert any(text.startswith("Rooms' mean off its set point") for text in verdict.reasons)
    assert verdict.scenarios[0].current.room_mean_offset_k == pytest.approx(0, abs=1e-9)
    write_validation_report(validation, tmp_path / "report.html")
    assert "Room temperature" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_candidate_cannot_pass_by_widening_the_rooms_band(always_cold):
    narrow = change_site(HOUSED, {"building.band_k": 0.2})
    verdict = validate(short_trial(1, ["twin"], narrow), HOUSED, workers=1).verdict
    assert any(text.startswith("Rooms outside band") for text in verdict.reasons)
    assert any("changes building.band_k" in text for text in verdict.warnings)


def test_a_site_without_a_building_is_not_judged_by_rooms():
    assert not [each for each in judged({}).comparisons if each.figure.startswith("room")]


def test_each_draw_has_its_own_building_within_what_the_calibration_leaves_open(tmp_path):
    def drawn_h(twin_file):
        planned = short_trial(1, ["twin"], HOUSED)
        planned = trial.plan_trial(HOUSED, planned.inputs, planned.end, 20, 0, twin_file)
        usual, *others = with_rooms(planned, HOUSED).scenarios
        assert usual == planned.scenarios[0]
        return np.array([own.plant.time_constant_h for own in others if not own.is_stress])

    known = {"value": 80, "std": 12, "low": 62, "high": 102}
    stored = {"format_version": 1, "time_constant_h": 80, "uncertainty": {"time_constant_h": known}}
    (tmp_path / "twin.json").write_text(json.dumps(stored))
    assert np.log(drawn_h(None) / 46).std() == pytest.approx(0.6, rel=0.4)
    assert np.log(drawn_h(tmp_path / "twin.json") / 80) == pytest.approx(0, abs=0.31)
