"""The thermostat: the PLC's fallback, the tracker's without a plan, and the bill's baseline."""

from __future__ import annotations

import math
from typing import NamedTuple

from heatflex.site import Site
from heatflex_twin.compiled import jitable

_MARGIN_SHARE = 0.2
# SG Ready can only add to what a unit does by itself, and a limit can only take from it. So its
# own controller is to be set low in the band, or high.
_SHARES_BY_COMMAND = {"sg_ready": (0.05, 0.5), "power_limit": (0.7, 0.95)}


class SetPoints(NamedTuple):
    """Of the tank's mean temperature."""

    on_c: float
    off_c: float


def band_set_points(min_c: float, max_c: float) -> SetPoints:
    """On in the band's lowest fifth, and off in its highest."""
    margin_k = _MARGIN_SHARE * (max_c - min_c)
    return SetPoints(min_c + margin_k, max_c - margin_k)


def set_points_of(site: Site) -> SetPoints:
    """The owner's, where the site states them."""
    on_c, off_c = site.thermostat.on_c, site.thermostat.off_c
    if on_c is not None and off_c is not None:
        return SetPoints(on_c, off_c)
    min_c, max_c = site.tank.min_c, site.tank.max_c
    if shares := _SHARES_BY_COMMAND.get(site.heat_pump.command):
        return SetPoints(*(min_c + share * (max_c - min_c) for share in shares))
    return band_set_points(min_c, max_c)


@jitable
def calls_for_heat(points: SetPoints, is_on: bool, tank_c: float) -> bool:
    """Without a temperature, the compressor stays as it is."""
    return is_on if math.isnan(tank_c) else tank_c < (points.off_c if is_on else points.on_c)


@jitable
def load_share(points: SetPoints, tank_c: float) -> float:
    """Full load at `on_c`, and the lowest load from two thirds of the way to `off_c`."""
    way = (tank_c - points.on_c) / (points.off_c - points.on_c)
    return 0.5 if math.isnan(way) else min(1.0, max(0.0, 1 - 1.5 * way))
