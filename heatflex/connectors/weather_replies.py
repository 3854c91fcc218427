"""Outdoor temperatures from the replies of Open-Meteo and of VOLTTRON's weather agents."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import datetime, timezone
from typing import Annotated, Any

import pandas as pd
from pydantic import AwareDatetime, BaseModel, Field, StrictFloat, TypeAdapter, ValidationError

from heatflex.forecast.known import PLAUSIBLE_OUTDOOR_C

_LOWEST_KELVIN = 150.0
_UnixTime = Annotated[int, Field(ge=0, lt=2**33)]


class WeatherError(Exception):
    """The source gave no usable temperature. The message says why."""


class _Hours(BaseModel):
    time: list[_UnixTime]
    temperature_2m: list[StrictFloat | None]


class _OpenMeteoReply(BaseModel):
    hourly: _Hours
    hourly_units: dict[str, str] = {}


class _Measure(BaseModel):
    value: StrictFloat | None
    unit: str = Field("", alias="unitCode")


class _Points(BaseModel):
    air_temperature: _Measure | StrictFloat | None = None
    unit: str | None = Field(None, alias="temperatureUnit")

    @property
    def outdoor_c(self) -> float | None:
        if isinstance(self.air_temperature, _Measure):
            return _celsius(self.air_temperature.value, self.air_temperature.unit)
        return _celsius(self.air_temperature, self.unit or "")


class _Observation(BaseModel):
    observation_time: AwareDatetime
    weather_results: _Points


class _HourlyForecast(BaseModel):
    weather_results: list[tuple[AwareDatetime, _Points]]


def parse_open_meteo(reply: Any) -> pd.Series:
    """The reply of `/v1/forecast` with `hourly=temperature_2m` and `timeformat=unixtime`."""
    parsed = _validated(_OpenMeteoReply, reply, "Open-Meteo")
    hours, unit = parsed.hourly, parsed.hourly_units.get("temperature_2m", "")
    if len(hours.time) != len(hours.temperature_2m):
        raise WeatherError("Open-Meteo sent unequal numbers of times and temperatures.")
    points = (
        (datetime.fromtimestamp(time_s, timezone.utc), _celsius(value, unit))
        for time_s, value in zip(hours.time, hours.temperature_2m, strict=True)
    )
    return _series(points, "Open-Meteo")


def parse_volttron_forecast(reply: Any) -> pd.Series:
    """The reply of the RPC method `get_hourly_forecast` for one location."""
    hours = _validated(_HourlyForecast, _only_location(reply), "The weather agent").weather_results
    return _series(((time, points.outdoor_c) for time, points in hours), "The weather agent")


def parse_volttron_observation(message: Any) -> pd.Series:
    """A message on `weather/poll/current/...`, as a series of one value."""
    seen = _validated(_Observation, _only_location(message), "The weather agent")
    return _series([(seen.observation_time, seen.weather_results.outdoor_c)], "The weather agent")


def _only_location(message: Any) -> Any:
    if isinstance(message, list):
        if len(message) != 1:
            raise WeatherError(
                f"The weather agent sent {len(message)} locations. Give it poll_topic_suffixes, "
                "and set forecast.weather_topic to this site's topic."
            )
        message = message[0]
    if isinstance(message, Mapping) and message.get("weather_error"):
        raise WeatherError(f"The weather agent reports: {str(message['weather_error'])[:200]}")
    return message


def _validated(shape: type[BaseModel], message: Any, sender: str) -> Any:
    try:
        return TypeAdapter(shape).validate_python(message)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "its message"
        raise WeatherError(
            f"{sender} sent an unexpected form at {place}: {first['msg']}."
        ) from None


def _celsius(value: float | None, unit: str) -> float | None:
    """Units are spelt as F, °F or wmoUnit:degF. A bare number is °C, or K if it can only be."""
    if value is None:
        return None
    if unit.endswith("F"):
        return (value - 32) / 1.8
    return value - 273.15 if value > _LOWEST_KELVIN else value


def _series(points: Iterable[tuple[datetime, float | None]], sender: str) -> pd.Series:
    lowest_c, highest_c = PLAUSIBLE_OUTDOOR_C
    by_time = {
        time.astimezone(timezone.utc): value_c
        for time, value_c in points
        if value_c is not None and lowest_c <= value_c <= highest_c
    }
    if not by_time:
        raise WeatherError(f"{sender} sent no plausible air temperature.")
    return pd.Series(by_time, name="outdoor_c").sort_index()
