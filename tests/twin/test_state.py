import json
from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatflex.errors import InputError
from heatflex.intervals import utc
from heatflex.messages import Forecast
from heatflex.site import Site
from heatflex.twin import Twin
from heatflex.twin.belief import BLIND, NO_WEATHER
from heatflex_twin.physics.plant import Plant
from heatflex_twin.physics.readings import Readings
from tests.twin.rig import AIR, START_S, Rig, rows_of, without

SITE = Site()


def follow(twin, plant, speed_pct, demand_kw, duration_s, outdoor_c=np.nan):
    for _ in range(duration_s // 10):
        plant.step(speed_pct, demand_kw, outdoor_c, duration_s=10)
        twin.observe(plant.read())


@pytest.fixture(scope="module")
def day():
    return Rig(SITE.nameplate()._replace(cop=3.0)).run(24)


@pytest.mark.parametrize("tank_c", [20, 33, 45])
def test_one_reading_is_enough(tank_c):
    twin = Twin(SITE)
    twin.observe(Plant(SITE.nameplate(), START_S, tank_c).read())
    state = twin.predict(utc(START_S + 300))
    assert state.tank_c == pytest.approx(tank_c, abs=0.1)
    assert (state.cop, state.running, state.since_switch_s) == (3.53, False, None)
    assert state.warnings == state.max_kw_ahead == state.cop_ahead == ()


def test_without_a_recent_tank_reading_it_says_that_it_guesses(day):
    twin = Twin(SITE)
    assert twin.predict(utc(START_S)).warnings == (BLIND,)
    twin.observe(day)
    assert twin.predict(utc(day.time_s[-1] + 300)).warnings == ()
    assert twin.predict(utc(day.time_s[-1] + 7200)).warnings == (BLIND,)


def test_it_predicts_five_minutes_ahead_and_times_the_last_switch():
    plant, twin = Plant(SITE.nameplate(), START_S), Twin(SITE)
    twin.observe(plant.read())
    for speed_pct, duration_s in ((45, 1200), (0, 600)):
        follow(twin, plant, speed_pct, 20, duration_s)
        state = twin.predict(utc(plant.time_s + 300))
        follow(twin, plant, speed_pct, 20, 300)
        assert state.tank_c == pytest.approx(plant.truth()["tank_c"], abs=0.05)
        assert (state.running, state.since_switch_s) == (speed_pct > 0, duration_s + 300)


@pytest.mark.parametrize(("sensors", "share"), [(1, 0.3), (2, 0.5), (6, 0.6), (12, 0.7)])
def test_the_estimate_beats_the_mean_of_the_sensors(sensors, share):
    site = Site(tank={"sensors": sensors})
    rig, twin, ours, theirs = Rig(site.nameplate()), Twin(site), [], []
    twin.observe(rig.run(6))
    for _ in range(80):
        twin.observe(readings := rig.run(0.2))
        ours.append(twin.predict(utc(readings.time_s[-1])).tank_c - rig.true_c[-1])
        theirs.append(readings.tank_c[-1].mean() - rig.true_c[-1])
    assert np.linalg.norm(ours) < share * np.linalg.norm(theirs)


def test_it_follows_the_tank_for_an_hour_without_its_sensors():
    rig, twin = Rig(SITE.nameplate()), Twin(SITE)
    twin.observe(rig.run(12))
    twin.observe(readings := without(rig.run(1), "tank_c"))
    assert twin.predict(utc(readings.time_s[-1])).tank_c == pytest.approx(rig.true_c[-1], abs=0.2)


def test_batches_repeats_and_a_restart_change_nothing(day):
    whole, pieces = Twin(SITE), Twin(SITE)
    whole.observe(day)
    for first in range(0, len(day.time_s), 333):
        pieces.observe(rows_of(day, slice(max(0, first - 5), first + 333)))
        pieces.predict(utc(day.time_s[first] + 4000))
        pieces = Twin.restore(SITE, json.loads(json.dumps(pieces.snapshot(), allow_nan=False)))
    assert pieces.report().parameters == whole.report().parameters
    end = utc(day.time_s[-1] + 300)
    assert pieces.predict(end) == whole.predict(end)


def test_after_a_change_of_nameplate_only_the_last_switch_is_kept(day, caplog):
    twin, end = Twin(SITE), utc(day.time_s[-1] + 300)
    twin.observe(day)
    retuned = Twin.restore(Site(tracker={"kp": 1.0}), twin.snapshot())
    assert retuned.predict(end) == twin.predict(end)
    rebuilt = Twin.restore(Site(heat_pump={"cop": 4.0}), twin.snapshot()).predict(end)
    assert (rebuilt.cop, rebuilt.since_switch_s) == (4.0, twin.predict(end).since_switch_s)
    assert "calibrates anew" in caplog.text


def test_a_newer_or_damaged_snapshot_is_refused():
    snapshot = Twin(SITE).snapshot()
    with pytest.raises(InputError, match=r"format_version 2.*Upgrade"):
        Twin.restore(SITE, {**snapshot, "format_version": 2})
    damaged = deepcopy(snapshot)
    damaged["knowledge"]["balance"]["values"] = "AAAA"
    for broken in (damaged, {"format_version": 1}):
        with pytest.raises(InputError, match="damaged"):
            Twin.restore(SITE, broken)


def test_one_stamp_from_the_far_future_does_not_deafen_it(day):
    twin = Twin(SITE)
    twin.observe(rows_of(day, [0])._replace(time_s=np.array([2 * START_S])))
    twin.observe(day)
    assert twin.report().parameters["cop"].value == pytest.approx(3.0, rel=0.01)


def test_an_air_source_follows_the_forecast_weather():
    plant, twin = Plant(AIR.nameplate(), START_S), Twin(AIR)
    twin.observe(plant.read())
    assert twin.predict(utc(START_S)).warnings == (NO_WEATHER,)
    forecast = Forecast(start=utc(START_S - 900), heat_kw=(9,) * 4, outdoor_c=(0, 17, 7, -13))
    state = twin.predict(utc(START_S), forecast)
    assert state.cop_ahead == pytest.approx((3.53 * 1.25, 3.53, 3.53 * 0.5 * 0.9))
    assert state.max_kw_ahead == pytest.approx((12.8, 12.8, 13 * 0.9 - 0.2))
    assert state.warnings == ()


@settings(max_examples=25)
@given(
    st.sampled_from([SITE, AIR, Site(calibration={"volume": "start"})]),
    st.lists(
        st.tuples(
            st.integers(1, 12),
            st.integers(0, 2000),
            st.integers(1, 2200),
            st.sampled_from([np.nan, np.inf, 0.0, -1.0, 0.5, 3.0, 1e9]),
        ),
        max_size=6,
    ),
    st.sampled_from([1, 7, 90]),
)
def test_no_damage_to_the_readings_takes_it_out_of_bounds(day, site, damages, every):
    table = day.table()[:2200]
    with np.errstate(invalid="ignore"):
        for column, first, rows, factor in damages:
            table[first : first + rows, column] *= factor
    twin = Twin(site)
    twin.observe(Readings.from_table(table[::every]))
    state = twin.predict(utc(table[-1, 0] + 300))
    assert 1 <= state.cop <= 12
    assert all(p.low <= p.value <= p.high for p in twin.report().parameters.values())
