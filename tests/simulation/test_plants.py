"""Any plant behind the interface, the field conditions, and the safety layer in the loop."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import heatflex
from heatflex.errors import InputError
from heatflex.simulation.conditions import FIELD, parse_conditions
from heatflex.simulation.loop import Listener, Simulation
from heatflex.simulation.plants import Commands, Surroundings
from heatflex.simulation.plants.builtin import BuiltinPlant
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.simulation.plants.field_plant import FieldPlant
from heatflex.simulation.synthetic import synthetic_inputs
from heatflex.simulation.weather_error import with_weather_error
from heatflex.site import change_site
from heatflex.site.model import new_site

SITE = new_site()
INPUTS = synthetic_inputs(SITE, 1)
START = INPUTS.day_start()


def play(hours, model="builtin", conditions=(), site=SITE, listener=None):
    choice = PlantChoice(site.nameplate(), model, parse_conditions(conditions))
    return Simulation(site, INPUTS, choice, listener=listener).run(START + timedelta(hours=hours))


class Samples(Listener):
    def __init__(self):
        self.readings, self.traces = [], []

    def played(self, readings, trace):
        self.readings.append(readings.table())
        self.traces.append(trace.copy())


@pytest.mark.parametrize("conditions", [(), ("field",)])
def test_the_compiled_loop_and_the_interface_give_the_same_samples(conditions):
    compiled, stepped = Samples(), Samples()
    results = play(2, "builtin", conditions, listener=compiled)
    play(2, BuiltinPlant, conditions, listener=stepped)
    assert results.summary.offered_kwh > 0
    for name in ("readings", "traces"):
        one, other = (np.concatenate(getattr(side, name)) for side in (compiled, stepped))
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-9)


def speeds_pct(conditions, commands):
    """The metered speed each second, for commands of (speed, seconds)."""
    choice = PlantChoice(SITE.nameplate(), conditions=conditions)
    plant, seen = FieldPlant(choice, START.timestamp(), SITE.zone), []
    for speed_pct, seconds in commands:
        for _ in range(seconds):
            plant.step(Commands(speed_pct), Surroundings(33.0, 0.0), 1.0)
            seen.append(plant.sensors().speed_pct)
    return np.array(seen)


def test_a_late_start_comes_215_s_after_its_command_and_the_stop_30_s_after():
    commands = [(30, 600), (0, 100)]
    prompt, late = (np.flatnonzero(speeds_pct(c, commands)) for c in ((), ("late-start",)))
    assert (late[0] - prompt[0], late[-1] - prompt[-1]) == (215, 30)


def test_a_slow_meter_renews_every_10_s_and_shows_what_was_5_s_before():
    commands = [(20, 310), (50, 50)]
    true, shown = (speeds_pct(c, commands) for c in ((), ("slow-meter",)))
    renewals = 320 + np.flatnonzero(np.diff(shown[319:]))
    assert set(np.diff(renewals)) == {10}
    assert shown[renewals].tolist() == true[renewals - 5].tolist()


def test_a_slow_bus_takes_one_set_point_in_10_s():
    speeds = speeds_pct(("slow-bus",), [(20, 320), *[(20 + n % 7, 1) for n in range(70)]])
    assert 0 < np.count_nonzero(np.diff(np.sign(np.diff(speeds[320:])))) <= 2 * 7


def test_a_slow_ramp_takes_three_times_as_long():
    commands = [(20, 310), (50, 200)]
    quick, slow = (np.argmax(speeds_pct(c, commands) > 49.9) - 312 for c in ((), ("slow-ramp",)))
    assert slow == pytest.approx(3 * quick, abs=3)


def test_oil_returns_at_top_speed_after_an_hour_of_running():
    speeds = speeds_pct(("oil-return",), [(30, 3900)])
    assert speeds[:3600].max() == speeds[-1] == 30
    assert speeds[3600:3723].max() == speeds[3720] == 50


def test_fixed_flows_stir_the_tank_and_keep_its_energy():
    spreads_k = []
    for conditions in ((), ("fixed-flow",)):
        plant = FieldPlant(PlantChoice(SITE.nameplate(), conditions=conditions), 0.0, SITE.zone)
        plant.step(Commands(0), Surroundings(5.0, 0.0), 3600.0)
        truth = plant.truth()
        stored_kwh = (truth.tank_c - 33) * plant.parameters.capacity_kj_per_k / 3600
        assert stored_kwh == pytest.approx(-truth.served_kwh - truth.lost_kwh, abs=1e-6)
        spreads_k.append(np.ptp(plant.sensors().tank_c))
    assert spreads_k[1] < spreads_k[0] / 4


def test_the_weather_forecast_is_off_by_2_k_for_about_a_day_and_the_plant_feels_none_of_it():
    index = pd.date_range("2020-01-01", periods=24 * 2000, freq="h", tz="UTC")
    demand = pd.DataFrame({"heat_kw": 1.0, "outdoor_c": 3.0}, index)
    inputs = type(INPUTS)(demand, INPUTS.signal_days, INPUTS.start, INPUTS.zone)
    wrong = with_weather_error(inputs, ("weather-error",), seed=0)
    assert wrong.weather.std() == pytest.approx(2, abs=0.1)
    assert wrong.weather.autocorr(24) == pytest.approx(np.exp(-1), abs=0.05)
    assert wrong.outdoor_c(np.array([index[50].timestamp()])) == 3.0


def test_field_stands_for_seven_conditions_and_a_misspelt_one_is_named():
    assert parse_conditions(["Field", "slow_bus"]) == FIELD
    with pytest.raises(InputError, match="Did you mean late-start"):
        parse_conditions(["latestart"])


def test_a_compressor_that_trips_loses_its_reserve_is_handed_back_and_is_taken_again():
    samples = Samples()
    results = play(22, conditions=["lockout"], listener=samples)
    names = heatflex.accounting.trace.TRACE
    trace = pd.DataFrame(np.concatenate(samples.traces)[:, : len(names)], columns=names)
    trace = trace.set_index(trace["time_s"] - START.timestamp())
    standing_s = (trace["running"] == 0).astype(int).groupby(trace["starts"]).cumsum() * 10
    trip_s = standing_s[standing_s >= 5 * 3600].index[0] - 5 * 3600
    back_s = trace.loc[trip_s + 600 :].query("running > 0").index[0]
    assert back_s >= 16 * 3600
    assert not trace.loc[trip_s + 60 : back_s, "reserve_kw"].any()
    assert not trace.loc[back_s - 6 * 3600 + 600 : back_s, "controlled"].any()
    assert trace["controlled"].iloc[-1] == 1
    assert any("the compressor" in warning for warning in results.summary.warnings)
    assert results.summary.delivered_share < 1 and results.summary.unserved_share > 0.05


def test_the_forecaster_gets_the_noisy_meter_and_none_of_the_future():
    simulation, histories = Simulation(SITE, INPUTS), []
    forecast_from = simulation.forecaster.forecast_from

    def spy(now, start, intervals, history, weather):
        histories.append(INPUTS.demand.assign(heat_kw=history.heat_kw.values.copy()))
        return forecast_from(now, start, intervals, history, weather)

    simulation.forecaster.forecast_from = spy
    simulation.run(START + timedelta(hours=3))
    seen, logged = (
        table["heat_kw"][START : START + timedelta(hours=1)]
        for table in (histories[-1], INPUTS.demand)
    )
    assert (seen != logged).all()
    assert seen.to_numpy() == pytest.approx(logged.to_numpy(), rel=0.02)
    assert histories[0]["heat_kw"][START:].isna().all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda plant: setattr(plant, "truth", None), "has no method `truth`"),
        (lambda plant: setattr(plant, "read", dict), "Return a Sensors"),
        (lambda plant: plant.physics.memory.layers_c.fill(np.nan), "true tank_c is nan"),
    ],
)
def test_a_plant_that_breaks_the_interface_is_told_how(spoil, message):
    def factory(setup):
        spoil(plant := BuiltinPlant(setup))
        return plant

    with pytest.raises(InputError, match=message):
        play(1, factory, site=change_site(SITE, {"planner.policy": "thermostat"}))
