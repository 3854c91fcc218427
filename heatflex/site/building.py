"""The building as a store of heat, and how far its rooms may stray."""

from __future__ import annotations

from datetime import time
from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from heatflex.site.connections import MOST_ROOM_SENSORS, ROOM_OFFSET, SUN, room_points
from heatflex.site.plant import HeatPump
from heatflex.site.section import Section
from heatflex_twin.physics.parameters import PlantParameters

WIDEST_BAND_K = 5.0
_DEEPEST_SET_BACK_K = 10.0
_REFERENCE_KW_PER_K = 1.9


class BandPeriod(Section):
    """Hours in which another band holds. With `start` equal to `end` it lasts all day."""

    band_k: float = Field(ge=0, le=WIDEST_BAND_K)
    days: Literal["all", "working", "off"] = "all"
    start: time = time(0)
    end: time = time(0)
    set_back_k: float = Field(0.0, ge=0, le=_DEEPEST_SET_BACK_K)
    """By how much the room control itself lowers its set point, or raises it while cooling."""

    @field_validator("start", "end", mode="before")
    @classmethod
    def _is_a_clock_time(cls, value: Any) -> Any:
        text = str(value).strip()
        hours, colon, rest = text.partition(":")
        try:
            read = time.fromisoformat("00:00" if text == "24:00" else f"{hours:0>2}:{rest}")
        except ValueError:
            read = None
        if not colon or read is None or read.tzinfo:
            raise ValueError('give a time on the building\'s clock, such as "06:30"')
        return read


class Building(Section):
    """The building as a store of heat. Leave it out, and no room is measured or moved."""

    heat_loss_kw_per_k: float = Field(
        0.0, ge=0, le=1e6, description="Further heat that 1 K warmer rooms need; 0 stores no heat."
    )
    time_constant_h: float = Field(
        46.0, ge=2, le=1000, description="Its heat capacity over its heat loss."
    )
    band_k: float = Field(
        1.0, ge=0, le=WIDEST_BAND_K, description="How far the rooms may stray, up and down."
    )
    periods: tuple[BandPeriod, ...] = Field(
        (),
        max_length=20,
        description='Other bands by the clock, as {days = "working", start = "18:00", end = '
        '"06:00", band_k = 2}. Days are all, working or off. The last that fits holds. Add '
        "set_back_k where the room control lowers its set point by itself.",
    )
    set_point_c: float = Field(
        21.0, ge=10, le=30, description="What the room control holds without an offset."
    )
    sensors: int = Field(1, ge=1, le=MOST_ROOM_SENSORS, description="Room temperature sensors.")
    sun_sensor: bool = Field(False, description="Whether the plant has the point sun_w_per_m2.")
    share: float = Field(
        1.0,
        ge=0.01,
        le=1,
        description="On a heat network, the share of demand and heat loss that takes the offset.",
    )

    @property
    def is_used(self) -> bool:
        return self.heat_loss_kw_per_k > 0

    @property
    def widest_band_k(self) -> float:
        return max([self.band_k, *(period.band_k for period in self.periods)])

    @property
    def deepest_set_back_k(self) -> float:
        return max((period.set_back_k for period in self.periods), default=0.0)

    @property
    def points(self) -> tuple[str, ...]:
        if not self.is_used:
            return ()
        return (ROOM_OFFSET, *room_points(self.sensors), *([SUN] if self.sun_sensor else []))

    def added_to(self, plant: PlantParameters, pump: HeatPump, backup_kw: float) -> PlantParameters:
        """`plant` with this building.

        Its emitters are sized to the heat pump, and to as much of a backup as the heat loss needs.
        """
        if not self.is_used:
            return plant
        usual = HeatPump()
        pump_kw = plant.emitter_kw * (pump.cop * pump.max_kw / (usual.cop * usual.max_kw))
        design_kw = plant.emitter_kw * (self.heat_loss_kw_per_k / _REFERENCE_KW_PER_K)
        return plant._replace(
            heat_loss_kw_per_k=self.heat_loss_kw_per_k,
            time_constant_h=self.time_constant_h,
            building_share=self.share,
            set_point_c=self.set_point_c,
            emitter_kw=min(max(pump_kw, design_kw), pump_kw + backup_kw),
            room_sensors=self.sensors,
        )

    @model_validator(mode="after")
    def _has_a_heat_loss(self) -> Building:
        if self.model_fields_set and "heat_loss_kw_per_k" not in self.model_fields_set:
            raise ValueError(
                "give heat_loss_kw_per_k, which is about the peak demand in kW over the difference "
                "from rooms to outdoors at that time. Without it no heat is stored"
            )
        return self
