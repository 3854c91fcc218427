"""A simulation that leaves in InfluxDB what a live site would."""

from __future__ import annotations

import logging
import math
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from heatflex.errors import InputError
from heatflex.intervals import SAMPLE_S
from heatflex.messages import Plan
from heatflex.site import Site
from heatflex.study.inputs import SIGNAL_STEP_S
from heatflex.study.results import TRACE, TRACKING
from heatflex.telemetry.courier import Courier
from heatflex.telemetry.database import Database, UnavailableError
from heatflex.telemetry.queries import filled_in, of_site
from heatflex.telemetry.recorder import Recorder
from heatflex.telemetry.rollup import HOUR_S
from heatflex.telemetry.spool import Spool
from heatflex_twin.plant import TRUTH
from heatflex_twin.readings import Readings

if TYPE_CHECKING:
    from heatflex.study.simulation import Simulation

log = logging.getLogger(__name__)

UNSENT_NAME = "unsent.lp"
MODE = "simulated"
PATIENCE_S = 20.0


def require_free(site: Site, start: datetime, end: datetime) -> None:
    """Refuse a database that does not answer, or in which a twin would overwrite a real plant."""
    database = Database(site.telemetry)
    database.api()
    query = of_site('count("simulated")', "quarter_hour", 'AND "simulated" = 0')
    try:
        real = database.query(filled_in(query, start, end, site.id))
    except InputError as error:
        if isinstance(error, UnavailableError) and error.status in (0, 401, 403):
            raise
        # The database does not exist yet.
        return
    if len(real):
        raise InputError(
            f"{site.telemetry.url}: holds measurements of the real site {site.id} in that time, "
            "which this run would overwrite. Give it another id or telemetry.database."
        )


@contextmanager
def recording(site: Site, out: Path, spool_file: Path | None = None) -> Iterator[Recorder]:
    """A recorder for a run that ends. What the database has not taken by then is left in `out`."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Spool(spool_file or Path(folder, "spool"), site.telemetry.spool_mb)) as spool,
    ):
        courier = Courier(spool, Database(site.telemetry), pause_s=0.5)
        courier.start()
        try:
            yield Recorder(site, spool, simulated=True)
            spool.commit()
            courier.flush(PATIENCE_S)
        finally:
            courier.stop()
        for loss in courier.losses().values():
            log.warning(loss)
        if left := spool.take(sys.maxsize):
            path = out / UNSENT_NAME
            path.write_text("".join(f"{point.line}\n" for point in left), encoding="utf-8")
            log.warning(
                f"{len(left)} points did not reach InfluxDB. {courier.outage} They are in {path}, "
                "for `influx write --precision ms`."
            )


def record(simulation: Simulation, recorder: Recorder) -> None:
    """Let `recorder` listen to a simulation that is about to run. It changes no result."""
    listener = _Listener(simulation, recorder)
    _after(simulation.journal, "add_forecast", recorder.forecast)
    _after(simulation.bidder, "bid", recorder.forecast)
    _after(simulation.journal, "add_offer", recorder.offer, recorder.award)
    _after(simulation.journal, "add_plan", recorder.plan, listener.planned)
    _after(simulation.twin, "observe", listener.sensed)
    _after(simulation, "_play", listener.played)
    _timed(simulation.bidder, "bid", "bidder", recorder)
    _timed(simulation.dispatcher, "dispatch", "dispatcher", recorder)


class _Listener:
    def __init__(self, simulation: Simulation, recorder: Recorder) -> None:
        self._simulation, self._recorder = simulation, recorder
        self._start_s = simulation.inputs.day_start().timestamp()
        self._planned_s = self._counted_s = self._start_s
        self._readings: Readings

    def sensed(self, readings: Readings) -> None:
        self._readings = readings

    def planned(self, plan: Plan) -> None:
        self._planned_s = plan.start.timestamp()
        self._recorder.mode(self._planned_s, MODE, in_control=True)
        self._recorder.twin(self._planned_s, self._simulation.twin.report())

    def played(self, trace: np.ndarray) -> None:
        sensors = self._readings.tank_c.shape[1]
        names = [*Readings._fields[1:-1], *(f"tank_{n + 1}_c" for n in range(sensors)), "tank_c"]
        sensed = np.column_stack([self._readings.table(), self._readings.tank_c.mean(axis=1)])
        for (time_s, *values), traced in zip(sensed.tolist(), trace.tolist(), strict=True):
            if time_s >= self._start_s:
                row = dict(zip(TRACE, traced, strict=False))
                truth = {name: row[name] for name in TRUTH}
                self._recorder.plant(time_s, dict(zip(names, values, strict=True)), truth)
                self._recorder.tracking(time_s, {n: row[n] for n in (*TRACKING, "controlled")})
        last_s = float(sensed[-1, 0])
        self._add_signal(max(sensed[0, 0], self._start_s), last_s + SAMPLE_S)
        # Once an hour is enough here, and once more at the run's end, where no plan is ahead.
        if last_s >= min(self._counted_s + HOUR_S, self._planned_s + HOUR_S / 4):
            self._counted_s = last_s
            self._recorder.advance(last_s)

    def _add_signal(self, first_s: float, end_s: float) -> None:
        times_s = np.arange(first_s, end_s, SIGNAL_STEP_S)
        values = self._simulation.inputs.signal(times_s)
        for time_s, value in zip(times_s.tolist(), values.tolist(), strict=True):
            if not math.isnan(value):
                self._recorder.signal(time_s, value)


def _after(owner: object, method: str, *listeners: Callable[[Any], None]) -> None:
    """Hand the method's first argument to `listeners` after each call."""
    call = getattr(owner, method)

    def heard(first: Any, *others: Any, **named: Any) -> Any:
        result = call(first, *others, **named)
        for listener in listeners:
            listener(first)
        return result

    setattr(owner, method, heard)


def _timed(planner: object, method: str, agent: str, recorder: Recorder) -> None:
    call = getattr(planner, method)

    def solve(*arguments: Any, **named: Any) -> Plan:
        began_s = time.perf_counter()
        plan: Plan = call(*arguments, **named)
        recorder.solve(agent, plan.start, time.perf_counter() - began_s, plan.status)
        problems = plan.warnings if plan.status == "fallback" else ()
        recorder.health(agent, plan.start.timestamp(), problems)
        return plan

    setattr(planner, method, solve)
