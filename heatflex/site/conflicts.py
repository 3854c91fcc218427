"""Keys that are each valid, and together describe a plant that cannot work.

They are checked where a person hands in a site, not in the model: the settings of an installed
site have to open whatever they are, or it could not be handed back or corrected.
"""

from __future__ import annotations

from collections.abc import Iterator

from heatflex.site.combinations import refused_combinations
from heatflex.site.control import TrackerGains
from heatflex.site.cooling_conflicts import of_chilled_water, of_duty
from heatflex.site.following import follow_gains, usual_supply_c
from heatflex.site.model import Site
from heatflex.wording import for_cooling

FIXED_SPEED = (
    "For fixed-speed compressors give heat_pump.stages_kw, the electric power with one, two, ... "
    "of them running, such as [6, 12]."
)

_FARTHEST_FROM_TABLE_K = 15.0
_SHORTEST_CROSSING_S = 60.0
_NARROWEST_BAND_K = 1.0
_TOLERATED_GAIN_FACTOR = 8.0


def conflicts(site: Site) -> list[str]:
    """Each names its keys and the cure."""
    if refused := [*refused_combinations(site), *of_duty(site)]:
        return refused
    if site.cools:
        return [*of_chilled_water(site)] or [*map(for_cooling, _of_heating(site.as_heating()))]
    if site.heat_pump.duty == "reversible":
        summer = site.in_duty("cooling")
        return _of_heating(site) or [*of_chilled_water(summer, "cooling", "cooling")]
    return _of_heating(site)


def _of_heating(site: Site) -> list[str]:
    if site.heat_pump.min_kw == site.heat_pump.max_kw and not site.heat_pump.stages_kw:
        return [
            f"heat_pump.min_kw and heat_pump.max_kw are both {site.heat_pump.max_kw:g}. "
            f"{FIXED_SPEED}"
        ]
    return [
        *_of_temperatures(site),
        *_of_sizes(site),
        *_of_reserve(site),
        *_of_curve(site),
        *_of_hot_water(site),
        *_of_command(site),
        *_of_building(site),
    ]


def _of_command(site: Site) -> Iterator[str]:
    pump, policy = site.heat_pump, site.planner.policy
    if pump.command == "stages" and not pump.stages_kw:
        yield f'heat_pump.command = "stages" needs the stages. {FIXED_SPEED}'
    if not pump.follows_signals and policy in ("affine", "open-loop"):
        key = "stages_kw" if pump.command == "stages" else f'command = "{pump.command}"'
        yield (
            f"The {policy} policy is the paper's, which sets the power freely, so it cannot plan "
            f"for heat_pump.{key}. Choose adaptive, as planner.policy or with --policy."
        )


def _of_curve(site: Site) -> list[str]:
    highest_c = max(site.heating_curve.supply_c, default=0.0)
    if highest_c <= site.tank.max_c - _NARROWEST_BAND_K:
        return []
    return [
        f"heating_curve.supply_c reaches {highest_c:g}, which leaves no band below tank.max_c "
        f"({site.tank.max_c:g}). Raise tank.max_c."
    ]


def _of_hot_water(site: Site) -> list[str]:
    most_kwh = 24 * site.heat_pump.max_kw * site.heat_pump.cop
    if site.hot_water.kwh_per_day <= most_kwh / 2:
        return []
    return [
        f"hot_water.kwh_per_day ({site.hot_water.kwh_per_day:g}) is more than half of the "
        f"{most_kwh:.0f} kWh that heat_pump.max_kw and heat_pump.cop make in a day. Check its unit."
    ]


def _of_building(site: Site) -> Iterator[str]:
    building, most_kw = site.building, site.heat_pump.max_kw * site.heat_pump.cop
    if building.heat_loss_kw_per_k > most_kw:
        yield (
            f"building.heat_loss_kw_per_k ({building.heat_loss_kw_per_k:g}) is more than the "
            f"{most_kw:.3g} kW that heat_pump.max_kw and heat_pump.cop make. Give it in kW/K, not "
            "W/K."
        )
    supply_c = max(site.heating_curve.supply_c, default=site.tank.min_c)
    if building.is_used and supply_c <= building.set_point_c + building.widest_band_k:
        yield (
            "The tank's band reaches into the rooms', so the emitters could not hold an offset. "
            "Check building.set_point_c, building.band_k and the tank's limits."
        )


