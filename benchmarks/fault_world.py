"""The campaign's faults, and the plant and PLC as the interlock meets them under those faults."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from heatflex.safety.sample import BAD, GOOD, RawValues
from heatflex.simulation.plant_with_plc import PlantWithPlc
from heatflex.site import Site, change_site
from heatflex.site.commands import SET_POINT, STAGES_RUNNING, WRITTEN_BY_WAY
from heatflex.site.connections import (
    COOLING_MODE,
    GRID_LIMIT,
    PLC_POINTS,
    WRITTEN_POINTS,
    room_points,
    tank_points,
)
from heatflex.site.file import load_site

SITE = load_site()
BUILDING_SITE = change_site(SITE, {"building.heat_loss_kw_per_k": 1.9, "building.sensors": 2})
STEP_S = 20
"""Coarser than the real chain's half second, so every reaction here is slower than the real one."""
FAULTY_S = 7200
BEGIN_S = 1_737_331_200.0
RESET_S = 180
"""The PLC's sequence resets a latched trip once it has called for the compressor this long."""

TANK = tank_points(SITE.tank.sensors)
SENSORS = [*(["electric_kw"], ["speed_pct"], ["demand_kw"], TANK, TANK[:3]), *([n] for n in TANK)]
ROOMS = room_points(BUILDING_SITE.building.sensors)
NAMESPACES = [[], [*WRITTEN_POINTS, *PLC_POINTS], ["electric_kw", "speed_pct", *TANK]]
"""The points whose namespace the link cannot find. Empty stands for all."""
KINDS = (
    *("tracker dead", "tracker frozen", "driver dead", "state lost", "reboot", "no plans"),
    *("plan says off", "plan says full", "tracker runs wild", "server down", "writes refused"),
    *("answers lost", "stuck", "NaN", "bad quality", "signal lost", "clock stepped", "local"),
    "namespaces changed",
)
ROOM_KINDS = ("stuck", "NaN", "bad quality")
PLANT_KINDS = ("trip", "latched trip", "PLC stopped")
"""These stop the compressor, whoever runs it. A latched trip lasts until the PLC resets it."""


GRID_LIMIT_KW = 4.2
"""Below any compressor's lowest power, as under §14a."""


class Fault(NamedTuple):
    kind: str
    from_s: float
    until_s: float
    points: Collection[str] = ()
    step_s: float = 0.0


def draw_faults(dice: np.random.Generator, kinds: tuple[str, ...], most: int) -> list[Fault]:
    """They may overlap, and last from one step to an hour and a half."""
    faults = []
    for _ in range(dice.integers(1, most + 1)):
        kind, from_s = kinds[dice.integers(len(kinds))], dice.uniform(0, FAULTY_S - STEP_S)
        until_s = min(FAULTY_S, from_s + STEP_S * 270 ** math.sqrt(dice.random()))
        groups = NAMESPACES if kind == "namespaces changed" else SENSORS
        points = groups[dice.integers(len(groups))]
        step_s = dice.choice([-1, 1]) * 10 ** dice.uniform(1, 5)
        faults.append(Fault(kind, from_s, until_s, points, step_s))
    return faults


def draw_room_faults(dice: np.random.Generator) -> list[Fault]:
    faults = draw_faults(dice, ROOM_KINDS, 2)
    return [fault._replace(points=[ROOMS[dice.integers(len(ROOMS))]]) for fault in faults]


def draw_events(dice: np.random.Generator, site: Site) -> list[Fault]:
    """What befalls only some kinds of plant. A change of duty lasts."""
    events = draw_faults(dice, ("grid limit",), 2) if site.grid_limit.point else []
    if site.heat_pump.duty == "reversible":
        events.append(Fault("cooling begins", dice.uniform(0, FAULTY_S), math.inf))
    return events


