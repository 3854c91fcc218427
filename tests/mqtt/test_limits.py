"""The grid operator's limit, from a real broker to the driver."""

import json
from datetime import timedelta

import gevent
import pytest

from benchmarks.fault_world import World
from heatflex.connectors.mqtt_messages import WireWithdrawal
from heatflex.intervals import INTERVAL
from heatflex_agents.roles import driver
from heatflex_agents.runtime import topics
from tests.agents.local_bus import MIDNIGHT_S, eventually
from tests.mqtt.market import CLOSES_S, MIDNIGHT, SETTLED_S, TOMORROW

NOW = MIDNIGHT + timedelta(seconds=CLOSES_S - 300)
BY_MQTT = {"grid_limit.mqtt": True}


def send(market, *limits, time=NOW):
    payload = json.dumps({"time": time, "limits": limits}, default=lambda at: at.isoformat())
    market.aggregator.send_raw("limit", payload, retain=True)


def span(limit_kw, first, last):
    start, end = TOMORROW + first * INTERVAL, TOMORROW + last * INTERVAL
    return {"limit_kw": limit_kw, "start": start, "end": end}


def test_what_an_announced_limit_makes_impossible_is_withdrawn_at_once(market):
    market.start(keys=BY_MQTT)
    market.offer()
    market.award()
    send(market, span(4.2, 8, 10), span(11, 20, 21), span(12.5, 30, 31))
    eventually(lambda: len(market.aggregator.heard(WireWithdrawal)) >= 4)
    gevent.sleep(SETTLED_S / 2)
    told = market.aggregator.heard(WireWithdrawal)
    lost_kw = {(lost.start - TOMORROW) // INTERVAL: lost.reserve_kw for lost in told}
    assert lost_kw == {8: 2, 9: 2, 10: 2, 20: 0.5}
    assert market.held.reserve_kw[7:12] == (2, 0, 0, 0, 2)


@pytest.mark.parametrize(
    ("limit", "time"),
    [
        ({"limit_kw": -1.0}, NOW),
        ({"limit_kw": "4.2"}, NOW),
        (span(4.2, 9, 8), NOW),
        ({"limit_kw": 4.2}, TOMORROW),
    ],
)
def test_a_limit_that_makes_no_sense_is_refused_and_reported(market, limit, time):
    market.start(keys=BY_MQTT)
    send(market, limit, time=time)
    eventually(lambda: "limit" in market.proxy.problems.get("refused", ""))
    assert not market.platform.heard(topics.LIMITS)


def test_a_limit_binds_the_driver_through_restarts_until_a_newer_message_lifts_it(
    market, monkeypatch
):
    market.start(keys=BY_MQTT)
    platform, site = market.platform, market.proxy.site
    plant = World(0, 33.0, site)
    plant.close = lambda: None
    monkeypatch.setattr(driver, "open_link", lambda *_: plant)

    def written_pct():
        platform.call("tracker", "driver", "sample")
        point = "heatflex/reference", "speed_setpoint_pct"
        return platform.call("tracker", "driver", "set_point", *point, 50)

    running = platform.start(driver.DriverService, site, first_mode="active")
    assert written_pct() == 50
    send(market, {"limit_kw": 10})
    eventually(lambda: written_pct() == 32)
    assert plant.plc.relayed_limit_kw == 10

    for service in (running, market.proxy):
        platform.stop(service)
    market.proxy, plant.plc.relayed_limit_kw = None, float("inf")
    platform.start(driver.DriverService, site)
    assert (written_pct(), plant.plc.relayed_limit_kw) == (32, 10)

    send(market, time=NOW - timedelta(minutes=1))
    market.start(keys=BY_MQTT)
    gevent.sleep(SETTLED_S)
    assert written_pct() == 32
    platform.set_time(NOW.timestamp() - MIDNIGHT_S + 2)
    send(market, time=NOW + timedelta(seconds=1))
    eventually(lambda: written_pct() == 50)
