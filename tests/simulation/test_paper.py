import json

import numpy as np
import pandas as pd
import pytest

from heatflex.messages import Forecast
from heatflex.planning.posing import in_blocks, pose
from heatflex.report.study import write_study_report
from heatflex.simulation.synthetic_signal import synthetic_signal
from heatflex.site import Site
from heatflex.workflows.paper.claims import figures, judge_claims
from heatflex.workflows.paper.experiments import Setup, run_experiments
from heatflex.workflows.paper.omniscient import omniscient_bid
from tests.browser import chromium, opened
from tests.planning.cases import MIDNIGHT, bid_on, tank


@pytest.fixture(scope="module")
def table():
    signal = synthetic_signal(np.random.default_rng(0), 1)
    setup = Setup(Site(), Site().nameplate(), signal, draws=2, days=1, seed=0, demands_kw=(40,))
    return run_experiments(setup, workers=1)


def test_without_errors_the_omniscient_bid_is_the_robust_one_with_empty_sets():
    demand_kw = [25.0, 30.0, 12.0, 40.0, 33.0, 28.0, 20.0, 36.0]
    problem = pose(Site(), Forecast(start=MIDNIGHT, heat_kw=demand_kw), tank(), 8)
    swinging = np.tile([-1.0, 1.0], (8, 1))
    robust = bid_on(demand_kw, mean_signal_bound=0, heat_error_bound_kw=0)
    known = omniscient_bid(in_blocks(problem, Site()), swinging)
    assert known.cost == pytest.approx(robust.cost, rel=0.005)


def test_the_policies_rank_below_the_omniscient_bid(table):
    played = figures(table, "played", "reserve_kw").loc[40]
    assert played["omniscient"] > played["adaptive"] > played["affine"] > played["open-loop"]
    assert played["thermostat"] == 0
    draws = table.query("study == 'bid' and policy == 'omniscient'")["cost"]
    assert draws.nunique() == 2
    assert draws.max() < figures(table, "bid", "cost").loc[40, "affine"]


def test_a_claim_fails_where_the_figures_contradict_it(table):
    def offering_claim(rows):
        return judge_claims(rows, 2.3)[1]

    silent = table.assign(reserve_kw=table["reserve_kw"].mask(table["policy"] == "affine", 0.0))
    assert offering_claim(table).holds
    assert (offering_claim(silent).holds, offering_claim(silent).fails_at_kw) == (False, [40])


def test_the_report_draws_in_a_browser(table, tmp_path):
    write_study_report(table, judge_claims(table, 2.3), ["A note."], tmp_path / "report.html")
    with chromium() as browser, opened(browser, tmp_path / "report.html") as page:
        assert "Played out in closed loop" in page.inner_text("body")
        assert page.locator(".js-plotly-plot").count() >= 1


@pytest.mark.acceptance
def test_the_whole_study(heatflex, tmp_path):
    assert heatflex("study", "--draws", "3", "--out", tmp_path).code == 0
    assert pd.read_csv(tmp_path / "results.csv")["demand_kw"].nunique() == 10
    assert not json.loads((tmp_path / "summary.json").read_text())["claims"][-1]["holds"]
