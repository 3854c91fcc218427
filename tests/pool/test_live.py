"""Three whole VOLTTRON platforms in a pool. tests/pool/test_three_kinds.py is the short form."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from datetime import time as clock_time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit

from heatflex.connectors.mqtt_messages import WireOffer, WireReport
from heatflex.pool.meter import METERED, count_meter, metered_row
from heatflex.simulation.synthetic_signal import synthetic_signal
from heatflex.site import load_site
from heatflex_agents.roles.pool import PoolAgent
from heatflex_agents.runtime.clock import Clock, Pace
from tests.agents.live import START_TIMEOUT_S
from tests.agents.local_bus import MIDNIGHT_S
from tests.pool.market import KINDS, SITES, Operator, pool_broker, pool_file
from tests.pool.offers import MIDNIGHT, product_file

SPEED = 10
HOURS = 0.75
# The broker restarts in the first quarter-hour, and the cylinder is charged in the second.
JUDGED = 2
BROKER_DOWN_S = (240, 300)


@pytest.fixture
def folder(tmp_path):
    """Under root the agents run as nobody, to whom pytest's own folder is closed."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)
        shutil.copytree(name, tmp_path, dirs_exist_ok=True)


def start_site(folder, name, broker, product):
    if os.geteuid() == 0:
        shutil.chown(broker.settings(name).password_file, "nobody")
    values = {
        "id": name,
        "planner": {"policy": "adaptive"},
        "market": {"product": str(product), "pooled": True, "reserve_per_mwh": 150},
        "mqtt": broker.settings(name).model_dump(),
    }
    for key, value in KINDS[name].items():
        table, field = key.split(".")
        values.setdefault(table, {})[field] = value
    (folder / f"{name}.toml").write_text(tomlkit.dumps(values))
    flags = ["--site", folder / f"{name}.toml", "--speed", SPEED, "--hours", HOURS]
    flags += ["--seed", SITES.index(name), "--out", folder / name]
    command = [sys.executable, "-m", "tests.pool.up_in_step", folder / "clock", *flags]
    with (folder / f"{name}.txt").open("w") as console:
        return subprocess.Popen(map(str, command), stdout=console, stderr=subprocess.STDOUT)


def declared_in_time(reports):
    return {
        at_s: kw
        for report in reports
        for index, kw in enumerate(report.declared.base_kw)
        if (at_s := report.declared.start.timestamp() + 10 * index) >= report.time.timestamp() + 60
        if kw is not None
    }


@pytest.mark.live
@pytest.mark.acceptance
@pytest.mark.timeout(1800)
def test_three_platforms_of_three_kinds_deliver_one_offer_after_the_brokers_restart(folder):
    clock = Clock(Pace(origin_s=MIDNIGHT_S - 300, speed=SPEED, release_file=folder / "clock"))
    signal = synthetic_signal(np.random.default_rng(1), 1)[0]
    closing_rule = {"closing_time": clock_time(), "closing_days_before": 0, "closing_zone": None}
    product, stop = (
        product_file(folder, block_min=15, step_kw=0.5, **closing_rule),
        threading.Event(),
    )
    with ExitStack() as stack:
        broker = stack.enter_context(pool_broker(folder / "broker"))
        stack.enter_context(closing((operator := Operator(broker)).link))
        sites = [stack.enter_context(start_site(folder, n, broker, product)) for n in SITES]
        for site in sites:
            stack.callback(site.terminate)
        unsteered = {"sell_at_a_loss": True, "most_pay_factor": 1.0}
        listed = pool_file(broker).model_copy(update=unsteered)
        agent = PoolAgent(listed, common := load_site(folder / "a.toml"), folder, clock)
        threading.Thread(target=agent.run, args=(stop,)).start()
        stack.callback(stop.set)

        deadline_s = time.monotonic() + 2 * START_TIMEOUT_S
        while len(list(folder.glob("ready-*"))) < 3 or not operator.heard(WireOffer):
            assert time.monotonic() < deadline_s
            assert all(site.poll() is None for site in sites)
            operator.step()
            time.sleep(0.1)
        sold_kw = operator.heard(WireOffer)[0].reserve_kw[: JUDGED + 1]
        assert sold_kw[JUDGED] >= 1
        clock.release()
        for since_s in range(-300, int(HOURS * 3600), 2):
            while clock.held or clock.now_s() < MIDNIGHT_S + since_s:
                time.sleep(clock.wall_s_until(MIDNIGHT_S + since_s))
            operator.step()
            operator.ask(MIDNIGHT_S + since_s, signal[since_s // 2])
            if since_s in BROKER_DOWN_S:
                broker.stop() if since_s == BROKER_DOWN_S[0] else broker.start()
        assert [site.wait(120) for site in sites] == [0, 0, 0]

    assert len(agent.coordinator.offer_store.days[0].calls) == len(SITES)
    # The sites' own files against the baseline that the operator was sent a minute ahead.
    since_s = np.arange(0, int(HOURS * 3600), 10)
    declared_kw = declared_in_time(operator.heard(WireReport))
    meters_kw = sum(pd.read_csv(folder / name / "tracking.csv")["electric_kw"] for name in SITES)
    rows = [
        metered_row(
            signal[at_s // 2],
            declared_kw.get(MIDNIGHT_S + at_s, np.nan),
            electric_kw,
            np.full(2, sold_kw[at_s // 900]),
            np.zeros(2),
        )
        for at_s, electric_kw in zip(since_s, meters_kw, strict=True)
    ]
    seen = pd.DataFrame(rows, pd.date_range(MIDNIGHT, periods=len(rows), freq="10s"), METERED)
    _, intervals, scores = count_meter(common, seen[90 * JUDGED :])
    own = pd.read_csv(folder / "meter" / "2025-01-20" / "intervals.csv").iloc[JUDGED]
    print(intervals.T, scores.T, own, sep="\n")
    assert seen["base_kw"][90 * JUDGED :].notna().mean() > 0.95
    assert intervals["delivered_kw"].iloc[0] == own["delivered_kw"] == sold_kw[JUDGED]
    assert own["electric_kw"] == pytest.approx(intervals["electric_kw"].iloc[0], abs=0.2)
    for name in SITES:
        assert json.loads((folder / name / "summary.json").read_text())["unserved_share"] == 0
