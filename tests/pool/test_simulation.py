"""Short closed loops of a few sites."""

import json
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from heatflex.accounting.comfort import LIMITS
from heatflex.accounting.trace import TRACKING
from heatflex.errors import InputError
from heatflex.intervals import INTERVAL
from heatflex.market.score import hourly_scores
from heatflex.pool.file import Entry, PoolFile, read_pool_file
from heatflex.pool.simulation.inputs import pool_inputs
from heatflex.pool.simulation.loop import Outage, PoolSimulation
from heatflex.pool.simulation.sites import read_sites, varied_pool
from heatflex.pool.simulation.workers import start_workers
from heatflex.report.pool import write_pool_results
from heatflex.series import ReadOptions
from heatflex.site import change_site
from tests.browser import chromium, opened
from tests.pool.offers import product_file
from tests.simulation.runs import ADAPTIVE
from tests.validate.test_parallel import local_cluster

START = date(2025, 1, 20)


class StruckAtItsPeak(PoolSimulation):
    """The outage hits the largest block of the first two hours, and those who hold most of it."""

    def _sell(self, members, record, start, window):
        super()._sell(members, record, start, window)
        if self.outage:
            peak = int(np.argmax(record.sold_kw[0, :8]))
            start = window.start + peak * INTERVAL
            self.outage = Outage(self.outage.share, start, start + timedelta(hours=1))
            held_kw = record.awarded_kw[:, peak : peak + 2].sum(axis=1)
            self._lost = np.argsort(np.argsort(-held_kw)) < self._lost.sum()


@pytest.fixture(scope="module")
def play(tmp_path_factory):
    @cache
    def played(name="pjm", count=10, hours=3, lost_share=0.0, conditions=(), **changes):
        rules = product_file(tmp_path_factory.mktemp("product"), name, **changes)
        common = change_site(ADAPTIVE, {"market.product": str(rules)})
        inputs, notes = pool_inputs(common, None, START, 1, 0, ReadOptions())
        listed = varied_pool(count, [], common, START, 1)
        eager = listed.model_copy(update={"planning_pay_per_mwh": 150})
        sites = read_sites(eager, common, START, 1)
        first = inputs.day_start()
        outage = Outage(lost_share, first, first) if lost_share else None
        run = StruckAtItsPeak(common, inputs, sites, outage=outage, conditions=conditions)
        return run.run(first + timedelta(hours=hours), notes=["<b>note</b>", *notes])

    return played


def test_a_pool_holds_its_blocks_though_a_site_is_lost(play):
    results = play(lost_share=0.1)
    summary, sold_kw = results.summary, results.intervals["offered_kw"].to_numpy()
    assert sold_kw.max() >= 4
    assert (sold_kw[::2] == sold_kw[1::2]).all()
    assert (sold_kw % 1 == 0).all()
    assert summary.lost_sites == 1
    assert summary.lost_block_held_share >= 0.95
    assert summary.band_violation_kh_per_day * summary.days < LIMITS.band_violation_kh_per_day / 2
    assert summary.unserved_share == 0


def test_the_pool_is_metered_on_every_site_and_scored_on_that(play):
    results = play(lost_share=0.1)
    tracking, summary = results.tracking, results.summary
    assert tracking["electric_kw"].sum() / 360 == pytest.approx(summary.electric_kwh, rel=0.005)
    hours = hourly_scores(0.0, *tracking[list(TRACKING)].to_numpy().T)
    weighted = np.average([h.composite for h in hours], weights=[h.reserve_kw for h in hours])
    assert summary.composite_score == pytest.approx(weighted)
    off_kw = tracking["electric_kw"].shift(-1) - tracking["base_kw"].shift(-1)
    off_kw -= tracking.eval("signal * reserve_kw")
    # Compressors start in these minutes, and the baseline allows for it.
    assert off_kw[tracking.index.minute % 15 >= 10].abs().median() < 1


def test_the_lost_site_heats_on_and_is_paid_only_for_what_it_delivers(play):
    results = play(lost_share=0.1)
    lost, others = (results.sites[results.sites["lost"] == flag] for flag in (True, False))
    assert (lost["unserved_share"] == 0).all()
    assert (lost["delivered_kwh"] < lost["awarded_kwh"] - 0.5).all()
    assert 0.97 < others["delivered_kwh"].sum() / others["awarded_kwh"].sum() < 1 + 1e-9
    assert results.sites["reserve_pay"].sum() == pytest.approx(results.summary.reserve_pay)
    assert results.summary.reserve_pay > 0


def test_a_loss_beyond_the_margin_shows_and_is_charged_to_the_lost_sites(play):
    results = play("fcr-n", count=3, hours=2, lost_share=0.6, block_min=30)
    assert results.summary.lost_block_delivered_share <= results.summary.lost_block_held_share < 0.8
    assert results.summary.delivered_share < 0.9
    penalties = results.sites.groupby("lost")["penalty"].sum()
    assert penalties.sum() == pytest.approx(results.summary.penalties)
    # The pool also fails where every site did its part, and all share in that.
    assert penalties[True] > 0.9 * penalties.sum() > 0


