"""A second source of heat on the same tank."""

from __future__ import annotations

from pydantic import Field, model_validator

from heatflex.site.connections import BACKUP_POINTS
from heatflex.site.section import Section


class Backup(Section):
    """A boiler or an electric heater on the same tank. Leave it out for none."""

    heat_kw: float = Field(0.0, ge=0, le=1e6, description="Highest heat output; 0 for none.")
    efficiency: float = Field(
        1.0, ge=0.3, le=1.2, description="Heat over fuel or electricity, such as 0.9."
    )
    fuel_per_mwh: float | None = Field(
        None, ge=0, description="A boiler's price of fuel. Without it, the source is electric."
    )
    heater_sag_k: float = Field(
        1.0, ge=0, le=1.2, description="An electric heater lets the tank get this far below min_c."
    )

    @property
    def is_electric(self) -> bool:
        return self.heat_kw > 0 and self.fuel_per_mwh is None

    @property
    def electric_per_heat(self) -> float:
        """What 1 kW of its heat adds to the electricity meter."""
        return 1 / self.efficiency if self.is_electric else 0.0

    @property
    def fuel_per_heat(self) -> float:
        return 0.0 if self.fuel_per_mwh is None else 1 / self.efficiency

    @property
    def name(self) -> str:
        return "electric heater" if self.is_electric else "boiler"

    @property
    def points(self) -> tuple[str, ...]:
        return BACKUP_POINTS if self.heat_kw else ()

    @model_validator(mode="after")
    def _is_a_source(self) -> Backup:
        if not self.heat_kw and (self.fuel_per_mwh is not None or self.efficiency != 1):
            raise ValueError("give heat_kw too, the source's highest heat output")
        if self.is_electric and self.efficiency > 1:
            raise ValueError(
                f"efficiency ({self.efficiency:g}) is above 1, which no electric heater reaches. "
                "For a boiler, give fuel_per_mwh"
            )
        return self
