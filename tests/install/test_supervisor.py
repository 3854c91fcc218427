import subprocess
import sys

import psutil
import pytest

from heatflex_agents.runtime.bus import CallError
from heatflex_agents.runtime.supervisor import BUSY_ROUNDS, IDLE_ROUNDS, Supervisor

RING = ("driver", "twin", "tso", "tracker")


class Platform:
    def __init__(self, **silent):
        """By role, the process id and exit code of those that do not answer."""
        self.silent, self.started, self.problems, self.is_up = silent, [], {}, True

    def call(self, peer, method, *arguments, timeout_s):
        if not self.is_up or peer.rpartition(".")[2] in self.silent:
            raise CallError("no answer")
        if method == "start_agent":
            self.started += arguments
        return [[role, "", state, f"heatflex.a.{role}"] for role, state in self.silent.items()]

    def watch(self, role, rounds=1):
        supervisor = Supervisor(self, "a", role, self.problems.__setitem__, "control")
        for _ in range(rounds):
            supervisor.make_round(RING)
        return supervisor


@pytest.fixture
def process():
    with subprocess.Popen([sys.executable, "-Sc", "input()"], stdin=subprocess.PIPE) as process:
        psutil.Process(process.pid).suspend()
        yield process
        process.kill()


def test_each_dead_agent_is_restarted_by_exactly_one_other():
    platform = Platform(driver=(1, -9), tracker=(2, 1))
    platform.watch("twin")
    platform.watch("tso")
    assert platform.started == ["tracker", "driver"]


def test_health_names_a_death_until_the_agent_answers_again():
    platform = Platform(twin=(1, -9))
    supervisor = platform.watch("driver")
    assert "died (exit code -9)" in platform.problems["restart twin"]
    platform.silent.clear()
    supervisor.make_round(RING)
    assert platform.problems["restart twin"] is None


def test_an_agent_that_an_operator_stopped_stays_stopped_and_is_passed_over():
    platform = Platform(twin=(1, 0), tso=(2, 1))
    platform.watch("driver")
    assert platform.started == ["tso"]


def test_an_agent_that_keeps_dying_is_restarted_only_after_a_pause():
    platform = Platform(twin=(1, 1))
    platform.watch("driver", rounds=3)
    assert platform.started == ["twin"]


def test_a_silent_agent_that_does_nothing_is_killed(process):
    platform = Platform(twin=(process.pid, None))
    supervisor = platform.watch("driver", IDLE_ROUNDS - 1)
    assert not platform.problems
    supervisor.make_round(RING)
    assert process.wait(10) == -9
    assert "froze" in platform.problems["restart twin"]


def test_a_silent_agent_that_works_gets_longer(process, monkeypatch):
    seconds = iter(range(1000))
    monkeypatch.setattr(psutil.Process, "cpu_times", lambda _: (next(seconds), 0))
    platform = Platform(twin=(process.pid, None))
    supervisor = platform.watch("driver", BUSY_ROUNDS - 1)
    assert not platform.problems
    supervisor.make_round(RING)
    assert process.wait(10) == -9


def test_nobody_is_killed_while_the_platform_itself_is_silent(process):
    platform = Platform(twin=(process.pid, None))
    platform.is_up = False
    platform.watch("driver", 2 * BUSY_ROUNDS)
    assert process.poll() is None and not platform.problems
