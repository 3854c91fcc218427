"""A boiler or an electric heater in the adaptive plan, and the reserve that a heater sells.

A boiler competes with the heat pump by price. A heater is never run for the sake of a reserve:
it sells only a swing around heat that it has to give anyway, with the compressor at full load.
"""

from __future__ import annotations

import math
from datetime import datetime

import numpy as np

from heatflex.equipment.backup import second_source_of
from heatflex.messages import BackupPlan, Offer, Plan
from heatflex.planning.adaptive.model import Model, TopUp
from heatflex.planning.problem import WITHDRAWN, Array, Flags, Problem
from heatflex.site import Site

# Of the tracker's range, so that the plan's share is mostly all that is needed.
_HOLD_SHARE = 0.8
# Under a reserve a heater cannot answer an error, so the tank is kept this many deviations higher.
_HELD_DEVIATIONS = 1.5
# The demand has to exceed the heat pump at this error level, counted down from the forecast's.
_DOUBTED_LEVELS = 1
# Stopping the compressor spoils a heater's reserve. It costs this many intervals of running.
_SPOILT_INTERVALS = 10.0


def compressors_part(award: Offer | None) -> Offer | None:
    """`award` without the intervals that a heater holds."""
    if award is None or not any(award.heater_kw):
        return award
    return award.awarded([not kw for kw in award.heater_from(award.start, len(award.reserve_kw))])


def held_by_heater(problem: Problem, award: Offer | None, start: datetime) -> Array:
    """As far as the heater is still able to."""
    if award is None or not problem.backup_electric_per_heat:
        return np.zeros(problem.intervals)
    count = problem.intervals
    held_kw = np.minimum(award.heater_from(start, count), award.reserves_from(start, count))
    return np.where(problem.may_run & (held_kw <= _largest_swing_kw(problem) + 1e-6), held_kw, 0.0)


def offered_by_heater(problem: Problem, model: Model, barred: Flags) -> Array:
    """What the heater is all but sure to give, in each block that is open."""
    if not problem.backup_electric_per_heat or problem.only_side:
        return np.zeros(problem.intervals)
    colder_k = (model.min_c + model.max_c) / 2 - model.floor_c
    most_heat_kw = model.cop * (1 + model.cop_loss_per_k * colder_k) * model.max_kw
    short_kw = model.demand_kw[:, len(model.levels) // 2 - _DOUBTED_LEVELS] - most_heat_kw
    swing_kw = np.minimum(short_kw, problem.backup_kw - short_kw) * problem.backup_electric_per_heat
    swing_kw = np.minimum(swing_kw, problem.max_reserve_kw)
    swing_kw *= problem.is_open & problem.may_run & ~barred & (problem.reserve_benefit > 0)
    _, blocks = np.unique(problem.reserve_block, return_inverse=True)
    by_block_kw = np.full(blocks.max() + 1, np.inf)
    np.minimum.at(by_block_kw, blocks, swing_kw)
    # A smaller one is lost in the noise of the meter.
    least_kw = max(problem.min_reserve_kw, float((problem.max_kw - problem.min_kw).max()) / 4)
    return np.where(by_block_kw[blocks] >= least_kw, by_block_kw[blocks].round(6), 0.0)


def with_second_source(
    site: Site, problem: Problem, model: Model, heater_kw: Array, is_bid: bool
) -> Model:
    """`heater_kw` is the heater's reserve. Only a dispatch saves a reserve with a heater's heat."""
    if not problem.backup_kw.any():
        return model
    swing_kw, is_held = _swing_heat_kw(problem, heater_kw), heater_kw > 0
    noise_k = np.hypot(model.noise_k, model.k_per_kw * swing_kw * model.signal_std)
    hold_k = np.full(problem.intervals, _HOLD_SHARE * second_source_of(site).range_k)
    if problem.backup_electric_per_heat:
        hold_k += _HELD_DEVIATIONS * noise_k * (is_held | (problem.fixed_kw > 0))
    running_cost = np.abs(model.electricity_cost).mean() * model.mid_kw
    reach_k = model.k_per_kw * np.maximum(0.0, problem.backup_kw - 2 * swing_kw)
    return model._replace(
        grid_c=_deepened_c(model.grid_c, float(reach_k.max())),
        demand_kw=model.demand_kw - swing_kw[:, None],
        noise_k=noise_k,
        pause_cost=model.pause_cost + is_held * _SPOILT_INTERVALS * running_cost,
        top_up=TopUp(
            reach_k=reach_k,
            cost_per_k=problem.backup_cost / model.k_per_kw,
            hold_k=np.minimum(hold_k, (model.max_c - model.floor_c) / 2),
            keeps_reserves=not (is_bid and problem.backup_electric_per_heat),
        ),
    )


def with_backup_plan(
    plan: Plan, problem: Problem, top_up_kw: Array, heater_kw: Array, award: Offer | None = None
) -> Plan:
    """`plan` is the compressor's. The result has base load and reserve as the meter sees them."""
    if not len(problem.backup_kw):
        return plan
    count, per_heat = len(plan.on), problem.backup_electric_per_heat
    base_kw, reserve_kw = np.array(plan.base_kw), np.array(plan.reserve_kw)
    heater_kw = heater_kw[:count] * plan.on
    heat_kw = top_up_kw[:count].copy()
    # The program knows nothing of the sag, so that no reserve is ever bought with it.
    if per_heat and not reserve_kw[0]:
        heat_kw[0] = max(0.0, heat_kw[0] - problem.backup_sag_k / problem.k_per_kw)
    heat_kw += _swing_heat_kw(problem, heater_kw)
    # The headroom is for following a signal. Without one, it spares the second source.
    is_flat_out = (base_kw >= problem.max_kw[:count] - 1e-6) & (reserve_kw == 0)
    base_kw += is_flat_out * problem.headroom_kw / 2
    changes = {
        "base_kw": tuple((base_kw + per_heat * heat_kw).tolist()),
        "reserve_kw": tuple((reserve_kw + heater_kw).tolist()),
        "cost": plan.cost
        + float(problem.backup_cost[:count] @ heat_kw)
        - float(problem.reserve_benefit[:count] @ heater_kw),
        "backup": BackupPlan(
            heat_kw=heat_kw.tolist(),
            reserve_kw=heater_kw.tolist() if heater_kw.any() else (),
            available_kw=float(problem.backup_kw[0]),
        ),
    }
    if award and award.heater_from(plan.start, 1)[0] and not heater_kw[0]:
        changes["withdrawn_kw"] = award.reserves_from(plan.start, 1)[0]
        changes["warnings"] = (*plan.warnings, WITHDRAWN)
    return plan.model_copy(update=changes)


def _deepened_c(grid_c: Array, reach_k: float) -> Array:
    """The tank falls before it is topped up. A grid that ended above the source's reach would
    hide that the source has a size."""
    cell_k = grid_c[1] - grid_c[0]
    count = min(math.ceil(reach_k / cell_k), len(grid_c))
    return np.concatenate([grid_c[0] - cell_k * np.arange(count, 0, -1), grid_c])


def _largest_swing_kw(problem: Problem) -> Array:
    return problem.backup_kw * problem.backup_electric_per_heat / 2


def _swing_heat_kw(problem: Problem, heater_kw: Array) -> Array:
    """The heat that goes with a heater's reserve, which is also its least base load."""
    return heater_kw / (problem.backup_electric_per_heat or 1.0)