def unsuited_gains(site: Site) -> list[str]:
    """No conflict, since `validate` is there to try any gain."""
    suited = follow_gains(TrackerGains(), site.heat_pump)
    return [
        f"tracker.{name} ({gain:g}) is {gain / usual:.0f} times what suits this heat pump "
        f"({usual:g}), so its power may swing. Leave the key out, and it follows the plant."
        for name in ("kp", "ki")
        if (gain := getattr(site.tracker, name))
        > _TOLERATED_GAIN_FACTOR * (usual := getattr(suited, name))
    ]


def _of_temperatures(site: Site) -> Iterator[str]:
    pump, tank, off_c = site.heat_pump, site.tank, site.thermostat.off_c
    above_mean_k = site.nameplate().lift_k / 2
    for key, mean_c in (("tank.max_c", tank.max_c), ("thermostat.off_c", off_c)):
        if mean_c is not None and mean_c + above_mean_k > pump.cutout_c:
            yield (
                f"heat_pump.cutout_c ({pump.cutout_c:g}) stops the compressor before the tank "
                f"reaches {key} ({mean_c:g}), since the outlet is {above_mean_k:g} to "
                f"{2 * above_mean_k:g} K warmer than the tank's mean. Lower {key}, or give the "
                "heat pump's true cut-out."
            )
    supply_c = usual_supply_c(tank)
    rated_c = [row.supply_c for row in pump.ratings] or [supply_c]
    nearest_c = min(max(supply_c, min(rated_c)), max(rated_c))
    if abs(nearest_c - supply_c) > _FARTHEST_FROM_TABLE_K:
        yield (
            f"heat_pump.ratings come no nearer than {nearest_c:g} °C to the supply of "
            f"{supply_c:g} °C that tank.min_c ({tank.min_c:g}) and tank.max_c ({tank.max_c:g}) "
            "need. Add a row for that, or check that the heat pump reaches it."
        )


def _of_sizes(site: Site) -> Iterator[str]:
    pump, tank = site.heat_pump, site.tank
    band_kj = site.nameplate().capacity_kj_per_k * (tank.max_c - tank.min_c)
    crossing_s = band_kj / (pump.cop * pump.min_kw)
    if crossing_s < _SHORTEST_CROSSING_S:
        yield (
            f"At heat_pump.min_kw ({pump.min_kw:g}) the heat pump takes tank.volume_l "
            f"({tank.volume_l:g}) from tank.min_c to tank.max_c in {crossing_s:.2g} s, which no "
            "control can hold. Give the power in kW and the volume in litres."
        )
    loss_kw = tank.loss_w_per_k / 1000 * (tank.min_c - tank.room_c)
    if loss_kw >= pump.cop * pump.max_kw:
        yield (
            f"With tank.loss_w_per_k ({tank.loss_w_per_k:g}) the tank loses {loss_kw:.3g} kW, more "
            f"than heat_pump.max_kw ({pump.max_kw:g}) makes. Correct one of them."
        )
    if pump.max_speed_pct - pump.min_speed_pct < 2 and not pump.stages_kw:
        yield (
            f"heat_pump.min_speed_pct ({pump.min_speed_pct:g}) and heat_pump.max_speed_pct "
            f"({pump.max_speed_pct:g}) leave no room for set points in whole percent. Give them "
            "in percent, such as 20 and 100."
        )


def _of_reserve(site: Site) -> Iterator[str]:
    """A largest reserve of 0 is a way to sell none."""
    pump, reserve = site.heat_pump, site.reserve
    cure = "Leave the key out, and it follows the plant."
    if not pump.follows_signals:
        return
    if reserve.max_kw and reserve.min_kw > (pump.max_kw - pump.min_kw) / 2 * 1.001:
        yield (
            f"reserve.min_kw ({reserve.min_kw:g}) is more than half the range from "
            f"heat_pump.min_kw ({pump.min_kw:g}) to heat_pump.max_kw ({pump.max_kw:g}), so no "
            f"reserve fits. {cure}"
        )
    if 0 < reserve.max_kw < pump.kw_per_pct / 2:
        yield (
            f"reserve.max_kw ({reserve.max_kw:g}) cannot be delivered: between heat_pump.min_kw "
            f"({pump.min_kw:g}) and heat_pump.max_kw ({pump.max_kw:g}), one percent of speed is "
            f"{pump.kw_per_pct:.3g} kW. {cure}"
        )
