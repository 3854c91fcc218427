"""A simulated plant and its PLC as a set of points, for a server of any protocol."""

from __future__ import annotations

import math
from dataclasses import replace

from heatflex.equipment.backup import compressor_kw
from heatflex.equipment.band import WeatherBand, lower_limit_c
from heatflex.equipment.grid_limit import as_point, from_point
from heatflex.equipment.switching import locked_for_s
from heatflex.equipment.unit_points import commanded_pct
from heatflex.intervals import utc
from heatflex.mirror import Mirror
from heatflex.safety.sample import tank_mean_c
from heatflex.simulation.plants.builtin import BuiltinPlant
from heatflex.simulation.plants.choice import PlantChoice, start_tank_c
from heatflex.simulation.plants.field_plant import FieldPlant
from heatflex.simulation.plants.interface import Commands, Surroundings, Truth
from heatflex.simulation.plc import Plc, offset_in_force_k, program_of
from heatflex.site import Site
from heatflex.site.commands import CALLED, STAGES_RUNNING, WRITTEN_BY_WAY, displaced_points
from heatflex.site.connections import (
    BACKUP_SETPOINT,
    COOLING_MODE,
    EVER_WRITTEN,
    GRID_LIMIT,
    HOT_WATER_REQUEST,
    LIMIT_POINTS,
    PLC_POINTS,
    ROOM_OFFSET,
    SENSED_POINTS,
    SWITCHES,
    WRITTEN_POINTS,
    room_points,
    tank_points,
)
from heatflex.site.cooling import Duty
from heatflex_twin.physics.plant import TICK_S, Plant
from heatflex_twin.physics.stages import stage_at

WRITABLE_POINTS = (*EVER_WRITTEN, "local_mode", COOLING_MODE, GRID_LIMIT)


