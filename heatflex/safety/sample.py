"""One reading of the plant's points, with its time and each value's quality."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from heatflex.intervals import utc
from heatflex.messages import Message, UtcTime
from heatflex.site import Site
from heatflex.site.connections import LIMIT_POINTS, ROOM_OFFSET, SUN, tank_points
from heatflex_twin.estimation.screening import LARGEST_TAPS_KW

GOOD = "good"
UNCERTAIN = "uncertain"
BAD = "bad"
IMPLAUSIBLE = "implausible"
UNREACHABLE = "unreachable"
STALE = "stale"
STUCK = "stuck"

_FARTHEST_ROOM_K = 15.0

RawValues = Mapping[str, tuple[object, str]]
"""By point, the value as a connection got it, and the quality that came with it."""


class Sample(Message):
    time: UtcTime
    values: dict[str, float]
    """Good values only, so that no other can be acted on. Switches are 0 or 1."""
    quality: dict[str, str]
    """For every mapped point."""

    def value(self, name: str) -> float:
        """NaN unless it is good."""
        return self.values.get(name, math.nan)

    def mean_tank_c(self, sensors: int) -> float:
        return tank_mean_c([self.value(name) for name in tank_points(sensors)])


def tank_mean_c(layers_c: Sequence[float]) -> float:
    """The mean of evenly spaced sensors, of which bad ones are NaN.

    One between two good ones is interpolated. Towards the top or the bottom nothing tells how
    the layers go on, so the mean is NaN if an end lacks more than a quarter of the sensors, or
    if fewer than half are good.
    """
    count, total_c = len(layers_c), sum(layers_c)
    if not math.isnan(total_c):
        return total_c / count
    good = np.flatnonzero(~np.isnan(layers_c))
    if 2 * len(good) < count or 4 * max(good[0], count - 1 - good[-1]) > count:
        return math.nan
    return float(np.interp(range(count), good, np.take(layers_c, good)).mean())


def judge(site: Site, time_s: float, raw: RawValues) -> Sample:
    """Keep the values that the plant calls good and that a plant of this size can have."""
    values, quality = {}, {}
    for name, (value, how) in raw.items():
        quality[name] = how
        if how == GOOD:
            low, high = _plausible_range(site, name)
            if isinstance(value, int | float) and low <= value <= high:
                values[name] = float(value)
            else:
                quality[name] = IMPLAUSIBLE
    return Sample(time=utc(time_s), values=values, quality=quality)


def _plausible_range(site: Site, name: str) -> tuple[float, float]:
    most_kw = site.heat_pump.max_speed_kw
    if name == "electric_kw":
        heater_kw = site.backup.heat_kw * site.backup.electric_per_heat
        return -0.2 * most_kw, 3 * most_kw + 1.5 * heater_kw
    if name in LIMIT_POINTS:
        return -1e12, 1e12
    if name.endswith("_kw"):
        return -5 * most_kw, max(50 * most_kw, 2 * site.backup.heat_kw, LARGEST_TAPS_KW)
    if name.startswith("stage"):
        return 0.0, len(site.heat_pump.stages_kw)
    if name.endswith("_pct"):
        return 0.0, max(100.0, 2 * site.heat_pump.max_speed_pct)
    if name == ROOM_OFFSET:
        return -_FARTHEST_ROOM_K, _FARTHEST_ROOM_K
    if name.startswith("room_"):
        set_point_c = site.building.set_point_c
        return max(0.5, set_point_c - _FARTHEST_ROOM_K), set_point_c + _FARTHEST_ROOM_K
    if name == SUN:
        return -50.0, 2000.0
    if name == "outdoor_c":
        return -70.0, 65.0
    # Exactly 0 °C is what a broken wire reads, and no heating tank holds ice.
    return (0.5, 150.0) if name.endswith("_c") else (0.0, 1.0)
