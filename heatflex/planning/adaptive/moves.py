"""What the dispatcher can do in one interval, and what follows from it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatflex.equipment.band import QUIET_MARGIN_K
from heatflex.equipment.commands import POWER_LIMIT, SG_READY
from heatflex.intervals import INTERVAL_S
from heatflex.planning.adaptive.model import Model, Prices
from heatflex.planning.adaptive.own_controller import reach_c
from heatflex.planning.adaptive.stage_modes import BASE_KW, MODE, NEXT_MODE, STARTS
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.heat_pump import cop_kept

Held = tuple[float, float]
"""An interval's reserve and skew."""

MOVE = np.dtype(
    [
        ("first_mode", "i8"),
        ("last_mode", "i8"),  # The move is open to the modes from first to last.
        ("next_mode", "i8"),
        ("base_kw", "f8"),
        ("withdrawn_kw", "f8"),
        ("starts", "f8"),
        ("rise_k", "f8"),  # By the heat pump, with the tank in the middle of its band.
        ("lift_k", "f8"),  # An early start meets the tank this much warmer than the state says.
        ("drift_k", "f8"),  # How far the tank then moves, if the forecast holds.
        ("cost", "f8"),
        ("safe_c", "f8"),  # From a warmer tank, a building that shuts off leaves it too hot.
        ("bare_c", "f8"),  # From a colder one, an unasked charge leaves it too cold,
        ("bare_h", "f8"),  # with this risk.
        ("coldest_c", "f8"),
        ("warmest_c", "f8"),  # Beyond these, a unit with its own controller would not do it.
    ],
    align=True,
)

_HOURS = INTERVAL_S / 3600
# The chance of a shut-off early in a run, times the hours for which the tank then stays hot.
_SHUT_OFF_H = 0.1
_OUT_OF_REACH_KH = 1000.0
# A run that a grid limit cuts short is as bad as this many starts.
_CUT_STARTS = 1000.0
# The chance that a reserve fails if the compressor is still held at low speed when it begins.
_LATE_FAILURE_SHARE = 0.4


def most_moves(model: Model, base_levels: int) -> int:
    return max(len(model.stage_moves), model.pause + 1 + (model.run + 2) * (base_levels + 2))


@jitable
def list_moves(
    model: Model, prices: Prices, step: int, held: Held, base_levels: int, moves: NDArray[Any]
) -> int:
    """Put all moves of one interval into `moves`, and count them. Each may withdraw the reserve."""
    if len(model.stage_moves):
        return _list_stage_moves(model, prices, step, held, moves)
    count = _open_moves(model, step, held, base_levels, moves)
    for index in range(count):
        _work_out(model, prices, step, held, moves[index])
    return count


@jitable
def _list_stage_moves(
    model: Model, prices: Prices, step: int, held: Held, moves: NDArray[Any]
) -> int:
    """Whole stages hold no reserve. A charge of the cylinder starts them all."""
    table = model.stage_moves
    for index in range(len(table)):
        move, mode, base_kw = moves[index], int(table[index, MODE]), table[index, BASE_KW]
        _add(moves, index, mode, mode, int(table[index, NEXT_MODE]), base_kw, held[0])
        move.starts = table[index, STARTS]
        _work_out(model, prices, step, held, move)
        move.cost += model.pause_cost[step] if 0 < base_kw < table[-1, BASE_KW] else 0.0
    return len(table)


