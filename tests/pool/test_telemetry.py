"""A live pool's history: its files, a real InfluxDB, every panel, and the fleet report."""

import json
from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.pool.file import PoolFile
from heatflex.pool.simulation.telemetry import require_free
from heatflex.site import Site, change_site
from heatflex_agents.roles.pool_history import PoolHistory
from heatflex_agents.runtime.clock import Clock
from tests.browser import chromium, opened
from tests.pool.offers import MIDNIGHT
from tests.pool.test_membership import NAMES, samples, traded
from tests.telemetry.conftest import influx, no_token
from tests.telemetry.sites import panel_answers, store

__all__ = ["influx", "no_token"]

END = MIDNIGHT + timedelta(hours=1)
COMMON = change_site(Site(), {"market.product": "pjm"})


def history_in(folder, coordinator, **keys):
    return PoolHistory(
        PoolFile(id="north", **keys), COMMON, folder, coordinator, Clock(), lambda *_: None
    )


@pytest.fixture(scope="module")
def folder(influx, tmp_path_factory):
    """An hour of twelve members, of which one is deaf. The agent restarts halfway."""
    folder, coordinator = tmp_path_factory.mktemp("pool"), traded({}, names=NAMES[:12])
    telemetry = influx.settings("pools")
    history = history_in(folder, coordinator, telemetry=telemetry)
    for time_s, row, shares in samples(coordinator, {"m1": 0.0}):
        if time_s % 3600 == 1500:
            history.close()
            history = history_in(folder, coordinator, telemetry=telemetry)
        history.add_shares(shares)
        history.add(time_s, row, ["<b>m1</b> is deaf."] if coordinator.counted_out() else [])
    history.close()
    return folder


def test_every_panel_has_rows_that_agree_with_the_files(influx, folder):
    answers = panel_answers(influx.database("pools"), MIDNIGHT, END, "north", of_pool=True)
    assert [
        name for name, table in answers.items() if table.empty or table.isna().all().any()
    ] == []
    intervals, scores = (
        pd.read_csv(folder / "meter" / "2025-01-20" / f"{name}.csv")
        for name in ("intervals", "scores")
    )
    assert intervals["delivered_kw"].tolist() == [22] * 4
    assert answers["Pool", "Reserve", "A"].iloc[0].tolist() == [22, 22]
    precision = answers["Pool", "Precision", "A"].iloc[0, 0]
    assert precision == pytest.approx(scores["precision"][0], abs=1e-4)
    earnings = answers["Pool", "Earnings", "A"].iloc[0, 0]
    assert earnings == pytest.approx(22 * 40 / 1000 * precision)
    members = answers["Pool", "Members, worst first", "A"]
    assert members["Earnings"].sum() == pytest.approx(earnings)
    assert sorted(members["Hours counted out"]) == [0] * 11 + [0.5]
    assert answers["Pool", "Members", "A"].iloc[0].tolist() == [12, 12, 1]


def test_the_docs_name_every_measurement_and_field(influx, folder):
    database = influx.database("pools")
    names = {
        *database.query("SHOW MEASUREMENTS")["name"],
        *database.query("SHOW FIELD KEYS")["fieldKey"],
    }
    manual = (Path(__file__).parents[2] / "docs" / "telemetry.md").read_text()
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_fleet_report_shows_the_pool_alone_and_beside_sites(influx, folder, heatflex, tmp_path):
    (tmp_path / "site.toml").write_text(f'[telemetry]\nurl = "{influx.url}"\ndatabase = "pools"\n')
    command = "fleet", "report", "--site", tmp_path / "site.toml", "--out"
    assert heatflex(*command, tmp_path / "alone").code == 0
    assert "Pool north" in (tmp_path / "alone" / "report.html").read_text()
    store(influx.site("pools"), tmp_path, hours=0.25)
    assert heatflex(*command, tmp_path).code == 0
    with chromium() as browser, opened(browser, tmp_path / "report.html") as page:
        text = page.inner_text("body")
    assert "Site reference" in text
    assert "<b>m1</b> is deaf." in text
    assert text.index("\nm1\t") < text.index("\nm2\t")


def test_a_time_in_which_the_agent_was_down_is_counted_as_withdrawn(tmp_path):
    coordinator = traded({}, names=NAMES[:3])
    history = history_in(tmp_path, coordinator)
    for time_s, row, _ in samples(coordinator, {}, hours=0.75):
        if not 1000 < time_s % 3600 < 1100 and time_s % 3600 != 2000:
            history.add(time_s, row, [])
    intervals = pd.read_csv(tmp_path / "meter" / "2025-01-20" / "intervals.csv")
    assert intervals["withdrawn_kw"].tolist() == [0, 4, 0]
    assert intervals["delivered_kw"].tolist() == [4, 0, 4]


def test_a_simulated_pool_does_not_overwrite_the_real_one(influx, folder):
    real = PoolFile(id="north", telemetry=influx.settings("pools"))
    with pytest.raises(InputError, match="real pool north"):
        require_free(real, MIDNIGHT, END)
    require_free(real.model_copy(update={"id": "south"}), MIDNIGHT, END)


@pytest.mark.acceptance
def test_a_simulated_pool_s_totals_in_the_database_equal_its_summary(influx, heatflex, tmp_path):
    flags = ["--sites", 4, "--planning-pay", 150, "--no-comparisons", "--influx", influx.url]
    assert heatflex("pool", *flags, "--out", tmp_path).code == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    day = MIDNIGHT, MIDNIGHT + timedelta(days=1)
    answers = panel_answers(influx.database("heatflex"), *day, "pool", of_pool=True)
    assert summary["reserve_pay"] > 0
    for panel in ("Earnings", "Members, worst first"):
        assert answers["Pool", panel, "A"]["Earnings"].sum() == pytest.approx(
            summary["reserve_pay"]
        )
    assert answers["Pool", "Precision", "A"].iloc[0, 0] == pytest.approx(summary["precision"])
    assert (
        heatflex("fleet", "report", "--influx", influx.url, "--out", tmp_path / "fleet").code == 0
    )
    assert "Includes simulated plants" in (tmp_path / "fleet" / "report.html").read_text()
