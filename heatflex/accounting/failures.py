"""Why a run left the building cold, or delivered no reserve."""

from __future__ import annotations

import pandas as pd

from heatflex.intervals import INTERVAL_S
from heatflex.market.product import flat_reserve_per_mwh, product_of, reach_kw, speed_warnings
from heatflex.site import Site
from heatflex.site.conflicts import conflicts, unsuited_gains
from heatflex.wording import worded

COLD_UNSERVED_SHARE = 0.005
"""From this share of the heat unserved, the building counts as left cold."""
NEXT_TO_NOTHING_SHARE = 0.2
"""Of the reserve offered. No operator keeps a supplier that delivers less."""

_FULL_LOAD_SHARE = 0.9
_IDLE_LOAD_SHARE = 0.15
_MOSTLY = 0.8


def cold_building(site: Site, intervals: pd.DataFrame, unserved_share: float) -> str | None:
    if unserved_share < COLD_UNSERVED_SHARE:
        return None
    cause = " ".join(conflicts(site)) or _why_cold(site, intervals)
    text = f"The building was left cold: {unserved_share:.1%} of its heat was not served. {cause}"
    return worded(text, site.heat_pump.duty)


def no_reserve(site: Site, intervals: pd.DataFrame) -> str | None:
    """None too for a site that is set to sell none."""
    if site.planner.policy == "thermostat" or not site.reserve.max_kw:
        return None
    offered, delivered = intervals["offered_kw"].sum(), intervals["delivered_kw"].sum()
    if not offered:
        cause = " ".join(conflicts(site)) or _why_not_offered(site, intervals)
        return worded(f"No reserve was offered. {cause}", site.heat_pump.duty)
    if delivered >= NEXT_TO_NOTHING_SHARE * offered:
        return None
    cause = " ".join(conflicts(site)) or _why_not_delivered(site, intervals)
    text = f"Only {delivered / offered:.0%} of the reserve was delivered. {cause}"
    return worded(text, site.heat_pump.duty)


def _why_cold(site: Site, intervals: pd.DataFrame) -> str:
    """Each quarter-hour counts by the heat that it lacked."""
    pump = site.heat_pump
    lack_kw = (intervals["asked_kw"] - intervals["served_kw"]).clip(lower=0)
    limits_kw = intervals.get("grid_limit_kw")
    # A tank that a limit has emptied takes a while to fill again.
    if (
        limits_kw is not None
        and lack_kw[limits_kw.ffill(limit=4).notna()].sum() > lack_kw.sum() / 2
    ):
        return (
            f"The grid operator's limit of {limits_kw.min():g} kW lasted longer than the tank. A "
            "larger tank or a boiler bridges it, and earlier notice lets the plan fill the tank."
        )
    is_in_band = intervals["tank_c"].between(site.tank.min_c, site.tank.max_c)
    is_in_band &= intervals["tank_c"] >= intervals["min_c"]
    if site.building.is_used and lack_kw[is_in_band].sum() > _MOSTLY * lack_kw.sum():
        return (
            "The tank was in its band then, so the building's emitters were the limit. The "
            f"simulated ones are made for {site.nameplate().emitter_kw:,.1f} kW, by the plant's "
            "size and building.heat_loss_kw_per_k. Check that key, the demand's unit and "
            "--demand-scale."
        )
    mean = intervals[["asked_kw", "electric_kw", "heat_kw"]].mul(lack_kw, axis=0).sum()
    mean /= lack_kw.sum()
    is_flat_out = mean["electric_kw"] >= _FULL_LOAD_SHARE * pump.max_kw
    most_kw = mean["heat_kw"] if is_flat_out else pump.cop * pump.max_kw
    if (backup := site.backup).heat_kw and is_flat_out:
        given_kw = intervals["backup_kw"].mul(lack_kw).sum() / lack_kw.sum()
        return (
            f"It asked for {mean['asked_kw']:,.1f} kW then; the heat pump made {most_kw:,.1f} kW, "
            f"and the {backup.name} {given_kw:,.1f} kW. Check backup.heat_kw "
            f"({backup.heat_kw:g}), the demand's unit and --demand-scale."
        )
    if is_flat_out or mean["asked_kw"] > most_kw:
        return (
            f"It asked for {mean['asked_kw']:,.1f} kW then, and the heat pump makes about "
            f"{most_kw:,.1f} kW. Check heat_pump.max_kw ({pump.max_kw:g}, electric), heat_pump.cop "
            f"({pump.cop:g}), the demand's unit and --demand-scale."
        )
    if small := _tank_too_small(site, mean["asked_kw"]):
        return small
    if mean["electric_kw"] < pump.min_kw / 2:
        return (
            "The compressor mostly stood then. Look for a trip in the warnings, and check "
            f"heat_pump.cutout_c ({pump.cutout_c:g}) and heat_pump.min_off_s ({pump.min_off_s:g})."
        )
    return (
        f"The heat pump took only {mean['electric_kw']:.3g} of its {pump.max_kw:g} kW then. Hold "
        "the site file against the plant with `heatflex calibrate`."
    )


