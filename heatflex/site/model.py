"""The whole site file as one object."""

from __future__ import annotations

from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from heatflex.site.backup import Backup
from heatflex.site.building import Building
from heatflex.site.calibration import Calibration
from heatflex.site.commands import points_of
from heatflex.site.connections import COOLING_MODE, EXTRA_POINTS, OpcUa, Safety
from heatflex.site.control import Planner, Reserve, TrackerGains
from heatflex.site.cooling import (
    OF_ONE_SEASON,
    WITH_TEMPERATURES,
    Cooling,
    Duty,
    mirrored_pump,
    mirrored_table,
)
from heatflex.site.following import (
    follow_gains,
    follow_heat_pump,
    follow_planner,
    follow_policy,
    follow_reserve,
    follow_tank,
)
from heatflex.site.forecasting import Forecasting
from heatflex.site.gate import Gate
from heatflex.site.grid_limit import GridLimiting
from heatflex.site.heating_curve import HeatingCurve
from heatflex.site.hot_water import HotWater
from heatflex.site.market import Market
from heatflex.site.mqtt import Mqtt
from heatflex.site.plant import HeatPump, Tank, Thermostat, nameplate
from heatflex.site.platform_driver import PlatformDriver
from heatflex.site.reading import ReadingByFile
from heatflex.site.section import Section, ZoneName
from heatflex.site.telemetry import Telemetry
from heatflex_twin.physics.parameters import PlantParameters


class Site(Section):
    """One heat pump, its tank and its controllers. The defaults are the reference plant."""

    format_version: Literal[1] = Field(1, description="Version of this file's format.")
    id: str = Field(
        "reference",
        pattern=r"^[A-Za-z0-9_-]{1,64}$",
        description="Name in topics and telemetry: letters, digits, _ and -.",
    )
    timezone: ZoneName = Field("UTC", description="The building's clock, such as Europe/Zurich.")
    tank: Tank = Tank()
    heat_pump: HeatPump = HeatPump()
    thermostat: Thermostat = Thermostat()
    heating_curve: HeatingCurve = HeatingCurve()
    hot_water: HotWater = HotWater()
    building: Building = Building()
    backup: Backup = Backup()
    calibration: Calibration = Calibration()
    reserve: Reserve = Reserve()
    market: Market = Market()
    grid_limit: GridLimiting = GridLimiting()
    reading: ReadingByFile = ReadingByFile()
    planner: Planner = Planner()
    tracker: TrackerGains = TrackerGains()
    forecast: Forecasting = Forecasting()
    gate: Gate = Gate()
    opcua: OpcUa = OpcUa()
    platform_driver: PlatformDriver = PlatformDriver()
    safety: Safety = Safety()
    mqtt: Mqtt = Mqtt()
    telemetry: Telemetry = Telemetry()
    cooling: Cooling = Cooling()

    @model_validator(mode="after")
    def _left_out_keys_follow(self) -> Site:
        self.thermostat.require_order(self.cools)
        tank = follow_tank(self.tank, self.cools)
        pump = follow_heat_pump(self.heat_pump, tank)
        # The model is frozen, and these are part of its making.
        vars(self).update(
            tank=tank,
            heat_pump=pump,
            reserve=follow_reserve(self.reserve, pump),
            planner=follow_policy(
                follow_planner(self.planner, pump),
                self.building.is_used or self.backup.heat_kw > 0 or not pump.follows_signals,
            ),
            tracker=follow_gains(self.tracker, pump),
        )
        return self

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def cools(self) -> bool:
        return self.heat_pump.duty == "cooling"

    @property
    def warming_sign(self) -> float:
        """1 where a warmer tank holds more of what the building needs, and -1 where it cools."""
        return -1.0 if self.cools else 1.0

    def duty_on(self, day: date) -> Duty:
        """As far as this file tells. Where a point decides, heating is the first guess."""
        return "cooling" if self.cools else self.cooling.duty_on(day) or "heating"

    def in_duty(self, duty: Duty) -> Site:
        """A reversible site as one that only heats, or only cools. Any other stays as it is."""
        if self.heat_pump.duty != "reversible":
            return self
        if duty == "heating":
            pump = self.heat_pump.model_copy(update={"duty": duty})
            return self.model_copy(update={"heat_pump": pump, "cooling": Cooling()})
        kept = {name: getattr(self, name) for name in self.model_fields_set - OF_ONE_SEASON}
        return Site.model_validate(kept | self.cooling.tables(self.heat_pump, self.tank))

    def as_heating(self) -> Site:
        """The mirror image of a site that cools; see `heatflex.mirror`."""
        if not self.cools:
            return self
        tables = {name: mirrored_table(getattr(self, name)) for name in WITH_TEMPERATURES}
        return self.model_copy(update=tables | {"heat_pump": mirrored_pump(self.heat_pump)})

    def nameplate(self) -> PlantParameters:
        """The plant as this file describes it; of a chiller, its mirror image."""
        if self.cools:
            return self.as_heating().nameplate()
        plant, cylinder = nameplate(self.heat_pump, self.tank), self.hot_water
        plant = self.building.added_to(plant, self.heat_pump, self.backup.heat_kw)
        plant = plant._replace(
            backup_heat_kw=self.backup.heat_kw,
            backup_electric_per_heat=self.backup.electric_per_heat,
        )
        if not cylinder.volume_l:
            return plant
        start_c = (cylinder.min_c + cylinder.max_c) / 2
        return plant._replace(hot_water_l=cylinder.volume_l, hot_water_start_c=start_c)

    @property
    def extra_points(self) -> tuple[str, ...]:
        """The points that this plant has beyond those of every plant."""
        points: tuple[str, ...] = (
            ("busy",) if self.heat_pump.source == "air" and not self.cools else ()
        )
        if self.hot_water.volume_l:
            points = EXTRA_POINTS
        if self.heat_pump.duty == "reversible" and not self.cooling.first_day:
            points += (COOLING_MODE,)
        return (
            *points,
            *self.building.points,
            *points_of(self.heat_pump.command),
            *self.backup.points,
            *self.grid_limit.points,
        )


def new_site() -> Site:
    """What a new site starts from. A file with no policy and no building means `affine`."""
    return Site(planner=Planner(policy="adaptive"))
