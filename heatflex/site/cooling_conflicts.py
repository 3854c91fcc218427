"""The conflicts of a site's duty, and of its temperatures where it cools."""

from __future__ import annotations

from collections.abc import Iterator

from heatflex.site.cooling import WARMEST_COOLED_C
from heatflex.site.model import Site
from heatflex.site.ratings import CHILLED_BELOW_C

_LOWEST_CUTOUT_C = 1.0
_NARROWEST_BAND_K = 1.0


def of_duty(site: Site) -> Iterator[str]:
    """Keys that belong to another duty than the site's."""
    pump, tank = site.heat_pump, site.tank
    if pump.duty != "reversible" and site.cooling != type(site.cooling)():
        yield (
            '[cooling] describes the summer of a unit with heat_pump.duty = "reversible". Set '
            'that, or for a chiller set duty = "cooling" and give its band under [tank].'
        )
    if not site.cools and tank.max_c <= CHILLED_BELOW_C:
        yield (
            f"tank.min_c ({tank.min_c:g}) and tank.max_c ({tank.max_c:g}) describe chilled water. "
            'Set heat_pump.duty = "cooling"; a reversible unit has that band under [cooling].'
        )
    if any(row.cools != site.cools for row in pump.ratings):
        side = "below" if site.cools else "from"
        yield (
            f'heat_pump.ratings has a row of the other duty. With heat_pump.duty = "{pump.duty}", '
            f"give only rows with a supply {side} {CHILLED_BELOW_C:g} °C."
        )
    if pump.duty == "reversible" and site.cooling.max_c + 2 * site.safety.tank_margin_k >= min(
        (tank.min_c, *site.heating_curve.supply_c)
    ):
        yield (
            f"cooling.max_c ({site.cooling.max_c:g}) has to lie more than twice "
            "safety.tank_margin_k below the band for heating, so that the tank shows which duty "
            "the unit has. Lower it."
        )


def of_chilled_water(site: Site, band: str = "tank", unit: str = "heat_pump") -> Iterator[str]:
    """`band` and `unit` are the tables in which the file has those keys."""
    pump, tank = site.heat_pump, site.tank
    if tank.max_c > WARMEST_COOLED_C:
        yield (
            f"{band}.min_c ({tank.min_c:g}) and {band}.max_c ({tank.max_c:g}) describe heating "
            "water, and the duty is cooling. Give the chilled water's band, such as 6 and 12."
        )
        return
    if pump.cutout_c < _LOWEST_CUTOUT_C:
        yield (
            f"{unit}.cutout_c ({pump.cutout_c:g}) would let the water freeze. Give "
            f"{_LOWEST_CUTOUT_C:g} °C at least; glycol and ice stores are not supported."
        )
    below_mean_k = site.nameplate().lift_k / 2
    thermostat = "thermostat" if band == "tank" else band
    means_c = {f"{band}.min_c": tank.min_c, f"{thermostat}.off_c": site.thermostat.off_c}
    for key, mean_c in means_c.items():
        if mean_c is not None and mean_c - below_mean_k < pump.cutout_c:
            yield (
                f"{unit}.cutout_c ({pump.cutout_c:g}), the coldest outlet before the water may "
                f"freeze, stops the compressor before the tank reaches {key} ({mean_c:g}), since "
                f"the outlet is {below_mean_k:g} to {2 * below_mean_k:g} K colder than the tank's "
                f"mean. Raise {key}, or give the chiller's true cut-out."
            )
    curve_c = site.heating_curve.supply_c
    if not all(tank.min_c + _NARROWEST_BAND_K <= c <= WARMEST_COOLED_C for c in curve_c):
        yield (
            f"heating_curve.supply_c runs from {min(curve_c):g} to {max(curve_c):g}. For a "
            f"chiller it is the band's upper limit: keep it from {_NARROWEST_BAND_K:g} K above "
            f"tank.min_c ({tank.min_c:g}) to {WARMEST_COOLED_C:g} °C."
        )
