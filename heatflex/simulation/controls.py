"""Tracker, interlock, guard and PLC in a simulation: sensors in, a speed set point out.

The functions are the ones that the agents call. Only bus and connection are left out, so a
reading is never late and a write never fails.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex import intervals
from heatflex.control import (
    backup_law,
    band_watch,
    control_law,
    limit_law,
    make_up,
    oil_return,
    schedule,
    settings,
    sg_ready,
    signal_trend,
    staging,
)
from heatflex.control.schedule import Schedule
from heatflex.control.settings import TrackerSettings
from heatflex.control.tracker import Tracker
from heatflex.equipment import backup, band, commands, grid_limit, stages, switching, thermostat
from heatflex.safety import grid_guard, guard, permission, response, room_guard
from heatflex.safety.limits import Measured, SafetyLimits, limits_of
from heatflex.simulation import plc as plc_model
from heatflex.simulation import unit_controller
from heatflex.simulation.plc import PlcProgram, PlcState, program_of
from heatflex.site import Site
from heatflex_twin.compiled import as_record, jitable
from heatflex_twin.physics import heat_pump
from heatflex_twin.physics import stages as compressors

CONTROL_MODULES = (
    *(band, switching, thermostat, heat_pump, intervals),
    *(band_watch, signal_trend, make_up, oil_return, schedule, settings, control_law),
    *(commands, compressors, sg_ready, stages, staging, unit_controller),
    *(backup, backup_law, grid_limit, limit_law, grid_guard),
    *(guard, permission, response, room_guard, plc_model, sys.modules[__name__]),
)


@dataclass
class DriverState(permission.SafetyState):
    is_obeyed: bool = True
    is_busy: bool = False
    cause: int = permission.NONE
    causes: int = 0
    """A bit for each cause that has been met."""


class Controls(NamedTuple):
    """Each state is an array of one record."""

    tracker: TrackerSettings
    limits: SafetyLimits
    program: PlcProgram
    schedule: Schedule
    tracker_state: NDArray[Any]
    driver_state: NDArray[Any]
    plc_state: NDArray[Any]

    @classmethod
    def in_charge(cls, site: Site, plc_site: Site, own: Tracker, time_s: float) -> Controls:
        """heatflex has the plant, whose compressor has rested. The PLC is set as in `plc_site`."""
        driver = DriverState(is_known=True, edge_s=-math.inf, seen_s=time_s, holding=True)
        plc = PlcState(remote_enable=True, remote_active=True)
        states = own.state, as_record(driver), as_record(plc)
        return cls(own.settings, limits_of(site), program_of(plc_site), own.schedule, *states)

    def following(self, own: Tracker) -> Controls:
        return self._replace(tracker=own.settings, schedule=own.schedule)

    def hand_backs(self) -> list[str]:
        """Why the PLC had the plant, at any time so far."""
        met = int(np.asarray(self.driver_state)["causes"][0])
        causes = [cause for bit, cause in enumerate(permission.CAUSES) if cause and met >> bit & 1]
        return [f"The plant was handed back to its thermostat: {cause}." for cause in causes]


@jitable
def command_pct(
    controls: Controls,
    time_s: float,
    signal: float,
    electric_kw: float,
    speed_pct: float,
    tank_c: float,
    demand_kw: float,
    defrosts: bool,
    hot_water_c: float,
    backup_kw: float,
) -> float:
    """What the compressor is told for the next half second."""
    own, driver, plc = controls.tracker_state[0], controls.driver_state[0], controls.plc_state[0]
    limits, active = controls.limits, 1.0 if plc.remote_active else 0.0
    busy = driver.is_busy = defrosts or plc.charges
    electric_kw = backup.compressor_kw(limits.backup, electric_kw, backup_kw)
    seen = Measured(
        electric_kw, speed_pct, plc.command_pct, tank_c, demand_kw, active, busy, plc.grid_limit_kw
    )
    permission.observe(limits, driver, time_s, seen)
    if not driver.is_obeyed:
        control_law.resume(own, driver.edge_s)
    request_pct = control_law.control(
        controls.tracker,
        own,
        controls.schedule,
        time_s,
        signal,
        electric_kw,
        speed_pct,
        tank_c,
        busy,
    )
    backup_law.steer_backup(
        controls.tracker, own, controls.schedule, time_s, signal, tank_c, backup_kw, busy
    )
    request_pct = limit_law.keep_to_limit(
        controls.tracker, own, controls.schedule, time_s, request_pct, seen.limit_kw
    )
    driver.cause = permission.obstacle(limits, driver, time_s, seen)
    driver.causes |= 1 << driver.cause
    if driver.cause == permission.NONE:
        plc.speed_setpoint_pct, limit = grid_guard.allow(limits, driver, time_s, request_pct)
        plc.backup_setpoint_kw = grid_guard.allow_backup_kw(
            limits, driver, own.backup_set_kw, plc.speed_setpoint_pct
        )
        permission.held(limits, driver, time_s, plc.speed_setpoint_pct)
        driver.is_obeyed = plc.remote_active and not guard.overrides_tracker(limit)
    else:
        permission.released(driver)
        driver.is_obeyed, plc.backup_setpoint_kw = False, 0.0
    plc.remote_enable, plc.toggled = driver.holding, True
    plc.hot_water_request = own.wants_hot_water
    plc.electric_kw, plc.speed_pct = electric_kw, speed_pct
    return plc_model.scan(controls.program, plc, time_s, tank_c, hot_water_c)


@jitable
def room_offset_k(
    controls: Controls, time_s: float, request_k: float, band_k: float, rooms_c: NDArray[Any]
) -> tuple[float, float]:
    """The rooms' sensed mean, and the offset that their control gets for the next 10 s."""
    driver, plc = controls.driver_state[0], controls.plc_state[0]
    total_c, coldest_k, warmest_k = 0.0, math.inf, -math.inf
    for room_c in rooms_c:
        total_c += room_c
        coldest_k = min(coldest_k, room_c - controls.limits.set_point_c)
        warmest_k = max(warmest_k, room_c - controls.limits.set_point_c)
    plc.room_offset_k = 0.0
    if not len(rooms_c) or math.isnan(total_c):
        return math.nan, 0.0
    allowed_k = room_guard.allowed_offset_k(driver, time_s, request_k, band_k, coldest_k, warmest_k)
    if driver.holding:
        plc.room_offset_k = allowed_k
    return total_c / len(rooms_c), plc_model.offset_in_force_k(plc, True)


@jitable
def reported(controls: Controls) -> tuple[float, float, float, float]:
    """Base load, reserve, 1 while the plant takes our commands, and 1 while it is busy."""
    own, driver = controls.tracker_state[0], controls.driver_state[0]
    controlled = 1.0 if controls.plc_state[0].remote_active else 0.0
    reserve_kw = own.reserve_kw if driver.is_obeyed else 0.0
    return own.base_kw, reserve_kw, controlled, 1.0 if driver.is_busy else 0.0
