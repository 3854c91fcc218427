"""The ways to command a unit, and the points of each."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal

Way = Literal["speed", "power", "power_limit", "stages", "sg_ready"]

SET_POINT = "speed_setpoint_pct"
STAGES_RUNNING = "stages_running"
CALLED = "compressor_called"
CONTACTS = ("sg_ready_1", "sg_ready_2")
WRITTEN_BY_WAY: dict[Way, tuple[str, ...]] = {
    "speed": (),
    "power": ("power_setpoint_kw",),
    "power_limit": ("power_limit_kw",),
    "stages": ("stage_setpoint",),
    "sg_ready": CONTACTS,
}
"""In place of `SET_POINT`."""
UNIT_COMMANDS = tuple(name for names in WRITTEN_BY_WAY.values() for name in names)


def points_of(way: Way) -> tuple[str, ...]:
    """Beyond those of a unit that takes a speed."""
    if way == "speed":
        return ()
    return (*WRITTEN_BY_WAY[way], *([STAGES_RUNNING] if way == "stages" else []), CALLED)


def displaced_points(extras: Collection[str]) -> set[str]:
    """Those that a plant with `extras` lacks. All ways together, as in a check, displace none."""
    given = {*UNIT_COMMANDS, STAGES_RUNNING}.intersection(extras)
    if not given or given.issuperset(UNIT_COMMANDS):
        return set()
    return {SET_POINT, "command_pct", *(["speed_pct"] if STAGES_RUNNING in given else [])}
