from dataclasses import replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from heatflex.accounting.bill import draw_bill, settle
from heatflex.errors import InputError
from heatflex.intervals import day_start
from heatflex.market.product import flat_reserve_per_mwh, market_zone, pay_note, shipped_products
from heatflex.market.tariff import NO_EARLIER_AUCTIONS, TAKEN_AS_EXPECTED, PriceFile, Tariff
from heatflex.planning import Bidder
from heatflex.simulation.loop import simulate
from heatflex.site import Site, change_site
from tests.planning.cases import MIDNIGHT, learned_forecast, site_with, tank
from tests.simulation.runs import measured, steady_inputs

UTC = ZoneInfo("UTC")
POLICIES = pytest.mark.parametrize("policy", ["affine", "adaptive"])


def quarter_hours(start, count, zone="UTC"):
    return pd.date_range(start, periods=count, freq="15min", tz=zone)


def prices(values, start="2025-01-20", zone="UTC", replay_from=None):
    series = pd.Series(values, quarter_hours(start, len(values), zone), dtype=float)
    return PriceFile("prices.csv", series, replay_from)


def test_tomorrows_prices_are_unknown_until_they_are_published():
    tariff = Tariff(prices([10] * 96 + [99] * 96))
    tomorrow = learned_forecast(20.0, start=MIDNIGHT + timedelta(days=1), intervals=96)
    known = [tariff.priced(Site(), tomorrow, MIDNIGHT + timedelta(hours=h)) for h in (8, 14)]
    assert [set(forecast.electricity_per_mwh) for forecast in known] == [{10}, {99}]


@pytest.mark.parametrize("product", shipped_products())
@pytest.mark.parametrize("hours", [-16, -5.6, -0.1, 9, None])
def test_a_bid_expects_the_pay_of_earlier_days_and_never_sees_its_own(product, hours):
    site = change_site(Site(timezone="Europe/Berlin"), {"market.product": product})
    zone = market_zone(site)
    start = day_start(date(2025, 1, 30), zone)
    file = prices([20] * 96 * 10 + [999] * 96 * 2, zone=zone)
    now = None if hours is None else start + timedelta(hours=hours)
    day = learned_forecast(20.0, start=start, intervals=96)
    priced = Tariff(reserve=file).priced(site, day, now)
    assert priced.reserve_per_mwh[:96] == pytest.approx([20] * 96)
    assert (priced.cleared_reserve_per_mwh, priced.warnings) == (999, ())


def test_recent_auctions_weigh_most_and_keep_their_time_of_day():
    file = prices([10] * 96 + [40] * 48 + [10] * 48)
    until = MIDNIGHT + timedelta(days=2)
    for day in ("2025-01-22", "2025-02-20"):
        assert file.estimated(quarter_hours(day, 96), until, UTC)[[0, 95]] == pytest.approx(
            [30, 10]
        )


def test_the_last_hour_of_a_long_day_does_not_see_its_first():
    zone = ZoneInfo("Europe/Berlin")
    file = prices([20] * 96 * 3 + [999] * 100, "2025-10-23", zone)
    day = quarter_hours("2025-10-26", 100, zone)
    assert file.estimated(day, day_start(date(2025, 10, 27), zone), zone) == pytest.approx(20)


def test_a_replay_has_no_past_so_its_first_bid_plans_with_the_flat_pay():
    site = change_site(Site(), {"market.reserve_per_mwh": 7})
    tariff = Tariff(reserve=prices([999] * 96, "2024-01-15", replay_from=date(2025, 1, 20)))
    day = learned_forecast(20.0, intervals=96)
    first = tariff.priced(site, day, MIDNIGHT - timedelta(minutes=5))
    assert (set(first.reserve_per_mwh), first.warnings) == ({7}, (NO_EARLIER_AUCTIONS,))
    by_hand = tariff.priced(site, day)
    assert (set(by_hand.reserve_per_mwh), by_hand.warnings) == ({999}, (TAKEN_AS_EXPECTED,))


@pytest.mark.parametrize(
    ("product", "files"),
    [("fcr-n", ["sweden-fcr-n"]), ("afrr", ["germany-afrr-up", "germany-afrr-down"])],
)
def test_a_products_default_pay_is_the_mean_of_the_season_that_it_names(shared, product, files):
    paid = pd.concat(pd.read_csv(shared / f"data/prices/{name}.csv") for name in files)
    site = change_site(Site(), {"market.product": product})
    assert flat_reserve_per_mwh(site) == pytest.approx(paid.iloc[:, 1].mean(), abs=0.05)
    assert "October 2023 to March 2024" in pay_note(site)[0]


