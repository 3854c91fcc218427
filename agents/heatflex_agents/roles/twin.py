"""The twin: it learns from the measurements, and tells the planners what to expect."""

from __future__ import annotations

import logging
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, TypeAdapter

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL_S, utc
from heatflex.messages import Forecast, UtcTime
from heatflex.safety.room_offset import sensed_rooms
from heatflex.safety.sample import Sample
from heatflex.site.connections import BACKUP, BACKUP_SETPOINT, SENSED_POINTS, tank_points
from heatflex.twin import Twin, TwinFile
from heatflex.twin.habits import Activity
from heatflex_agents.runtime.duty import of_duty
from heatflex_agents.runtime.service import Service
from heatflex_agents.runtime.topics import (
    CALIBRATION,
    DEMAND,
    MEASUREMENTS,
    PREDICTION,
    SHIFTED,
    Calibration,
    Demand,
    Prediction,
    Shifted,
)
from heatflex_twin.physics.readings import Readings

log = logging.getLogger(__name__)

_READING_LIFE_S = 120.0
_SAVE_PERIOD_S = 3600
"""A snapshot is large, and many sites run from a memory card."""
_SHIFT_PERIOD_S = 300
"""So that the forecaster has heard of a quarter-hour before it plans the next."""
_TIME: TypeAdapter[datetime] = TypeAdapter(UtcTime)


class TwinState(BaseModel):
    snapshot: dict[str, Any]


class TwinService(Service):
    role = "twin"
    _saved_period: float | None = None
    _shift_period: float | None = None

    @property
    def state_path(self) -> Path:
        return of_duty(super().state_path, self.site)

    def wire(self) -> None:
        self._twin = self._resume()
        self._tank_seen_s: float | None = None
        self.listen(MEASUREMENTS, self._observe)
        self.bus.export("predict", self.predict)
        self.repeat(self._publish_calibration)

    def stop(self) -> None:
        super().stop()
        if self._saved_period is not None:
            self.save(TwinState(snapshot=self._twin.snapshot()))

    def predict(self, start: str, forecast: Any = None) -> dict[str, Any] | None:
        """COP and state at `start`; None without a recent reading of the tank."""
        seen_s, life_s = self._tank_seen_s, self.clock.patience_s(_READING_LIFE_S)
        if seen_s is None or abs(self.clock.now_s() - seen_s) > life_s:
            return None
        moment = _TIME.validate_python(start)
        state = self._twin.predict(moment, forecast and Forecast.model_validate(forecast))
        self.publish(PREDICTION, Prediction(start=moment, state=state))
        return state.model_dump(mode="json")

    def _resume(self) -> Twin:
        given = self.settings.calibration
        calibration = TwinFile.model_validate(given) if given else None
        calibration = calibration if calibration and calibration.suits(self.site) else None
        if stored := self.load(TwinState):
            try:
                return Twin.restore(self.site, stored.snapshot, calibration)
            except InputError as error:
                log.warning("The twin starts afresh: %s", error)
        return Twin(self.site, calibration)

    def _observe(self, sample: Sample) -> None:
        time_s, sensors = sample.time.timestamp(), self.site.tank.sensors
        if not sample.values:
            return
        readings = Readings.blank(1, sensors)
        readings.time_s[0] = time_s
        for name in SENSED_POINTS:
            getattr(readings, name)[0] = sample.value(name)
        readings.tank_c[0] = [sample.value(name) for name in tank_points(sensors)]
        busy, cylinder_c = sample.value("busy") == 1, sample.value("hot_water_c")
        asked_kw = sample.value(BACKUP_SETPOINT) if sample.value("remote_active") != 0 else 0.0
        beside = busy, cylinder_c, *sensed_rooms(self.site, sample), sample.value(BACKUP), asked_kw
        self._twin.observe(readings, Activity(*(np.array([value]) for value in beside)))
        for start_s, end_s, demand_kw in self._twin.take_inferred_demand():
            self.publish(DEMAND, Demand(start=utc(start_s), end=utc(end_s), heat_kw=demand_kw))
        if time_s // _SHIFT_PERIOD_S != self._shift_period:
            self._shift_period = time_s // _SHIFT_PERIOD_S
            if shifted := self._twin.take_shifted_heat():
                starts_s, heat_kw = zip(*shifted, strict=True)
                self.publish(SHIFTED, Shifted(starts=tuple(map(utc, starts_s)), heat_kw=heat_kw))
        if sample.mean_tank_c(sensors) > 0:
            self._tank_seen_s = time_s

    def _publish_calibration(self) -> None:
        time_s = self.sleep_to_grid(INTERVAL_S)
        report = self._twin.report()
        self.publish(
            CALIBRATION, Calibration(time=utc(time_s), report=report.model_dump(mode="json"))
        )
        self.report("drift", " ".join(drift.message for drift in report.drift))
        self.report("backup", self._twin.backup_problem)
        self.health.note("score", " ".join(report.score_limits) or None)
        self.health.note("building", " ".join(report.building_notes) or None)
        if time_s // _SAVE_PERIOD_S != self._saved_period:
            self._saved_period = time_s // _SAVE_PERIOD_S
            self.save(TwinState(snapshot=self._twin.snapshot()))


SERVICE = TwinService
