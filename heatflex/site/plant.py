"""The nameplate: heat pump and tank."""

from __future__ import annotations

from typing import Literal

from pydantic import Field, field_validator, model_validator

from heatflex.site.commands import Way
from heatflex.site.ratings import Rating
from heatflex.site.section import Section
from heatflex.site.stages import require_stages, with_stages
from heatflex_twin.physics.heat_pump import line_power_kw
from heatflex_twin.physics.parameters import PlantParameters


class Tank(Section):
    """The buffer tank."""

    volume_l: float = Field(2200.0, ge=50, le=1e8, description="Water volume.")
    min_c: float = Field(28.0, ge=0, le=120, description="Lowest mean temperature.")
    max_c: float = Field(38.0, ge=0, le=120, description="Highest mean temperature.")
    sensors: int = Field(6, ge=1, le=50, description="Temperature sensors, evenly spaced.")
    loss_w_per_k: float = Field(8.0, ge=0, description="Heat loss to the room.")
    room_c: float = Field(18.0, description="Temperature of the room around the tank.")

    @model_validator(mode="after")
    def _has_a_band(self) -> Tank:
        if self.min_c >= self.max_c:
            raise ValueError(f"min_c ({self.min_c:g}) must be below max_c ({self.max_c:g})")
        return self


class HeatPump(Section):
    """The heat pump. Powers are electric."""

    source: Literal["ground", "air"] = Field("ground", description="Where the heat comes from.")
    cop: float = Field(3.53, ge=1, le=12, description="COP at mid power and mid tank band.")
    min_kw: float = Field(8.2, gt=0, description="Lowest power that a plan may ask for.")
    max_kw: float = Field(12.8, gt=0, description="Highest power that a plan may ask for.")
    min_speed_pct: float = Field(20.0, gt=0, description="Lowest speed set point.")
    max_speed_pct: float = Field(50.0, gt=0, description="Highest speed set point.")
    min_speed_kw: float = Field(8.0, gt=0, description="Power at the lowest speed.")
    max_speed_kw: float = Field(13.0, gt=0, description="Power at the highest speed.")
    dead_time_s: float = Field(2.0, ge=0, le=60, description="Delay before a command acts.")
    ramp_pct_per_s: float = Field(0.5, gt=0, description="Fastest change of speed.")
    power_lag_s: float = Field(6.0, gt=0, description="Lag of power behind speed.")
    heat_lag_s: float = Field(60.0, gt=0, description="Lag of heat behind power.")
    start_hold_s: float = Field(
        300.0, ge=0, le=900, description="Time at the lowest speed after a start."
    )
    min_on_s: float = Field(1800.0, ge=0, le=14400, description="Shortest run.")
    min_off_s: float = Field(1500.0, ge=0, le=14400, description="Shortest pause.")
    cutout_c: float = Field(
        45.0, description="Outlet temperature that stops the compressor; a chiller's lowest."
    )
    ratings: tuple[Rating, ...] = Field(
        (),
        max_length=500,
        description="The data sheet's table: rows of source_c, supply_c, cop and heat_kw.",
    )
    cop_loss_per_tank_k: float = Field(
        0.02, ge=0, le=0.06, description="Share of the COP lost per kelvin of tank temperature."
    )
    rated_outdoor_c: float = Field(
        7.0, ge=-30, le=50, description="Air only: outdoor temperature of the COP and powers above."
    )
    cop_gain_per_outdoor_k: float = Field(
        0.025, ge=0, le=0.06, description="Air only: share of the COP gained per kelvin outdoors."
    )
    power_loss_per_outdoor_k: float = Field(
        0.005, ge=0, le=0.03, description="Air only: share of the power lost per kelvin colder."
    )
    defrost_below_c: float = Field(
        5.0, ge=-30, le=15, description="Air only: outdoor temperature below which it defrosts."
    )
    defrost_share: float = Field(
        0.1, ge=0, le=0.5, description="Air only: share of the heat that defrosting then costs."
    )

    duty: Literal["heating", "cooling", "reversible"] = Field(
        "heating", description="What it does to the tank. A reversible unit needs [cooling] too."
    )
    stages_kw: tuple[float, ...] = Field(
        (),
        description="Fixed speed: the power with one, two, ... compressors running. "
        "It takes the place of the powers and speeds above.",
    )
    command: Way = Field(
        "speed", description="What the unit takes. With stages_kw, speed stands for stages."
    )

    _stages_rise = field_validator("stages_kw")(require_stages)

    @property
    def follows_signals(self) -> bool:
        """Whether its power can be set freely, as a reserve needs."""
        return self.command in ("speed", "power")

    @property
    def decides_itself(self) -> bool:
        """Whether its own controller chooses its power, within what it is told."""
        return self.command in ("power_limit", "sg_ready")

    @property
    def size(self) -> float:
        """As a multiple of the reference plant, whose mid power is 10.5 kW."""
        return (self.min_speed_kw + self.max_speed_kw) / 21.0

    @property
    def kw_per_pct(self) -> float:
        if self.stages_kw:
            return self.max_speed_kw / self.max_speed_pct
        return line_power_kw(self, 1.0) - line_power_kw(self, 0.0)


