"""One story on one real VOLTTRON 11: each test takes the platform as the one before left it."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from heatflex.site import change_site, load_site
from heatflex.site.template import commented_site
from heatflex_agents.platform.home import Home
from heatflex_agents.platform.record import load_record
from heatflex_agents.runtime.topics import ROLES, identity
from tests.agents.live import wait_for
from tests.install.existing import NEIGHBOUR, Existing, LiveTwin, served
from tests.validate.trials import made_up_verdict

pytestmark = [pytest.mark.live, pytest.mark.timeout(1200)]
DRIVER = "heatflex.mill.driver"
CONTROL, STORE = "platform.control", "platform.config_store"
AGENTS = [identity("mill", role) for role in ROLES]


@pytest.fixture(scope="module")
def plant():
    with served(LiveTwin.build) as server:
        yield server


@pytest.fixture(scope="module")
def platform():
    with Existing() as platform:
        platform.before = platform.footprint()
        yield platform


@pytest.fixture(scope="module")
def site_file(plant, tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "site.toml"
    path.write_text(f'id = "mill"\n[opcua]\nurl = "{plant.url}"\n')
    return path


@pytest.fixture
def run(heatflex, platform):
    def run(*arguments, code=0):
        outcome = heatflex(*arguments, "--volttron-home", platform.home)
        assert outcome.code == code, outcome.out + outcome.err
        return outcome.out + outcome.err

    return run


def status(run):
    return json.loads(run("status", "--json"))


def pids(run):
    return {role: agent["pid"] for role, agent in status(run)["agents"].items()}


def variant(site_file, changes):
    path = site_file.with_name("candidate.toml")
    path.write_text(commented_site(change_site(load_site(site_file), changes)), "utf-8")
    return path


def takes_control(plant):
    wait_for(lambda: plant.plc.remote_active, 300, "heatflex to take the plant")


def assert_healthy(run, platform):
    assert not [text for agent in status(run)["agents"].values() for text in agent["problems"]]

    def is_good():
        shown = platform.python("-m", "volttron.client.commands.control", "status")
        return shown.count("GOOD") == len(AGENTS) or time.sleep(3)

    wait_for(is_good, 45, "vctl status to show GOOD after the next heartbeat")


def test_an_install_that_fails_half_way_leaves_no_trace(run, platform, site_file):
    in_the_way = platform.home / "agents" / "heatflex.mill.twin"
    in_the_way.touch()
    try:
        said = run("install", "--site", site_file, code=1)
    finally:
        in_the_way.unlink()
    assert "heatflex.mill.twin" in said and "All is as it was" in said
    assert platform.footprint() == platform.before
    assert not (platform.home / "heatflex").exists()


def test_install_starts_in_shadow_mode_and_a_second_changes_nothing(run, platform, site_file):
    assert "shadow mode" in run("install", "--site", site_file)
    first = platform.footprint(), pids(run)
    assert "Nothing was changed" in run("install", "--site", site_file)
    assert (platform.footprint(), pids(run)) == first
    assert len(list(platform.home.glob("agents/heatflex.*/AUTOSTART"))) == 7


def test_doctor_finds_no_fault(run, site_file):
    assert "All 7 run" in run("doctor", "--site", site_file)


def test_in_shadow_mode_it_offers_and_never_writes(run, platform, plant):
    wait_for(lambda: status(run)["offer"] or time.sleep(5), 400, "today's offer")
    assert "the mode is shadow" in run("status")
    assert_healthy(run, platform)
    assert (plant.plc.heartbeat, plant.plc.remote_enable, plant.plc.speed_setpoint_pct) == (0, 0, 0)


def test_volttron_refuses_a_foreign_agent(platform):
    point = ["heatflex/mill", "speed_setpoint_pct"]
    calls = [["set_point", *point, 50], ["revert_point", *point], ["set_mode", "active"]]
    *refused, read = platform.calls(
        *([NEIGHBOUR, "attempt", DRIVER, *call] for call in calls),
        [NEIGHBOUR, "attempt", DRIVER, "get_point", "heatflex/mill", "tank_1_c"],
    )
    assert all(f"{NEIGHBOUR} does not have access" in cause for _, cause in refused), refused
    assert read[0] == "done"


def test_a_neighbour_cannot_change_settings_and_nobody_can_undo_the_mode(run, platform):
    run("mode", "off")
    in_force = Home(platform.home).settings("mill")
    theirs = in_force.model_dump(mode="json")
    theirs |= {"state_folder": str(platform.home / "other"), "first_mode": "active"}
    attempts = [
        [STORE, "set_config", DRIVER, "config", json.dumps(theirs), "json"],
        [STORE, "delete_store", DRIVER],
        *([agent, "config.update", "UPDATE", "config", theirs, True] for agent in AGENTS),
        *([agent, "config.initial_update", {"config": theirs}] for agent in AGENTS),
        [DRIVER, "rpc.add_protected_rpcs", ["sample"]],
    ]
    answers = platform.calls(*([NEIGHBOUR, "attempt", *attempt] for attempt in attempts))
    assert all(outcome == "refused" and NEIGHBOUR in cause for outcome, cause in answers), answers

    platform.calls([STORE, "set_config", DRIVER, "config", json.dumps(theirs), "json"])
    told = wait_for(lambda: (s := status(run))["agents"]["driver"]["problems"] and s, 30, "refusal")
    assert told["mode"] == "off"
    assert "would lose the mode" in told["agents"]["driver"]["problems"][0]
    platform.calls([STORE, "set_config", DRIVER, "config", in_force.model_dump_json(), "json"])


def test_in_active_mode_it_takes_the_plant_and_looks_healthy(run, platform, plant):
    run("mode", "active")
    takes_control(plant)
    assert_healthy(run, platform)


def test_a_busy_neighbour_does_not_cost_the_plant(platform, plant):
    with ThreadPoolExecutor() as pool:
        polling = pool.submit(platform.calls, [NEIGHBOUR, "poll", DRIVER, "sample", 20, 12])
        while not polling.done():
            assert plant.plc.remote_active
            time.sleep(0.05)
    assert polling.result()[0] > 200


def test_apply_takes_a_verdict_and_restarts_nothing(run, platform, site_file, tmp_path):
    def kp():
        return Home(platform.home).settings("mill").site.tracker.kp

    before, first_kp = pids(run), kp()
    candidate = variant(site_file, {"tracker.kp": 1.5})
    assert "heatflex apply" in run("install", "--site", candidate, code=2)
    made_up_verdict(load_site(site_file), load_site(candidate), accepted=True).write(tmp_path / "v")
    assert "-> 1.5" in run("apply", "--candidate", candidate, "--verdict", tmp_path / "v")
    run("apply", "--candidate", variant(site_file, {"tracker.kp": 1.0}), "--force")
    assert kp() == 1.0
    run("apply", "--rollback")
    assert kp() == 1.5
    run("apply", "--rollback")
    assert (kp(), pids(run)) == (first_kp, before)
    actions = [entry.action for entry in load_record(platform.home / "heatflex/mill").entries]
    assert actions == ["install", "mode", "mode", "apply", "force", "rollback", "rollback"]


def test_a_frozen_agent_is_replaced_and_control_resumes(run, plant):
    takes_control(plant)
    tracker = psutil.Process(pids(run)["tracker"])
    tracker.suspend()
    wait_for(lambda: not plant.plc.remote_active, 30, "the thermostat")
    takes_control(plant)
    assert not tracker.is_running()


def test_hand_back_gives_the_plant_to_its_thermostat(run, plant):
    run("hand-back")
    assert not plant.plc.remote_enable


@pytest.mark.acceptance
def test_a_hand_back_holds_while_the_platform_is_down_and_the_agents_come_back(
    run, platform, site_file, monkeypatch
):
    run("mode", "active")
    with monkeypatch.context() as patch:
        patch.setattr("heatflex_agents.platform.remote.HEATFLEX_VERSION", "99")
        assert "same version" in run("install", "--site", site_file, code=2)
    platform.kill()
    assert "has not confirmed" in run("hand-back")
    platform.start()
    assert wait_for(lambda: status(run)["mode"], 300, "the driver") == "shadow"


def test_points_can_come_from_the_platform_driver(run, platform, site_file):
    through = {"platform_driver.device": "mill/hp", "platform_driver.identity": NEIGHBOUR}
    candidate = variant(site_file, through)
    assert "mill/hp/tank_1_c = 31" in run("doctor", "--site", candidate)
    run("apply", "--candidate", candidate, "--force")
    run("mode", "active")
    wait_for(lambda: status(run)["in_control"], 300, "control through the platform driver")
    assert status(run)["values"]["tank_6_c"] == 31


def test_uninstall_hands_back_and_leaves_the_neighbour_as_it_was(run, platform):
    (before,) = platform.calls([CONTROL, "status_agents"])
    assert "is removed" in run("uninstall")
    after, (points, _) = platform.calls(
        [CONTROL, "status_agents"], [NEIGHBOUR, "get_multiple_points", "hp", ["remote_enable"]]
    )
    assert after == [row for row in before if row[-1] == NEIGHBOUR]
    assert points == {"hp/remote_enable": 0}
    assert platform.footprint() == platform.before
    assert (platform.home / "heatflex/mill/driver.json").exists()


@pytest.mark.acceptance
def test_the_documented_vctl_route_gives_agents_that_take_the_plant(
    run, platform, site_file, plant
):
    run("install", "--site", site_file, "--out", platform.sandbox.inputs / "kit")
    page = (Path(__file__).parents[2] / "docs/install.md").read_text("utf-8")
    script = page.partition("```sh\n")[2].partition("```")[0]
    platform.python("-c", "import os, sys; os.execl('/bin/sh', 'sh', '-ec', sys.argv[1])", script)
    wait_for(lambda: status(run)["mode"], 300, "the driver")
    run("mode", "active")
    takes_control(plant)
    run("uninstall", "--purge")
    assert not (platform.home / "heatflex").exists()
