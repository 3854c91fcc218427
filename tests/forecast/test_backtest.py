import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from benchmarks import forecasts as benchmark
from heatflex.series import read_demand
from heatflex.site import Site
from heatflex.workflows.backtest import backtest
from tests.browser import chromium, opened
from tests.forecast.buildings import DAY, MIDNIGHT, SITE, building


@pytest.fixture
def command(heatflex, tmp_path):
    def run(history, *flags, start=DAY, days=2):
        history.to_csv(tmp_path / "demand.csv", index_label="timestamp")
        inputs = ("--demand", tmp_path / "demand.csv", "--timezone", SITE.timezone)
        period = ("--start", start, "--days", days)
        return heatflex("backtest", *inputs, *period, "--out", tmp_path, *flags)

    return run


def test_the_command_writes_forecasts_summary_and_a_report(command, tmp_path):
    history = building()
    history.loc[MIDNIGHT, "heat_kw"] = np.nan
    assert command(history, "--demand-scale", 2).code == 0
    table = pd.read_csv(tmp_path / "forecasts.csv")
    assert list(table) == ["timestamp", "actual_kw", "forecast_kw", "low_kw", "high_kw"]
    assert table["timestamp"][0] == "2025-02-12T00:00:00+01:00"
    measured_kw = 2 * history["heat_kw"][MIDNIGHT:].to_numpy()[:48]
    assert table["actual_kw"].to_numpy() == pytest.approx(measured_kw, abs=1e-3, nan_ok=True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    rmse_kw = np.sqrt(np.nanmean((table["forecast_kw"] - measured_kw) ** 2))
    assert summary["rmse_kw"] == pytest.approx(rmse_kw, abs=1e-3)
    assert summary["rmse_kw"] < summary["models"]["yesterday"]["rmse_kw"]
    with chromium() as browser, opened(browser, tmp_path / "report.html") as page:
        assert page.locator(".chart").count() == 4
        assert f"{summary['models']['yesterday']['rmse_kw']:.2f}" in page.inner_text("table")
        assert "perfect weather forecast" in page.inner_text("body")


def test_the_model_yesterday_repeats_yesterday(command, tmp_path):
    history = building()
    assert command(history, "--model", "yesterday").code == 0
    before_kw = history["heat_kw"][MIDNIGHT - timedelta(days=1) :].to_numpy()[:48]
    forecast_kw = pd.read_csv(tmp_path / "forecasts.csv")["forecast_kw"].to_numpy()
    assert forecast_kw == pytest.approx(before_kw, abs=1e-3)


def test_a_building_without_demand_or_history_gets_a_report_and_a_warning(command, tmp_path):
    outcome = command(building(0).assign(heat_kw=0.0))
    assert outcome.code == 0 and "Under a week" in outcome.err
    assert json.loads((tmp_path / "summary.json").read_text())["cv_rmse"] is None


@pytest.mark.parametrize(
    ("flags", "period", "complaint"),
    [
        (["--model", "prophet"], {}, "--model"),
        (["--compare", "prophet"], {}, "--compare"),
        (["--demand-scale", "nan"], {}, "--demand-scale"),
        (["--twin", "absent.json"], {}, "absent.json"),
        ([], {"days": 30}, "demand.csv: covers"),
        ([], {"start": "9999-12-31"}, "demand.csv: covers"),
    ],
)
def test_bad_input_is_refused_by_name(command, flags, period, complaint):
    outcome = command(building(2), *flags, **period)
    assert outcome.code == 2 and complaint in outcome.err


def test_changing_later_days_changes_no_forecast():
    history = building()
    changed = history.copy()
    changed.loc[MIDNIGHT + timedelta(days=1) :, "heat_kw"] *= 3
    changed.loc[MIDNIGHT + timedelta(days=2) :, "outdoor_c"] -= 10
    plain, other = (
        backtest(SITE, table, DAY, 3).forecasts["lightgbm"].drop(columns="actual_kw")
        for table in (history, changed)
    )
    assert plain[:48].equals(other[:48]) and not plain[48:].equals(other[48:])


@pytest.mark.parametrize(("step", "rows"), [("10min", 150), ("1h", 25), ("D", 1)])
def test_forecasts_come_at_the_sources_step_on_the_longest_day(step, rows):
    day = date(2025, 10, 26)
    history = building(14, day=day, step="10min").resample(step).mean()
    table = backtest(SITE, history, day, 1).forecasts["lightgbm"]
    assert len(table) == rows
    assert (table["forecast_kw"] - table["actual_kw"]).abs().mean(skipna=False) < 2.5


def test_the_interval_covers_nine_in_ten_of_a_noisy_meters_minutes():
    history = building(28, days_after=7, step="1min")
    history["heat_kw"] += np.random.default_rng(1).normal(0, 3, len(history))
    assert 0.85 < backtest(SITE, history, DAY, 7).summary.coverage < 0.95


def test_on_a_measured_building_it_beats_yesterday_with_an_honest_interval(shared):
    zone, start = benchmark.BUILDINGS["sonderborg"]
    site = Site(timezone=zone)
    demand = read_demand(shared / "data" / "demand" / "sonderborg.csv", site.zone)
    summary = backtest(site, demand, start, 28, compare=["yesterday"]).summary
    assert summary.rmse_kw < summary.models["yesterday"].rmse_kw
    assert 0.85 <= summary.coverage <= 0.95


@pytest.mark.acceptance
@pytest.mark.timeout(1800)
def test_the_default_model_meets_its_targets_on_three_buildings(shared):
    assert benchmark.accuracy_misses() == []
