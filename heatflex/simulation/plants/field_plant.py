"""Any plant as the PLC meets it: behind the field conditions, and checked for what it answers."""

from __future__ import annotations

import math
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from heatflex.errors import InputError
from heatflex.intervals import PLAN_LEAD_S
from heatflex.simulation import conditions
from heatflex.simulation.plants.builtin import BuiltinPlant
from heatflex.simulation.plants.choice import BUILTIN, PlantChoice, close_plant
from heatflex.simulation.plants.interface import (
    READ_BY_THE_TWIN,
    Commands,
    PlantModel,
    Sensors,
    Surroundings,
    Truth,
)
from heatflex_twin.physics.plant import HOT_WATER, ROOMS
from heatflex_twin.physics.readings import Readings

_COUNTERS = ("electric_kwh", "demand_kwh", "starts")


def note_readings(
    readings: Readings, row: int, time_s: float, sensors: Sensors, told_pct: float
) -> None:
    readings.time_s[row], readings.command_pct[row] = time_s, told_pct
    for name in READ_BY_THE_TWIN:
        getattr(readings, name)[row] = getattr(sensors, name)


def winter_offset_s(local: datetime) -> float:
    """How far its zone's clock is ahead of UTC, without summer time."""
    return ((local.utcoffset() or timedelta()) - (local.dst() or timedelta())).total_seconds()


class FieldPlant:
    def __init__(
        self,
        choice: PlantChoice,
        time_s: float,
        zone: ZoneInfo,
        seed: int = 0,
        tank_c: float | None = None,
        steps_per_tick: int = 1,
    ) -> None:
        offset_s = winter_offset_s(datetime.fromtimestamp(time_s + PLAN_LEAD_S, zone))
        setup = choice.setup(time_s, seed, tank_c)._replace(utc_offset_s=offset_s)
        self.choice, self.parameters, self.time_s = choice, setup.parameters, time_s
        self.model: PlantModel = (
            BuiltinPlant(setup, steps_per_tick) if choice.model == BUILTIN else choice.build(setup)
        )
        first_day = datetime.fromtimestamp(time_s + PLAN_LEAD_S, zone).date()
        lockout_s = datetime.combine(first_day, time(conditions.LOCKOUT_HOUR), zone).timestamp()
        self.quirks = conditions.quirks_of(self.parameters, choice.conditions, lockout_s, seed)
        self.quirk_state = conditions.QuirkState()
        self._last_truth: Truth | None = None
        self._may_lack = {
            *(() if self.parameters.backup_heat_kw else ("backup_kwh",)),
            *(() if self.parameters.hot_water_l else HOT_WATER),
            *(ROOMS[1:] if self.parameters.room_sensors else ROOMS),
        }

    def step(self, commands: Commands, surroundings: Surroundings, duration_s: float) -> None:
        speed_pct = conditions.passed_on_pct(
            self.quirks, self.quirk_state, self.time_s, duration_s, commands.speed_pct
        )
        if speed_pct != commands.speed_pct:
            commands = commands._replace(speed_pct=speed_pct)
        self.model.step(commands, surroundings, duration_s)
        self.time_s += duration_s

    def read(self) -> Readings:
        """One sample, as the twin takes it."""
        readings = Readings.blank(1, self.parameters.sensors)
        note_readings(readings, 0, self.time_s, self.sensors(), self.quirk_state.passed_pct)
        return readings

    def sensors(self) -> Sensors:
        sensors = self.model.read()
        if not isinstance(sensors, Sensors):
            raise self._error(f"`read` gave a {type(sensors).__name__}. Return a Sensors")
        if len(sensors.tank_c) != self.parameters.sensors:
            raise self._error(
                f"it reads {len(sensors.tank_c)} tank temperatures, and tank.sensors is "
                f"{self.parameters.sensors}. Make them equal"
            )
        if (rooms := self.parameters.room_sensors) and len(sensors.room_c) != rooms:
            raise self._error(
                f"it reads {len(sensors.room_c)} room temperatures, and building.sensors is "
                f"{rooms}. Make them equal, or leave [building] out of the site file"
            )
        if not self.quirks.slow_meter:
            return sensors
        electric_kw, speed_pct = conditions.as_shown(
            self.quirks, self.quirk_state, self.time_s, sensors.electric_kw, sensors.speed_pct
        )
        return sensors._replace(electric_kw=electric_kw, speed_pct=speed_pct)

    def truth(self) -> Truth:
        truth, last = self.model.truth(), self._last_truth
        if not isinstance(truth, Truth):
            raise self._error(f"`truth` gave a {type(truth).__name__}. Return a Truth")
        for name, value in zip(Truth._fields, truth, strict=True):
            if not math.isfinite(value) and name not in self._may_lack:
                raise self._error(f"its true {name} is {value}, so no result can be counted")
            if last and name in _COUNTERS and value < getattr(last, name):
                raise self._error(f"its true {name} fell. Give the sum since the plant was made")
        self._last_truth = truth
        return truth

    def close(self) -> None:
        close_plant(self.model)

    def _error(self, text: str) -> InputError:
        return InputError(f"--plant {self.choice.name}: {text}.")
