"""The forecaster: it logs the building's meter, and forecasts demand every quarter-hour."""

from __future__ import annotations

from datetime import datetime

from heatflex.messages import Forecast
from heatflex.safety.sample import Sample
from heatflex_agents.bus import Bus
from heatflex_agents.cycle import CycleService
from heatflex_agents.meter_log import MeterLog
from heatflex_agents.settings import Settings
from heatflex_agents.topics import FORECAST, MEASUREMENTS
from heatflex_agents.worker import Worker, WorkerError

_DEADLINE_S = 600.0
_PAUSE_AFTER_FAILURE_S = 30.0


class ForecasterService(CycleService):
    role = "forecaster"

    def __init__(self, bus: Bus, settings: Settings) -> None:
        super().__init__(bus, settings)
        self.worker = Worker("forecast", settings)
        self._meter = MeterLog(settings.state_folder)
        self._done: datetime | None = None

    def wire(self) -> None:
        self.worker.start()
        self.listen(MEASUREMENTS, self._log)
        super().wire()

    def stop(self) -> None:
        super().stop()
        self.worker.stop()

    def work(self, start: datetime) -> None:
        if self._done == start:
            return
        try:
            answer = self.worker.run({"start": start.isoformat()}, _DEADLINE_S)
        except WorkerError as error:
            self.report("forecast", f"The forecast failed: {error}.")
            self.sleep_until(self.clock.now_s() + _PAUSE_AFTER_FAILURE_S)
            return
        self.report("forecast", None)
        self._done = start
        self.publish(FORECAST, Forecast.model_validate(answer))

    def _log(self, sample: Sample) -> None:
        try:
            if self._meter.add(sample):
                self.report("disk", None)
        except OSError as error:
            self.report("disk", f"{self._meter.path}: cannot be written ({error.strerror}).")


SERVICE = ForecasterService
