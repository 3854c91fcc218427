"""A model of the plant's PLC: it follows us while the heartbeat toggles, else its thermostat."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from heatflex.equipment import stages
from heatflex.equipment.backup import PLC_START_K, SecondSource, allowed_kw, second_source_of
from heatflex.equipment.commands import POWER, POWER_LIMIT, SG_READY, SPEED, way_of
from heatflex.equipment.grid_limit import (
    PowerRange,
    finishing_pct,
    limited_backup_kw,
    limited_pct,
    power_range_of,
)
from heatflex.equipment.switching import locked_for_s
from heatflex.equipment.thermostat import SetPoints, calls_for_heat, load_share, set_points_of
from heatflex.simulation.unit_controller import UnitState, felt_tank_c, speed_for_power_pct
from heatflex.site import Site
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.stages import stage_pct

WATCHDOG_S = 10.0
RELAYED_LIMIT_LIFE_S = 900.0
"""After the last heartbeat: it outlasts a restart of heatflex, but not its loss."""
COLD_OVERRIDE_K = 3.0
"""This far below its band the PLC takes the plant, until the tank is back in the band."""
_LEAST_CHARGE_K = 1.0


class PlcProgram(NamedTuple):
    thermostat: SetPoints
    min_c: float
    min_speed_pct: float
    max_speed_pct: float
    min_on_s: float
    min_off_s: float
    hot_water_min_c: float
    hot_water_max_c: float
    max_c: float
    backup: SecondSource
    power: PowerRange
    stages: int = 0
    way: int = SPEED
    min_speed_kw: float = 0.0
    max_speed_kw: float = 0.0


@dataclass
class PlcState(UnitState, stages.StageLocks):
    watchdog_s: float = WATCHDOG_S
    speed_setpoint_pct: float = 0.0
    remote_enable: bool = False
    local_mode: bool = False
    remote_active: bool = False
    command_pct: float = 0.0
    """What the compressor is told."""
    shown_pct: float = 0.0
    """What the twin is told of that. Of a unit that takes no speed, only its own command."""
    toggled: bool = False
    """Latched, since two toggles of the heartbeat between two scans would look like none."""
    beat_s: float = -math.inf
    switched_s: float = -math.inf
    is_cold: bool = False
    hot_water_request: bool = False
    charges: bool = False
    """Whether the heat goes to the hot-water cylinder."""
    room_offset_k: float = 0.0
    """As it was written; see `offset_in_force_k`."""
    backup_setpoint_kw: float = 0.0
    needs_backup: bool = False
    backup_command_kw: float = 0.0
    """What the second source is told."""
    grid_limit_kw: float = math.inf
    relayed_limit_kw: float = math.inf
    """The grid operator's own, and the one that heatflex passes on."""


def program_of(site: Site) -> PlcProgram:
    pump = site.heat_pump
    speeds_pct = pump.min_speed_pct, pump.max_speed_pct
    return PlcProgram(
        set_points_of(site),
        site.tank.min_c,
        *speeds_pct,
        pump.min_on_s,
        pump.min_off_s,
        site.hot_water.min_c,
        site.hot_water.max_c,
        site.tank.max_c,
        second_source_of(site),
        power_range_of(site),
        stages=len(pump.stages_kw),
        way=way_of(site),
        min_speed_kw=pump.min_speed_kw,
        max_speed_kw=pump.max_speed_kw,
    )


@jitable
def scan(
    program: PlcProgram, plc: PlcState, time_s: float, tank_c: float, hot_water_c: float
) -> float:
    """The speed set point for the compressor; 0 for off."""
    if plc.toggled:
        plc.toggled, plc.beat_s = False, time_s
    if not math.isnan(tank_c):
        plc.is_cold = tank_c < program.min_c - (0.0 if plc.is_cold else COLD_OVERRIDE_K)
    is_alive = time_s - plc.beat_s <= plc.watchdog_s
    plc.remote_active = plc.remote_enable and is_alive and not (plc.local_mode or plc.is_cold)
    plc.charges = _charges(program, plc, time_s, hot_water_c)
    if plc.charges:
        speed_pct = program.max_speed_pct
    elif plc.remote_active:
        speed_pct = _as_asked(program, plc, time_s, tank_c)
    else:
        speed_pct = _thermostat(program, plc, time_s, tank_c)
    if program.stages and (plc.charges or not plc.remote_active):
        speed_pct = stages.allowed_pct(program, plc, time_s, speed_pct)
    is_relayed = time_s - plc.beat_s <= RELAYED_LIMIT_LIFE_S
    limit_kw = min(plc.grid_limit_kw, plc.relayed_limit_kw if is_relayed else math.inf)
    if limit_kw < math.inf:
        speed_pct = _within_limit(program, plc, time_s, speed_pct, limit_kw)
        plc.charges = plc.charges and speed_pct > 0
    if program.stages:
        stages.note_told(program, plc, time_s, speed_pct)
    if (speed_pct > 0) != (plc.command_pct > 0):
        plc.switched_s = time_s
    plc.command_pct = plc.shown_pct = speed_pct
    if program.way != SPEED:
        plc.shown_pct = plc.speed_setpoint_pct if plc.remote_active else math.nan
    plc.backup_command_kw = limited_backup_kw(
        program.power, program.backup, _backup_kw(program, plc, tank_c), speed_pct, limit_kw
    )
    return speed_pct


