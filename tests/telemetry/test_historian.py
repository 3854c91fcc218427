"""The historian on a bus in this process, with a real InfluxDB behind it."""

import math

import gevent
import pytest

from heatflex.intervals import utc
from heatflex.safety.sample import Sample
from heatflex.site import Site
from heatflex_agents.roles.historian import HistorianService
from heatflex_agents.runtime import topics
from heatflex_agents.runtime.service import Service
from tests.agents.local_bus import MIDNIGHT_S, Platform, eventually
from tests.telemetry.servers import influxdb
from tests.telemetry.sites import signal_at


class Agents:
    """Stand-ins that publish through the real base class."""

    def __init__(self, platform, mode="active"):
        self.platform, self.by_role, self.since_s = platform, {}, 0
        platform.set_time(0)
        for role in topics.ROLES:
            stand_in = type("StandIn", (Service,), {"role": role, "wire": lambda _: None})
            self.by_role[role] = platform.start(stand_in)
        now, active = utc(MIDNIGHT_S), mode == "active"
        self.send(topics.CONTROL, time=now, mode=mode, in_control=active)
        self.send(topics.AWARD, start=now, reserve_kw=[2] * 96, binding=active)

    def send(self, topic, **fields):
        self.by_role[topic.publisher].publish(topic, topic.body(**fields))

    def play_until(self, end_s, silent=()):
        for since_s in range(self.since_s, end_s, 2):
            self.platform.set_time(since_s)
            now, signal = utc(MIDNIGHT_S + since_s), signal_at(since_s)
            self.send(topics.SIGNAL, time=now, value=signal)
            if since_s % 10 == 0:
                self._sample(now, signal)
                for role in set(topics.ROLES) - set(silent):
                    self.send(topics.HEALTH[role], time=now, problems={})
                gevent.sleep(0.002)
        self.since_s = end_s

    def _sample(self, now, signal):
        power_kw = 10 + 2 * signal
        values = {"electric_kw": power_kw, "speed_pct": 35}
        values |= {f"tank_{number}_c": 33 for number in range(1, 7)}
        self.by_role["driver"].publish(
            topics.MEASUREMENTS, Sample(time=now, values=values, quality={})
        )
        asked = {"base_kw": 10, "reserve_kw": 2, "target_kw": power_kw, "speed_setpoint_pct": 35}
        self.send(
            topics.TRACKING, time=now, signal=signal, electric_kw=power_kw, in_control=True, **asked
        )


@pytest.fixture
def platform(tmp_path, monkeypatch):
    monkeypatch.setattr("heatflex_agents.roles.historian._TICK_S", 0.001)
    platform = Platform(tmp_path)
    yield platform
    for service in platform.services:
        service.stop()


def kill(platform, historian):
    """Nothing more is saved."""
    platform.services.remove(historian)
    Service.stop(historian)
    historian._uploader.stop()


def settle(historian):
    gevent.sleep(0.05)
    assert historian._uploader.flush(30) == 0


def seconds(table):
    return [round(time.timestamp() - MIDNIGHT_S) for time in table["time"]]


def test_every_point_arrives_once_though_database_and_historian_are_killed(platform, tmp_path):
    with influxdb(tmp_path / "influx") as server:
        site, database = server.site("heatflex"), server.database()
        agents = Agents(platform)
        historian = platform.start(HistorianService, site)
        agents.play_until(300)
        settle(historian)
        server.kill()
        agents.play_until(1500)
        assert "Points wait" in eventually(lambda: historian.problems.get("database"))
        kill(platform, historian)
        agents.play_until(2100)
        historian = platform.start(HistorianService, site)
        agents.play_until(3900)
        server.start()
        agents.play_until(4540)
        settle(historian)

        for measurement, step_s in (("plant", 10), ("tracking", 10), ("signal", 2)):
            stored = database.query(f"SELECT * FROM {measurement}")
            assert seconds(stored) == list(range(0, 4540, step_s))
        quarters = database.query("SELECT * FROM quarter_hour")
        assert quarters["delivered_kw"].tolist() == [2] * 5
        assert set(quarters["coverage"]) == {1}
        assert database.query("SELECT score FROM hour")["score"][0] > 0.9
        assert set(database.query("SELECT * FROM mode")["mode"]) == {"active"}
        eventually(lambda: not historian.problems)


def test_a_site_in_shadow_is_recorded_without_reserve_or_score(platform, influx):
    agents = Agents(platform, mode="shadow")
    historian = platform.start(HistorianService, influx.site("shadow"))
    agents.play_until(940)
    settle(historian)
    hour = influx.database("shadow").query("SELECT * FROM hour").iloc[0]
    assert hour[["offered_kwh", "health_points"]].tolist() == [0, 1]
    assert math.isnan(hour.get("score", math.nan))


def test_an_agent_that_falls_silent_is_the_site_s_trouble(platform, influx):
    agents = Agents(platform)
    historian = platform.start(HistorianService, influx.site("silence"))
    agents.play_until(940, silent=["bidder"])
    settle(historian)
    hour = influx.database("silence").query("SELECT trouble FROM hour")
    assert hour["trouble"].tolist() == ["bidder: It has stopped reporting."]


def test_only_a_site_with_a_database_gets_a_historian(platform, influx):
    assert platform.settings(Site()).roles == topics.ROLES
    assert platform.settings(influx.site("any")).roles == (*topics.ROLES, "historian")
