"""The thermostat: the PLC's fallback, the tracker's without a plan, and the bill's baseline."""

from __future__ import annotations

import math
from typing import NamedTuple

from heatflex.site import Site
from heatflex_twin.compiled import jitable

_MARGIN_SHARE = 0.2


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
    if on_c is None or off_c is None:
        return band_set_points(site.tank.min_c, site.tank.max_c)
    return SetPoints(on_c, off_c)


@jitable
def calls_for_heat(points: SetPoints, is_on: bool, tank_c: float) -> bool:
    """Without a temperature, the compressor stays as it is."""
    return is_on if math.isnan(tank_c) else tank_c < (points.off_c if is_on else points.on_c)


@jitable
def load_share(points: SetPoints, tank_c: float) -> float:
    """Full load at `on_c`, and the lowest load from two thirds of the way to `off_c`."""
    way = (tank_c - points.on_c) / (points.off_c - points.on_c)
    return 0.5 if math.isnan(way) else min(1.0, max(0.0, 1 - 1.5 * way))
