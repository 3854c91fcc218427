"""Defrosts and hot-water charges: when the compressor will not be ours, and what the tank loses."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from heatflex.intervals import INTERVAL_S
from heatflex.messages import Frost, HotWaterNeed, PlantState
from heatflex.planning.adaptive.model import Model
from heatflex.planning.adaptive.unasked_charge import (
    SHUT_OFF_DEVIATIONS,
    unasked_charge,
    unasked_s,
)
from heatflex.planning.frost import running_share, spoils_reserves
from heatflex.planning.posing import per_interval
from heatflex.planning.problem import Array, Flags
from heatflex.site import Site

_HOURS = INTERVAL_S / 3600
# The cylinder has to last to its next charge under draws this many deviations above the mean.
_DRAW_DEVIATIONS = 2.9
# A charge may come this much of its reach early, for a lower price.
_EARLY_SHARE = 1 / 3
# A charge may overrun a little, which the next reserve's tolerance covers.
_OVERRUN_SHARE = 0.2
# Missing a charge costs as much as this many intervals of running: a bit less than a withdrawal.
_MISSED_CHARGE_INTERVALS = 5.0
# That is for one of this share of the cylinder. To top up a fuller one matters much less.
_NEEDED_CHARGE_SHARE = 2 / 3
# How far a charge may take the tank below its band, if there is no room for it afterwards.
_LAST_CHANCE_K = 1.0


class Interruptions(NamedTuple):
    model: Model
    """With what they take from the tank."""
    barred: Flags
    """Where no reserve is to be offered."""
    charges: Flags
    """Where a hot-water charge is to begin."""
    charge_s: float = 0.0
    """How long the first of them takes."""


def with_interruptions(
    site: Site, model: Model, state: PlantState, free: Flags, running: Flags | None = None
) -> Interruptions:
    """A charge goes where no reserve is sold (`free`), best where an earlier bid is `running`."""
    found = Interruptions(model, np.zeros(len(free), bool), np.zeros(len(free), bool))
    if state.frost is not None:
        found = _with_frost(found, state.frost, site.heat_pump.max_speed_kw - site.heat_pump.max_kw)
        # No bid can foresee a defrost's quarter-hour. In a pool, the others make up for it.
        if not site.market.pooled:
            found = found._replace(barred=spoils_reserves(state.frost, len(free)))
    if state.hot_water is not None:
        found = _with_hot_water(site, found, state.hot_water, free, running)
    return found


def _with_frost(found: Interruptions, frost: Frost, headroom_kw: float) -> Interruptions:
    """Frost means less heat, and a fuller tank."""
    model, chances = found.model, per_interval(frost.chances, len(found.barred))
    lost_s = frost.downtime_s + frost.heat_share * frost.cycle_s
    dip_k = model.k_per_kw * model.cop * model.mid_kw * lost_s / INTERVAL_S
    # Defrosts come fairly regularly, so they move the tank less than if each came by chance.
    noise_k = dip_k * np.sqrt(chances * INTERVAL_S / frost.cycle_s / 2)
    model = model._replace(
        cop=model.cop * running_share(frost, len(chances)),
        noise_k=np.hypot(model.noise_k, noise_k),
        # The headroom is for tracking. In frost the building needs it more.
        max_kw=model.max_kw + headroom_kw * (chances > 0.5),
    )
    return found._replace(model=model)


def _with_hot_water(
    site: Site, found: Interruptions, need: HotWaterNeed, free: Flags, running: Flags | None
) -> Interruptions:
    model, count = found.model, len(free)
    interval_kwh = need.charge_kw * _HOURS
    length = max(1, math.ceil(need.capacity_kwh / interval_kwh - _OVERRUN_SHARE))
    is_room = np.convolve(~free, np.ones(length), "full")[length - 1 :] == 0
    # A charge can wait for a tank that would not last through it.
    first_kwh = min(need.capacity_kwh, need.capacity_kwh - need.stored_kwh + need.draw_size_kwh)
    first_dip_k = model.k_per_kw * model.demand_kw[0].mean() * first_kwh / interval_kwh
    spared_k = 0.0 if is_room[:2].all() else _LAST_CHANCE_K
    is_room[0] &= model.start_c - first_dip_k >= model.floor_c[0] - spared_k
    choices = [is_room] if running is None else [is_room & running, is_room]
    if model.shut_off_k:
        choices[:0] = [own & ~_may_surge(model) for own in choices]
    deviations = SHUT_OFF_DEVIATIONS if model.shut_off_k else _DRAW_DEVIATIONS
    charge_kwh, std_kwh = _plan_charges(need, model.electricity_cost, choices, length, deviations)
    # The share of each interval that goes to the cylinder.
    shares = np.zeros(count + length)
    for first in np.flatnonzero(charge_kwh):
        needed = charge_kwh[first] / interval_kwh
        shares[first : first + length] = np.clip(needed - np.arange(length), 0, 1)
    lost_kw = shares[:count] * model.cop * model.mid_kw
    k_per_kwh = model.k_per_kw * model.cop * model.mid_kw / interval_kwh
    # The building draws on while the tank gets nothing, which the interval's end does not show.
    feared_share = np.minimum(1.0, (charge_kwh + std_kwh) / interval_kwh)
    # The room for a shut-off's runs keeps the tank low, and so does a pool's call for reserves.
    if model.shut_off_k or site.market.pooled:
        feared_share = np.maximum(feared_share, unasked_s(need, model) / INTERVAL_S)
    dip_k = model.k_per_kw * model.demand_kw.mean(axis=1) * feared_share
    needed = np.convolve(charge_kwh, np.ones(length))[:count] / need.capacity_kwh
    urgency = (lost_kw > 0) * np.minimum(1.0, needed / _NEEDED_CHARGE_SHARE) ** 2
    running_cost = np.abs(model.electricity_cost).mean() * model.mid_kw
    model = model._replace(
        demand_kw=model.demand_kw + lost_kw[:, None],
        noise_k=np.hypot(model.noise_k, k_per_kwh * std_kwh),
        floor_c=model.floor_c + np.minimum(dip_k, (model.max_c - model.floor_c) / 3),
        pause_cost=urgency * _MISSED_CHARGE_INTERVALS * running_cost,
        unasked=unasked_charge(need, model, site.heat_pump.min_on_s),
    )
    charges = charge_kwh > 0
    is_taken = np.convolve(charges, np.ones(length))[:count] > 0
    charge_s = first_kwh / interval_kwh * INTERVAL_S
    return Interruptions(model, found.barred | is_taken, charges, charge_s)


def _may_surge(model: Model) -> Flags:
    """Around the intervals in which the building may take all that the heat pump gives."""
    is_high = model.demand_kw.max(axis=1) > model.cop * model.max_kw
    return np.convolve(is_high, np.ones(3))[1:-1] > 0


def _plan_charges(
    need: HotWaterNeed, price: Array, choices: list[Flags], length: int, deviations: float
) -> tuple[Array, Array]:
    """The heat that each charge takes, and its deviation, at the interval in which it begins."""
    count = len(price)
    drawn_kwh = per_interval(need.draw_kw, count) * _HOURS
    feared_kwh = drawn_kwh * (1 + per_interval(need.doubt_share, count))
    charge_kwh, std_kwh = np.zeros((2, count))
    first, stored_kwh = 0, need.stored_kwh
    while first < count:
        total_kwh = np.cumsum(feared_kwh[first:])
        high_kwh = total_kwh + deviations * np.sqrt(need.draw_size_kwh * total_kwh)
        latest = first + int(np.searchsorted(high_kwh, stored_kwh))
        # Right after a charge another would gain nothing, however heavy the draw.
        latest = max(latest, first + (stored_kwh >= need.capacity_kwh))
        if latest >= count or (at := _best_moment(first, latest, price, choices)) is None:
            break
        used_kwh = need.capacity_kwh - stored_kwh + drawn_kwh[first : at + 1].sum()
        charge_kwh[at] = max(1e-6, min(need.capacity_kwh, used_kwh))
        variance = need.draw_size_kwh * feared_kwh[first : at + 1].sum()
        std_kwh[at] = min(math.sqrt(variance), need.capacity_kwh / 3)
        first, stored_kwh = at + length, need.capacity_kwh
    return charge_kwh, std_kwh


def _best_moment(first: int, latest: int, price: Array, choices: list[Flags]) -> int | None:
    """The cheapest late interval of the first choice that has any, or else the next with room."""
    for fits in choices:
        options = first + np.flatnonzero(fits[first : latest + 1])
        if len(options):
            late = options[options >= options[-1] - int(_EARLY_SHARE * (latest - first))][::-1]
            return int(late[np.argmin(price[late])])
    later = np.flatnonzero(choices[-1][latest:])
    return latest + int(later[0]) if len(later) else None
