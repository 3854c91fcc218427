"""What runs inside a worker process: `python -m heatflex_agents.jobs JOB`."""

from __future__ import annotations

import json
import logging
import os
import signal
import sys
from collections.abc import Callable
from datetime import datetime
from typing import Any

from heatflex.intervals import PLAN_LEAD, forecast_intervals, utc
from heatflex.messages import Forecast, Message, Offer, PlantState, SignalStatistics
from heatflex.site import Site
from heatflex_agents.linux import die_with_parent
from heatflex_agents.settings import Settings

log = logging.getLogger(__name__)

Job = Callable[[dict[str, Any]], Message]


class PlanRequest(Message):
    forecast: Forecast
    state: PlantState
    statistics: SignalStatistics | None = None
    award: Offer | None = None


def forecast_job(settings: Settings) -> Job:
    from heatflex.forecast import Forecaster
    from heatflex_agents.history import History, read_clean_table
    from heatflex_agents.meter_log import MeterLog

    forecaster = Forecaster(settings.site)
    history = History(settings.history_file, MeterLog(settings.state_folder))
    weather_file = settings.rehearsal and settings.rehearsal.weather_file
    weather = read_clean_table(weather_file)["outdoor_c"] if weather_file else None

    def run(request: dict[str, Any]) -> Forecast:
        start = datetime.fromisoformat(request["start"])
        count = forecast_intervals(start, settings.site.zone)
        now = start - PLAN_LEAD
        return forecaster.forecast(now, start, count, history.demand(), weather)

    return run


def bid_job(settings: Settings) -> Job:
    from heatflex.planning import Bidder

    _warm_up(settings.site)
    bidder = Bidder(settings.site)

    def run(request: dict[str, Any]) -> Message:
        given = PlanRequest.model_validate(request)
        return bidder.bid(given.forecast, given.state, given.statistics)

    return run


def dispatch_job(settings: Settings) -> Job:
    from heatflex.planning import Dispatcher

    _warm_up(settings.site)
    dispatcher = Dispatcher(settings.site)

    def run(request: dict[str, Any]) -> Message:
        given = PlanRequest.model_validate(request)
        return dispatcher.dispatch(given.forecast, given.state, given.award, given.statistics)

    return run


def _warm_up(site: Site) -> None:
    """Load and compile everything now, so that no deadline pays for it."""
    from heatflex.planning import Bidder

    pump, tank = site.heat_pump, site.tank
    heat_kw = (pump.cop * (pump.min_kw + pump.max_kw) / 2,) * 4
    forecast = Forecast(start=utc(0), heat_kw=heat_kw)
    state = PlantState(tank_c=(tank.min_c + tank.max_c) / 2, cop=pump.cop)
    Bidder(site).bid(forecast, state, intervals=len(heat_kw))


_JOBS = {"forecast": forecast_job, "bid": bid_job, "dispatch": dispatch_job}


def serve(name: str) -> None:
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Solvers print from C, which must not get among the answers.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    job = _JOBS[name](Settings.model_validate_json(sys.stdin.readline()))
    answers.write("{}\n")
    for line in sys.stdin:
        try:
            answer: dict[str, Any] = {"result": job(json.loads(line)).model_dump(mode="json")}
        except Exception as error:
            log.exception("The %s job failed.", name)
            answer = {"error": str(error).rstrip(".") or type(error).__name__}
        answers.write(json.dumps(answer) + "\n")


if __name__ == "__main__":
    serve(sys.argv[1])