@jitable
def _open_moves(model: Model, step: int, held: Held, base_levels: int, moves: NDArray[Any]) -> int:
    pause, run, (reserve_kw, skew_kw) = model.pause, model.run, held
    low_kw, high_kw = model.min_kw[step], model.max_kw[step]
    count = _add(moves, 0, 0, min(1, pause - 1), 0, 0.0, reserve_kw)
    for mode in range(2, pause):
        count = _add(moves, count, mode, mode, mode - 1, 0.0, reserve_kw)
    count = _add(moves, count, pause, pause, pause - 1, 0.0, reserve_kw)

    room_kw = high_kw - low_kw - 2 * reserve_kw
    levels = base_levels if room_kw > 1e-6 else int(room_kw > -1e-6)
    # Only for a reserve does it matter whether a start is late, which is way -1.
    may_be_late = model.late_modes > 0 and reserve_kw > 0
    for way in range(-1 if may_be_late else 0, max(2, run)):
        first, last, to = pause + way, pause + way, pause + way - 1
        if way < 0:
            first, last, to = 1, model.late_modes, pause + run - 1
        elif way == 0:
            first, last, to = 0, 0 if may_be_late else model.late_modes, pause + run - 1
        elif way == 1:
            first, last = pause, pause + min(1, run - 1)
        for level in range(levels):
            base_kw = low_kw + reserve_kw - skew_kw + room_kw * level / (base_levels - 1)
            count = _add(moves, count, first, last, to, base_kw, 0.0)
        if reserve_kw > 0:
            count = _add(moves, count, first, last, to, low_kw, reserve_kw)
            count = _add(moves, count, first, last, to, high_kw, reserve_kw)
    return count


@jitable
def _add(
    moves: NDArray[Any], count: int, first: int, last: int, to: int, base_kw: float, lost_kw: float
) -> int:
    move = moves[count]
    move.first_mode, move.last_mode, move.next_mode = first, last, to
    move.base_kw, move.withdrawn_kw, move.starts, move.lift_k = base_kw, lost_kw, 0.0, 0.0
    return count + 1


