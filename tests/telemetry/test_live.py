"""`up --influx` on a real VOLTTRON, with the database killed and the historian killed meanwhile."""

import json
from datetime import timedelta

import pandas as pd
import pytest

from tests.agents.live import Up, wait_for
from tests.telemetry.servers import influxdb
from tests.telemetry.sites import START, panel_answers

pytestmark = pytest.mark.live


@pytest.mark.parametrize(
    ("speed", "hours", "outage_min"),
    [
        (50, 0.5, 18),
        pytest.param(10, 1.5, 60, marks=[pytest.mark.acceptance, pytest.mark.timeout(1500)]),
    ],
)
def test_a_live_run_fills_the_panels_and_loses_nothing(tmp_path, speed, hours, outage_min):
    out, end = tmp_path / "out", START + timedelta(hours=hours)
    with (
        influxdb(tmp_path / "influx") as server,
        Up(out, "--speed", speed, "--hours", hours, "--influx", server.url) as up,
    ):
        up.wait_until_running()
        up.sleep_until(START + timedelta(minutes=2), speed)
        server.kill()
        up.sleep_until(START + timedelta(minutes=2 + outage_min / 6), speed)
        historian = up.agent("historian")
        historian.kill()
        wait_for(lambda: up.endpoints["pids"]["historian"] != historian.pid, 60, "a new historian")
        up.sleep_until(START + timedelta(minutes=2 + outage_min), speed)
        server.start()
        assert up.process.wait(600) == 0, up.console

        database = server.database()
        answers = panel_answers(database, START, end, "reference")
        totals = database.query("SELECT sum(*) FROM hour").iloc[0]
        stored = {
            name: pd.DatetimeIndex(database.query(f"SELECT * FROM {name}")["time"])
            for name in ("plant", "tracking", "signal")
        }

    empty = [name for name, table in answers.items() if table.empty]
    print(
        f"{len(answers)} queries, empty: {empty}; points:", {n: len(t) for n, t in stored.items()}
    )
    assert len(answers) >= 20
    assert len(empty) <= len(answers) / 10
    assert "Points wait in the spool" in up.console
    assert not (out / "unsent.lp").exists()

    summary = json.loads((out / "summary.json").read_text())
    assert totals["sum_online_h"] == hours
    assert totals["sum_offered_kwh"] == pytest.approx(summary["offered_kwh"])
    assert totals["sum_electric_kwh"] == pytest.approx(summary["electric_kwh"], rel=0.02)
    for times in stored.values():
        # On a busy machine the agents skip a sample now and then. The historian is away far longer.
        assert times.append(pd.DatetimeIndex([end])).diff().max() <= timedelta(seconds=3 * speed)
    if speed <= 10:
        assert totals["sum_delivered_kwh"] == pytest.approx(summary["delivered_kwh"])
        score = totals["sum_weighted_score"] / totals["sum_score_weight"]
        assert score == pytest.approx(summary["score"], abs=0.02)
