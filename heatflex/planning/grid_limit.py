"""A planning problem under the grid operator's limits."""

from __future__ import annotations

from datetime import datetime, timedelta

import numpy as np

from heatflex.equipment.grid_limit import lowest_limit_kw
from heatflex.intervals import INTERVAL_S
from heatflex.messages import GridLimit
from heatflex.planning.problem import Problem
from heatflex.site import Site


def within_limits(
    problem: Problem, site: Site, start: datetime, limits: tuple[GridLimit, ...]
) -> Problem:
    """A limit that touches an interval holds for all of it."""
    assumed_end = start + timedelta(hours=site.grid_limit.assumed_h)
    ended = [own if own.end else own.model_copy(update={"end": assumed_end}) for own in limits]
    starts_s = start.timestamp() + INTERVAL_S * np.arange(-1.0, problem.intervals)
    limits_kw = lowest_limit_kw(ended, starts_s, INTERVAL_S)
    if np.isinf(limits_kw).all():
        return problem
    limit_kw, blocked = limits_kw[1:], limits_kw < site.heat_pump.min_speed_kw
    # Holding a reserve may use the headroom, so that has to fit as well.
    max_kw = np.minimum(problem.max_kw, limit_kw - problem.headroom_kw / 2)
    # Without its early start, the compressor begins the interval after a block at low speed.
    max_kw = np.where(blocked[:-1], np.minimum(problem.min_kw, max_kw), max_kw)
    max_kw = np.where(blocked[1:], problem.min_kw, max_kw)
    backup_kw = problem.backup_kw
    if per_heat := problem.backup_electric_per_heat:
        left_kw = limit_kw - ~blocked[1:] * (max_kw + problem.headroom_kw / 2)
        backup_kw = np.clip(left_kw / per_heat, 0.0, backup_kw)
    return problem._replace(
        min_kw=np.minimum(problem.min_kw, max_kw),
        max_kw=max_kw,
        may_run=problem.may_run & ~blocked[1:],
        backup_kw=backup_kw,
        limit_kw=limit_kw,
        is_blocked=blocked[1:],
    )