def test_replayed_prices_keep_their_time_of_day_across_a_clock_change():
    spring = prices(range(92), "2026-03-29", "Europe/Berlin", replay_from=date(2011, 2, 1))
    laid = spring.at(quarter_hours("2011-02-02", 96, "Europe/Berlin"))
    assert laid[[0, 7, 8, 11, 12, 95]].tolist() == [0, 7, 7, 7, 8, 91]


def test_a_run_that_the_prices_do_not_cover_is_refused():
    inputs = replace(steady_inputs(Site(), 20), tariff=Tariff(prices([50] * 40)))
    with pytest.raises(InputError, match=r"no price for 2025-01-20 10:00.*--replay-prices"):
        simulate(Site(), inputs, 1)


@POLICIES
def test_the_tank_is_filled_while_the_price_is_negative(policy):
    site = site_with(policy=policy, reserve_benefit=0)
    tariff = Tariff(prices([100] * 8 + [-50] * 4 + [100] * 100))
    plan = Bidder(site).bid(tariff.priced(site, learned_forecast(25.0, 1.0)), tank())
    assert np.mean(plan.base_kw[8:12]) > 11
    assert np.mean(plan.base_kw[12:16]) < 5


def bid_under(policy, demand_kw, **market):
    site = change_site(site_with(policy=policy), {f"market.{k}": v for k, v in market.items()})
    return Bidder(site).bid(learned_forecast(demand_kw, 1.0), tank())


@POLICIES
def test_a_cost_for_each_start_makes_for_fewer_starts(policy):
    free, dear = (bid_under(policy, 24.0, start_cost=cost).on for cost in (0, 2))
    assert np.sum(np.diff(dear)) < np.sum(np.diff(free))


@POLICIES
def test_a_peak_charge_lowers_the_highest_power(policy):
    free, dear = (bid_under(policy, 24.0, peak_charge_per_kw=charge) for charge in (0, 100))
    assert max(np.add(free.base_kw, free.reserve_kw)) > 11
    assert max(np.add(dear.base_kw, dear.reserve_kw)) <= dear.peak_kw + 1e-6 < 10.5


@pytest.mark.parametrize(
    ("product", "pay", "penalty"), [("pjm", 3 * 0.5, 0), ("fcr", 3, 1), ("afrr", 6, 2)]
)
def test_the_bill_of_one_hour(product, pay, penalty):
    market = {"product": product, "reserve_per_mwh": 2000, "peak_charge_per_kw": 31 * 24}
    site = change_site(Site(), {f"market.{k}": v for k, v in {**market, "start_cost": 3}.items()})
    index = quarter_hours("2025-01-20", 4)
    table = pd.DataFrame(
        {"electric_kw": [8, 8, 12, 12], "offered_kw": 2.0, "delivered_kw": [2, 2, 2, 0]}, index
    )
    scores = pd.DataFrame({"precision": 0.5, "composite": 0.9}, index[:1])
    settled = table.join(settle(site, Tariff(prices([-100, 100, 100, 100])), table, scores))
    bill = draw_bill(site, settled, starts=1)
    assert (bill.energy, bill.peak, bill.starts) == pytest.approx((0.6, 12, 3))
    assert (bill.reserves, bill.penalties) == pytest.approx((pay, penalty))
    assert bill.total == pytest.approx(15.6 - pay + penalty)


@pytest.mark.parametrize("days", [2, pytest.param(10, marks=pytest.mark.acceptance)])
def test_knowing_the_prices_pays_on_measured_days(shared, days):
    def summary(policy, **changes):
        market = {"electricity_prices": str(shared / "data/exports/entsoe_prices.csv")}
        market |= {"replay_prices": True, "reserve_per_mwh": 20, **changes}
        keys = {f"market.{key}": value for key, value in market.items()}
        return simulate(*measured(shared, "sonderborg", policy, keys), days).summary

    knowing, blind = summary("adaptive"), summary("adaptive", plan_with_prices=False)
    thermostat = summary("thermostat")
    for each in (knowing, blind, thermostat):
        print(each.policy, each.bill, each.band_violation_kh_per_day)
    assert knowing.bill.total < min(blind.bill.total, thermostat.bill.total)
    assert knowing.band_violation_kh_per_day <= 0.1
    assert knowing.unserved_share <= max(1e-4, thermostat.unserved_share)
