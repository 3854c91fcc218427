"""`heatflex up --product fcr` on a real VOLTTRON, selling through a real broker."""

import math
import time

import pandas as pd
import pytest
import tomlkit

from heatflex.connectors.mqtt_messages import WireAward, WireOffer, WireReport, WireSignal
from heatflex.intervals import utc
from tests.agents.live import START_TIMEOUT_S, Up, wait_for
from tests.mqtt.aggregator import Aggregator

pytestmark = [pytest.mark.live, pytest.mark.acceptance]

SPEED = 20
SHARE = 0.75


def send_frequency(aggregator, goes_on):
    """Stamped with plant time, as the site's reports tell it."""
    seen = None
    while goes_on():
        if reports := aggregator.heard(WireReport):
            if reports[-1] != seen:
                seen, seen_s = reports[-1], time.monotonic()
            time_s = seen.time.timestamp() + SPEED * (time.monotonic() - seen_s)
            frequency_hz = 50 + 0.15 * math.sin(time_s / 60)
            aggregator.link.send(
                "reference", WireSignal(time=utc(time_s), frequency_hz=frequency_hz)
            )
        time.sleep(2 / SPEED)


def test_a_site_delivers_a_partial_award_of_fcr_through_a_restart_of_the_broker(broker, tmp_path):
    site_file, out = tmp_path / "site.toml", tmp_path / "out"
    site_file.write_text(tomlkit.dumps({"mqtt": broker.settings("reference").model_dump()}))
    flags = ("--site", site_file, "--product", "fcr", "--speed", SPEED, "--hours", 0.5)
    with Aggregator(broker) as aggregator, Up(out, *flags) as up:
        wait_for(
            lambda: aggregator.heard(WireOffer) or up.process.poll() is not None,
            START_TIMEOUT_S,
            "an offer",
        )
        assert up.process.poll() is None, up.console
        (offer,) = aggregator.heard(WireOffer)
        awarded_kw = [SHARE * kw for kw in offer.reserve_kw]
        aggregator.send(WireAward(start=offer.start, reserve_kw=awarded_kw))

        def is_early():
            return up.process.poll() is None and len(aggregator.heard(WireReport)) < 90

        send_frequency(aggregator, is_early)
        broker.stop()
        broker.start()
        send_frequency(aggregator, lambda: up.process.poll() is None)
        assert up.process.returncode == 0, up.console
        assert aggregator.heard(WireOffer) == [offer]
        assert aggregator.heard(WireReport)[-10].reserve_kw == pytest.approx(awarded_kw[1])

    assert awarded_kw[0] > 0
    intervals, tracking = (pd.read_csv(out / f"{name}.csv") for name in ("intervals", "tracking"))
    assert intervals["offered_kw"].tolist() == pytest.approx(awarded_kw[:2], abs=0.01)
    assert intervals["delivered_kw"].iloc[1] == pytest.approx(awarded_kw[1], abs=0.01)
    after = tracking.tail(80)
    asked = after["timestamp"].map(lambda stamp: math.sin(pd.Timestamp(stamp).timestamp() / 60))
    assert asked.corr(after["electric_kw"] - after["base_kw"]) > 0.7
    password = broker.passwords["reference"].encode()
    assert not any(password in path.read_bytes() for path in out.iterdir() if path.is_file())
