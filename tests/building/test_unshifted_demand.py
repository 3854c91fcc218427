"""The forecaster learns the demand that the building would have had."""

import numpy as np

from heatflex.intervals import utc
from heatflex.simulation.conditions import parse_conditions
from heatflex.site import change_site
from heatflex.twin import Twin
from heatflex_agents.roles import meter_log
from heatflex_agents.roles.meter_log import ShiftLog
from heatflex_agents.runtime.topics import Shifted
from tests.agents.local_bus import MIDNIGHT_S
from tests.building.offsets import SITE, Dictated
from tests.building.real_rooms import House, by_lot, watched

WRONG = {"building.heat_loss_kw_per_k": 3.0, "building.time_constant_h": 90.0}


def nightly(hour):
    return 0.6 if hour % 24 < 6 else -0.6 if 16 <= hour % 24 < 22 else 0.0


def test_a_nightly_offset_teaches_the_simulated_forecaster_no_habit_from_wrong_starting_values():
    run = Dictated(nightly, conditions=parse_conditions(["field"]))
    run.twin = Twin(change_site(SITE, WRONG))
    run.play(48)
    assert (run.results.intervals["served_kw"] - 25).std() > 4
    history_kw = run._demand.history.heat_kw.values
    assert np.abs(history_kw[np.isfinite(history_kw)][-192:] - 25).mean() < 0.5
    np.testing.assert_allclose(run.forecast(run.inputs.day_start(2)).heat_kw[:96], 25, atol=1)


def test_wrong_starting_values_are_made_good_in_the_first_days_history_too():
    house = House(sun_kw=50, set_back_k=2, sensor_error_k=0.5)
    log = house.log(6, by_lot(size_k=0.6))
    caused_kw = (log["heat_kw"] - house.log(6)["heat_kw"]).resample("1h").mean()
    told_kw = dict(watched(log, change_site(SITE, WRONG))[0].learner.take_shifted())
    starts_s = log.index[::15].as_unit("s").asi8
    taken_kw = np.array([told_kw.get(s, 0.0) for s in starts_s]).reshape(-1, 4).mean(axis=1)
    assert (caused_kw - taken_kw).iloc[:24].std() < 0.35 * caused_kw.std()
    assert (caused_kw - taken_kw).std() < 0.35 * caused_kw.std()


def test_a_full_log_of_shifts_keeps_each_latest_value(tmp_path, monkeypatch):
    monkeypatch.setattr(meter_log, "_FULL_BYTES", 1000)
    shifts, starts = ShiftLog(tmp_path), (utc(MIDNIGHT_S), utc(MIDNIGHT_S + 900))
    shifts.add(Shifted(starts=starts, heat_kw=(-3.0, 0.0)))
    for revised_kw in range(100):
        shifts.add(Shifted(starts=starts[1:], heat_kw=(revised_kw,)))
    assert shifts.heat_kw() == {MIDNIGHT_S: -3, MIDNIGHT_S + 900: 99}
    assert shifts.path.stat().st_size < 500
