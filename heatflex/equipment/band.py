"""The band of tank temperatures: where it lies in each weather, and how leaving it is weighed."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heatflex.site import Site
from heatflex.site.cooling import mirrored_c

COLD_WEIGHT = 2.0
"""A cold building is this much worse than a warm tank."""
SURGE_S = 1800.0
"""A draw beyond the heat pump's output is taken to last this long."""
QUIET_MARGIN_K = 0.15
"""Kept below the band's top where the draw may stop: an overshoot would then last for hours."""
# With fewer, warm water that passes a sensor looks like a change of the whole tank.
_FEWEST_SENSORS = 3
# If even the shortest run heats the tank by this many times its band, every start would look
# like overheating. Such a tank is left to the plan.
_MOST_BANDS_PER_RUN = 2


def can_be_watched(site: Site, k_per_kwh: float) -> bool:
    """Whether the tracker's band watch works here. `k_per_kwh` is for electricity."""
    pump, tank = site.heat_pump, site.tank
    bands = k_per_kwh * pump.min_kw * pump.min_on_s / 3600 / (tank.max_c - tank.min_c)
    return tank.sensors >= _FEWEST_SENSORS and bands <= _MOST_BANDS_PER_RUN


def lower_limit_c(site: Site, outdoor_c: ArrayLike) -> NDArray[np.float64]:
    """Under a heating curve, an unknown outdoor temperature counts as the coldest."""
    curve, outdoor = site.heating_curve, np.asarray(outdoor_c, float)
    if not curve.outdoor_c:
        return np.full(outdoor.shape, site.tank.min_c)
    points = np.array(sorted(zip(curve.outdoor_c, curve.supply_c, strict=True))).T
    return np.where(np.isnan(outdoor), max(curve.supply_c), np.interp(outdoor, *points))


def supply_limit_c(site: Site, outdoor_c: ArrayLike) -> NDArray[np.float64]:
    """The limit that the building needs: the lower one, or for a chiller the upper one."""
    if not site.cools:
        return lower_limit_c(site, outdoor_c)
    return mirrored_c(lower_limit_c(site.as_heating(), mirrored_c(np.asarray(outdoor_c, float))))


class WeatherBand:
    """A site whose `tank.min_c` and thermostat follow its heating curve, in steps of 0.1 K."""

    def __init__(self, site: Site) -> None:
        self._stated = self.site = site

    def follow(self, outdoor_c: float) -> bool:
        """Whether `site` has changed."""
        stated, tank = self._stated, self._stated.tank
        if not stated.heating_curve.outdoor_c:
            return False
        min_c = round(float(lower_limit_c(stated, outdoor_c)), 1)
        if min_c == self.site.tank.min_c:
            return False
        # The thermostat's points keep their places within the band.
        width = (tank.max_c - min_c) / (tank.max_c - tank.min_c)
        points = {
            n: min_c + (c - tank.min_c) * width for n, c in stated.thermostat if c is not None
        }
        changes = {
            "tank": tank.model_copy(update={"min_c": min_c}),
            "thermostat": stated.thermostat.model_copy(update=points),
        }
        self.site = stated.model_copy(update=changes)
        return True