class Thermostat(Section):
    """The plant's own thermostat, by the tank's mean. Savings are counted against it."""

    on_c: float | None = Field(
        None, ge=0, le=120, description="Starts the compressor below this; a chiller's above."
    )
    off_c: float | None = Field(
        None, ge=0, le=120, description="Stops it above this; a chiller's below."
    )

    @model_validator(mode="after")
    def _has_two_points(self) -> Thermostat:
        if (self.on_c is None) != (self.off_c is None):
            raise ValueError("give both on_c and off_c, or neither")
        return self

    def require_order(self, cools: bool) -> None:
        on_c, off_c = self.on_c, self.off_c
        if on_c is not None and off_c is not None and (on_c <= off_c if cools else on_c >= off_c):
            side = "above" if cools else "below"
            raise ValueError(f"thermostat: on_c ({on_c:g}) must be {side} off_c ({off_c:g})")


def nameplate(heat_pump: HeatPump, tank: Tank) -> PlantParameters:
    """The plant as the site file describes it."""
    size, reference = heat_pump.size, PlantParameters()
    plant = PlantParameters(
        volume_l=tank.volume_l,
        sensors=tank.sensors,
        loss_w_per_k=tank.loss_w_per_k,
        room_c=tank.room_c,
        full_supply_c=tank.min_c,
        cop=heat_pump.cop,
        cop_reference_c=(tank.min_c + tank.max_c - reference.lift_k) / 2,
        cop_loss_per_k=heat_pump.cop_loss_per_tank_k,
        cop_reference_kw=reference.cop_reference_kw * size,
        cop_loss_per_kw=reference.cop_loss_per_kw / size,
        power_noise_kw=reference.power_noise_kw * size,
        min_speed_pct=heat_pump.min_speed_pct,
        max_speed_pct=heat_pump.max_speed_pct,
        min_speed_kw=heat_pump.min_speed_kw,
        max_speed_kw=heat_pump.max_speed_kw,
        dead_time_s=heat_pump.dead_time_s,
        ramp_pct_per_s=heat_pump.ramp_pct_per_s,
        power_lag_s=heat_pump.power_lag_s,
        heat_lag_s=heat_pump.heat_lag_s,
        start_hold_s=heat_pump.start_hold_s,
        cutout_c=heat_pump.cutout_c,
        cutout_pause_s=heat_pump.min_off_s,
    )
    if heat_pump.stages_kw:
        plant = with_stages(plant, heat_pump.stages_kw)
    if heat_pump.source == "ground":
        return plant
    return plant._replace(
        follows_outdoor=True,
        source_reference_c=heat_pump.rated_outdoor_c,
        cop_gain_per_source_k=heat_pump.cop_gain_per_outdoor_k,
        power_loss_per_source_k=heat_pump.power_loss_per_outdoor_k,
        defrost_below_c=heat_pump.defrost_below_c,
        defrost_share=heat_pump.defrost_share,
    )
