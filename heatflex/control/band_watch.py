"""Keeping the tank in its band between two plans.

A plan is up to 20 minutes old, and the demand behind it older still. The watch tells the
building's draw from how the tank moves, and overrules a plan that is about to leave the band.
Like `control_law.control`, it is plain Python on plain records. Heat flows are in K/s of the tank.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from heatflex.equipment.band import COLD_WEIGHT, QUIET_MARGIN_K, SURGE_S, can_be_watched
from heatflex.equipment.switching import locked_for_s
from heatflex.messages import BandGuide
from heatflex.site import Site
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.heat_pump import cop_kept
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K

AS_PLANNED, OFF, LOWEST, HIGHEST = range(4)

FIELDS = [
    ("watched_s", "f8"),
    ("watching_for_s", "f8"),
    ("tank_c", "f8"),
    ("heating_k_per_s", "f8"),
    ("draw_k_per_s", "f8"),
    ("quiet_until_s", "f8"),
    ("backup_kw", "f8"),  # What a second source gives,
    ("cover_kw", "f8"),  # and how much of the draw it may be left to cover.
]
"""What the watch adds to the tracker's state."""

_FILTER_S = 60.0
_SETTLING_S = 3 * _FILTER_S
_LONGEST_GAP_S = 60.0
_QUIET_SHARE = 0.1
_NEGLIGIBLE_K = 0.05
# In days' worth of the site's comfort risk.
_SLIGHT_DAYS = 1 / 3
_COSTLY_DAYS = 10


class Watch(NamedTuple):
    """`k_per_kw_s` is 0 while no plan has asked for a watch."""

    min_c: float
    max_c: float
    min_kw: float
    max_kw: float
    min_on_s: float
    min_off_s: float
    start_hold_s: float
    heat_lag_s: float
    cop_loss_per_k: float
    slight_kh: float
    """A violation that is never worth overruling a plan for."""
    costly_kh: float
    """One that is worth a reserve."""
    is_pooled: bool
    """Then a start that is not urgent has to be announced."""
    k_per_kw_s: float = 0.0
    shuts_off: bool = False
    fills_when_quiet: bool = False
    k_per_kj: float = 0.0
    start_delay_s: float = 0.0
    spill_k: float = 0.0
    charge_s: float = 0.0
    only_charges: bool = False
    """Whether a busy unit is sure to be making hot water."""


def watch_of(site: Site, guide: BandGuide | None = None) -> Watch:
    pump, tank = site.heat_pump, site.tank
    risk_kh = site.planner.comfort_risk_kh_per_day
    # Where the plan leaves the moment of each start to the watch, it has to be exact.
    slight_kh = 0.0 if pump.command == "sg_ready" else risk_kh * _SLIGHT_DAYS
    watch = Watch(
        min_c=tank.min_c,
        max_c=tank.max_c,
        min_kw=pump.min_kw,
        max_kw=pump.max_kw,
        min_on_s=pump.min_on_s,
        min_off_s=pump.min_off_s,
        start_hold_s=pump.start_hold_s,
        heat_lag_s=pump.heat_lag_s,
        cop_loss_per_k=pump.cop_loss_per_tank_k,
        slight_kh=slight_kh,
        # In a pool, the other sites make up for a reserve that is given up.
        costly_kh=slight_kh if site.market.pooled else risk_kh * _COSTLY_DAYS,
        is_pooled=site.market.pooled,
    )
    if guide is None or not can_be_watched(site, guide.k_per_kwh):
        return watch
    return watch._replace(
        k_per_kw_s=guide.k_per_kwh / 3600,
        shuts_off=guide.shuts_off,
        fills_when_quiet=guide.fills_when_quiet,
        spill_k=guide.spill_k,
        charge_s=guide.charge_s,
        only_charges=site.hot_water.volume_l > 0 and pump.source != "air",
        k_per_kj=1 / (tank.volume_l * WATER_KJ_PER_L_K),
    )


