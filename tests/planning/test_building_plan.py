from datetime import datetime, timezone

import numpy as np
import pytest

from heatflex.intervals import INTERVAL
from heatflex.market.calendar import horizon
from heatflex.messages import BuildingState, Forecast, GridLimit, Offer, PlantState
from heatflex.planning.building.shifting import BuildingPlanner
from heatflex.site import change_site
from heatflex.site.model import new_site

START = datetime(2024, 1, 15, tzinfo=timezone.utc)
HOURS = 36
NO_AWARD = Offer(start=START, reserve_kw=())
DEAR_MORNING = np.where(np.isin(np.arange(HOURS) % 24, (7, 8, 9)), 300.0, 80.0)


def site_with(changes=()):
    keys = {"building.heat_loss_kw_per_k": 1.9, "market.reserve_per_mwh": 0.0, **dict(changes)}
    return change_site(new_site(), keys)


def forecast_of(prices=DEAR_MORNING, demand_kw=24.0, start=START):
    return Forecast(
        start=start,
        heat_kw=np.broadcast_to(demand_kw, HOURS).repeat(4).tolist(),
        electricity_per_mwh=np.broadcast_to(prices, HOURS).repeat(4).tolist(),
    )


def state_of(tank_c=31.0, **building):
    known = {"heat_loss_kw_per_k": 1.9, "coupling_kw_per_k": 17.1, "time_constant_h": 46.0}
    return PlantState(tank_c=tank_c, cop=3.53, building=BuildingState(**known | building))


def shift_of(site=None, forecast=None, state=None, award=NO_AWARD):
    given = site or site_with(), forecast or forecast_of(), state or state_of()
    return BuildingPlanner().for_dispatch(*given, award)


def by_hour(values):
    return np.reshape(values, (-1, 4)).mean(axis=1)


def test_the_building_is_warmed_before_dear_hours_and_gives_the_heat_back_in_them():
    shift = shift_of()
    assert by_hour(shift.offset_k)[4:7].min() > 0.5
    assert by_hour(shift.forecast.heat_kw)[7:10].mean() < 8


def test_flat_prices_leave_the_rooms_near_their_set_point():
    assert np.abs(shift_of(forecast=forecast_of(100.0)).offset_k[:96]).max() < 0.2


@pytest.mark.parametrize("surplus_kh", [-8.0, 0.0, 8.0])
def test_every_kelvin_hour_below_the_set_point_is_made_up_for(surplus_kh):
    shift = shift_of(state=state_of(surplus_kh=surplus_kh))
    assert surplus_kh + sum(shift.offset_k) / 4 == pytest.approx(0, abs=0.2)


def test_doubt_narrows_the_offsets_and_a_lost_sensor_ends_them():
    def widest_k(**building):
        return np.abs(shift_of(state=state_of(**building)).offset_k).max()

    assert widest_k() > 0.9
    assert 0.2 < widest_k(doubt_share=0.55) < 0.5
    assert widest_k(is_seen=False) == 0


def test_the_rooms_are_back_before_their_band_narrows():
    night = {"start": "00:00", "end": "08:00", "band_k": 2.0}
    site = site_with({"building.band_k": 0.5, "building.periods": [night]})
    offset_k = np.abs(shift_of(site).offset_k)
    assert offset_k[:28].max() > 1
    assert offset_k[31:96].max() <= 0.5


def test_the_building_takes_the_heat_of_a_reserve_that_the_tank_could_not_hold():
    award = Offer(start=START, reserve_kw=(2.3,) * 16)
    shift = shift_of(forecast=forecast_of(100.0), award=award)
    # At 10.5 kW the heat pump makes 37 kW, and the tank holds 18 kWh more.
    assert by_hour(shift.forecast.heat_kw)[:4].sum() > 4 * 37 - 20


def test_a_reserve_in_mild_weather_finds_the_building_drawing_and_the_tank_low():
    """Holding heat back would pay in the dear hour before it."""
    prices = np.where(np.arange(HOURS) == 0, 60.0, 20.0)
    award = Offer(start=START, reserve_kw=(0.0,) * 4 + (2.3,) * 8)
    drawn_kw = shift_of(None, forecast_of(prices, 14.0), state_of(33.0), award).forecast.heat_kw
    assert drawn_kw[3] > 29 / 2
    assert min(drawn_kw[4:12]) > 24