def test_up_and_down_are_delivered_apart(play):
    results = play("afrr", count=3, hours=1, block_min=30)
    assert results.summary.mean_sold_kw > 0
    assert results.summary.delivered_share == pytest.approx(1)
    assert results.blocks["delivered_share"].min() > 0.9


def test_a_pool_sells_across_the_products_midnight_within_its_own_day(play):
    results = play("fcr-n", count=3, hours=4, block_min=30, day_zone="Atlantic/Azores")
    sold_kw = results.intervals["offered_kw"].to_numpy()
    assert (sold_kw[:4].any(), sold_kw[4:].any()) == (True, True)
    assert results.summary.held_share > 0.9


def test_a_condition_reaches_the_plants_and_shows_in_the_score(play):
    slow = play("afrr", count=3, hours=1, block_min=30, conditions=("slow-bus",)).summary
    usual = play("afrr", count=3, hours=1, block_min=30).summary
    assert slow.composite_score < usual.composite_score - 0.005
    assert "slow-bus" in slow.notes[1]


def test_the_report_opens_and_says_what_is_made_up(play, tmp_path):
    write_pool_results(play(lost_share=0.1), tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["synthetic"]
    assert len(pd.read_csv(tmp_path / "blocks.csv")) == 6
    with chromium() as browser, opened(browser, tmp_path / "report.html") as page:
        text = page.inner_text("body")
    for words in ("synthetic inputs", "is an assumption", "<b>note</b>", "(lost)"):
        assert words in text.lower()


def test_the_command_says_when_the_minimum_is_out_of_reach(heatflex, tmp_path):
    flags = "--sites", 2, "--product", "pjm", "--policy", "thermostat"
    outcome = heatflex("pool", *flags, "--out", tmp_path)
    assert outcome.code == 0
    assert "Nothing was sold" in outcome.err
    assert "synthetic demand" in outcome.out
    assert read_pool_file(tmp_path / "varied-pool.toml").product == "pjm"


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ((), "either a pool file"),
        (("--sites", 1), "from 2 to 2000"),
        (("--sites", 3, "--margin-share", 10), "--margin-share"),
        (("--sites", 3, "--condition", "slow"), "--condition"),
        (("--sites", 3, "--lose", 10), "--lose 10"),
        (("--sites", 3, "--lose", 0.1, "--lose-at", "noon"), "is no time"),
        (("--sites", 3, "--lose", 0.1, "--lose-at", "2020-01-01T00:00"), "outside the run"),
        (("--sites", 3, "--demand-timezone", "UTC"), "for each --demand"),
    ],
)
def test_bad_flags_are_refused(heatflex, tmp_path, flags, complaint):
    outcome = heatflex("pool", *flags, "--out", tmp_path)
    assert outcome.code == 2
    assert complaint in outcome.err


def test_a_listed_site_plays_its_own_date_by_its_own_clock(tmp_path):
    index = pd.date_range("2020-01-01", periods=24 * 20, freq="1h", tz="Asia/Tokyo")
    table = pd.DataFrame({"timestamp": index, "heat_kw": index.day + index.hour / 100})
    table.to_csv(tmp_path / "heat.csv", index=False)
    entry = Entry(id="a", demand=str(tmp_path / "heat.csv"), timezone="Asia/Tokyo", scale=2)

    def read(first):
        pool = PoolFile(sites=(entry.model_copy(update={"start": first}),))
        return read_sites(pool, ADAPTIVE, START, 1)[0].inputs

    inputs = read(date(2020, 1, 13))
    seven_s = inputs.day_start().timestamp() + 7 * 3600
    assert inputs.demand_kw(np.array([seven_s])) == pytest.approx(2 * 13.07)
    with pytest.raises(InputError, match=r"a, .*heat.csv: covers 2020-01-01"):
        read(date(2021, 1, 13))


def test_bids_made_on_dask_are_those_made_here(tmp_path):
    worthwhile = {"market.product": str(product_file(tmp_path)), "market.reserve_per_mwh": 150}
    common = change_site(ADAPTIVE, worthwhile)
    inputs, _ = pool_inputs(common, None, START, 1, 0, ReadOptions())
    sites = read_sites(varied_pool(3, [], common, START, 1), common, START, 1)
    end = inputs.day_start() + timedelta(hours=2)
    here = PoolSimulation(common, inputs, sites).run(end)
    with local_cluster(1) as cluster:
        address = cluster.scheduler_address
        there = PoolSimulation(common, inputs, sites, scheduler=address).run(end)
    assert here.summary.mean_sold_kw > 0
    assert there.intervals.equals(here.intervals)


def test_workers_keep_their_objects_and_pass_errors_on():
    with start_workers(list, [([number],) for number in range(3)], workers=2) as members:
        members.each(list.append, [("a",), ("b",), ("c",)])
        assert members.all(list.copy) == [[0, "a"], [1, "b"], [2, "c"]]
        with pytest.raises(ValueError, match="not in list"):
            members.all(list.index, "a")
