"""The forecaster's worker: the model, its history, weather and prices. Arguments are plain JSON."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Any

from heatflex.connectors.weather import LiveWeather, WeatherError
from heatflex.forecast import Forecaster
from heatflex.intervals import PLAN_LEAD
from heatflex.market.calendar import horizon
from heatflex_agents.roles.demand_history import History, read_clean_table
from heatflex_agents.roles.meter_log import MeterLog
from heatflex_agents.roles.prices import LivePrices
from heatflex_agents.runtime.duty import history_folder
from heatflex_agents.runtime.settings import Settings

_WEATHER_LIFE = timedelta(hours=1)


class ForecastJob:
    def __init__(self, settings: Settings) -> None:
        self._site = settings.site
        self._prices = LivePrices(settings.site)
        self._forecaster = Forecaster(settings.site)
        meter = MeterLog(history_folder(settings, self._site))
        self._history = History(settings.history_file, meter, self._site.cools)
        self._weather = LiveWeather(settings.site)
        self._refreshed: datetime | None = None
        file = settings.rehearsal.weather_file if settings.rehearsal else None
        self._perfect_c = read_clean_table(file)["outdoor_c"] if file else None

    def volttron_call(self) -> Any:
        return self._weather.volttron_call()

    def update_weather(self, start: str, reply: Any, observations: list[Any]) -> str:
        """Take what the weather agent sent, or ask the site's other source. Says what failed."""
        now = datetime.fromisoformat(start) - PLAN_LEAD
        try:
            if self._refreshed is None or abs(now - self._refreshed) >= _WEATHER_LIFE:
                self._weather.refresh(now)
                self._refreshed = now
            if reply is not None:
                self._weather.take_forecast(reply, now)
            for observation in observations:
                self._weather.take_observation(observation, now)
        except WeatherError as error:
            return str(error)
        return ""

    def update_prices(self, start: str) -> str:
        """Says what failed."""
        return self._prices.refresh(
            datetime.fromisoformat(start).astimezone(self._site.zone).date()
        )

    def forecast(self, start: str) -> dict[str, Any]:
        moment = datetime.fromisoformat(start)
        now, count = moment - PLAN_LEAD, horizon(self._site, moment)
        weather = self._weather.outdoor_c if self._perfect_c is None else self._perfect_c
        history = self._history.demand(now)
        forecast = self._forecaster.forecast(now, moment, count, history, weather)
        return self._prices.tariff.priced(self._site, forecast, now).model_dump(mode="json")
