"""Settings of the demand forecast and of its weather source."""

from __future__ import annotations

from datetime import date
from typing import Literal

from pydantic import Field, model_validator

from heatflex.site.section import Section

ModelName = Literal["lightgbm", "ann", "yesterday"]
NO_HOLIDAYS = "none"


class Forecasting(Section):
    """The heat-demand forecast."""

    model: ModelName = Field(
        "lightgbm", description="The day-ahead model; ann is the paper's network."
    )
    country: str = Field(
        "",
        description="Whose holidays count: an ISO code such as CH, with a region as CH-ZH, or "
        "none. Empty takes the time zone's country.",
    )
    days_off: tuple[date, ...] = Field(
        (), description="Further days on which the building is closed, such as 2026-12-24."
    )
    weather: Literal["none", "volttron", "file", "open-meteo"] = Field(
        "none", description="Source of the live weather."
    )
    latitude: float | None = Field(None, ge=-90, le=90, description="Degrees north.")
    longitude: float | None = Field(None, ge=-180, le=180, description="Degrees east.")
    weather_file: str = Field(
        "", description="For file: a table of times and outdoor temperatures, kept up to date."
    )
    weather_agent: str = Field(
        "platform.weather", min_length=1, description="For volttron: the weather agent's identity."
    )
    weather_topic: str = Field(
        "weather/poll/current/all",
        min_length=1,
        description="For volttron: the topic of the observations for this site.",
    )
    open_meteo_url: str = Field(
        "https://api.open-meteo.com",
        pattern=r"^https?://[^\s?#]+$",
        description="For open-meteo: the server.",
    )

    @model_validator(mode="after")
    def _weather_source_is_complete(self) -> Forecasting:
        if self.weather == "file" and not self.weather_file:
            raise ValueError('weather = "file" needs weather_file. Give the path.')
        if self.weather in ("volttron", "open-meteo") and None in (self.latitude, self.longitude):
            raise ValueError(f'weather = "{self.weather}" needs latitude and longitude. Give both.')
        return self

    @model_validator(mode="after")
    def _country_has_holidays(self) -> Forecasting:
        if self.country.lower() in ("", NO_HOLIDAYS):
            return self
        from holidays import country_holidays

        country, _, region = self.country.upper().partition("-")
        try:
            country_holidays(country, subdiv=region or None)
        except NotImplementedError:
            raise ValueError(
                f"no holidays are known for country {self.country!r}. "
                "Write an ISO 3166 code such as CH or CH-ZH, or none."
            ) from None
        return self
