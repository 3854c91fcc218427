"""What the commands do before they reach a platform, or without one."""

import json
import os
from zoneinfo import ZoneInfo

import pytest

from heatflex.market.product import load_product
from heatflex.site import Site, change_site, load_site
from heatflex_agents.runtime.mode_note import noted_mode
from heatflex_agents.runtime.settings import Settings
from heatflex_cli.commands.status import print_status
from tests.validate.trials import made_up_verdict


def put(home, site):
    settings = Settings(site=site, state_folder=home / "heatflex" / site.id)
    store = home / "configuration_store" / f"heatflex.{site.id}.driver.store"
    store.write_text(json.dumps({"config": {"data": settings.model_dump_json()}}))


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A platform that is down, with the reference site installed."""
    (tmp_path / "agents").mkdir()
    (tmp_path / "configuration_store").mkdir()
    put(tmp_path, Site())
    monkeypatch.setenv("VOLTTRON_HOME", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("command", ["install", "uninstall", "status", "hand-back"])
def test_a_folder_that_is_no_platform_is_refused(heatflex, tmp_path, command):
    outcome = heatflex(command, "--volttron-home", tmp_path)
    assert outcome.code == 2 and "no VOLTTRON has run here" in outcome.err


def test_a_process_id_that_outlived_its_platform_is_not_trusted(heatflex, home):
    (home / "VOLTTRON_PID").write_text(str(os.getpid()))
    outcome = heatflex("install")
    assert outcome.code == 2 and "VOLTTRON does not run" in outcome.err


def test_a_hand_back_holds_without_the_platform_and_active_needs_it(heatflex, home):
    assert heatflex("hand-back").code == 0
    assert heatflex("mode", "active").code == 2
    assert noted_mode(home / "heatflex/reference") == "shadow"
    assert heatflex("mode", "off").code == 0
    assert noted_mode(home / "heatflex/reference") == "off"
    assert "Choose shadow, active, off" in heatflex("mode", "on").err


def test_of_several_sites_one_is_named_even_by_a_faulty_file(heatflex, home):
    put(home, Site(id="annex"))
    assert "annex or reference" in heatflex("hand-back").err
    (home / "annex.toml").write_text('id = "annex"\nmisspelt = 1\n')
    assert heatflex("hand-back", "--site", home / "annex.toml").code == 0
    assert [path.name for path in (home / "heatflex").iterdir()] == ["annex"]


@pytest.mark.parametrize(
    ("judged_kp", "compared_kp", "accepted", "words"),
    [
        (1.5, 2.0, False, "rejects"),
        (1.4, 2.0, True, "another candidate"),
        (1.5, 3.0, True, "other settings than those in force"),
        (1.5, 2.0, True, "VOLTTRON does not run"),
    ],
)
def test_only_a_verdict_for_exactly_this_change_gets_as_far_as_the_platform(
    heatflex, home, judged_kp, compared_kp, accepted, words
):
    (home / "judged.toml").write_text("[tracker]\nkp = 1.5\n")
    site = load_site(home / "judged.toml")
    compared, judged = (change_site(site, {"tracker.kp": kp}) for kp in (compared_kp, judged_kp))
    made_up_verdict(compared, judged, accepted=accepted).write(home / "verdict.json")
    outcome = heatflex("apply", "--verdict", home)
    assert outcome.code == 2 and words in outcome.err


def test_apply_repeats_the_gates_warnings_and_names_synthetic_data(heatflex, home):
    (home / "judged.toml").write_text("[safety]\ntank_margin_k = 10\n")
    made_up_verdict(Site(), load_site(home / "judged.toml")).write(home / "verdict.json")
    said = heatflex("apply", "--verdict", home).err
    assert "warning: No figure moved" in said and "made on synthetic data" in said


def test_apply_needs_a_verdict_or_force(heatflex, home):
    outcome = heatflex("apply", "--candidate", home / "site.toml")
    assert outcome.code == 2 and "--verdict" in outcome.err


def test_status_shows_the_offer_in_local_time_across_a_clock_change(capsys):
    start = "2025-03-29T23:00:00Z"
    told = dict.fromkeys(["mode", "in_control", "cause", "last_change"]) | {
        "site": "mill",
        "time": start,
        "values": {},
        "offer": {
            "start": start,
            "reserve_kw": [0] * 4 + [2] * 8 + [0] * 80,
            "binding": False,
            "awarded": True,
        },
        "score": {"start": start, "composite": 0.951, "precision": 0.6, "rolling": 0.94},
        "agents": {"driver": {"problems": ["lost\x1b[2J"]}},
    }
    print_status(told, ZoneInfo("Europe/Zurich"), load_product("paper"))
    screen = capsys.readouterr().out
    assert "up to 2.0 kW, 4.0 kWh (01:00-04:00); not binding" in screen
    assert "0.95 in the hour from 2025-03-30 00:00" in screen and "\x1b" not in screen
    for product, words in (("pjm", "precision 0.60 in"), ("fcr", "none: fcr pays by delivery")):
        print_status(told, ZoneInfo("Europe/Zurich"), load_product(product))
        screen = capsys.readouterr().out
        assert words in screen and "0.95" not in screen
    assert "is fined 100 % of that pay" in screen
