"""From the site, the forecast and the plant's state to a planning problem."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from heatflex.equipment.band import lower_limit_c
from heatflex.equipment.switching import locked_intervals, shortest_pause, shortest_run
from heatflex.intervals import INTERVAL_S, intervals_since_midnight
from heatflex.market.product import flat_reserve_per_mwh, market_zone, product_of, reach_kw
from heatflex.messages import Call, Forecast, Offer, PlantState
from heatflex.planning.grid_limit import within_limits
from heatflex.planning.problem import Array, Problem
from heatflex.site import Site, change_site
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K

_PAPER_BLOCK = 2
# A call pushes a site to its limits day after day, and leaves it withdrawals to lean on instead.
_CALLED_RISK_SHARE = 1 / 3


def per_interval(values: Sequence[float], intervals: int) -> Array:
    """`values` cut to `intervals`, or carried on with the last."""
    result = np.empty(intervals)
    if len(values) < intervals:
        result.fill(values[-1])
    if len(values) > 1 or intervals == 1:
        result[: len(values)] = values[:intervals]
    return result


def pose(
    site: Site, forecast: Forecast, state: PlantState, intervals: int, award: Offer | None = None
) -> Problem:
    """The problem over the first `intervals` of the forecast, with all reserves open.

    Money is in the planner's units: the site's flat price makes `planner.electricity_cost`.
    `award` tells which peak the month has already been allowed.
    """
    pump, planner, market, product = site.heat_pump, site.planner, site.market, product_of(site)

    def each(value: float, ahead: tuple[float, ...] = ()) -> Array:
        return per_interval(ahead or (value,), intervals)

    per_price = planner.electricity_cost / market.electricity_per_mwh
    per_money = per_price * 1000 * 3600 / INTERVAL_S
    electricity_cost = per_price * each(market.electricity_per_mwh, forecast.electricity_per_mwh)
    reserve_per_mwh = each(flat_reserve_per_mwh(site), forecast.reserve_per_mwh)
    dearest = max(1.0, np.abs(electricity_cost).max() / planner.electricity_cost)
    max_kw = np.minimum(each(pump.max_kw, state.max_kw_ahead), pump.max_kw)
    # Cold air lowers the power at the lowest speed as well.
    min_kw = pump.min_kw * (max_kw / pump.max_kw if pump.source == "air" else 1.0)
    peak_kw, days_left = _month_so_far(site, forecast.start, award)
    floor_c = each(float(lower_limit_c(site, np.nan)), state.min_c_ahead)
    reach = reach_kw(site)
    # In a pool, only the sum of the sites has to last through the product's block.
    reserve_block = (
        np.arange(intervals)
        if market.pooled
        else product.blocks(forecast.start, intervals, site.zone)
    )
    problem = Problem(
        start_c=state.tank_c,
        min_c=float(floor_c.max()),
        floor_c=floor_c,
        max_c=site.tank.max_c,
        k_per_kw=INTERVAL_S / WATER_KJ_PER_L_K / (state.volume_l or site.tank.volume_l),
        demand_kw=each(0.0, forecast.heat_kw),
        cop=each(state.cop, state.cop_ahead),
        min_kw=np.minimum(min_kw, max_kw),
        max_kw=max_kw,
        is_open=np.ones(intervals, bool),
        fixed_kw=each(0.0),
        fixed_skew_kw=each(0.0),
        min_reserve_kw=site.reserve.min_kw,
        max_reserve_kw=min(site.reserve.max_kw, reach),
        reserve_block=reserve_block,
        is_separate=product.shape != "symmetric",
        only_side=product.only_side,
        max_swing_kw=min(site.reserve.max_kw * product.directions, reach),
        has_recourse=planner.policy != "open-loop",
        mean_signal_bound=planner.mean_signal_bound,
        heat_error_bound_kw=planner.heat_error_bound_kw,
        electricity_cost=electricity_cost,
        reserve_benefit=per_price * reserve_per_mwh * product.directions,
        skew_benefit=per_price * each(0.0, forecast.skew_per_mwh),
        # A spike in the price must not make a cold tank look cheap.
        slack_cost=planner.slack_cost * float(dearest),
        start_cost=per_money * market.start_cost,
        # A higher peak serves every day that is left of the month, so each bears its share.
        peak_cost=per_money * market.peak_charge_per_kw / days_left,
        peak_kw=peak_kw,
        running=state.running,
        block=np.arange(intervals),
        must_run=np.zeros(intervals, bool),
        may_run=np.ones(intervals, bool),
        headroom_kw=pump.max_speed_kw - pump.max_kw + pump.min_kw - pump.min_speed_kw,
    )
    if (backup := site.backup).heat_kw:
        fuel_cost = per_price * (backup.fuel_per_mwh or 0.0) * backup.fuel_per_heat
        problem = problem._replace(
            backup_kw=each(0.0 if state.backup_has_failed else backup.heat_kw),
            backup_cost=fuel_cost + electricity_cost * backup.electric_per_heat,
            backup_electric_per_heat=backup.electric_per_heat,
            backup_sag_k=backup.heater_sag_k,
        )
    if state.grid_limits:
        problem = within_limits(problem, site, forecast.start, state.grid_limits)
    return _lock(problem, locked_intervals(pump, state))


def on_call(site: Site, forecast: Forecast, call: Call) -> tuple[Site, Forecast]:
    """Site and forecast with a pool's terms in place of their own."""
    count = len(forecast.heat_kw)
    pay_per_mwh = per_interval(forecast.reserve_per_mwh or (flat_reserve_per_mwh(site),), count)
    factors = call.factors_from(forecast.start, count)
    pay = {"reserve_per_mwh": tuple((pay_per_mwh * factors).tolist())}
    if forecast.skew_per_mwh:
        pay["skew_per_mwh"] = tuple((per_interval(forecast.skew_per_mwh, count) * factors).tolist())
    risk_kh = site.planner.comfort_risk_kh_per_day * _CALLED_RISK_SHARE
    risks = {
        "planner.withdrawal_risk_share": call.withdrawal_risk_share,
        "planner.comfort_risk_kh_per_day": risk_kh,
    }
    return change_site(site, risks), forecast.model_copy(update=pay)