class PlantWithPlc:
    """Its owner sets the pace, and calls `close` at the end."""

    def __init__(
        self,
        site: Site,
        choice: PlantChoice | None = None,
        time_s: float = 0.0,
        tank_c: float | None = None,
        seed: int = 0,
        duty: Duty | None = None,
    ) -> None:
        """A reversible unit begins in `duty`, or else as its dates say. `choice` is for that."""
        self._stated = site
        self.duty = self._wanted_duty = duty or site.duty_on(
            utc(time_s).astimezone(site.zone).date()
        )
        site = site.in_duty(self.duty)
        choice = choice or PlantChoice(site.nameplate())
        tank_c = start_tank_c(choice.parameters, site) if tank_c is None else tank_c
        self._mirror = Mirror(site)
        site, tank_c = self._mirror.site, self._mirror.temperature_c(tank_c)
        self._choices = {self.duty: choice}
        self.plant, self.plc = FieldPlant(choice, time_s, site.zone, seed, tank_c), Plc(site)
        self._band = WeatherBand(site)
        self.extra_points = self._stated.extra_points
        pump = site.heat_pump
        self._unit_points = dict.fromkeys(WRITTEN_BY_WAY[pump.command], 0.0)
        """As they were written, where the unit takes no speed."""
        self._take_unit_points()
        self._widest_band_k = site.building.widest_band_k
        self.offset_in_force_k = 0.0
        self._stopped_s: float | None = None
        self._sensors = self.plant.sensors()

    @property
    def is_stopped(self) -> bool:
        """A PLC in STOP switches its outputs off, keeps its last inputs, and still takes writes."""
        return self._stopped_s is not None

    @is_stopped.setter
    def is_stopped(self, value: bool) -> None:
        if value and self._stopped_s is None:
            self._stopped_s = self.time_s
        elif not value and self._stopped_s is not None:
            # It starts up knowing that its compressor has stood since the stop.
            if self.plc.command_pct:
                self.plc.command_pct, self.plc.switched_s = 0.0, self._stopped_s
            self._stopped_s, self._sensors = None, self.plant.sensors()

    @property
    def time_s(self) -> float:
        return self.plant.time_s

    def tick(
        self, demand_kw: float, outdoor_c: float = math.nan, ticks: int = 1, tapped_kw: float = 0.0
    ) -> None:
        """One scan of the PLC, and then `ticks` half seconds of the plant."""
        self._follow_duty()
        commands, sensors = Commands(0.0), self._sensors
        outdoor_c = self._mirror.temperature_c(outdoor_c)
        if self._band.follow(outdoor_c):
            self.plc.program = program_of(self._band.site)
        needed_c = math.nan
        if self._band.site.heating_curve.outdoor_c:
            needed_c = float(lower_limit_c(self._band.site, outdoor_c))
        if not self.is_stopped:
            self.plc.speed_pct, self.plc.electric_kw = (
                sensors.speed_pct,
                compressor_kw(self.plc.program.backup, sensors.electric_kw, sensors.backup_kw),
            )
            speed_pct = self.plc.scan(self.time_s, tank_mean_c(sensors.tank_c), sensors.hot_water_c)
            commands = Commands(
                speed_pct, self.plc.charges, self._room_offset_k(), self.plc.backup_command_kw
            )
        self.offset_in_force_k = commands.room_offset_k
        self.plant.step(
            self._mirror.reflected(commands),
            Surroundings(demand_kw, outdoor_c, tapped_kw, needed_c),
            ticks * TICK_S,
        )
        if not self.is_stopped:
            self._sensors = self.plant.sensors()

    def _follow_duty(self) -> None:
        """The PLC lets the compressor finish its minimum run, and reverses it at a standstill."""
        stated, plc = self._stated, self.plc
        if stated.cooling.first_day:
            self._wanted_duty = stated.duty_on(utc(self.time_s).astimezone(stated.zone).date())
        if self._wanted_duty == self.duty or self.is_stopped:
            return
        if plc.command_pct:
            if locked_for_s(plc.program, True, self.time_s - plc.switched_s):
                return
            plc.command_pct, plc.switched_s = 0.0, self.time_s
        self.duty = self._wanted_duty
        self._mirror = Mirror(stated.in_duty(self.duty))
        site, model = self._mirror.site, self.plant.model
        self._band, plc.program = WeatherBand(site), program_of(site)
        nameplate = replace(self.plant.choice, parameters=site.nameplate())
        choice = self._choices.setdefault(self.duty, nameplate)
        assert isinstance(model, BuiltinPlant)
        model.reverse(choice.setup(self.time_s, 0).parameters)
        self._sensors = self.plant.sensors()

    def truth(self) -> Truth:
        return self._mirror.reflected(self.plant.truth())

    def _room_offset_k(self) -> float:
        rooms_c, most_k = self._sensors.room_c, self._widest_band_k
        has_rooms = len(rooms_c) > 0 and math.isfinite(sum(rooms_c))
        return min(most_k, max(-most_k, offset_in_force_k(self.plc, has_rooms)))

    def warm_up(self) -> None:
        """Compile the built-in physics now, so that the first tick is not late."""
        Plant(self.plant.parameters).step(0.0, 0.0)

    def points(self) -> dict[str, float]:
        """Every point of the contract. Switches are 0 or 1, and what is not measured is NaN."""
        sensed = self._sensors._asdict()
        sensed["busy"] = sensed["busy"] or self.plc.charges
        sensed[HOT_WATER_REQUEST] = self.plc.hot_water_request
        sensed[BACKUP_SETPOINT] = self.plc.backup_setpoint_kw
        sensed |= {name: as_point(getattr(self.plc, name)) for name in LIMIT_POINTS}
        sensed[CALLED] = self.plc.command_pct > 0
        sensed[STAGES_RUNNING] = stage_at(self.plc.program.stages, sensed["speed_pct"])
        rooms_c = sensed["room_c"]
        if ROOM_OFFSET in self.extra_points:
            sensed.update(zip(room_points(len(rooms_c)), rooms_c, strict=True))
        tank_c = sensed["tank_c"]
        sensed = {n: v for n, v in sensed.items() if n in SENSED_POINTS or n in self.extra_points}
        sensed.update(zip(tank_points(len(tank_c)), tank_c, strict=True))
        own = {
            name: getattr(self.plc, name) for name in ("command_pct", *WRITTEN_POINTS, *PLC_POINTS)
        }
        if ROOM_OFFSET in self.extra_points:
            own[ROOM_OFFSET] = self.plc.room_offset_k
        if COOLING_MODE in self.extra_points:
            own[COOLING_MODE] = self._wanted_duty == "cooling"
        points = self._mirror.points(sensed) | own | self._unit_points
        displaced = displaced_points(self.extra_points)
        return {name: float(value) for name, value in points.items() if name not in displaced}

    def write(self, name: str, value: float) -> None:
        """A client's write. One that is no number is ignored."""
        if name == COOLING_MODE and name in self.extra_points and math.isfinite(value):
            self._wanted_duty = "cooling" if value else "heating"
        elif name in self._unit_points and math.isfinite(value):
            self._unit_points[name] = float(bool(value) if name in SWITCHES else value)
            self._take_unit_points()
        elif name in WRITABLE_POINTS and math.isfinite(value):
            value = from_point(value) if name in LIMIT_POINTS else value
            setattr(self.plc, name, bool(value) if name in SWITCHES else float(value))

    def _take_unit_points(self) -> None:
        """Values that are no command leave the last one in force."""
        if self._unit_points:
            speed_pct = commanded_pct(self._band.site.heat_pump, self._unit_points)
            if not math.isnan(speed_pct):
                self.plc.speed_setpoint_pct = speed_pct

    def close(self) -> None:
        self.plant.close()
