"""What runs inside a worker process: `python -m heatflex_agents.jobs JOB`."""

from __future__ import annotations

import json
import logging
import os
import sys
from collections.abc import Callable
from typing import Any

from heatflex.intervals import utc
from heatflex.messages import Forecast, Message, Offer, PlantState, SignalStatistics
from heatflex.site import Site
from heatflex_agents.linux import die_with_parent
from heatflex_agents.settings import Settings

log = logging.getLogger(__name__)

Job = Callable[[dict[str, Any]], Any]


class PlanRequest(Message):
    forecast: Forecast
    state: PlantState
    statistics: SignalStatistics | None = None
    award: Offer | None = None


def forecast_job(settings: Settings) -> Job:
    from heatflex_agents.forecast_job import ForecastJob

    job = ForecastJob(settings)
    return lambda request: getattr(job, request.pop("method"))(**request)


def bid_job(settings: Settings) -> Job:
    from heatflex.planning import Bidder

    _warm_up(settings.site)
    bidder = Bidder(settings.site)

    def run(request: dict[str, Any]) -> Any:
        given = PlanRequest.model_validate(request)
        return bidder.bid(given.forecast, given.state, given.statistics).model_dump(mode="json")

    return run


def dispatch_job(settings: Settings) -> Job:
    from heatflex.planning import Dispatcher

    _warm_up(settings.site)
    dispatcher = Dispatcher(settings.site)

    def run(request: dict[str, Any]) -> Any:
        given = PlanRequest.model_validate(request)
        plan = dispatcher.dispatch(given.forecast, given.state, given.award, given.statistics)
        return plan.model_dump(mode="json")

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
    # Solvers print from C, which must not get among the answers.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    job = _JOBS[name](Settings.model_validate_json(sys.stdin.readline()))
    answers.write("{}\n")
    for line in sys.stdin:
        try:
            answer: dict[str, Any] = {"result": job(json.loads(line))}
        except Exception as error:
            log.exception("The %s job failed.", name)
            answer = {"error": str(error).rstrip(".") or type(error).__name__}
        answers.write(json.dumps(answer) + "\n")


if __name__ == "__main__":
    serve(sys.argv[1])