@jitable
def observe(
    watch: Watch, state: Any, time_s: float, electric_kw: float, tank_c: float, busy: bool
) -> bool:
    """Follow tank and draw with a critically damped observer. True once it can be trusted."""
    if watch.k_per_kw_s == 0 or math.isnan(electric_kw + tank_c):
        return False
    step_s, state.watched_s = time_s - state.watched_s, time_s
    steady = _gain(watch, tank_c) * max(0.0, electric_kw)
    backup = watch.k_per_kj * state.backup_kw
    if not 0 <= step_s <= _LONGEST_GAP_S:
        state.watching_for_s, state.tank_c, state.quiet_until_s = 0.0, tank_c, -math.inf
        state.heating_k_per_s, state.draw_k_per_s = steady, steady + backup
        return False
    state.heating_k_per_s += (steady - state.heating_k_per_s) * (
        1 - math.exp(-step_s / watch.heat_lag_s)
    )
    if busy and not watch.only_charges:
        # A defrost takes an unknown heat from the tank, so the draw stands as it was.
        state.tank_c = tank_c
        return False
    state.watching_for_s += step_s
    heating = 0.0 if busy else state.heating_k_per_s
    state.tank_c += (heating + backup - state.draw_k_per_s) * step_s
    surprise_k, kept = tank_c - state.tank_c, math.exp(-step_s / _FILTER_S)
    state.tank_c += (1 - kept**2) * surprise_k
    state.draw_k_per_s -= (1 - kept) ** 2 * surprise_k / max(step_s, 1e-3)
    if state.watching_for_s < _SETTLING_S:
        return False
    if _draw(watch, state) == 0:
        state.quiet_until_s = time_s
    return True


@jitable
def is_watching(watch: Watch, state: Any) -> bool:
    """Whether the last step's `observe` could be trusted."""
    is_settled = state.watching_for_s >= _SETTLING_S and state.watched_s > -math.inf
    return watch.k_per_kw_s > 0 and is_settled


@jitable
def verdict(watch: Watch, state: Any, wanted: bool, at_stake: bool, since_switch_s: float) -> int:
    """What to do in place of the plan, which wants the compressor on or off. Cold comes first.

    A reserve is `at_stake` if one is held now, or would be by the end of a pause.
    """
    tolerated_kh = watch.costly_kh if at_stake else watch.slight_kh
    # A pause also has to leave enough for what the cylinder lacks.
    owed_s = 0.0 if state.on else watch.charge_s
    if _chills(watch, state, owed_s, tolerated_kh if state.reserve_kw else watch.slight_kh, False):
        return HIGHEST
    draw, lowest = _draw(watch, state), _gain(watch, state.tank_c) * watch.min_kw
    bound_s = locked_for_s(watch, True, since_switch_s if state.on else 0.0)
    relied_on = 0.0 if _is_shut_off(watch, state) else draw
    if draw == 0 and not state.on:  # Such a run tops up the cylinder on its way.
        bound_s = max(0.0, bound_s - watch.charge_s)
    # A tank that nothing draws from has to keep room for the runs for hot water.
    bound_k = max(0.0, lowest - relied_on) * bound_s + (0.0 if relied_on else watch.spill_k)
    overheats = _overheats(watch, state, bound_k, tolerated_kh)
    if state.on and draw == 0 and watch.spill_k > 0:
        # Nobody knows how many there will be, or how soon the building comes back.
        overheats |= state.tank_c > (watch.min_c + watch.max_c) / 2
    awaits_surge = watch.fills_when_quiet and state.watched_s - state.quiet_until_s < SURGE_S
    if watch.is_pooled and draw == 0:
        awaits_surge &= state.on or wanted
    if awaits_surge and state.reserve_kw == 0 and (draw > lowest or not overheats):
        return HIGHEST if draw > lowest and not overheats else LOWEST
    if not state.on:
        return OFF if wanted and overheats else AS_PLANNED
    # Putting off a stop also puts off the end of the pause, which can cost the next reserve.
    pause_chills = _chills(watch, state, watch.min_off_s + watch.charge_s, tolerated_kh, True)
    if wanted and overheats:
        return LOWEST if pause_chills or bound_s > 0 else OFF
    return LOWEST if not wanted and pause_chills and not overheats else AS_PLANNED


