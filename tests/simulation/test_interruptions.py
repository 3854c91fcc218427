"""Defrosts and hot water in a pool, or with the heating off."""

from datetime import timedelta

import numpy as np
import pytest

from heatflex.market.calendar import due_windows
from heatflex.messages import Call
from heatflex.pool.simulation.member import Member
from heatflex.simulation.loop import QuietSimulation, Simulation
from heatflex.site import change_site
from heatflex_twin.estimation.delays import Delays
from heatflex_twin.physics.readings import Readings
from tests.simulation.runs import ADAPTIVE, play_hours, steady_inputs

HOT_WATER = change_site(ADAPTIVE, {"hot_water.volume_l": 500, "hot_water.kwh_per_day": 40})


@pytest.mark.parametrize(("outdoor_c", "firm_share"), [(-2.0, 0.85), (12.0, 1.0)])
def test_in_a_pool_an_air_source_offers_in_frost_and_says_how_firmly(outdoor_c, firm_share):
    site = change_site(ADAPTIVE, {"heat_pump.source": "air", "market.pooled": True})
    inputs = steady_inputs(site, 18)
    inputs.demand["outdoor_c"], start = outdoor_c, inputs.day_start()
    call = Call(start=start, pay_factor=(1.0,) * 96, withdrawal_risk_share=0.05)
    offer = Member(site, inputs, site.nameplate(), 0).bid(start, due_windows(site, start)[0], call)
    assert np.mean(offer.reserve_kw) > 0.3
    assert offer.firm_share == pytest.approx(firm_share, abs=0.01)


def test_hot_water_does_not_overheat_the_tank_of_a_building_that_shuts_off():
    inputs = steady_inputs(HOT_WATER, 22)
    inputs.demand.loc[~inputs.demand.index.hour.isin(range(5, 12)), "heat_kw"] = 0.0
    results = play_hours(HOT_WATER, inputs, 19)
    assert results.intervals["electric_kw"].iloc[52:].max() > 5
    assert results.summary.band_violation_kh_per_day < 0.1


def test_tank_and_cylinder_are_full_when_the_building_comes_back_with_a_surge():
    inputs = steady_inputs(HOT_WATER, 22)
    hours = inputs.demand.index.hour
    inputs.demand["heat_kw"] = np.select([hours < 6, hours < 7, hours < 22], [0.0, 48.0, 22.0], 0.0)
    results = play_hours(HOT_WATER, inputs, 8)
    before = results.intervals.iloc[21]
    assert before["tank_c"] > 36
    assert results.intervals["hot_water_c"].iloc[16:22].max() > 54
    assert results.summary.band_violation_kh_per_day < 0.1


def test_a_start_that_runs_into_a_charge_is_not_timed():
    def timed(speeds_pct):
        rows, delays = Readings.blank(len(speeds_pct), 6), Delays()
        rows.time_s[:], rows.speed_pct[:] = 10.0 * np.arange(len(speeds_pct)), speeds_pct
        rows.command_pct[:] = 30.0 * (rows.time_s > 0)
        delays.learn(ADAPTIVE.nameplate(), rows, 0)
        return delays.starts_s

    assert timed([0] * 22 + [20] * 60) == [210]
    assert timed([0] * 10 + [np.nan] * 60 + [20] * 12) == []


def test_a_thermostat_played_a_day_at_a_time_gives_the_same_figures():
    site = change_site(HOT_WATER, {"planner.policy": "thermostat"})
    inputs = steady_inputs(site, 22)
    end = inputs.day_start() + timedelta(hours=30)
    stepped, at_once = (kind(site, inputs).run(end) for kind in (Simulation, QuietSimulation))
    assert at_once.intervals.equals(stepped.intervals)