@jitable
def _within_limit(
    program: PlcProgram, plc: PlcState, time_s: float, speed_pct: float, limit_kw: float
) -> float:
    must_run = plc.command_pct > 0 and locked_for_s(program, True, time_s - plc.switched_s) > 0
    least_pct = finishing_pct(program.power, stages.fewest_stages(program, plc, time_s), must_run)
    return max(limited_pct(program.power, speed_pct, limit_kw), min(speed_pct, least_pct))


@jitable
def _backup_kw(program: PlcProgram, plc: PlcState, tank_c: float) -> float:
    plc.needs_backup = tank_c < program.min_c - (0.0 if plc.needs_backup else PLC_START_K)
    remote_kw = plc.backup_setpoint_kw if plc.remote_active else 0.0
    asked_kw = program.backup.heat_kw if plc.needs_backup else remote_kw
    return allowed_kw(program.backup, asked_kw, tank_c, program.max_c)


@jitable
def offset_in_force_k(plc: PlcState, has_rooms: bool) -> float:
    """What the room control gets: nothing without the heartbeat, or with a lost room sensor."""
    return plc.room_offset_k if plc.remote_active and has_rooms else 0.0


@jitable
def _as_asked(program: PlcProgram, plc: PlcState, time_s: float, tank_c: float) -> float:
    """A unit that decides itself does so by the same thermostat that it falls back on."""
    asked_pct = max(0.0, plc.speed_setpoint_pct)
    if program.way == POWER:
        return speed_for_power_pct(program, plc, time_s, asked_pct)
    if program.way not in (POWER_LIMIT, SG_READY):
        return asked_pct
    felt_c = felt_tank_c(program, plc, time_s, asked_pct, tank_c)
    own_pct = _thermostat(program, plc, time_s, felt_c)
    if program.way == SG_READY or own_pct == 0 or asked_pct == 0:
        return own_pct
    return min(own_pct, speed_for_power_pct(program, plc, time_s, asked_pct))


@jitable
def _charges(program: PlcProgram, plc: PlcState, time_s: float, hot_water_c: float) -> bool:
    """Hot water comes before all else but the compressor's minimum pause."""
    if plc.charges:
        return hot_water_c < program.hot_water_max_c
    is_asked = plc.hot_water_request and plc.remote_active
    start_c = program.hot_water_max_c - _LEAST_CHARGE_K if is_asked else program.hot_water_min_c
    is_paused = plc.command_pct == 0 and locked_for_s(program, False, time_s - plc.switched_s) > 0
    return hot_water_c < start_c and not is_paused


@jitable
def _thermostat(program: PlcProgram, plc: PlcState, time_s: float, tank_c: float) -> float:
    on = plc.command_pct > 0
    if not locked_for_s(program, on, time_s - plc.switched_s):
        on = calls_for_heat(program.thermostat, on, tank_c)
    if on and program.stages:
        stage = stages.thermostat_stage(program.thermostat, program.stages, plc.stage, tank_c)
        return stage_pct(program.stages, stage)
    span_pct = program.max_speed_pct - program.min_speed_pct
    return program.min_speed_pct + load_share(program.thermostat, tank_c) * span_pct if on else 0.0


class Plc(PlcState):
    """Set the points as a client writes them, and call `scan` at every step."""

    def __init__(self, site: Site, watchdog_s: float = WATCHDOG_S) -> None:
        super().__init__(watchdog_s=watchdog_s)
        self.program = program_of(site)
        self.heartbeat_echo = self._heartbeat = False

    @property
    def heartbeat(self) -> bool:
        return self._heartbeat

    @heartbeat.setter
    def heartbeat(self, value: bool) -> None:
        self.toggled |= bool(value) != self._heartbeat
        self._heartbeat = bool(value)

    def scan(self, time_s: float, tank_c: float, hot_water_c: float = math.nan) -> float:
        self.heartbeat_echo = self._heartbeat
        return scan(self.program, self, time_s, tank_c, hot_water_c)