@jitable
def bears_charge(watch: Watch, state: Any, at_stake: bool = False) -> bool:
    """Whether the tank stays in its band while the cylinder gets all the heat."""
    if not is_watching(watch, state):
        return True
    if watch.shuts_off and 0 < state.watched_s - state.quiet_until_s < SURGE_S:
        return False  # The draw is just coming back, and may yet be many times as large.
    tolerated_kh = watch.costly_kh if at_stake else watch.slight_kh
    if _is_shut_off(watch, state) and not state.on:
        # The later the charge, the fewer the runs, and the more of each goes to the cylinder.
        rest_k = _gain(watch, state.tank_c) * watch.min_kw * (watch.min_on_s - watch.charge_s)
        if _overheats(watch, state, max(0.0, rest_k) + watch.spill_k, tolerated_kh):
            return False
    return not _chills(watch, state, watch.charge_s, tolerated_kh, False)


@jitable
def tops_up_cylinder(watch: Watch, state: Any) -> bool:
    """Whether a run that the building no longer needs is to fill the cylinder on its way."""
    if not (watch.charge_s and state.on and is_watching(watch, state)) or state.reserve_kw:
        return False
    is_warm = state.tank_c + watch.spill_k > (watch.min_c + watch.max_c) / 2
    return is_warm and watch.shuts_off and _draw(watch, state) == 0


@jitable
def _is_shut_off(watch: Watch, state: Any) -> bool:
    """Where the heating shuts off, a small draw is one that is just ending, or noise."""
    return watch.shuts_off and _draw(watch, state) < _gain(watch, state.tank_c) * watch.min_kw / 2


@jitable
def _chills(watch: Watch, state: Any, pause_s: float, tolerated_kh: float, stops: bool) -> bool:
    """Whether the tank gets too cold, though the heat pump does its most after `pause_s`."""
    draw = max(0.0, _draw(watch, state) - watch.k_per_kj * state.cover_kw)
    gain = _gain(watch, state.tank_c)
    lowest, highest = gain * watch.min_kw, gain * watch.max_kw
    fall_k = draw * pause_s + max(0.0, draw - highest) * SURGE_S
    lag_k = (draw - state.heating_k_per_s) * watch.heat_lag_s
    fall_k += lag_k if pause_s else max(0.0, lag_k)
    if stops or not state.on:
        fall_k += draw * watch.start_delay_s + max(0.0, draw - lowest) * watch.start_hold_s
    beyond_k = _depth_k(tolerated_kh / COLD_WEIGHT, min(draw, highest - draw))
    return state.tank_c - fall_k < watch.min_c - beyond_k


@jitable
def _overheats(watch: Watch, state: Any, bound_k: float, tolerated_kh: float) -> bool:
    """Whether the tank gets too warm, though the rest of the shortest run adds only `bound_k`."""
    draw = 0.0 if watch.shuts_off else _draw(watch, state)
    lag_k = max(0.0, state.heating_k_per_s - draw) * watch.heat_lag_s
    beyond_k = -QUIET_MARGIN_K if watch.shuts_off else _depth_k(tolerated_kh, draw)
    return state.tank_c + bound_k + lag_k > watch.max_c + beyond_k


@jitable
def _draw(watch: Watch, state: Any) -> float:
    """0 where it cannot be told from the sensors' noise."""
    is_quiet = state.draw_k_per_s < _QUIET_SHARE * watch.k_per_kw_s * watch.min_kw
    return 0.0 if is_quiet else state.draw_k_per_s


@jitable
def _gain(watch: Watch, tank_c: float) -> float:
    above_middle_k = tank_c - (watch.min_c + watch.max_c) / 2
    return watch.k_per_kw_s * max(0.5, cop_kept(watch.cop_loss_per_k, above_middle_k))


@jitable
def _depth_k(tolerated_kh: float, k_per_s: float) -> float:
    """How far a tank that leaves its band and returns at this rate may go: a triangle's height."""
    return max(_NEGLIGIBLE_K, math.sqrt(tolerated_kh * 3600 * max(0.0, k_per_s)))
