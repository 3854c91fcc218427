"""A hot-water cylinder that the heat pump charges too."""

from __future__ import annotations

from pydantic import Field, model_validator

from heatflex.site.section import Section
from heatflex_twin.physics.parameters import WATER_KJ_PER_L_K


class HotWater(Section):
    """A hot-water cylinder that the same compressor charges. Leave it out for none."""

    volume_l: float = Field(0.0, ge=0, le=1e6, description="Water volume; 0 for no cylinder.")
    min_c: float = Field(45.0, ge=20, le=90, description="The PLC starts a charge here.")
    max_c: float = Field(55.0, ge=20, le=90, description="The PLC ends a charge here.")
    kwh_per_day: float = Field(
        0.0, ge=0, description="Heat drawn a day, losses included, until the twin has learnt it."
    )

    @property
    def kwh_per_k(self) -> float:
        return self.volume_l * WATER_KJ_PER_L_K / 3600

    @model_validator(mode="after")
    def _is_a_cylinder(self) -> HotWater:
        if self.max_c - self.min_c < 3:
            raise ValueError(f"max_c ({self.max_c:g}) must be 3 K above min_c ({self.min_c:g})")
        if (self.volume_l > 0) != (self.kwh_per_day > 0):
            raise ValueError("give both volume_l and kwh_per_day, or neither")
        if 0 < self.volume_l < 30:
            raise ValueError(f"volume_l ({self.volume_l:g}) is in litres, and must be 30 at least")
        return self
