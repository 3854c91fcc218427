"""A site that cools: its keys, and the heating plant that is its mirror image."""

from __future__ import annotations

from datetime import date, timedelta
from typing import Any, Literal, TypeVar

from pydantic import Field, field_validator, model_validator

from heatflex.site.plant import HeatPump, Tank
from heatflex.site.section import Section

Duty = Literal["heating", "cooling"]
Table = TypeVar("Table", bound=Section)
Temperature = TypeVar("Temperature")

DEMAND_COLUMN: dict[Duty, str] = {"heating": "heat_kw", "cooling": "cooling_kw"}
MIRROR_C = 21.0
"""Temperatures are mirrored about the rooms' set point. A tank at 6 to 12 °C is then one at 30 to
36 °C, and a chiller's rated 35 °C outdoors are a heat pump's 7 °C."""
RATED_OUTDOOR_C, RATED_WATER_C = 35.0, 30.0
"""What takes a chiller's heat on its data sheet."""
USUAL_CUTOUT_C = 2.0
WARMEST_COOLED_C = 30.0
WITH_TEMPERATURES = ("tank", "thermostat", "heating_curve", "building")
"""The site's tables that the mirror changes, beside [heat_pump]."""
OF_ONE_SEASON = frozenset({"cooling", "heating_curve", "backup"})
"""The tables that a reversible site drops while it cools."""
_NEVER_FROSTY_C = -30.0
_OF_ONE_DUTY = {
    *("ratings", "cutout_c", "rated_outdoor_c", "power_loss_per_outdoor_k"),
    *("defrost_below_c", "defrost_share"),
}
_LEAP_YEAR = 2000


def mirrored_c(temperature_c: Temperature) -> Temperature:
    """Of a number, an array or a table. Done twice, it changes nothing."""
    return 2 * MIRROR_C - temperature_c  # type: ignore[operator,return-value]


class Cooling(Section):
    """A reversible unit while it cools. [tank] and [heat_pump] describe it while it heats."""

    min_c: float = Field(6.0, ge=0, le=120, description="Lowest mean tank temperature.")
    max_c: float = Field(12.0, ge=0, le=120, description="Highest mean tank temperature.")
    cop: float = Field(3.0, ge=1, le=12, description="Cooling per electric power; air at 35 °C.")
    cutout_c: float | None = Field(
        None, description="Outlet temperature that stops the compressor; else as for a chiller."
    )
    on_c: float | None = Field(None, ge=0, le=120, description="The thermostat starts above this.")
    off_c: float | None = Field(None, ge=0, le=120, description="It stops below this.")
    first_day: str = Field(
        "", description='Of cooling, as month-day such as "05-15"; "" follows cooling_mode.'
    )
    last_day: str = Field("", description='Of cooling, such as "09-15".')

    @field_validator("first_day", "last_day")
    @classmethod
    def _is_a_day(cls, text: str) -> str:
        if not text:
            return text
        try:
            month, day = map(int, text.split("-"))
            return f"{date(_LEAP_YEAR, month, day):%m-%d}"
        except (ValueError, OverflowError):
            raise ValueError(f'{text!r} is no day. Write month-day, such as "05-15"') from None

    @model_validator(mode="after")
    def _is_whole(self) -> Cooling:
        if self.min_c >= self.max_c:
            raise ValueError(f"min_c ({self.min_c:g}) must be below max_c ({self.max_c:g})")
        if bool(self.first_day) != bool(self.last_day):
            raise ValueError("give both first_day and last_day, or neither")
        if (self.on_c is None) != (self.off_c is None):
            raise ValueError("give both on_c and off_c, or neither")
        if self.on_c is not None and self.off_c is not None and self.on_c <= self.off_c:
            raise ValueError(f"on_c ({self.on_c:g}) must be above off_c ({self.off_c:g})")
        return self

    def duty_on(self, day: date) -> Duty | None:
        """None where the PLC's point decides. A southern summer runs across the new year."""
        first, today, last = self.first_day, f"{day:%m-%d}", self.last_day
        if not first:
            return None
        cools = first <= today <= last if first <= last else not last < today < first
        return "cooling" if cools else "heating"

    def nearest_duty(self, heated: Tank, tank_c: float) -> Duty:
        """The duty whose band a tank's temperature is closer to."""
        return "cooling" if tank_c < self.between_c(heated) else "heating"

    def between_c(self, heated: Tank) -> float:
        return (self.max_c + heated.min_c) / 2

    def change_over(self, after: date) -> date | None:
        """The next day with another duty, where dates decide."""
        coming = (after + timedelta(days=count) for count in range(1, 367) if self.first_day)
        return next((day for day in coming if self.duty_on(day) != self.duty_on(after)), None)

    def tables(self, pump: HeatPump, tank: Tank) -> dict[str, Any]:
        """The site's tables for this duty."""
        own = self.model_dump(include={"cop", "cutout_c"}, exclude_none=True)
        return {
            "heat_pump": pump.model_dump(exclude=_OF_ONE_DUTY) | own | {"duty": "cooling"},
            "tank": tank.model_copy(update={"min_c": self.min_c, "max_c": self.max_c}),
            "thermostat": {"on_c": self.on_c, "off_c": self.off_c},
        }


def mirrored_pump(pump: HeatPump) -> HeatPump:
    """Every key is stated, so that none follows the mirrored plant anew."""
    heating = {
        "duty": "heating",
        "ratings": (),
        "defrost_share": 0.0,
        "defrost_below_c": _NEVER_FROSTY_C,
    }
    if pump.source != "air":
        heating["rated_outdoor_c"] = pump.rated_outdoor_c
    return pump.model_copy(update=dict(mirrored_table(pump)) | heating)


def mirrored_table(table: Table) -> Table:
    """With each temperature mirrored, so that `min_c` and `max_c` change places."""
    changes = {
        name: tuple(map(mirrored_c, value)) if isinstance(value, tuple) else mirrored_c(value)
        for name, value in table
        if name.endswith("_c") and value is not None
    }
    if "min_c" in changes:
        changes["min_c"], changes["max_c"] = changes["max_c"], changes["min_c"]
    moved = {name: value for name, value in changes.items() if value != getattr(table, name)}
    return table.model_copy(update=moved)
