"""The live weather, from the source that the site file names."""

from __future__ import annotations

import json
import os
from datetime import datetime, timedelta
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

import numpy as np
import pandas as pd

from heatflex.connectors.weather_replies import (
    WeatherError,
    parse_open_meteo,
    parse_volttron_forecast,
    parse_volttron_observation,
)
from heatflex.errors import InputError
from heatflex.forecast.known import Trace, temperatures_at
from heatflex.intervals import INTERVAL, INTERVAL_S
from heatflex.series import read_weather
from heatflex.site.forecasting import Forecasting
from heatflex.site.model import Site
from heatflex.site_files import stored_options, with_key_for_flags

API_KEY_VARIABLE = "HEATFLEX_OPEN_METEO_KEY"
FORECAST_DAYS = 4
# As far back as Open-Meteo's forecast service goes. It teaches a site that logs no temperature.
PAST_DAYS = 92
TIMEOUT_S = 10.0
MAX_REPLY_BYTES = 1_000_000


class RemoteCall(NamedTuple):
    peer: str
    method: str
    arguments: tuple[Any, ...]


class LiveWeather:
    """Gathers what a source sends into the series that the forecaster takes.

    A method that fails raises `WeatherError` and keeps what was known, so the last good forecast
    serves until it runs out. The past stays as it was forecast: the forecaster learns from it how
    far the source is off.
    """

    def __init__(self, site: Site) -> None:
        self._site, self._settings = site, site.forecast
        self.outdoor_c: pd.Series | None = None
        """By quarter-hour, in UTC; NaN in gaps."""

    def refresh(self, now: datetime) -> None:
        """Read the file or ask Open-Meteo, which blocks. Other sources need no refresh."""
        if self._settings.weather == "open-meteo":
            past_days = PAST_DAYS if self.outdoor_c is None else 1
            self._take(_at_instants(fetch_open_meteo(self._settings, past_days)), now)
        elif self._settings.weather == "file":
            try:
                options = stored_options(self._site, "weather")
                table = read_weather(self._settings.weather_file, self._site.zone, options)
            except InputError as error:
                raise WeatherError(with_key_for_flags(str(error))) from None
            self._take(Trace.of(table["outdoor_c"]), now)

    def volttron_call(self) -> RemoteCall:
        """The RPC whose reply `take_forecast` reads. The weather topics carry no forecast."""
        place = {"lat": self._settings.latitude, "long": self._settings.longitude}
        # The weather.gov agent calls a fifth decimal an invalid location. The fourth is 11 m.
        location = {axis: degrees and round(degrees, 4) for axis, degrees in place.items()}
        arguments = ([location], 24 * FORECAST_DAYS)
        return RemoteCall(self._settings.weather_agent, "get_hourly_forecast", arguments)

    def take_forecast(self, reply: Any, now: datetime) -> None:
        self._take(_at_instants(parse_volttron_forecast(reply)), now)

    def take_observation(self, message: Any, now: datetime) -> None:
        """A message of the site's `weather_topic`. It fills in where nothing was forecast."""
        self._keep(_by_quarter(_at_instants(parse_volttron_observation(message)), now), now)

    def _take(self, outdoor: Trace, now: datetime) -> None:
        news_c = _by_quarter(outdoor, now)
        self._keep(news_c, now, replacing=True)
        if news_c.loc[now:].isna().all():
            raise WeatherError("The weather source has no temperature for the time to come.")

    def _keep(self, news_c: pd.Series, now: datetime, replacing: bool = False) -> None:
        kept_c = news_c if self.outdoor_c is None else self.outdoor_c.reindex(news_c.index)
        is_new = kept_c.isna() | (replacing & (news_c.index >= now) & news_c.notna())
        self.outdoor_c = kept_c.mask(is_new, news_c)


def fetch_open_meteo(settings: Forecasting, past_days: int) -> pd.Series:
    query = {
        "latitude": settings.latitude,
        "longitude": settings.longitude,
        "hourly": "temperature_2m",
        "timeformat": "unixtime",
        "forecast_days": FORECAST_DAYS,
        "past_days": past_days,
    }
    if key := os.environ.get(API_KEY_VARIABLE):
        query["apikey"] = key
    server = settings.open_meteo_url.rstrip("/")
    try:
        with urlopen(f"{server}/v1/forecast?{urlencode(query)}", timeout=TIMEOUT_S) as response:
            body = response.read(MAX_REPLY_BYTES + 1)
    except HTTPError as error:
        reason = _reason(error).replace(key, "...") if key else _reason(error)
        raise WeatherError(f"{server} answered {error.code}: {reason}") from None
    except (OSError, HTTPException, ValueError) as error:
        raise WeatherError(
            f"{server} cannot be reached ({error}). Check the network and forecast.open_meteo_url."
        ) from None
    if len(body) > MAX_REPLY_BYTES:
        raise WeatherError(f"{server} sent over 1 MB. Check forecast.open_meteo_url.")
    try:
        return parse_open_meteo(json.loads(body))
    except (ValueError, RecursionError):
        raise WeatherError(f"{server} sent no JSON. Check forecast.open_meteo_url.") from None


def _reason(error: HTTPError) -> str:
    with error:
        try:
            return str(json.loads(error.read(2000))["reason"])
        except (OSError, HTTPException, ValueError, LookupError, TypeError):
            return str(error.reason)


def _at_instants(outdoor_c: pd.Series) -> Trace:
    """Services give the temperature at an instant, which is the middle of a trace's row."""
    starts_s = outdoor_c.index.as_unit("s").asi8 - INTERVAL_S // 2
    return Trace(starts_s, outdoor_c.to_numpy(float))


def _by_quarter(outdoor: Trace, now: datetime) -> pd.Series:
    quarter = pd.Timestamp(now).tz_convert("UTC").floor(INTERVAL)
    first, last = quarter - timedelta(days=PAST_DAYS), quarter + timedelta(days=FORECAST_DAYS)
    index = pd.date_range(first, last, freq=INTERVAL)
    middles_s = index.as_unit("s").asi8 + np.float64(INTERVAL_S / 2)
    return pd.Series(temperatures_at(outdoor, middles_s), index, name="outdoor_c")
