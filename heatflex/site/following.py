"""The values of left-out keys that follow the plant.

Each rule gives the reference plant its own value. A value that follows is not counted among a
section's `model_fields_set`, so it follows again when `change_site` alters the plant.
"""

from __future__ import annotations

from typing import TypeVar

from heatflex.site.control import Planner, Reserve, TrackerGains
from heatflex.site.cooling import (
    RATED_OUTDOOR_C,
    RATED_WATER_C,
    USUAL_CUTOUT_C,
    Cooling,
    mirrored_c,
    mirrored_pump,
    mirrored_table,
)
from heatflex.site.plant import HeatPump, Tank
from heatflex.site.ratings import CopLaw, RatedTable
from heatflex.site.section import Section
from heatflex.site.stages import range_of
from heatflex_twin.physics.parameters import PlantParameters

Table = TypeVar("Table", bound=Section)

POWER_KEYS = ("min_speed_kw", "min_kw", "max_kw", "max_speed_kw")
SIZED_KEYS = (
    *(f"heat_pump.{name}" for name in POWER_KEYS),
    "reserve.min_kw",
    "reserve.max_kw",
    "planner.slack_cost",
    "planner.heat_error_bound_kw",
    "tracker.kp",
    "tracker.ki",
)
"""What follows the heat pump's power."""
RATED_KEYS = tuple(f"heat_pump.{name}" for name in (*CopLaw._fields, "power_loss_per_outdoor_k"))
"""What follows `heat_pump.ratings`, beside the powers."""
FOLLOWING_KEYS = (*SIZED_KEYS, *RATED_KEYS, "heat_pump.cutout_c", "tank.loss_w_per_k")

_PUMP, _TANK = HeatPump(), Tank()
_LIFT_K = PlantParameters().lift_k


def follow_tank(tank: Tank, cools: bool = False) -> Tank:
    """The loss goes with the surface."""
    if cools:
        tank = _filled(tank, min_c=Cooling().min_c, max_c=Cooling().max_c)
    surface = (tank.volume_l / _TANK.volume_l) ** (2 / 3)
    return _filled(tank, loss_w_per_k=_TANK.loss_w_per_k * surface)


def follow_heat_pump(pump: HeatPump, tank: Tank) -> HeatPump:
    stated = {name: getattr(pump, name) for name in pump.model_fields_set}
    pump = _PUMP.model_copy(update=stated)
    powers_kw = {name: stated[name] for name in POWER_KEYS if name in stated}
    if pump.duty == "cooling" and pump.source == "air":
        usual = {"power_loss_per_outdoor_k": 0.0, "defrost_share": 0.0}
        pump = _filled(pump, rated_outdoor_c=RATED_OUTDOOR_C, **usual)
    if pump.ratings:
        pump, rated_kw = _rated(pump, tank)
        if rated_kw and not powers_kw.keys() & {"max_kw", "max_speed_kw"}:
            powers_kw["max_speed_kw"] = rated_kw / _PUMP.max_kw * _PUMP.max_speed_kw
    cutout_c = _PUMP.cutout_c + max(0.0, tank.max_c - _TANK.max_c)
    if pump.duty == "cooling":
        cutout_c = max(USUAL_CUTOUT_C, tank.min_c - (_PUMP.cutout_c - _TANK.max_c))
    if pump.stages_kw:
        way = {"command": "stages"} if pump.command == "speed" else {}
        settled = {**range_of(pump.stages_kw), **way}
        pump = pump.model_copy(update=settled)
        pump.model_fields_set.difference_update(settled)
        return _filled(pump, cutout_c=cutout_c, start_hold_s=0.0)  # It has no low speed to hold.
    pump = _filled(pump, cutout_c=cutout_c, **_all_powers_kw(powers_kw))
    return _nested(pump)


def follow_reserve(reserve: Reserve, pump: HeatPump) -> Reserve:
    """The largest is half the range. The smallest takes as many steps of speed on any plant."""
    if reserve.model_fields_set >= {"min_kw", "max_kw"} and reserve.min_kw > reserve.max_kw:
        raise ValueError(
            f"reserve: min_kw ({reserve.min_kw:g}) must not exceed max_kw ({reserve.max_kw:g})"
        )
    reserve = _filled(reserve, max_kw=(pump.max_kw - pump.min_kw) / 2 * pump.follows_signals)
    span = (pump.max_speed_kw - pump.min_speed_kw) / (_PUMP.max_speed_kw - _PUMP.min_speed_kw)
    return _filled(reserve, min_kw=min(Reserve().min_kw * span, reserve.max_kw))


