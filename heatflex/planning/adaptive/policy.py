"""From messages to the dynamic program, and back to a plan."""

from __future__ import annotations

import numpy as np

from heatflex.equipment.band import can_be_watched
from heatflex.intervals import INTERVAL_S, LOOK_PAST_MIDNIGHT
from heatflex.messages import BandGuide, Forecast, Offer, Plan, PlantState, SignalStatistics
from heatflex.planning.adaptive.bidding import find_bid
from heatflex.planning.adaptive.interruptions import with_interruptions
from heatflex.planning.adaptive.menu import build_menu, with_shut_off_risk, without
from heatflex.planning.adaptive.model import BLOCKED_KW, Model, Prices, build_model, opening_prices
from heatflex.planning.adaptive.passes import nominal_path
from heatflex.planning.adaptive.second_source import (
    compressors_part,
    held_by_heater,
    offered_by_heater,
    with_backup_plan,
    with_second_source,
)
from heatflex.planning.guide import band_guide
from heatflex.planning.posing import pose
from heatflex.planning.problem import Array, Problem, Solution
from heatflex.site import Site

# Hot water is drawn in lumps, so the tank strays further than the model's smooth noise expects.
_HOT_WATER_RISK_SHARE = 0.4
# Shut-offs against a building's habit swell its errors, but the band watch meets them at once.
# So its tank strays far less than the model expects. A pool's call leans on the watch already.
_SHUT_OFF_RISK_SHARE = 2.5
# Lasting errors further ahead hardly bear on a dispatch's first move, and take most of its time.
_NEAR_INTERVALS = 24


def bid(
    site: Site,
    forecast: Forecast,
    state: PlantState,
    signal: SignalStatistics,
    award: Offer | None,
    window: slice,
) -> Plan:
    """Offer in the intervals of `window`, and hold `award` before them."""
    count = _horizon(forecast, window.stop)
    problem = pose(site, forecast, state, count, award)
    problem = problem.holding(compressors_part(award), forecast.start, window.start)
    problem.is_open[window.stop :] = False
    model = build_model(site, problem, forecast, state, signal)
    free = (problem.fixed_kw == 0) & problem.is_unblocked
    model, barred, *_ = with_interruptions(site, model, state, free)
    heater_kw = held_by_heater(problem, award, forecast.start) * ~problem.is_open
    heater_kw += offered_by_heater(problem, model, barred)
    model = with_second_source(site, problem, model, heater_kw, is_bid=True)
    menu = without(build_menu(site, problem, signal), barred | (heater_kw > 0))
    menu = with_shut_off_risk(menu, forecast, site.planner)
    risk_kh = site.planner.comfort_risk_kh_per_day * _risk_share(site, model, forecast, state)
    planner = site.planner.model_copy(update={"comfort_risk_kh_per_day": risk_kh})
    found = find_bid(planner, model, menu, window)
    path, top_up_kw = _path(
        found.model, found.prices, found.reserve_kw, found.skew_kw, window.stop, count
    )
    # The offer is what was chosen, even where the nominal path would withdraw some of it.
    chosen = path._replace(
        reserve_kw=found.reserve_kw[: window.stop], skew_kw=found.skew_kw[: window.stop]
    )
    plan = chosen.as_plan(_nominal(problem, window.stop), forecast.start, warnings=found.warnings)
    plan = with_backup_plan(plan, problem, top_up_kw, heater_kw)
    peak_kw = found.model.peak_kw if problem.peak_cost else 0.0
    return plan.model_copy(
        update={"outlook": found.outlook, "cost_share": found.cost_share, "peak_kw": peak_kw}
    )


