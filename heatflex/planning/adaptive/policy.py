"""From messages to the dynamic program, and back to a plan."""

from __future__ import annotations

import numpy as np

from heatflex.messages import Forecast, Offer, Plan, PlantState, SignalStatistics
from heatflex.planning.adaptive.bidding import find_bid
from heatflex.planning.adaptive.model import Model, Prices, build_model, opening_prices
from heatflex.planning.adaptive.program import nominal_path
from heatflex.planning.problem import Array, Solution, pose
from heatflex.site import Site


def bid(
    site: Site, forecast: Forecast, state: PlantState, signal: SignalStatistics, intervals: int
) -> Plan:
    model = _model(site, forecast, state, signal, intervals)
    found = find_bid(site, model, signal, intervals)
    plan = _plan(site, forecast, state, model, found.prices, found.reserve_kw, intervals)
    return plan.model_copy(update={"outlook": found.outlook, "warnings": found.warnings})


def dispatch(
    site: Site,
    forecast: Forecast,
    state: PlantState,
    signal: SignalStatistics,
    award: Offer,
    intervals: int,
) -> Plan:
    model = _model(site, forecast, state, signal, intervals)
    prices = opening_prices(model)
    if outlook := award.outlook:
        prices = Prices(outlook.violation_price, outlook.withdrawal_price, outlook.start_price)
    awarded_kw = np.array(award.reserves_from(forecast.start, model.problem.intervals))
    return _plan(site, forecast, state, model, prices, awarded_kw, intervals)


def _model(
    site: Site, forecast: Forecast, state: PlantState, signal: SignalStatistics, intervals: int
) -> Model:
    """It looks as far as the forecast does, which gives the tank's state at midnight a value."""
    problem = pose(site, forecast, state, max(intervals, len(forecast.heat_kw)))
    return build_model(site, problem, forecast, state, signal)


def _plan(
    site: Site,
    forecast: Forecast,
    state: PlantState,
    model: Model,
    prices: Prices,
    reserve_kw: Array,
    intervals: int,
) -> Plan:
    base_kw, withdrawn_kw = nominal_path(model, prices, reserve_kw)
    kept_kw = (reserve_kw - withdrawn_kw)[:intervals]
    solution = Solution(base_kw[:intervals] > 0, base_kw[:intervals], kept_kw, np.zeros(intervals))
    # The plan's cost is that of its nominal path: there is no tube around it.
    nominal = pose(site, forecast, state, intervals)._replace(
        mean_signal_bound=0.0, heat_error_bound_kw=0.0
    )
    plan = solution.as_plan(nominal, forecast.start, reserve_kw[0])
    return plan.model_copy(update={"power_map_kw": state.power_map_kw})