def follow_planner(planner: Planner, pump: HeatPump) -> Planner:
    """Errors grow with the plant, and so does the money that a kelvin has to outweigh."""
    usual = Planner()
    return _filled(
        planner,
        heat_error_bound_kw=usual.heat_error_bound_kw * pump.size,
        slack_cost=usual.slack_cost * pump.size,
    )


def follow_policy(planner: Planner, needs_adaptive: bool) -> Planner:
    """Only one policy plans the plants that the paper leaves out. No other file is affected."""
    if not needs_adaptive or "policy" in planner.model_fields_set:
        return planner
    followed = planner.model_copy(update={"policy": "adaptive"})
    followed.model_fields_set.discard("policy")
    return followed


def follow_gains(gains: TrackerGains, pump: HeatPump) -> TrackerGains:
    """The loop's gain, from a kW of error to a kW of answer, is that of the reference plant."""
    usual, factor = TrackerGains(), _PUMP.kw_per_pct / pump.kw_per_pct
    return _filled(gains, kp=usual.kp * factor, ki=usual.ki * factor)


def usual_supply_c(tank: Tank) -> float:
    """What leaves the heat pump with the tank in the middle of its band."""
    return (tank.min_c + tank.max_c + _LIFT_K) / 2


def _rated(pump: HeatPump, tank: Tank) -> tuple[HeatPump, float | None]:
    """With the COP's law from the table, and the highest power if that has capacities."""
    rows, seen, ground_c = pump.ratings, pump, 0.0
    if pump.duty == "cooling":
        rows, seen = tuple(map(mirrored_table, rows)), mirrored_pump(pump)
        tank, ground_c = mirrored_table(tank), mirrored_c(RATED_WATER_C)
    supply_c = usual_supply_c(tank)
    if pump.source == "air":
        frost = seen.defrost_below_c, seen.defrost_share
        table = RatedTable(rows, seen.rated_outdoor_c, supply_c, *frost)
    else:
        source_c = min((row.source_c for row in rows), key=lambda c: abs(c - ground_c))
        table = RatedTable([row for row in rows if row.source_c == source_c], source_c, supply_c)

    def law_of(pump: HeatPump) -> CopLaw:
        return CopLaw(*(getattr(pump, name) for name in CopLaw._fields))

    if law := table.cop_law(law_of(pump)):
        pump = _filled(pump, **law._asdict())
    if power := table.power(law_of(pump)):
        return _filled(pump, power_loss_per_outdoor_k=power[1]), power[0]
    return pump, None


def _all_powers_kw(stated_kw: dict[str, float]) -> dict[str, float]:
    """The four powers from any of them, in the reference plant's proportions.

    Limits that fit within the reference plant's speed map only narrow its range.
    """
    usual_kw = {name: getattr(_PUMP, name) for name in POWER_KEYS}
    ordered_kw = list((usual_kw | stated_kw).values())
    is_within = ordered_kw == sorted(ordered_kw) and ordered_kw[1] < ordered_kw[2]
    if is_within and all(stated_kw.get(name) in (None, usual_kw[name]) for name in POWER_KEYS[::3]):
        return usual_kw
    sizes = {name: kw / usual_kw[name] for name, kw in stated_kw.items()}
    low = sizes.get("min_kw") or sizes.get("min_speed_kw")
    high = sizes.get("max_kw") or sizes.get("max_speed_kw")
    ends = (low or high, low or high, high or low, high or low)
    return {name: usual_kw[name] * (size or 1) for name, size in zip(POWER_KEYS, ends, strict=True)}


def _nested(pump: HeatPump) -> HeatPump:
    """Refuse powers that are out of order, by the names that the file gave."""
    stated = [name for name in POWER_KEYS if name in pump.model_fields_set]
    try:
        pump.require_ascending(*stated)
        pump.require_ascending(*POWER_KEYS)
    except ValueError as error:
        raise ValueError(f"heat_pump: {error}. Powers are electric, in kW.") from None
    if pump.min_speed_pct >= pump.max_speed_pct or pump.min_speed_kw >= pump.max_speed_kw:
        raise ValueError(
            f"heat_pump: speed and power must both rise from min_speed_pct ({pump.min_speed_pct:g})"
            f" and min_speed_kw ({pump.min_speed_kw:g}) to max_speed_pct ({pump.max_speed_pct:g}) "
            f"and max_speed_kw ({pump.max_speed_kw:g}). For a fixed speed, give stages_kw."
        )
    return pump


def _filled(section: Table, **values: float) -> Table:
    """With `values`, to four digits, for those keys that the file left out."""
    stated = section.model_fields_set
    left_out = {name: float(f"{value:.4g}") for name, value in values.items() if name not in stated}
    filled = section.model_copy(update=left_out)
    filled.model_fields_set.difference_update(left_out)
    return filled
