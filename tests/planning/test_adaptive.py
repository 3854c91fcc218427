import numpy as np
import pytest

from heatflex.messages import Forecast, SignalStatistics
from heatflex.planning import Bidder
from heatflex.planning.adaptive.bidding import TOO_SMALL
from heatflex.planning.adaptive.model import build_model, opening_prices
from heatflex.planning.adaptive.passes import judge, sweep
from heatflex.planning.adaptive.sweeps import Menu
from heatflex.planning.adaptive.uncertainty import demand_errors, signal_mean_and_std
from heatflex.planning.controllers import LITTLE_HISTORY
from heatflex.planning.posing import pose
from heatflex.site import change_site
from tests.planning.cases import MIDNIGHT, bid_on, learned_forecast, site_with, tank

ADAPTIVE = site_with(policy="adaptive")


def offered_kw(site=ADAPTIVE, demand_kw=22.0, std_kw=2.5, signal=None):
    return sum(Bidder(site).bid(learned_forecast(demand_kw, std_kw), tank(), signal).reserve_kw)


def test_it_offers_at_a_demand_where_affine_policies_cannot():
    assert sum(bid_on([15.0] * 96).reserve_kw) == 0
    assert offered_kw(demand_kw=15.0) > 20


def test_the_offer_keeps_to_the_stated_risk_and_starts():
    site = site_with(policy="adaptive", comfort_risk_kh_per_day=0.02, max_starts_per_day=12)
    plan = Bidder(site).bid(learned_forecast(22.0), tank())
    assert sum(plan.reserve_kw) > 0
    assert plan.outlook.band_violation_kh < 0.04
    assert plan.outlook.starts <= 12


def test_more_risk_and_better_forecasts_both_buy_more_reserve():
    careful = site_with(policy="adaptive", comfort_risk_kh_per_day=0.003)
    bold = site_with(policy="adaptive", comfort_risk_kh_per_day=0.5)
    assert offered_kw(careful) < offered_kw(bold)
    assert offered_kw(std_kw=5.0) < offered_kw(std_kw=1.0)


def test_sizes_that_would_score_badly_are_not_offered():
    sloppy = SignalStatistics(mean_magnitude=0.5, miss_kw=0.3)
    plan = Bidder(ADAPTIVE).bid(learned_forecast(41.0), tank(), sloppy)
    assert min(reserve for reserve in plan.reserve_kw if reserve) >= 1.9


def test_with_little_history_it_bids_as_affine_and_says_so():
    plan = Bidder(ADAPTIVE).bid(Forecast(start=MIDNIGHT, heat_kw=[35.0] * 96), tank())
    assert plan.reserve_kw == bid_on([35.0] * 96).reserve_kw
    assert plan.warnings == (LITTLE_HISTORY,)


@pytest.mark.parametrize(("volume_l", "demand_kw"), [(500, 20.0), (2200, 60.0)])
def test_a_plant_too_small_for_its_building_offers_nothing_and_says_so(volume_l, demand_kw):
    site = change_site(ADAPTIVE, {"tank.volume_l": volume_l})
    plan = Bidder(site).bid(learned_forecast(demand_kw), tank(29.0))
    assert not any(plan.reserve_kw)
    assert plan.warnings == (TOO_SMALL,)


def test_longer_minimum_times_are_kept():
    site = change_site(ADAPTIVE, {"heat_pump.min_on_s": 3600, "heat_pump.min_off_s": 2400})
    on = np.array(Bidder(site).bid(learned_forecast(22.0), tank()).on)
    switches = np.flatnonzero(np.diff(on)) + 1
    lengths, was_run = np.diff(switches), on[switches[:-1]]
    assert lengths[was_run].min() >= 4
    assert lengths[~was_run].min() >= 3


def test_the_error_chain_has_unit_variance_and_the_forecasts_persistence():
    errors = demand_errors(learned_forecast(20.0), 96)
    settled = np.linalg.matrix_power(errors.transitions, 2000)[0]
    assert errors.transitions.min() >= 0
    assert errors.transitions.sum(axis=1) == pytest.approx(1)
    assert settled @ errors.levels**2 == pytest.approx(1)
    lag_one = settled * errors.levels @ errors.transitions @ errors.levels
    assert lag_one == pytest.approx(0.92, abs=0.02)


def test_the_sites_own_signal_outweighs_the_prior_in_time():
    seen = SignalStatistics(intervals=1000, mean=0.2, sum_variance=[0.01, 0.02])
    assert signal_mean_and_std(seen) == pytest.approx((0.2, 0.12), abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_sweep_lowers_the_cost_and_no_probability_is_lost(seed):
    forecast = learned_forecast(15.0 + 8 * seed, intervals=32)
    problem = pose(ADAPTIVE, forecast, tank(), 32)
    model = build_model(ADAPTIVE, problem, forecast, tank(), SignalStatistics())
    prices, sizes_kw = opening_prices(model, ADAPTIVE.planner), np.tile([0.0, 1.0, 2.3], (32, 1))
    menu = Menu(sizes_kw, 0 * sizes_kw, 1.5 * sizes_kw, np.arange(32))
    picks = np.random.default_rng(seed).integers(0, 3, 32)
    before = judge(model, prices, menu, picks)
    better, after = sweep(model, prices, menu, picks, before.chances, 2)
    assert after.cost == pytest.approx(judge(model, prices, menu, better).cost)
    assert after.cost < before.cost
    assert after.chances.sum(axis=(1, 2, 3)) == pytest.approx(1, abs=1e-6)


def test_the_worth_of_an_offer_holds_none_of_the_prices_on_its_risks():
    """The plant is too small, so it runs flat out and is cold at any price."""
    forecast, state = learned_forecast(52.0, intervals=24), tank(29.0)
    problem = pose(ADAPTIVE, forecast, state, 24)
    model = build_model(ADAPTIVE, problem, forecast, state, SignalStatistics())
    nothing = Menu(*np.zeros((3, 24, 1)), np.arange(24)), np.zeros(24, np.int64)
    prices = opening_prices(model, ADAPTIVE.planner)
    low, high = (judge(model, prices._replace(violation=each), *nothing) for each in (200, 800))
    assert high.cost > 2 * low.cost
    assert high.worth == pytest.approx(low.worth, rel=0.01)
    assert low.worth == pytest.approx(-24 * 12.8, rel=0.1)


def test_errors_from_the_weather_have_lighter_tails_than_the_models_own():
    own = learned_forecast(22.0)
    from_weather = own.model_copy(update={"weather_error_share": 0.9})
    assert demand_errors(own, 96).levels.max() > 4
    assert demand_errors(from_weather, 96).levels.max() == pytest.approx(3, abs=0.1)


def test_a_building_that_is_shut_off_by_hand_sells_early_in_its_day():
    def morning_and_evening_kw(per_day, site=ADAPTIVE):
        heat_kw = [0.0] * 24 + [22.0] * 64 + [0.0] * 24
        known = {"heat_kw": heat_kw, "shuts_off": True, "unplanned_shut_offs_per_day": per_day}
        forecast = learned_forecast(22.0, std_kw=1.5).model_copy(update=known)
        reserve_kw = Bidder(site).bid(forecast, tank()).reserve_kw
        return sum(reserve_kw[24:44]), sum(reserve_kw[72:88])

    regular, by_hand = morning_and_evening_kw(0.0), morning_and_evening_kw(0.25)
    assert by_hand[0] >= regular[0] > 0
    assert by_hand[1] == 0 < regular[1]
    bold = site_with(policy="adaptive", withdrawal_risk_share=0.05)
    assert morning_and_evening_kw(0.25, bold)[1] > 0
