"""The forecaster: it logs the building's meter, and forecasts demand every quarter-hour."""

from __future__ import annotations

from collections import deque
from datetime import datetime
from typing import Any

from heatflex.messages import Forecast
from heatflex.safety.sample import Sample
from heatflex_agents.roles.cycle import CycleService
from heatflex_agents.roles.meter_log import MeterLog, ShiftLog
from heatflex_agents.runtime.bus import Bus, CallError
from heatflex_agents.runtime.duty import history_folder
from heatflex_agents.runtime.health import SEE_THE_LOG, disk_problem
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.topics import DEMAND, FORECAST, MEASUREMENTS, SHIFTED, Demand, Shifted
from heatflex_agents.runtime.worker import Worker, WorkerError

_DEADLINE_S = 600.0
_PAUSE_AFTER_FAILURE_S = 30.0
_WEATHER_TIMEOUT_S = 10.0
_KEPT_OBSERVATIONS = 16


class ForecasterService(CycleService):
    role = "forecaster"
    kinds_of_work = ("prices", "weather", "forecast")

    def __init__(self, bus: Bus, settings: Settings) -> None:
        super().__init__(bus, settings)
        self.worker = Worker("forecast", settings.model_copy(update={"site": self.site}))
        self._meter = MeterLog(history_folder(settings, self.site))
        self._shifts = ShiftLog(history_folder(settings, self.site))
        self._observations: deque[Any] = deque(maxlen=_KEPT_OBSERVATIONS)
        self._done: datetime | None = None

    def wire(self) -> None:
        self.worker.start()
        self.listen(MEASUREMENTS, self._log)
        self.listen(DEMAND, self._log)
        self.listen(SHIFTED, self._log_shifted)
        if self.site.forecast.weather == "volttron":
            self.bus.subscribe(self.site.forecast.weather_topic, self._observe_weather)
        super().wire()

    def stop(self) -> None:
        super().stop()
        self.worker.stop()

    def work(self, start: datetime) -> None:
        if self._done == start:
            return
        try:
            self._update_weather(start)
            self.report("prices", self._run("update_prices", start=start.isoformat()))
            answer = self._run("forecast", start=start.isoformat())
        except WorkerError as error:
            self.report("forecast", f"The forecast failed: {error}. {SEE_THE_LOG}")
            self.sleep_until(self.clock.now_s() + _PAUSE_AFTER_FAILURE_S)
            return
        self.report("forecast", None)
        self._done = start
        self.publish(FORECAST, Forecast.model_validate(answer))

    def _run(self, method: str, **arguments: Any) -> Any:
        return self.worker.run({"method": method, **arguments}, _DEADLINE_S)

    def _update_weather(self, start: datetime) -> None:
        """Without news, the last weather forecast serves, or the model that needs none."""
        reply, problem = None, ""
        if self.site.forecast.weather == "volttron":
            peer, method, arguments = self._run("volttron_call")
            try:
                reply = self.bus.call(peer, method, *arguments, timeout_s=_WEATHER_TIMEOUT_S)
            except CallError as error:
                cure = "Start it, or correct forecast.weather_agent."
                problem = f"The weather agent does not answer: {error}. {cure}"
        observations = [self._observations.popleft() for _ in range(len(self._observations))]
        refused = self._run(
            "update_weather", start=start.isoformat(), reply=reply, observations=observations
        )
        self.report("weather", problem or refused)

    def _observe_weather(self, sender: str, message: Any) -> None:
        if sender == self.site.forecast.weather_agent:
            self._observations.append(message)

    def _log(self, news: Sample | Demand) -> None:
        meter = self._meter
        try:
            if meter.add(news) if isinstance(news, Sample) else meter.add_inferred(news):
                self.report("disk", None)
        except OSError as error:
            self.report("disk", disk_problem(self._meter.path, error))

    def _log_shifted(self, shifted: Shifted) -> None:
        try:
            self._shifts.add(shifted)
        except OSError as error:
            self.report("disk", disk_problem(self._shifts.path, error))


SERVICE = ForecasterService
