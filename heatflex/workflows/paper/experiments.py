"""The experiments: constant demands from 5 to 50 kW, each bid on and played out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from heatflex.intervals import INTERVAL_S, SIGNAL_STEP_S
from heatflex.messages import Forecast, PlantState
from heatflex.parallel import map_parallel
from heatflex.planning import Bidder
from heatflex.planning.posing import in_blocks, pose
from heatflex.planning.problem import Array
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.loop import simulate
from heatflex.simulation.plants.choice import start_tank_c
from heatflex.simulation.synthetic import DEMO_START
from heatflex.site import Site, change_site
from heatflex.workflows.paper.omniscient import OmniscientBid, omniscient_bid
from heatflex_twin.physics.parameters import PlantParameters

DEMANDS_KW = tuple(range(5, 51, 5))
BID_POLICIES = ("affine", "open-loop")
PLAYED_POLICIES = ("adaptive", "affine", "open-loop", "thermostat")
OMNISCIENT = "omniscient"

_DAY = 96
_HISTORY_DAYS = 14
_PLAYED_FIGURES = (
    "flexible_share",
    "delivered_share",
    "score",
    "band_violation_kh_per_day",
    "unserved_share",
    "starts_per_day",
)

Row = dict[str, float | str]


@dataclass(frozen=True)
class Setup:
    site: Site
    plant: PlantParameters
    signal_days: Array
    draws: int
    days: int
    seed: int
    demands_kw: tuple[float, ...] = DEMANDS_KW

    def true_demand_kw(self, demand_kw: float, draw: int, intervals: int) -> Array:
        """The constant demand, and errors drawn evenly from the planner's own set."""
        bound_kw = self.site.planner.heat_error_bound_kw
        random = np.random.default_rng([self.seed, round(demand_kw * 1000), draw])
        return np.maximum(0, demand_kw + random.uniform(-bound_kw, bound_kw, intervals))


class Job(NamedTuple):
    study: str
    demand_kw: float
    policy: str
    draw: int = 0


def run_experiments(
    setup: Setup,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """A row for each job. Costs and reserves are sums over the quarter-hours of one day."""
    jobs = [
        job
        for demand_kw in setup.demands_kw
        for job in (
            *(Job("played", demand_kw, policy) for policy in (*PLAYED_POLICIES, OMNISCIENT)),
            *(Job("bid", demand_kw, policy) for policy in BID_POLICIES),
            *(Job("bid", demand_kw, OMNISCIENT, draw) for draw in range(setup.draws)),
        )
    ]
    rows = map_parallel(partial(_run, setup), jobs, workers, scheduler, progress)
    return pd.DataFrame([job._asdict() | row for job, row in zip(jobs, rows, strict=True)])


def _run(setup: Setup, job: Job) -> Row:
    if job.study == "played":
        return _bound(setup, job) if job.policy == OMNISCIENT else _played(setup, job)
    if job.policy == OMNISCIENT:
        signal = setup.signal_days[job.draw % len(setup.signal_days)]
        outcome = _omniscient(setup, setup.true_demand_kw(job.demand_kw, job.draw, _DAY), signal)
        return {"cost": outcome.cost, "reserve_kw": outcome.reserve_kw}
    site = change_site(setup.site, {"planner.policy": job.policy})
    plan = Bidder(site).bid(*_given(setup, np.full(_DAY, job.demand_kw)), intervals=_DAY)
    return {"cost": plan.cost, "reserve_kw": sum(plan.reserve_kw), "status": plan.status}


def _given(setup: Setup, demand_kw: Array) -> tuple[Forecast, PlantState]:
    start = pd.Timestamp(DEMO_START, tz=setup.site.zone).to_pydatetime()
    state = PlantState(tank_c=start_tank_c(setup.plant, setup.site), cop=setup.site.heat_pump.cop)
    return Forecast(start=start, heat_kw=demand_kw.tolist()), state


def _omniscient(setup: Setup, demand_kw: Array, signal: Array) -> OmniscientBid:
    problem = pose(setup.site, *_given(setup, demand_kw), len(demand_kw))
    return omniscient_bid(in_blocks(problem, setup.site), signal.reshape(len(demand_kw), -1))


def _inputs(setup: Setup, demand_kw: float) -> Inputs:
    """Two weeks of the same kind of demand come first, for the forecaster to learn from."""
    zone, count = setup.site.zone, (_HISTORY_DAYS + setup.days + 1) * _DAY
    first = pd.Timestamp(DEMO_START, tz=zone) - pd.Timedelta(days=_HISTORY_DAYS)
    heat_kw = setup.true_demand_kw(demand_kw, setup.draws, count)
    index = pd.date_range(first, periods=count, freq="15min")
    demand = pd.DataFrame({"heat_kw": heat_kw, "outdoor_c": 0.0}, index)
    return Inputs(demand, setup.signal_days, DEMO_START, zone, synthetic=True)


def _played(setup: Setup, job: Job) -> Row:
    site = change_site(setup.site, {"planner.policy": job.policy})
    inputs = _inputs(setup, job.demand_kw)
    summary = simulate(site, inputs, setup.days, setup.plant, setup.seed).summary
    return {
        "cost": summary.net_cost / setup.days,
        "reserve_kw": summary.delivered_kwh * 3600 / INTERVAL_S / setup.days,
        **{name: getattr(summary, name) for name in _PLAYED_FIGURES},
    }


def _bound(setup: Setup, job: Job) -> Row:
    """The omniscient bid on the very demand and signal that the policies meet."""
    inputs, planner = _inputs(setup, job.demand_kw), setup.site.planner
    first_s, end_s = inputs.day_start().timestamp(), inputs.day_start(setup.days).timestamp()
    times_s = np.arange(first_s, end_s, SIGNAL_STEP_S)
    demand_kw = inputs.demand_kw(times_s[:: INTERVAL_S // SIGNAL_STEP_S])
    _, reserve_kw, base_kw = _omniscient(setup, demand_kw, inputs.signal(times_s))
    net_cost = planner.electricity_cost * base_kw - planner.reserve_benefit * reserve_kw
    return {
        "cost": net_cost / setup.days,
        "reserve_kw": reserve_kw / setup.days,
        "flexible_share": 2 * reserve_kw / base_kw if base_kw else 0.0,
    }
