import hashlib
import json

import pytest

from heatflex.errors import InputError
from heatflex.site import Site, change_site, load_site
from heatflex.workflows.validate.candidate import changed_site
from heatflex.workflows.validate.verdict import read_verdict, require_accepted, twin_hash
from tests.validate.trials import made_up_verdict

CANDIDATE = change_site(Site(), {"tracker.kp": 3})


@pytest.fixture
def path(tmp_path):
    made_up_verdict(Site(), CANDIDATE).write(tmp_path / "verdict.json")
    return tmp_path / "verdict.json"


def test_a_verdict_accepts_its_candidate_however_the_file_spells_it(path, tmp_path):
    (tmp_path / "site.toml").write_text("# Mine\n[tracker]\nki = 0.40\nkp = 3\n")
    assert require_accepted(tmp_path, load_site(tmp_path / "site.toml"), Site()).accepted


def test_a_verdict_holds_for_no_other_candidate_settings_or_twin(path, tmp_path):
    other, twin = change_site(CANDIDATE, {"tracker.ki": 0.41}), tmp_path / "twin.json"
    twin.write_text('{"format_version": 1, "cop": 3}')
    with pytest.raises(InputError, match="another candidate"):
        require_accepted(path, other)
    with pytest.raises(InputError, match=r"other settings.*tracker.kp = 3.0, tracker.ki = 0.41"):
        require_accepted(path, CANDIDATE, current=other)
    with pytest.raises(InputError, match="another twin"):
        require_accepted(path, CANDIDATE, twin_file=twin)

    read_verdict(path).model_copy(update={"twin_sha256": twin_hash(Site(), twin)}).write(path)
    assert require_accepted(path, CANDIDATE, twin_file=twin).accepted


def test_a_verdict_outlives_a_new_key_but_does_not_cover_a_change_of_it(path):
    stored = json.loads(path.read_text())
    for side in ("candidate", "current"):
        del stored[f"{side}_settings"]["safety"]
        text = json.dumps(stored[f"{side}_settings"], sort_keys=True)
        stored[f"{side}_sha256"] = hashlib.sha256(text.encode()).hexdigest()
    path.write_text(json.dumps(stored))
    assert require_accepted(path, CANDIDATE, Site()).accepted
    with pytest.raises(InputError, match="another candidate"):
        require_accepted(path, change_site(CANDIDATE, {"safety.tank_margin_k": 10}))


def test_a_verdict_that_was_edited_to_fit_is_refused(path):
    stored = json.loads(path.read_text())
    stored["candidate_settings"]["tracker"]["kp"] = 30.0
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match="another candidate"):
        require_accepted(path, change_site(CANDIDATE, {"tracker.kp": 30}))


def test_a_rejection_is_passed_on_with_its_reasons(path):
    made_up_verdict(Site(), CANDIDATE, accepted=False).write(path)
    with pytest.raises(InputError, match=r"rejects this candidate\. Score went from 0\.900"):
        require_accepted(path, CANDIDATE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_verdict_survives_a_windows_editor(path, encoding):
    verdict = read_verdict(path)
    path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    assert read_verdict(path) == verdict


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is not JSON"),
        ("[]", "no verdict"),
        (json.dumps({"format_version": 2}), "Upgrade heatflex"),
        (json.dumps({"format_version": 1}), "accepted: Field required"),
    ],
)
def test_a_file_that_is_no_verdict_of_ours_is_refused(tmp_path, content, message):
    (tmp_path / "verdict.json").write_text(content)
    with pytest.raises(InputError, match=message):
        read_verdict(tmp_path)


def test_changes_are_read_as_toml_or_as_bare_text():
    changes = ["tracker.kp = 3", "planner.solver=highs", "id=007", "forecast.days_off=[2026-12-24]"]
    site = changed_site(Site(), changes)
    assert (site.tracker.kp, site.planner.solver, site.id) == (3, "highs", "007")
    assert [str(day) for day in site.forecast.days_off] == ["2026-12-24"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["tracker.kp"], "write KEY=VALUE"),
        (["tracker.kpp=2"], r"Did you mean tracker\.kp\?"),
        (["tracker.kp=2,5"], r"tracker\.kp = '2,5'"),
        (["tracker.kp=nan"], r"tracker\.kp"),
        (["tracker.kp=2", "tracker.kp=3"], "given twice"),
    ],
)
def test_a_bad_change_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        changed_site(Site(), changes)