def test_a_plan_counts_on_the_building_for_errors_only_where_the_band_leaves_room():
    forecast = forecast_of().model_copy(update={"day_ahead_std_kw": (4.0,) * 4 * HOURS})
    shift = shift_of(forecast=forecast)
    offset_k, std_kw = np.array(shift.offset_k), np.array(shift.forecast.day_ahead_std_kw)
    assert std_kw[offset_k > 0.95] == pytest.approx(4, abs=0.1)
    assert std_kw[offset_k < 0] == pytest.approx(2)


def test_a_bid_gathers_the_running_time_into_the_blocks_that_it_sells():
    site = site_with({"market.product": "fcr", "market.reserve_per_mwh": 60.0})
    shift = BuildingPlanner().for_bid(site, forecast_of(100.0), state_of(), None, 0)
    block_kw = by_hour(shift.forecast.heat_kw)[:24].reshape(-1, 4).mean(axis=1)
    assert (block_kw > 28).sum() >= 2


def test_a_peak_charge_keeps_the_building_from_being_charged_at_full_power():
    def most_kw(charge):
        return max(shift_of(site_with({"market.peak_charge_per_kw": charge})).forecast.heat_kw)

    assert most_kw(0.0) > 40
    assert np.mean(shift_of(site_with({"market.peak_charge_per_kw": 50.0})).heat_kw[12:28]) < 9


def test_the_building_is_filled_before_a_grid_limit_and_carries_it():
    limit = GridLimit(limit_kw=4.2, start=START + 24 * INTERVAL, end=START + 32 * INTERVAL)
    state = state_of().model_copy(update={"grid_limits": (limit,)})
    shift = shift_of(site_with({"grid_limit.point": True}), forecast_of(100.0), state)
    assert by_hour(shift.forecast.heat_kw)[6:8].sum() < 25


def test_a_cheap_boiler_makes_dear_hours_no_reason_to_shift():
    boiler = {"backup.heat_kw": 40, "backup.efficiency": 0.9, "backup.fuel_per_mwh": 15}
    assert np.abs(shift_of(site_with(boiler)).offset_k[:96]).max() < 0.2


def test_offsets_stand_for_their_hour_unless_the_tank_nears_a_limit():
    planner, site = BuildingPlanner(), site_with()
    first = planner.for_dispatch(site, forecast_of(), state_of(), NO_AWARD)
    later = forecast_of(DEAR_MORNING[::-1], start=START + INTERVAL)
    kept = planner.for_dispatch(site, later, state_of(), NO_AWARD)
    assert kept.offset_k[:-1] == first.offset_k[1:]
    assert planner.for_dispatch(site, later, state_of(28.0), NO_AWARD).offset_k != kept.offset_k


def test_only_a_site_with_a_building_looks_36_hours_ahead_and_shifts():
    assert horizon(site_with(), START + 40 * INTERVAL) == 4 * HOURS
    assert horizon(new_site(), START + 40 * INTERVAL) < 96
    assert shift_of(new_site()).offset_k == ()


@pytest.mark.parametrize("seed", range(25))
def test_any_building_gets_offsets_within_its_band_and_a_demand_that_is_never_negative(seed):
    draw = np.random.default_rng(seed)
    band_k, share, loss = draw.uniform(0, 3), draw.uniform(0.1, 1), draw.uniform(0.3, 4)
    site = site_with({"building.band_k": band_k, "building.share": share})
    demand_kw = draw.uniform(0, 60) * draw.random(HOURS)
    state = state_of(
        draw.uniform(20, 45),
        heat_loss_kw_per_k=loss,
        coupling_kw_per_k=loss * draw.uniform(1, 20),
        time_constant_h=draw.uniform(2, 300),
        mass_k=draw.uniform(-4, 4),
        surplus_kh=draw.uniform(-70, 70),
    )
    award = Offer(start=START, reserve_kw=(draw.choice([0, 1, 2.3], 96)).tolist())
    shift = shift_of(site, forecast_of(draw.normal(60, 90, HOURS), demand_kw), state, award)
    assert np.abs(shift.offset_k).max() <= band_k + 0.005
    assert (np.array(shift.forecast.heat_kw) >= (1 - share) * demand_kw.repeat(4) - 1e-9).all()
