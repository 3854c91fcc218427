"""Whether the mapped points are what heatflex takes them for, however they are reached."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import datetime
from statistics import fmean
from typing import NamedTuple

from heatflex.equipment.room_band import room_deviation_k
from heatflex.safety.room_guard import ROOM_MARGIN_K
from heatflex.safety.sample import GOOD, judge
from heatflex.site import Site
from heatflex.site.commands import CALLED, STAGES_RUNNING
from heatflex.site.connections import (
    BACKUP,
    COOLING_MODE,
    EVER_WRITTEN,
    GRID_LIMIT,
    ROOM_OFFSET,
    SUN,
    SWITCHES,
    point_names,
    tank_points,
)
from heatflex.site.cooling import WARMEST_COOLED_C
from heatflex.wording import worded
from heatflex_agents.platform.findings import Finding

_DISPENSABLE = {
    "outdoor_c": "",
    "command_pct": "",
    CALLED: "",
    SUN: "",
    "heat_kw": "the COP cannot be measured directly",
    "demand_kw": "the forecast learns the demand from the tank's balance, which is coarser",
    "remote_active": "nothing confirms that the PLC follows",
    "busy": "a defrost or a hot-water charge is taken for a fault, and the plant handed back",
    "local_mode": "an operator's switch to local goes unseen",
}
_WITHOUT_ECHO = (
    "The PLC has none, so a PLC in STOP can go unnoticed for hours. One written for heatflex 0.1 "
    "also lacks the cold-tank override, and clears remote_enable. Add what docs/plc.md asks for."
)
_UNITS = {"kw": "kW, not W", "c": "°C, not °F, K or tenths", "pct": "percent, not rpm or tenths"}
_UNITS |= {"k": "K, and no whole set point", "m2": "W/m²"}
_FAR_FROM_BAND_K = 25.0
_INVERSION_K = 2.0
_MOST_OVERSIZE = 1.2


class Point(NamedTuple):
    address: str
    error: str = ""
    """Why it cannot be read at all."""
    value: object = None
    quality: str = GOOD
    writable: bool | None = None
    """None where that cannot be told without writing."""


def check_points(site: Site, table: str, points: Mapping[str, Point]) -> Iterator[Finding]:
    """`table` is the one in the site file that maps them."""
    owners: dict[str, str] = {}
    for name in point_names(site.tank.sensors, site.extra_points):
        key = f"{table}.points.{name}"
        if name == "heartbeat_echo" and (name not in points or points[name].error):
            yield Finding(
                "warn", name, f"{worded(_WITHOUT_ECHO, site.heat_pump.duty)} Then set {key}."
            )
        elif name == "speed_pct" and name not in points and site.heat_pump.decides_itself:
            yield Finding("ok", name, "The electric power tells whether the compressor runs.")
        elif name not in points:
            yield from _unmapped(name, key)
        elif (owner := owners.setdefault(points[name].address, name)) != name and not _may_share(
            owner, name
        ):
            yield Finding("FAIL", name, f"{owner} is the same point. Correct {key}.")
        else:
            yield _check(site, name, key, points[name])
    if all(name not in points or points[name].error for name in ("heat_kw", "demand_kw")):
        text = f"COP and volume cannot be told apart. Map {table}.points.demand_kw or heat_kw."
        yield Finding("FAIL", "heat meter", text)
    values = judge(site, 0, {name: (p.value, p.quality) for name, p in points.items()}).values
    tank_c = [values[name] for name in tank_points(site.tank.sensors) if name in values]
    if tank_c and tank_c[-1] - tank_c[0] > _INVERSION_K:
        text = "The top is colder than the bottom. Number the sensors from the top."
        yield Finding("warn", "tank", text)
    if tank_c:
        yield from _check_duty(site, tank_c, values.get(COOLING_MODE))


def _check_duty(site: Site, tank_c: list[float], cooling_mode: float | None) -> Iterator[Finding]:
    mean_c, duty = fmean(tank_c), site.duty_on(datetime.now(site.zone).date())
    duty = "cooling" if cooling_mode else duty
    cutout_c = site.in_duty(duty).heat_pump.cutout_c
    if site.heat_pump.duty == "reversible":
        is_other = site.cooling.nearest_duty(site.tank, mean_c) != duty
    else:
        is_other = site.cools and mean_c > WARMEST_COOLED_C
    if is_other:
        text = (
            f"The duty is {duty}, and the tank is at {mean_c:.0f} °C. Unless it is changing over, "
            "correct heat_pump.duty, [cooling] or the point cooling_mode."
        )
        yield Finding("warn", "duty", text)
    elif duty == "cooling" and min(tank_c) <= cutout_c:
        text = (
            f"A sensor reads {min(tank_c):.1f} °C, and at {cutout_c:g} °C heatflex stops the "
            "chiller against freezing. Check the sensor, and cutout_c."
        )
        yield Finding("warn", "tank", text)


def _may_share(first: str, second: str) -> bool:
    return {first, second} == {"command_pct", "speed_pct"}


def _unmapped(name: str, key: str) -> Iterator[Finding]:
    if name not in _DISPENSABLE:
        yield Finding("FAIL", name, f"It is required. Set {key}.")
    elif loss := _DISPENSABLE[name]:
        yield Finding("warn", name, f"Without it, {loss}. Set {key} if the plant has it.")


def _check(site: Site, name: str, key: str, point: Point) -> Finding:
    address, value = point.address, point.value
    if point.error:
        way_out = ', or set it to "" if there is none' if name in _DISPENSABLE else ""
        return Finding("FAIL", name, f"{address}: {point.error}. Correct {key}{way_out}.")
    if point.quality != GOOD:
        text = f"{address}: its quality is {point.quality}. Check the sensor and its wiring."
        return Finding("warn" if _DISPENSABLE.get(name) == "" else "FAIL", name, text)
    wanted = "Boolean, or 0 and 1" if name in SWITCHES else "number"
    if name.startswith("stage"):
        wanted = f"count of compressors, 0 to {len(site.heat_pump.stages_kw)}"
    if not isinstance(value, int | float) or (isinstance(value, bool) and name not in SWITCHES):
        text = f"{address}: has the type {type(value).__name__}. Set {key} to a single {wanted}."
        return Finding("FAIL", name, text)
    if name in EVER_WRITTEN and point.writable is False:
        text = f"{address}: is not writable. Allow our user to write it, or correct {key}."
        return Finding("FAIL", name, text)
    unit = _UNITS.get(name.rpartition("_")[2], wanted)
    if name not in judge(site, 0, {name: (value, GOOD)}).values:
        text = f"{address}: {value:g} is implausible. Check the sensor, and that it is in {unit}."
        return Finding("FAIL", name, text)
    if name == STAGES_RUNNING and value % 1:
        return Finding("FAIL", name, f"{address}: {value:g} is no {wanted}. Correct {key}.")
    if name.startswith("power_") and isinstance(value, int) and site.heat_pump.max_kw < 100:
        text = f"{address}: may hold whole kW only, which is too coarse. Make it a float."
        return Finding("warn", name, text)
    if name.startswith("tank_") and value > site.tank.max_c + _FAR_FROM_BAND_K:
        text = f"{address}: {value:g} is far above tank.max_c. Check that it is in {unit}."
        return Finding("warn", name, text)
    if name == ROOM_OFFSET and isinstance(value, int):
        text = f"{address}: holds whole numbers, and an offset needs tenths. Make it a float."
        return Finding("FAIL", name, text)
    if name == BACKUP and value > _MOST_OVERSIZE * site.backup.heat_kw:
        text = f"{address}: {value:g} is above backup.heat_kw. Check that it is in {unit}, not %."
        return Finding("warn", name, text)
    if name == GRID_LIMIT and 0 <= value < site.heat_pump.min_speed_kw:
        text = f"{address}: {value:g} kW keeps the compressor off. For no limit, the PLC gives -1."
        return Finding("warn", name, text)
    building = site.building
    is_room = name.startswith("room_") and name != ROOM_OFFSET
    room_k = room_deviation_k(site, value, -site.warming_sign * building.deepest_set_back_k)
    if is_room and abs(room_k) > building.widest_band_k + ROOM_MARGIN_K:
        text = (
            f"{address}: {value:g} is beyond the band around building.set_point_c "
            f"({building.set_point_c:g}), so offsets go one way only. Check key and sensor."
        )
        return Finding("warn", name, text)
    if name in EVER_WRITTEN and point.writable is None:
        text = f"{address}: may not be writable. See that the driver's registry allows it."
        return Finding("warn", name, text)
    return Finding("ok", name, f"{address} = {value:g}")