class World:
    """The interlock's link and clock."""

    def __init__(self, seed: int, tank_c: float, site: Site = SITE) -> None:
        self.twin = PlantWithPlc(site, tank_c=tank_c, seed=seed)
        self.plc, self._site = self.twin.plc, site
        self.faults: dict[str, Fault] = {}
        self.epoch, self.time_s, self.step_s = "first boot", 0.0, 0.0
        self.is_latched = False
        self.resets = self.broken_resets = 0
        self._resetting_s = 0.0
        self._shown: dict[str, tuple[object, str]] = {}

    @property
    def is_tripped(self) -> bool:
        return self.is_latched or "trip" in self.faults

    def suffer(self, time_s: float, faults: list[Fault]) -> None:
        self.time_s = time_s
        self.faults = {f.kind: f for f in faults if f.from_s <= time_s < f.until_s}
        begun = [f for f in faults if f.from_s <= time_s]
        self.step_s = sum(f.step_s for f in begun if f.kind == "clock stepped")
        self.is_latched |= any(
            f.kind == "latched trip" and time_s - f.from_s < STEP_S for f in begun
        )
        self.plc.local_mode = "local" in self.faults
        if self._site.grid_limit.point:
            self.twin.write(GRID_LIMIT, GRID_LIMIT_KW if "grid limit" in self.faults else -1)
        if "cooling begins" in self.faults:
            self.twin.write(COOLING_MODE, True)
        self.twin.is_stopped = "PLC stopped" in self.faults
        self.twin.plant.quirk_state.locked_until_s = math.inf if self.is_tripped else -math.inf

    def advance(self, demand_kw: float) -> None:
        self.twin.tick(demand_kw, ticks=2 * STEP_S)
        plc, is_running = self.plc, not self.twin.is_stopped
        self.broken_resets += self._resetting_s > 0 and plc.remote_active
        is_resetting = self.is_latched and is_running and plc.command_pct and not plc.remote_active
        self._resetting_s = self._resetting_s + STEP_S if is_resetting else 0.0
        if self._resetting_s >= RESET_S:
            self.is_latched, self._resetting_s = False, 0.0
            self.resets += 1

    def now_s(self) -> float:
        return BEGIN_S + self.time_s + self.step_s

    def steady_s(self) -> float:
        return self.time_s

    def patience_s(self, timeout_s: float) -> float:
        return timeout_s

    def read(self) -> RawValues:
        self._connect()
        raw: dict[str, tuple[object, str]] = {n: (v, GOOD) for n, v in self.twin.points().items()}
        for kind, shown in (
            ("stuck", None),
            ("NaN", (math.nan, GOOD)),
            ("bad quality", (99, BAD)),
            ("namespaces changed", (None, BAD)),
        ):
            for name in self._points_of(kind):
                raw[name] = shown or self._shown.get(name, raw[name])
        self._shown = raw
        return raw

    def write(self, values: Mapping[str, float]) -> None:
        self._connect()
        if "writes refused" in self.faults or values.keys() & self._points_of("namespaces changed"):
            raise ConnectionError("refused")
        for name, value in values.items():
            self.twin.write(name, value)
        if "answers lost" in self.faults:
            raise ConnectionError("no answer")

    def relinquish(self, names: Collection[str]) -> None:
        pass

    def close(self) -> None:
        pass

    def _points_of(self, kind: str) -> Collection[str]:
        """A unit that takes no speed has points of its own in their place."""
        names = self.faults[kind].points if kind in self.faults else ()
        way = self._site.heat_pump.command
        own = {SET_POINT: WRITTEN_BY_WAY[way], "speed_pct": (STAGES_RUNNING,) * (way == "stages")}
        return [point for name in names for point in own.get(name) or (name,)]

    def _connect(self) -> None:
        """A server numbers its namespaces as it starts, so that fault begins with a restart."""
        moved = self.faults.get("namespaces changed")
        is_lost = moved and (not moved.points or self.time_s - moved.from_s < STEP_S)
        if is_lost or "server down" in self.faults:
            raise ConnectionError("down")