def _month_so_far(site: Site, start: datetime, award: Offer | None) -> tuple[float, int]:
    """The peak that is paid for already, and the days left, today included."""
    today = start.astimezone(site.zone)
    same_month = award is not None and award.start.astimezone(site.zone).month == today.month
    peak_kw = max(site.heat_pump.min_kw, award.peak_kw if award and same_month else 0.0)
    return peak_kw, calendar.monthrange(today.year, today.month)[1] - today.day + 1


def in_blocks(problem: Problem, site: Site, offset: int = 0) -> Problem:
    """On/off held through the paper's half-hours, or longer blocks for longer minimum times.

    The problem begins `offset` intervals after a block did; one that has begun is finished.
    """
    length = max(_PAPER_BLOCK, shortest_run(site.heat_pump), shortest_pause(site.heat_pump))
    problem = problem._replace(block=(np.arange(problem.intervals) + offset % length) // length)
    return _lock(problem, 1 if offset % length else 0)


def in_clock_blocks(problem: Problem, site: Site, start: datetime) -> Problem:
    """`in_blocks`, counted from the market day's start."""
    return in_blocks(problem, site, intervals_since_midnight(start, market_zone(site)))


def _lock(problem: Problem, intervals: int) -> Problem:
    """Keep the compressor as it is for the first `intervals`."""
    if intervals == 0 and problem.block[-1] == problem.intervals - 1:
        return problem
    locked = np.arange(problem.intervals) < intervals
    may_run = ~problem.whole_blocks(~problem.may_run | (locked & (not problem.running)))
    must_run = problem.whole_blocks(problem.must_run | (locked & problem.running))
    return problem._replace(must_run=must_run & may_run, may_run=may_run)
