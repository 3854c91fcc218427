"""BAD is for what needs action, and lasts no longer than its cause."""

import pytest

from heatflex.intervals import utc
from heatflex.safety import permission
from heatflex.safety.sample import Sample
from heatflex.site import Site, change_site
from heatflex_agents.roles.cures import RUN_DOCTOR, advice_for
from heatflex_agents.roles.tracker import TrackerService
from heatflex_agents.runtime.clock import Clock
from heatflex_agents.runtime.health import HealthRecord
from heatflex_agents.runtime.topics import TRACKING, Control
from tests.agents.local_bus import MIDNIGHT_S, eventually


@pytest.fixture
def health(platform):
    platform.set_time(0)
    return HealthRecord("twin", Clock(platform.pace))


def test_a_problem_with_patience_is_a_note_first_and_begins_anew_once_cleared(health, platform):
    for time_s, problem, needs_action in [
        (0, "No plan.", False),
        (300, "No plan.", True),
        (301, None, False),
        (302, "No plan.", False),
    ]:
        platform.set_time(time_s)
        health.report("plan", problem, after_s=300)
        assert (health.needs_action, health.text) == (needs_action, problem or "")


def test_an_event_is_shown_without_being_bad_and_both_it_and_a_stale_problem_lapse(
    health, platform
):
    health.event("clock", "Stepped.", for_s=60)
    assert health.current().problems == {"clock": "Stepped."} and not health.needs_action
    health.report("solve", "Failed.", for_s=100)
    platform.set_time(61)
    assert health.current().problems == {"solve": "Failed."} and health.needs_action
    platform.set_time(101)
    assert not health.current().problems


def test_each_fault_of_the_compressor_has_a_cure_of_its_own():
    causes = set(permission.CAUSES[1:]) - {permission.CAUSES[permission.UNMEASURED]}
    assert RUN_DOCTOR not in {advice_for(cause).cure for cause in causes}


@pytest.mark.parametrize(
    ("mode", "broker", "bad"),
    [
        ("active", "mqtts://broker.example.org", {"signal", "plan"}),
        ("shadow", "mqtts://broker.example.org", {"plan"}),
        ("active", "", {"plan"}),
        ("off", "mqtts://broker.example.org", set()),
    ],
)
def test_the_tracker_misses_only_what_it_needs_and_not_at_its_start(platform, mode, broker, bad):
    def sample():
        now = utc(platform.pace.origin_s)
        control = Control(time=now, mode=mode, in_control=False)
        parts = {"sample": Sample(time=now, values={}, quality={}), "control": control}
        return {name: part.model_dump(mode="json") for name, part in parts.items()}

    platform.bus("driver").export("sample", sample)
    tracker = platform.start(TrackerService, change_site(Site(), {"mqtt.url": broker}))
    tracker.settings = tracker.settings.model_copy(update={"rehearsal": None})
    for time_s, expected in ((0, set()), (301, bad)):
        platform.set_time(time_s)
        now = utc(MIDNIGHT_S + time_s)
        eventually(lambda now=now: [t for t in platform.heard(TRACKING) if t.time == now], 5)
        assert tracker.problems.keys() == expected
