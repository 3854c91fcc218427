"""From the site, the forecast and the plant's state to the numbers of the building's plan."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatflex.equipment.room_band import room_band_k
from heatflex.intervals import INTERVAL_S
from heatflex.messages import BuildingState, Forecast, Offer, PlantState
from heatflex.planning.adaptive.second_source import compressors_part
from heatflex.planning.building.storage import Task
from heatflex.planning.frost import running_share, spoils_reserves
from heatflex.planning.posing import per_interval, pose
from heatflex.planning.problem import Array, Problem
from heatflex.site import Site

# A real room control overshoots a little.
_USED_BAND_SHARE = 0.97
# Without some shifting, the twin would never learn the building.
_LEAST_TRUST = 0.4


def trust(building: BuildingState) -> float:
    """The share of the band to use: all of it up to a doubt of a sixth."""
    return min(1.0, max(_LEAST_TRUST, 1.25 - 1.5 * building.doubt_share)) * building.is_seen


def pose_task(
    site: Site,
    forecast: Forecast,
    state: PlantState,
    award: Offer | None,
    open_from: int,
    firsts: NDArray[np.int64],
) -> Task:
    """Steps begin at the intervals `firsts`. From `open_from` on, reserves may still be sold."""
    building, start, count = state.building, forecast.start, len(forecast.heat_kw)
    assert building is not None
    problem = pose(site, forecast, state, count, award)
    problem = problem.holding(compressors_part(award), start, open_from)
    lengths = np.diff(firsts, append=count)

    def mean(values: NDArray[Any]) -> Array:
        return np.add.reduceat(1.0 * values, firsts) / lengths if len(values) else values

    band_k = room_band_k(site, start.timestamp() + INTERVAL_S * np.arange(count + 1))
    band_k = np.minimum(band_k[:-1], band_k[1:])  # The rooms are back before the band narrows.
    loaded = _as_the_plant_runs(site, problem, state)
    means = Problem._make(mean(v) if isinstance(v, np.ndarray) else v for v in loaded)
    plant = site.nameplate()
    return Task(
        problem=means._replace(reserve_block=problem.reserve_block[firsts]),
        hours=lengths * INTERVAL_S / 3600,
        building=building,
        band_k=np.minimum.reduceat(band_k, firsts) * _USED_BAND_SHARE * trust(building),
        movable_kw=site.building.share * mean(problem.demand_kw),
        held_share=mean(problem.fixed_kw > 0),
        cop_loss_per_k=state.cop_loss_per_k or plant.cop_loss_per_k,
        cop_loss_per_kw=state.cop_loss_per_kw or plant.cop_loss_per_kw,
    )


def _as_the_plant_runs(site: Site, problem: Problem, state: PlantState) -> Problem:
    """With the tank's loss, hot water and defrosts."""
    if state.frost:
        problem = problem._replace(
            cop=problem.cop * running_share(state.frost, problem.intervals),
            is_open=problem.is_open & ~spoils_reserves(state.frost, problem.intervals),
        )
    tank = site.tank
    loss_kw = tank.loss_w_per_k / 1000 * ((tank.min_c + tank.max_c) / 2 - tank.room_c)
    tapped_kw = per_interval(state.hot_water.draw_kw, problem.intervals) if state.hot_water else 0.0
    return problem._replace(demand_kw=problem.demand_kw + loss_kw + tapped_kw)