def _why_not_offered(site: Site, intervals: pd.DataFrame) -> str:
    pump, demand_kw = site.heat_pump, intervals["demand_kw"].mean()
    least_kw, most_kw = pump.cop * pump.min_kw, pump.cop * pump.max_kw
    if reach_kw(site) < site.reserve.min_kw:
        return " ".join(speed_warnings(site))
    sizes = (
        f"The building asks for {demand_kw:,.1f} kW on average, and the heat pump makes "
        f"{least_kw:,.1f} to {most_kw:,.1f} kW"
    )
    check = "Check heat_pump.min_kw, heat_pump.max_kw, the demand's unit and --demand-scale."
    if demand_kw > _FULL_LOAD_SHARE * most_kw:
        return f"{sizes}, so it has no power to spare. {check}"
    if demand_kw < _IDLE_LOAD_SHARE * least_kw:
        return f"{sizes}, so it hardly runs. {check}"
    if small := _tank_too_small(site, min(demand_kw, least_kw)):
        return small
    if intervals["fallback"].mean() > 0.5:
        return "The planner failed, and safe plans took its place. The warnings say why."
    if pump.source == "air" and pump.defrost_share and site.planner.policy == "adaptive":
        sizes += (
            ". On outdoor air it offers nothing while the weather is near or below "
            f"heat_pump.defrost_below_c ({pump.defrost_below_c:g}), where a defrost may come"
        )
    pay = f"{flat_reserve_per_mwh(site):g} {site.market.currency} per MW and hour"
    pay = "the pay in market.reserve_prices" if site.market.reserve_prices else pay
    return (
        f"{sizes}. With tank.volume_l ({site.tank.volume_l:g}), the {site.planner.policy} policy "
        f"found no reserve that it can hold for {product_of(site).name}, and that pays at {pay}."
    )


def _tank_too_small(site: Site, demand_kw: float) -> str | None:
    pump, tank = site.heat_pump, site.tank
    lasts_s = site.nameplate().capacity_kj_per_k * (tank.max_c - tank.min_c) / max(demand_kw, 1e-9)
    if lasts_s >= max(pump.min_off_s + pump.start_hold_s, INTERVAL_S):
        return None
    return (
        f"The tank is too small: tank.volume_l ({tank.volume_l:g}) between tank.min_c and "
        f"tank.max_c holds the heat of {lasts_s / 60:.0f} min, and the compressor pauses for "
        f"{pump.min_off_s / 60:.0f} min at least (heat_pump.min_off_s)."
    )


def _why_not_delivered(site: Site, intervals: pd.DataFrame) -> str:
    if gains := unsuited_gains(site):
        return " ".join(gains)
    withdrawn = intervals["withdrawn_kw"].sum() / intervals["offered_kw"].sum()
    if withdrawn > 0.5:
        return f"{withdrawn:.0%} was withdrawn. The warnings say why."
    return (
        "The power did not follow the signal. Check tracker.kp, tracker.ki and the heat pump's "
        "speeds, powers and ramp against the plant, and look for a hand-back in the warnings."
    )
