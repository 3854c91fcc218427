"""The forecaster's history, and its weather."""

import numpy as np
import pytest

from heatflex.errors import InputError
from heatflex.intervals import utc
from heatflex.safety.sample import Sample
from heatflex.site import Site, change_site
from heatflex_agents.roles.demand_history import History
from heatflex_agents.roles.forecaster import ForecasterService
from heatflex_agents.roles.meter_log import MeterLog
from heatflex_agents.roles.twin import TwinService
from heatflex_agents.runtime.topics import FORECAST, MEASUREMENTS
from heatflex_twin.physics.plant import Plant
from tests.agents.local_bus import MIDNIGHT_S, eventually
from tests.building.offsets import SITE as WITH_ROOMS
from tests.building.real_rooms import House


def log_demand(meter, minutes, demand_kw):
    for minute in minutes:
        values = {"demand_kw": demand_kw(minute)}
        meter.add(Sample(time=utc(MIDNIGHT_S + 60 * minute), values=values, quality={}))


@pytest.fixture
def hourly_file(tmp_path):
    path = tmp_path / "history.csv"
    path.write_text(
        "timestamp,heat_kw,outdoor_c\n"
        "2025-01-19T23:00:00+01:00,11,1\n"
        "2025-01-20T00:00:00+01:00,12,2\n"
    )
    return path


def test_the_meter_carries_the_history_on_at_its_step_and_a_gap_stays_a_gap(tmp_path, hourly_file):
    meter = MeterLog(tmp_path)
    log_demand(meter, [*range(-50, 80), *range(120, 181)], float)
    demand = History(hourly_file, meter).demand()
    assert demand.index[0] == utc(MIDNIGHT_S - 7200)
    np.testing.assert_allclose(demand["heat_kw"], [11, 12, 29.5, np.nan, 149.5])


def test_without_a_history_file_the_meter_alone_makes_quarter_hours(tmp_path):
    meter = MeterLog(tmp_path)
    assert History(None, meter).demand().empty
    log_demand(meter, range(31), float)
    assert History(None, meter).demand()["heat_kw"].tolist() == [7, 22]


def test_without_the_buildings_meter_the_twin_gives_the_forecaster_its_history(platform):
    platform.start(TwinService)
    platform.start(ForecasterService)
    plant = Plant(Site().nameplate(), MIDNIGHT_S)
    for minute in range(62):
        sensed = plant.read()
        values = {
            name: getattr(sensed, name)[0] for name in ("electric_kw", "speed_pct", "heat_kw")
        }
        values |= {f"tank_{n}_c": value for n, value in enumerate(sensed.tank_c[0], start=1)}
        sample = Sample(time=utc(plant.time_s), values=values | {"outdoor_c": 3.0}, quality={})
        platform.publish(MEASUREMENTS, sample)
        plant.step(30, 20 if minute < 30 else 35, duration_s=60)
    history = History(None, MeterLog(platform.folder))
    eventually(lambda: history.demand()["heat_kw"].count() == 4)
    np.testing.assert_allclose(history.demand(), [[20, 3], [20, 3], [35, 3], [35, 3]], atol=1.2)


def test_the_agents_take_the_shifted_heat_out_of_the_meters_log(platform):
    platform.start(TwinService, site=WITH_ROOMS)
    platform.start(ForecasterService, site=WITH_ROOMS)
    house = House()
    log = house.log(1, lambda hour: 1.0 * (hour >= 0.5)).iloc[:92]
    for minute, row in enumerate(log.itertuples()):
        values = {"demand_kw": row.heat_kw, "room_1_c": row.room_c, "tank_1_c": 33.0}
        values |= {"room_offset_k": row.room_offset_k, "remote_active": 1.0}
        platform.publish(
            MEASUREMENTS, Sample(time=utc(MIDNIGHT_S + 60 * minute), values=values, quality={})
        )
    history = History(None, MeterLog(platform.folder))
    own_kw = house.log(1)["heat_kw"].iloc[:90].resample("15min").mean().to_numpy()
    assert (log["heat_kw"].iloc[30:90] - own_kw[2:].repeat(15)).min() > 10
    eventually(lambda: history.demand()["heat_kw"].count() == 6)
    eventually(lambda: np.allclose(history.demand()["heat_kw"], own_kw, atol=1))


def test_a_torn_line_costs_only_itself(tmp_path):
    meter = MeterLog(tmp_path)
    log_demand(meter, range(11), lambda minute: 25.0)
    meter.path.write_bytes(meter.path.read_bytes()[:-9])
    log_demand(meter, range(11, 16), lambda minute: 25.0)
    assert [(row[0] - MIDNIGHT_S, row[1]) for row in meter.rows()] == [(0, 25), (600, 25)]


@pytest.mark.parametrize("wrong_s", [0, 4_000_000_200])
@pytest.mark.parametrize("now", [None, utc(MIDNIGHT_S + 3600)])
def test_lines_from_a_wrong_clock_stay_out_of_the_history(tmp_path, hourly_file, wrong_s, now):
    meter = MeterLog(tmp_path)
    log_demand(meter, range(61), float)
    sound = History(hourly_file, meter).demand(now)
    with meter.path.open("a") as file:
        file.write(f"\n{wrong_s},9,1;\n{wrong_s + 300},9,1;")
    assert History(hourly_file, meter).demand(now).equals(sound)
    assert (len(sound), len(History(hourly_file, meter).demand(utc(wrong_s)))) == (3, 1)


def test_a_long_meter_log_opens_whole_and_then_stops_growing(tmp_path):
    meter, count = MeterLog(tmp_path), 460 * 288

    def log_months_until(end_s):
        lines = (f"\n{end_s - 300 * ago},1234.5678,-12.3456;" for ago in range(count, 0, -1))
        meter.path.write_text("# format_version 1: start_s,heat_kw,outdoor_c" + "".join(lines))

    log_months_until(MIDNIGHT_S)
    assert len(meter.rows()) == count
    log_demand(meter, range(11), float)
    assert (len(meter.rows()), meter.path.stat().st_size < 100) == (count + 2, True)
    assert 400 < History(None, meter).demand(utc(MIDNIGHT_S))["heat_kw"].count() / 96 < 404

    log_months_until(MIDNIGHT_S + 300 * count)
    log_demand(meter, range(11, 16), float)
    assert len(meter.rows()) == count + 1


def test_a_meter_log_from_a_newer_heatflex_is_refused(tmp_path):
    (tmp_path / "meter.log").write_text("# format_version 2: other\n")
    with pytest.raises(InputError, match="Upgrade heatflex"):
        MeterLog(tmp_path).rows()


def test_the_forecast_takes_the_weather_agents_temperatures_and_outlives_that_agent(platform):
    hours = [
        [utc(MIDNIGHT_S + 3600 * h).isoformat(), {"air_temperature": -4.0}] for h in range(-1, 48)
    ]
    weather_agent = platform.bus("platform.weather")
    weather_agent.export("get_hourly_forecast", lambda places, count: [{"weather_results": hours}])
    source = {"forecast.weather": "volttron", "forecast.latitude": 47, "forecast.longitude": 8}
    forecaster = platform.start(ForecasterService, change_site(Site(), source))
    eventually(lambda: platform.heard(FORECAST), 200)
    assert not forecaster.problems

    weather_agent.reset()
    platform.set_time(540)
    forecaster.news.set()
    (later,) = eventually(lambda: platform.heard(FORECAST)[1:])
    assert (later.start, later.outdoor_c[0]) == (utc(MIDNIGHT_S + 900), -4)
    assert "does not answer" in forecaster.problems["weather"]