@jitable
def _work_out(model: Model, prices: Prices, step: int, held: Held, move: Any) -> None:
    idle_kw = model.min_kw[step]
    # A move beyond a grid limit stays listed, since a mode within its minimum run has no other.
    is_cut = len(model.limit_kw) > 0 and move.base_kw > model.limit_kw[step]
    if is_cut:
        move.base_kw = model.limit_kw[step]
    reserve_kw, skew_kw = (0.0, 0.0) if move.withdrawn_kw else held
    electric_kw = move.base_kw + model.signal_mean * reserve_kw + model.signal_magnitude * skew_kw
    heat_kw = _heat_kw(model, step, electric_kw)
    was_on, is_on = move.first_mode >= model.pause, move.base_kw > 0
    move.safe_c, risked_kw = np.inf, move.withdrawn_kw
    if was_on and model.shut_off_k:
        lagging_kw = _heat_kw(model, step, model.mid_kw) * model.lag_share
        move.safe_c = model.max_c - QUIET_MARGIN_K - model.k_per_kw * lagging_kw
    if is_on and not was_on:
        move.starts = max(1.0, move.starts)
        early_share = model.early_share
        # The first interval's plan comes too late to make up for the delay.
        if model.delay_share and not (reserve_kw > 0 and move.first_mode == 0 and step > 0):
            early_share = max(model.lag_share, early_share - model.delay_share)
            risked_kw += _LATE_FAILURE_SHARE * reserve_kw
            # So much of the hold at low speed falls into the interval.
            electric_kw -= (electric_kw - idle_kw) * min(model.delay_share, model.early_share)
            heat_kw = _heat_kw(model, step, electric_kw)
        early_kw = _heat_kw(model, step, idle_kw) * early_share
        heat_kw += early_kw - heat_kw * model.lag_share
        electric_kw += idle_kw * early_share
        drawn_kw = model.demand_kw[step, len(model.levels) // 2] * early_share
        early_heat_share = 1 - model.lag_share / max(early_share, 1e-9)
        move.lift_k = model.k_per_kw * min(early_kw, drawn_kw) * early_heat_share
        if model.shut_off_k:
            move.safe_c = model.max_c - model.shut_off_k - model.k_per_kw * drawn_kw
    elif was_on and not is_on:
        heat_kw = _heat_kw(model, step, model.mid_kw) * model.lag_share
    move.bare_c = move.bare_h = 0.0
    if is_on and len(model.unasked.risk_h):
        # A further stage may have to wait, as a start does.
        is_ready = was_on and not (len(model.stage_moves) and move.base_kw < model.max_kw[step])
        move.bare_c = (model.unasked.running_c if is_ready else model.unasked.starting_c)[step]
        move.bare_h = model.unasked.risk_h[step]
        move.safe_c -= min(model.unasked.spill_k[step], (model.max_c - model.min_c) / 3)
    move.rise_k = model.k_per_kw * heat_kw
    move.drift_k = (
        move.rise_k - move.lift_k - model.k_per_kw * model.demand_kw[step, len(model.levels) // 2]
    )
    move.coldest_c, move.warmest_c = -np.inf, np.inf
    if is_on and model.way in (POWER_LIMIT, SG_READY) and not len(model.stage_moves):
        _leave_to_own_controller(model, step, move)
    move.cost = model.electricity_cost[step] * electric_kw
    move.cost += 0.0 if is_on else model.pause_cost[step]
    move.cost += _CUT_STARTS * prices.start if is_cut else 0.0
    move.cost += (model.start_cost + prices.start) * move.starts
    move.cost += model.peak_cost * max(0.0, move.base_kw + skew_kw + reserve_kw - model.peak_kw)
    move.cost += (prices.withdrawal + model.reserve_benefit[step]) * risked_kw
    if move.withdrawn_kw:
        move.cost += model.skew_benefit[step] * held[1]


@jitable
def _leave_to_own_controller(model: Model, step: int, move: Any) -> None:
    """Under a limit it starts only once the tank is cool: by the interval's middle will do."""
    own, range_kw = model.own, max(1e-9, model.max_kw[step] - model.min_kw[step])
    load = (move.base_kw - model.min_kw[step]) / range_kw
    move.coldest_c, move.warmest_c = reach_c(own, model.way, load, move.drift_k + 2 * move.lift_k)
    if model.way == POWER_LIMIT:
        move.safe_c = min(move.safe_c, own.off_c)
        if move.starts:
            fall_k = model.k_per_kw * model.demand_kw[step, len(model.levels) // 2]
            move.warmest_c = min(move.warmest_c, own.on_c + fall_k / 2)


@jitable
def _heat_kw(model: Model, step: int, electric_kw: float) -> float:
    load = cop_kept(model.cop_loss_per_kw, electric_kw - model.mid_kw)
    return model.cop[step] * load * electric_kw


@jitable
def course(model: Model, move: Any, demand_kw: float) -> tuple[float, float]:
    """The tank ends the interval at `slope * start + offset`: a warm tank lowers the COP."""
    net_k = move.rise_k - model.k_per_kw * demand_kw
    fading = min(0.5, model.cop_loss_per_k * move.rise_k)
    middle_c = (model.min_c + model.max_c) / 2
    return 1 - fading, net_k + fading * (middle_c - net_k / 2)


@jitable
def violation_kh(min_c: float, max_c: float, move: Any, tank_c: float, cold_weight: float) -> float:
    """The violation around the moment at which `move` begins, with the tank at `tank_c`.

    A move that heads back into the band leaves only the tip of a triangle outside.
    """
    cold_k, warm_k = min_c - tank_c - move.lift_k, tank_c + move.lift_k - max_c
    # Without a branch, so that a row of temperatures goes through the vector units.
    is_cold, is_reached = cold_k > 0, (tank_c >= move.coldest_c) & (tank_c <= move.warmest_c)
    drift_k, risked_kh = move.drift_k, _SHUT_OFF_H * max(0.0, tank_c - move.safe_c)
    outside_k, back_k = max(0.0, max(cold_k, warm_k)), drift_k if is_cold else -drift_k
    tip_kh = _HOURS * (outside_k * outside_k) / max(max(outside_k, back_k), 1e-12)
    total_kh = cold_weight * tip_kh if is_cold else risked_kh + tip_kh
    total_kh += move.bare_h * max(0.0, move.bare_c - tank_c)
    return total_kh if is_reached else _OUT_OF_REACH_KH