def dispatch(
    site: Site,
    forecast: Forecast,
    state: PlantState,
    signal: SignalStatistics,
    award: Offer,
    intervals: int,
) -> Plan:
    count = _horizon(forecast, intervals)
    own_award = compressors_part(award)
    problem = pose(site, forecast, state, count, award).holding(own_award, forecast.start)
    heater_kw = held_by_heater(problem, award, forecast.start)
    model = build_model(site, problem, forecast, state, signal)
    # The bid has left room for the charges where it runs without a reserve.
    running = np.ones(count, bool)
    if state.hot_water:
        running = np.array((*award.since(forecast.start).on, *running)[:count])
    free = (problem.fixed_kw + heater_kw == 0) & problem.is_unblocked
    cop = model.cop[0]  # The watch goes by the heat between two defrosts.
    model, _, charges, charge_s = with_interruptions(site, model, state, free, running)
    model = with_second_source(site, problem, model, heater_kw, is_bid=False)
    if outlook := award.outlook:
        prices = Prices(outlook.violation_price, outlook.withdrawal_price, outlook.start_price)
    else:
        prices = opening_prices(model, site.planner)
    path, top_up_kw = _path(
        model, prices, problem.fixed_kw, problem.fixed_skew_kw, intervals, _NEAR_INTERVALS
    )
    plan = path.as_plan(_nominal(problem, intervals), forecast.start, own_award)
    plan = with_backup_plan(plan, problem, top_up_kw, heater_kw, award)
    for_tracker = {
        "power_map_kw": state.power_map_kw,
        "band_guide": _band_guide(model, forecast, cop, charge_s),
        "timing": state.timing,
        "own_points": state.own_points,
        "hot_water": tuple((charges[:intervals] & path.on).tolist()) if state.hot_water else (),
    }
    return plan.model_copy(update=for_tracker)


def _risk_share(site: Site, model: Model, forecast: Forecast, state: PlantState) -> float:
    """Of the site's comfort risk, what the model may expect."""
    if state.hot_water is not None:
        return _HOT_WATER_RISK_SHARE
    is_watched = can_be_watched(site, model.k_per_kw * model.cop[0] * 3600 / INTERVAL_S)
    is_spared = forecast.unplanned_shut_offs_per_day > 0 and is_watched and not site.market.pooled
    return _SHUT_OFF_RISK_SHARE if is_spared else 1.0


def _band_guide(model: Model, forecast: Forecast, cop: float, charge_s: float) -> BandGuide:
    band_k = model.max_c - model.min_c
    guide = band_guide(forecast, model.k_per_kw, cop, model.max_kw[0], band_k)
    spill_k = float(model.unasked.spill_k[:1].sum())
    # With a cylinder, any surge may meet a charge.
    fills = guide.fills_when_quiet or (guide.shuts_off and charge_s > 0)
    return guide.model_copy(
        update={"fills_when_quiet": fills, "spill_k": spill_k, "charge_s": charge_s}
    )


def _horizon(forecast: Forecast, intervals: int) -> int:
    """Looking past the plan's end gives the tank's state at midnight a value."""
    return max(intervals, min(intervals + LOOK_PAST_MIDNIGHT, len(forecast.heat_kw)))


def _path(
    model: Model, prices: Prices, reserve_kw: Array, skew_kw: Array, count: int, near: int
) -> tuple[Solution, Array]:
    """The compressor's plan, and the heat with which a second source tops the tank up."""
    base_kw, withdrawn_kw, top_up_kw = nominal_path(model, prices, reserve_kw, skew_kw, near)
    base_kw[base_kw == BLOCKED_KW] = 0.0
    keeps = withdrawn_kw == 0
    columns = base_kw > 0, base_kw, reserve_kw * keeps, skew_kw * keeps, np.zeros(len(keeps))
    return Solution._make([*(column[:count] for column in columns), False]), top_up_kw


def _nominal(problem: Problem, count: int) -> Problem:
    """The first `count` intervals without a tube: a plan's cost is that of its nominal path."""
    cut = Problem._make(v[:count] if isinstance(v, np.ndarray) else v for v in problem)
    return cut._replace(mean_signal_bound=0.0, heat_error_bound_kw=0.0)
