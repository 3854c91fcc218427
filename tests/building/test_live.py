"""The agents shift heat under `up`, and the offset goes with a killed tracker."""

import json
import signal
import time
from datetime import datetime, timedelta, timezone

import pandas as pd
import pytest

from tests.agents.live import Up, wait_for

pytestmark = pytest.mark.live

START = datetime(2025, 1, 20, tzinfo=timezone.utc)
SPEED = 60
SITE = """
[building]
heat_loss_kw_per_k = 1.9
sensors = 2
[forecast]
model = "yesterday"
[market]
electricity_prices = "prices.csv"
"""


def test_the_agents_coast_through_dear_hours_and_a_killed_tracker_leaves_no_offset(tmp_path):
    hours = pd.date_range(START - timedelta(days=1), periods=96, freq="h", name="timestamp")
    is_dear = (hours >= START) & (hours < START + timedelta(hours=3))
    pd.DataFrame({"price_per_mwh": 50 + 550 * is_dear}, hours).to_csv(tmp_path / "prices.csv")
    (tmp_path / "site.toml").write_text(SITE)

    with Up(
        tmp_path / "out", "--site", tmp_path / "site.toml", "--speed", SPEED, "--hours", 1
    ) as up:

        def read(point):
            return up.read(point).Value.Value

        up.wait_until_running()
        up.sleep_until(START + timedelta(minutes=15), SPEED)
        offset_k, room_c = read("room_offset_k"), read("room_2_c")
        up.agent("tracker").kill()
        killed_s = time.monotonic()
        wait_for(lambda: read("room_offset_k") == 0, 15, "an offset of zero")
        print(f"{offset_k:.2f} K was gone {time.monotonic() - killed_s:.1f} s after the kill")
        up.process.send_signal(signal.SIGINT)
        assert up.process.wait(120) == 0, up.console

    assert -1 <= offset_k <= -0.2 and room_c < 20.95
    assert "prices.csv" not in up.console
    first = pd.read_csv(up.out / "intervals.csv").iloc[0]
    assert first["served_kw"] < first["demand_kw"] - 3
    assert first["room_c"] == pytest.approx(21 + first["room_offset_k"], abs=0.15)
    summary = json.loads((up.out / "summary.json").read_text())
    assert summary["unserved_share"] < 1e-6 and summary["room_violation_kh_per_day"] < 1e-3
