"""The plan of a fixed-speed unit in a pool: a mean power, since the pool times its switches."""

from __future__ import annotations

import numpy as np

from heatflex.equipment.cycling import cycle_of
from heatflex.equipment.stages import stage_powers_kw
from heatflex.intervals import INTERVAL_S
from heatflex.market.product import flat_reserve_per_mwh, product_of
from heatflex.messages import Forecast, Offer, Plan, PlantState
from heatflex.planning.guide import band_guide
from heatflex.planning.posing import per_interval, pose
from heatflex.planning.problem import Array, Problem, Solution
from heatflex.site import Site

# A tank is brought back to the middle of its cycle over two hours. Any quicker, and the pool's
# baseline would take back the answer to a signal that lasts.
_RETURN_INTERVALS = 8
# The reserve at half duty, as a share of one compressor. Following Nordic frequency with it takes
# all the switches that the minimum times allow.
_RESERVE_SHARE = 0.135
_LEAST_DUTY = 0.02
# A call's pay moves an offer about as weakly as it moves a modulating site's.
_PAY_EXPONENT = 1 / 3
_LATEST_START_S = 60.0


def is_switched_by_pool(site: Site) -> bool:
    return site.market.pooled and bool(site.heat_pump.stages_kw)


def duty_plan(
    site: Site,
    forecast: Forecast,
    state: PlantState,
    count: int,
    award: Offer | None,
    open_from: int,
) -> Plan:
    """Holds `award` in the first `open_from` of `count` intervals, and offers in the rest."""
    pump = site.heat_pump
    problem, is_open = pose(site, forecast, state, count, award), np.arange(count) >= open_from
    # Its reserve lies in the timing of its switches, so it holds it whether it runs or rests.
    held = award or Offer(start=forecast.start, reserve_kw=())
    held_kw = np.array(held.reserves_from(forecast.start, count)) * ~is_open
    held_skew_kw = np.array(held.skews_from(forecast.start, count)) * ~is_open
    stages_kw = stage_powers_kw(pump, state.power_map_kw)
    needed_kw = problem.demand_kw / problem.cop
    gains = problem.k_per_kw * problem.cop / INTERVAL_S
    is_sold = is_open | (held_kw > 0)
    each = zip(*(v.tolist() for v in (problem.floor_c, gains, needed_kw, is_sold)), strict=True)
    cycles = [cycle_of(pump, stages_kw, low_c, problem.max_c, *rest) for low_c, *rest in each]
    on_c, off_c, coldest_c, _, step_kw, duty, *_ = np.array(cycles).T
    base_kw = _mean_kw(problem, (on_c + off_c) / 2, stages_kw[-1])

    is_able = np.minimum(duty, 1 - duty) >= _LEAST_DUTY
    is_able &= state.timing is None or state.timing.start_delay_s <= _LATEST_START_S
    market_per_mwh = flat_reserve_per_mwh(site)
    pay_per_mwh = per_interval(forecast.reserve_per_mwh or (market_per_mwh,), count)
    eagerness = np.clip(pay_per_mwh / max(market_per_mwh, 1e-9), 0.0, 4.0) ** _PAY_EXPONENT
    offered_kw = _RESERVE_SHARE * step_kw * 4 * duty * (1 - duty) * eagerness
    offered_kw *= is_open & is_able
    reserve_kw = offered_kw + held_kw * is_able
    skew_kw = offered_kw * product_of(site).only_side + held_skew_kw * is_able

    # The slack for the pool warms the tank, and the extra starts wear the compressor.
    loss = (on_c - coldest_c) * (state.cop_loss_per_k or site.nameplate().cop_loss_per_k)
    starts = site.market.extra_starts_per_day * INTERVAL_S / 86400
    costs = loss * needed_kw * problem.electricity_cost + starts * problem.start_cost
    pay = float(offered_kw @ problem.reserve_benefit)
    solution = Solution(base_kw > 0, base_kw, reserve_kw, skew_kw, np.zeros(count), False)
    nominal = problem._replace(mean_signal_bound=0.0, heat_error_bound_kw=0.0)
    told = {
        "cost_share": max(0.0, float(costs[offered_kw > 0].sum()) / pay) if pay > 0 else 0.0,
        "band_guide": band_guide(
            forecast, problem.k_per_kw, problem.cop[0], stages_kw[-1], problem.max_c - problem.min_c
        ),
        "is_switched": True,
        "power_map_kw": state.power_map_kw,
        "timing": state.timing,
    }
    return solution.as_plan(nominal, forecast.start, award).model_copy(update=told)


def _mean_kw(problem: Problem, target_c: Array, most_kw: float) -> Array:
    tank_c, means_kw = problem.start_c, []
    each = target_c.tolist(), problem.demand_kw.tolist(), problem.cop.tolist()
    for aim_c, demand_kw, cop in zip(*each, strict=True):
        heat_kw = demand_kw + (aim_c - tank_c) / problem.k_per_kw / _RETURN_INTERVALS
        means_kw.append(min(most_kw, max(0.0, heat_kw / cop)))
        tank_c += problem.k_per_kw * (cop * means_kw[-1] - demand_kw)
    return np.array(means_kw)
