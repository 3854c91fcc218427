"""Makes a simulation leave in InfluxDB what a live site would."""

from __future__ import annotations

import math

import numpy as np

from heatflex.accounting.trace import SENSED_BACKUP, TRACE, TRACKING
from heatflex.intervals import HOUR_S, INTERVAL_S, SAMPLE_S, SIGNAL_STEP_S
from heatflex.messages import Forecast, Offer, Plan
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.loop import Listener
from heatflex.telemetry.recorder import Recorder
from heatflex.twin import Twin
from heatflex_twin.physics.plant import TRUTH
from heatflex_twin.physics.readings import Readings

MODE = "simulated"


class RecordingListener(Listener):
    def __init__(self, recorder: Recorder, inputs: Inputs) -> None:
        self._recorder, self._inputs = recorder, inputs
        self._start_s = self._counted_s = inputs.day_start().timestamp()

    def began(self, twin: Twin) -> None:
        self._twin = twin

    def bid(
        self, forecast: Forecast, plan: Plan, seconds: float, offer: Offer, award: Offer
    ) -> None:
        self._recorder.forecast(forecast)
        self._recorder.offer(offer)
        self._recorder.award(award)
        self._solved("bidder", plan, seconds)

    def dispatched(self, forecast: Forecast, plan: Plan, seconds: float) -> None:
        self._recorder.forecast(forecast)
        self._recorder.plan(plan)
        self._solved("dispatcher", plan, seconds)
        self._recorder.mode(plan.start.timestamp(), MODE, in_control=True)
        self._recorder.twin(plan.start.timestamp(), self._twin.report())

    def played(self, readings: Readings, trace: np.ndarray) -> None:
        sensors = readings.tank_c.shape[1]
        names = [*Readings._fields[1:-1], *(f"tank_{n + 1}_c" for n in range(sensors)), "tank_c"]
        sensed = np.column_stack([readings.table(), readings.tank_c.mean(axis=1)])
        for (time_s, *values), traced in zip(sensed.tolist(), trace.tolist(), strict=True):
            if time_s >= self._start_s:
                row = dict(zip(TRACE, traced, strict=False))
                truth = {name: row[name] for name in TRUTH}
                fields = dict(zip(names, values, strict=True))
                if self._recorder.site.building.is_used:
                    fields.update(room_c=row["sensed_room_c"], room_offset_k=row["room_offset_k"])
                if self._recorder.site.backup.heat_kw:
                    fields.update({name: row[name] for name in SENSED_BACKUP})
                if math.isfinite(row["grid_limit_kw"]):
                    fields["grid_limit_kw"] = row["grid_limit_kw"]
                self._recorder.plant(time_s, fields, truth)
                self._recorder.tracking(time_s, {n: row[n] for n in (*TRACKING, "controlled")})
        last_s = float(sensed[-1, 0])
        self._add_signal(max(sensed[0, 0], self._start_s), last_s + SAMPLE_S)
        # Once an hour is enough here. Only the run's last stretch ends on a quarter-hour.
        if last_s >= self._counted_s + HOUR_S or last_s % INTERVAL_S == 0:
            self._counted_s = last_s
            self._recorder.advance(last_s)

    def _solved(self, agent: str, plan: Plan, seconds: float) -> None:
        self._recorder.solve(agent, plan.start, seconds, plan.status)
        problems = plan.warnings if plan.status == "fallback" else ()
        self._recorder.health(agent, plan.start.timestamp(), problems)

    def _add_signal(self, first_s: float, end_s: float) -> None:
        times_s = np.arange(first_s, end_s, SIGNAL_STEP_S)
        values = self._inputs.signal(times_s)
        for time_s, value in zip(times_s.tolist(), values.tolist(), strict=True):
            if not math.isnan(value):
                self._recorder.signal(time_s, value)
