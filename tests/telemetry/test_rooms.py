"""The rooms in the roll-ups, the dashboards' queries and the fleet report."""

import math
from datetime import timedelta

import pytest

from heatflex.intervals import INTERVAL, utc
from heatflex.messages import Forecast
from heatflex.safety.sample import Sample
from heatflex.site import change_site
from heatflex.telemetry.history import History
from heatflex.telemetry.listener import RecordingListener
from heatflex.telemetry.recorder import Recorder
from heatflex.telemetry.rooms import sampled_rooms
from heatflex.telemetry.simulated import recording
from heatflex.telemetry.spool import Spool
from tests.building.offsets import SITE, Dictated
from tests.telemetry.sites import START, assert_totals_equal, panel_answers
from tests.telemetry.test_rollups import play, rolled_up


def test_a_simulated_buildings_totals_equal_its_summary_and_its_rooms_are_shown(
    influx, heatflex, tmp_path
):
    site = SITE.model_copy(update={"telemetry": influx.site("rooms").telemetry})
    run = Dictated(lambda _: -0.5, site)
    with recording(site, tmp_path, run.inputs.tariff) as recorder:
        run.listener = RecordingListener(recorder, run.inputs)
        summary = run.run(START + timedelta(hours=2)).summary
    database = influx.database("rooms")
    assert_totals_equal(database, site.id, summary.model_dump())
    stored_kh = database.query("SELECT sum(room_deviation_kh) FROM hour")["sum"][0]
    assert stored_kh == pytest.approx(2 * summary.room_mean_deviation_k) == pytest.approx(-1)
    logged = History(site).plant_log(START.astimezone(site.zone).date(), 1)
    assert (logged["room_c"] - logged["room_offset_k"]).mean() == pytest.approx(21, abs=0.02)
    answers = panel_answers(database, START, START + timedelta(hours=2), site.id, has_rooms=True)
    last = answers["Site", "Room temperature", "A"].iloc[-1].to_dict()
    assert last == {"Low": 20, "High": 22, "Rooms": 20.5, "Set point with offset": 20.5}
    (tmp_path / "site.toml").write_text('[telemetry]\ndatabase = "rooms"\n')
    flags = "--site", tmp_path / "site.toml", "--influx", influx.url, "--out", tmp_path
    assert heatflex("fleet", "report", *flags).code == 0
    assert "Room temperature" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("mean_c", "violation_kh"), [(20.0, 0.0), (19.5, 0.5)])
def test_live_rooms_are_counted_without_their_sensors_noise(tmp_path, mean_c, violation_kh):
    recorder = Recorder(SITE, Spool(tmp_path / "spool", 100))
    play(recorder, 0, 4500, change=lambda s: {"room_c": mean_c + 0.1 * (-1) ** (s // 10)})
    hour = rolled_up(recorder.spool, "hour").loc[0]
    assert hour["room_violation_kh"] == pytest.approx(violation_kh, abs=0.002)


def test_the_stored_offset_is_the_one_in_force_and_a_lost_sensor_leaves_no_mean():
    site = change_site(SITE, {"building.sensors": 2})
    values = {"room_1_c": 20.0, "room_offset_k": -1.0, "remote_active": 0.0}
    fields = sampled_rooms(site, Sample(time=utc(0), values=values, quality={}))
    assert (fields["room_1_c"], fields["room_offset_k"]) == (20, 0)
    assert math.isnan(fields["room_c"])


def test_a_live_set_back_raises_no_trouble_and_lowers_the_band_that_is_shown(tmp_path):
    site = change_site(SITE, {"building.periods": [{"band_k": 1, "set_back_k": 3}]})
    recorder = Recorder(site, Spool(tmp_path / "spool", 100))
    play(recorder, 0, 4500, change=lambda _: {"room_c": 18.0})
    quarter = rolled_up(recorder.spool, "quarter_hour").loc[0]
    names = ["room_violation_kh", "room_below_band_k", "room_min_c", "room_max_c"]
    assert quarter[names].tolist() == [0, 0, 17, 19]


def test_the_stored_demand_is_read_without_what_the_offsets_moved(influx, tmp_path):
    site = SITE.model_copy(update={"telemetry": influx.site("shifted").telemetry})
    with recording(site, tmp_path) as recorder:
        recorder.forecast(Forecast(start=START, heat_kw=(22.0,)))
        play(recorder, 0, 900)
        recorder.shifted([START, START + INTERVAL], [8.0, -1.0])
        play(recorder, 900, 8100)
        recorder.shifted([START + INTERVAL], [-6.0])  # The twin has learnt better.
    demand = History(site).demand(START.astimezone(site.zone).date(), 1)
    assert demand["heat_kw"].iloc[:3].tolist() == pytest.approx([22, 36, 30])
    errors = influx.database("shifted").query("SELECT forecast_error_kw FROM quarter_hour")
    assert errors["forecast_error_kw"].tolist() == pytest.approx([0])
