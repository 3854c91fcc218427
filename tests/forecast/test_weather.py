"""Open-Meteo is a mock on loopback. The shapes are those of its OpenAPI file, and of the
docstrings in VOLTTRON's base weather agent."""

import json
import threading
from contextlib import suppress
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatflex.connectors import weather_replies as replies
from heatflex.connectors.weather import API_KEY_VARIABLE, LiveWeather, WeatherError
from tests.forecast.buildings import MIDNIGHT, SITE, ask, building, site_with

HOUR = timedelta(hours=1)
PLACE = {"latitude": 47.4, "longitude": 8.6}


class OpenMeteo(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked = urlsplit(self.path)
        status, body = self.server.reply
        self.send_response(status)
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), OpenMeteo) as mock:
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        yield mock
        mock.shutdown()


@pytest.fixture
def weather(server):
    url = f"http://127.0.0.1:{server.server_port}/"
    return LiveWeather(site_with(weather="open-meteo", open_meteo_url=url, **PLACE))


def hours(values, first=MIDNIGHT):
    times = [int((first + n * HOUR).timestamp()) for n in range(len(values))]
    return {
        "utc_offset_seconds": 0,
        "hourly_units": {"time": "unixtime", "temperature_2m": "°C"},
        "hourly": {"time": times, "temperature_2m": values},
    }


def observation(air_temperature):
    return {
        "station": "KPSC",
        "observation_time": "2025-02-11T22:53:00.000000+00:00",
        "weather_results": {"air_temperature": air_temperature, "textDescription": "Clear"},
    }


def test_open_meteo_is_asked_for_the_site_and_read_by_quarter_hour(server, weather):
    server.reply = 200, hours([0, 4.0, None, 12.0])
    weather.refresh(MIDNIGHT)
    query = parse_qs(server.asked.query)
    assert server.asked.path == "/v1/forecast"
    assert (query["latitude"], query["longitude"]) == (["47.4"], ["8.6"])
    assert (query["hourly"], query["timeformat"]) == (["temperature_2m"], ["unixtime"])
    assert weather.outdoor_c[MIDNIGHT:].tolist()[:12] == pytest.approx([n + 0.5 for n in range(12)])


def test_a_newer_forecast_replaces_the_future_and_leaves_the_past(server, weather):
    server.reply = 200, hours([1.0] * 12)
    weather.refresh(MIDNIGHT)
    server.reply = 200, hours([5.0] * 8)
    weather.refresh(MIDNIGHT + 4 * HOUR)
    assert [weather.outdoor_c[MIDNIGHT + n * HOUR] for n in (2, 5, 10)] == [1, 5, 1]


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [
        ((400, {"error": True, "reason": "No such key: k-123"}), "400: No such key"),
        ((503, b"<html>"), "503"),
        ((200, b"<html>"), "no JSON"),
        ((200, b" " * 1_100_000), "over 1 MB"),
        ((200, {"hourly": {"time": []}}), "hourly.temperature_2m"),
        ((200, hours([None, -999.0])), "no plausible"),
        ((200, hours([1.0, 1.0], MIDNIGHT - 48 * HOUR)), "time to come"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_reply_is_named_and_the_last_forecast_stays(
    server, weather, monkeypatch, reply, complaint
):
    monkeypatch.setenv(API_KEY_VARIABLE, "k-123")
    server.reply = 200, hours([3.0] * 4)
    weather.refresh(MIDNIGHT)
    assert parse_qs(server.asked.query)["apikey"] == ["k-123"]
    server.reply = reply
    with pytest.raises(WeatherError, match=complaint) as failure:
        weather.refresh(MIDNIGHT)
    assert "k-123" not in str(failure.value)
    assert weather.outdoor_c[MIDNIGHT + HOUR] == 3


def test_a_silent_server_is_given_up(server, weather, monkeypatch):
    monkeypatch.setattr("heatflex.connectors.weather.TIMEOUT_S", 0.1)
    server.shutdown()
    with pytest.raises(WeatherError, match="cannot be reached"):
        weather.refresh(MIDNIGHT)
    assert weather.outdoor_c is None


def test_a_weather_file_feeds_the_forecaster(tmp_path):
    history, path = building(), tmp_path / "weather.csv"
    weather = LiveWeather(site_with(weather="file", weather_file=str(path)))
    with pytest.raises(WeatherError, match=r"weather\.csv"):
        weather.refresh(MIDNIGHT)
    history["outdoor_c"].to_csv(path, index_label="timestamp")
    weather.refresh(MIDNIGHT)
    forecast = ask(history, weather=weather.outdoor_c)
    assert forecast.heat_kw == pytest.approx(ask(history).heat_kw, abs=0.05)


def test_the_weather_agent_gets_no_more_decimals_than_it_takes():
    site = site_with(weather="volttron", latitude=39.952584, longitude=-75.165222)
    assert LiveWeather(site).volttron_call().arguments[0] == [{"lat": 39.9526, "long": -75.1652}]


def test_the_weather_agents_forecast_is_read_in_its_unit_and_zone():
    weather = LiveWeather(site_with(weather="volttron", **PLACE))
    call = weather.volttron_call()
    assert call == ("platform.weather", "get_hourly_forecast", ([{"lat": 47.4, "long": 8.6}], 96))
    results = [
        [f"2025-02-11T{hour}:00:00-06:00", {"air_temperature": 41, "temperatureUnit": "F"}]
        for hour in (17, 18)
    ]
    weather.take_forecast([{"lat": 47.4, "long": 8.6, "weather_results": results}], MIDNIGHT)
    assert weather.outdoor_c[MIDNIGHT] == pytest.approx(5)


@pytest.mark.parametrize(
    "message",
    [
        [observation({"value": 5, "unitCode": "wmoUnit:degC", "qualityControl": "V"})],
        observation({"value": 41.0, "unitCode": "unit:degF"}),
        observation(278.15),
        observation(5),
    ],
)
def test_an_observation_on_the_weather_topic_fills_its_quarter_hour(message):
    weather = LiveWeather(SITE)
    weather.take_observation(message, MIDNIGHT)
    assert weather.outdoor_c.dropna().to_dict() == {MIDNIGHT - HOUR / 4: pytest.approx(5)}


@pytest.mark.parametrize(
    ("message", "complaint"),
    [
        ([{"weather_error": "Invalid location"}], "Invalid location"),
        ([observation(5), observation(6)], "poll_topic_suffixes"),
        (observation({"value": None, "unitCode": "unit:degC"}), "no plausible"),
        ("sunny", "unexpected form"),
    ],
)
def test_a_useless_observation_says_why(message, complaint):
    with pytest.raises(WeatherError, match=complaint):
        LiveWeather(SITE).take_observation(message, MIDNIGHT)


JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)


@given(time=JUNK, value=JUNK)
def test_any_reply_gives_plausible_temperatures_or_a_weather_error(time, value):
    for parse, message in [
        (replies.parse_open_meteo, {"hourly": {"time": [time], "temperature_2m": [value]}}),
        (
            replies.parse_volttron_forecast,
            {"weather_results": [[time, {"air_temperature": value}]]},
        ),
        (replies.parse_volttron_observation, observation(value)),
    ]:
        with suppress(WeatherError):
            assert parse(message).between(-70, 60).all()
