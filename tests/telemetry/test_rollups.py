import math
from datetime import datetime

import pandas as pd
import pytest

from heatflex.messages import Forecast
from heatflex.site import Site, change_site
from heatflex.telemetry.recorder import Recorder
from heatflex.telemetry.spool import Spool
from tests.telemetry.sites import START, START_S, feed, signal_at

SITE = Site()


def rolled_up(spool, measurement):
    """The numbers of the points that wait, by seconds from the start."""
    rows = {}
    for point in spool.take(10**6):
        series, _, rest = point.line.partition(" ")
        fields, _, time_ms = rest.rpartition(" ")
        if series.startswith(f"{measurement},"):
            pairs = (field.partition("=") for field in fields.split(",") if '"' not in field)
            rows[int(time_ms) // 1000 - START_S] = {name: float(n) for name, _, n in pairs}
    return pd.DataFrame.from_dict(rows, orient="index").sort_index().sort_index(axis=1)


@pytest.fixture
def recorder(tmp_path):
    return Recorder(SITE, Spool(tmp_path / "spool", 100))


def play(recorder, first_s, end_s, **options):
    feed(recorder, START_S + first_s, START_S + end_s + 10, **options)
    recorder.advance(START_S + end_s)


def test_a_perfect_hour_has_the_figures_worked_out_by_hand(recorder):
    play(recorder, 0, 4500)
    hour = rolled_up(recorder.spool, "hour").loc[0]
    assert hour[["offered_kwh", "delivered_kwh", "online_h", "health_points"]].tolist() == [
        2,
        2,
        1,
        4,
    ]
    assert hour["demand_kwh"] == pytest.approx(30)
    assert hour["electric_kwh"] == pytest.approx(10, abs=0.1)
    assert hour["score"] > 0.9
    assert "unserved_kwh" not in hour.dropna()


def test_a_live_quarter_hour_is_paid_at_the_prices_of_its_forecast(recorder):
    prices = {"electricity_per_mwh": (400,), "reserve_per_mwh": (70,)}
    recorder.forecast(Forecast(start=START, heat_kw=(30,), cleared_reserve_per_mwh=1000, **prices))
    play(recorder, 0, 1800)
    priced, flat = (row for _, row in rolled_up(recorder.spool, "quarter_hour").iterrows())
    score = rolled_up(recorder.spool, "hour")["score"][0]
    assert priced["earnings"] == pytest.approx(2 * 0.25 * score)
    assert priced["energy_cost"] == pytest.approx(priced["electric_kw"] * 0.25 * 0.4)
    flat_per_kwh = SITE.market.electricity_per_mwh / 1000
    assert flat["energy_cost"] == pytest.approx(flat["electric_kw"] * 0.25 * flat_per_kwh)


def test_restarts_in_the_middle_of_an_hour_change_no_roll_up(recorder, tmp_path):
    play(recorder, 0, 8100)
    for first_s, end_s in ((0, 1230), (1200, 3700), (3700, 8100)):
        restarted = Recorder(SITE, Spool(tmp_path / "restarted", 100))
        play(restarted, first_s, end_s, offer=True)
    for measurement in ("quarter_hour", "hour"):
        expected = rolled_up(recorder.spool, measurement)
        pd.testing.assert_frame_equal(rolled_up(restarted.spool, measurement), expected)
    assert min(restarted.spool.notes["plant"]) == START_S + 7200


def test_a_late_message_costs_nothing_and_a_gap_costs_the_delivery(recorder):
    for first_s, end_s in ((0, 300), (330, 1000), (1300, 1810)):
        feed(recorder, START_S + first_s, START_S + end_s)
    recorder.advance(START_S + 2700)
    quarters = rolled_up(recorder.spool, "quarter_hour")
    assert quarters["delivered_kw"].tolist() == [2, 0, 0]
    assert quarters["coverage"].tolist() == pytest.approx([1, 63 / 90, 4 / 90])
    assert quarters["demand_kw"].tolist() == pytest.approx([30, 30, 30])


def test_a_withdrawal_that_the_operator_was_told_of_is_not_delivered(recorder):
    recorder.withdrawal(START, 2.0)
    play(recorder, 0, 1800)
    quarters = rolled_up(recorder.spool, "quarter_hour")
    assert quarters[["withdrawn_kw", "delivered_kw"]].to_numpy().tolist() == [[2, 0], [0, 2]]
    assert (quarters["undelivered"].tolist(), quarters["earnings"][0]) == ([1, 0], 0)


def half_hearted_hour(tmp_path, product):
    """Of a plant that answers with half the power: composite above 0.75, and precision below."""
    site = change_site(SITE, {"market.product": product})
    recorder = Recorder(site, Spool(tmp_path / product, 100))
    play(recorder, 0, 4500, change=lambda s: {"electric_kw": 10 + signal_at(START_S + s)})
    return rolled_up(recorder.spool, "hour").loc[0].dropna()


def test_each_product_is_watched_by_its_own_score_or_by_none(tmp_path):
    paper, pjm, fcr = (half_hearted_hour(tmp_path, name) for name in ("paper", "pjm", "fcr"))
    assert paper["rolling_score"] > paper["qualifying_score"] == 0.75
    assert pjm["rolling_score"] == pjm["score"] == pjm["precision"] < 0.55
    assert not {"score", "rolling_score", "qualifying_score"} & set(fcr.index)
    assert pjm["health_points"] < paper["health_points"] == fcr["health_points"]


def test_a_promise_counts_even_while_nothing_is_measured(recorder):
    play(recorder, 0, 890)
    recorder.advance(START_S + 7200)
    hour = rolled_up(recorder.spool, "hour").loc[3600]
    assert hour[["offered_kwh", "undelivered_kwh", "online_h"]].tolist() == [2, 2, 0]
    assert math.isnan(hour["electric_kwh"])


def test_a_fresh_spool_leaves_alone_what_came_before_its_first_sample(recorder):
    play(recorder, 4000, 6300)
    assert rolled_up(recorder.spool, "quarter_hour").index.tolist() == [4500, 5400]


def test_a_clock_that_was_a_day_ahead_for_a_moment_stops_nothing(recorder):
    play(recorder, 0, 900, offer=False)
    play(recorder, 86400, 86400, offer=False)
    play(recorder, 3600, 5400, offer=False)
    assert {3600, 4500} <= set(rolled_up(recorder.spool, "quarter_hour").index)


def test_a_clock_set_back_does_not_overwrite_a_counted_hour(recorder):
    play(recorder, 0, 4500)
    before = rolled_up(recorder.spool, "hour")
    play(recorder, 1800, 2700, change=lambda _: {"tank_c": 5})
    pd.testing.assert_frame_equal(rolled_up(recorder.spool, "hour"), before)


def test_hours_are_local_where_the_zone_is_half_an_hour_off(tmp_path):
    recorder = Recorder(Site(timezone="Asia/Kolkata"), Spool(tmp_path / "spool", 100))
    play(recorder, 1800, 5400)
    (start_s,) = rolled_up(recorder.spool, "hour").index
    assert datetime.fromtimestamp(START_S + start_s, recorder.site.zone).minute == 0


def test_a_site_in_shadow_misses_no_offer(recorder):
    play(recorder, 0, 1800, offer=False, mode="shadow")
    assert rolled_up(recorder.spool, "hour")["health_points"].tolist() == [2]


def test_only_a_lasting_problem_counts_as_a_fault(recorder):
    for since_s, problems in ((10, ["x"]), (50, []), (1000, ["x"]), (1200, ["x"])):
        recorder.health("driver", START_S + since_s, problems)
    play(recorder, 0, 1800)
    assert rolled_up(recorder.spool, "quarter_hour")["faulty"].tolist() == [0, 1]
