"""What runs inside a worker process: `python -m heatflex_agents.jobs JOB`."""

from __future__ import annotations

import json
import logging
import os
import sys
from collections.abc import Callable
from typing import Any

from heatflex_agents.runtime.linux import die_with_parent
from heatflex_agents.runtime.plan_request import PlanRequest
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.warm_up import warm_up_planning

log = logging.getLogger(__name__)

Job = Callable[[dict[str, Any]], Any]


def forecast_job(settings: Settings) -> Job:
    from heatflex_agents.roles.forecast_job import ForecastJob

    job = ForecastJob(settings)
    return lambda request: getattr(job, request.pop("method"))(**request)


def bid_job(settings: Settings) -> Job:
    from heatflex.planning import Bidder

    warm_up_planning(settings.site)
    bidder = Bidder(settings.site)

    def run(request: dict[str, Any]) -> Any:
        given = PlanRequest.model_validate(request)
        known = given.forecast, given.state, given.statistics
        plan = bidder.bid(*known, given.intervals, given.award, given.offer_from, given.call)
        return plan.model_dump(mode="json")

    return run


def dispatch_job(settings: Settings) -> Job:
    from heatflex.planning import Dispatcher

    warm_up_planning(settings.site)
    dispatcher = Dispatcher(settings.site)

    def run(request: dict[str, Any]) -> Any:
        given = PlanRequest.model_validate(request)
        plan = dispatcher.dispatch(given.forecast, given.state, given.award, given.statistics)
        return plan.model_dump(mode="json")

    return run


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
