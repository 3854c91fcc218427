"""Which parameters the twin may learn, and when it raises drift."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from heatflex.site.section import Section

Role = Literal["fixed", "start"]


class Calibration(Section):
    """For each parameter: is this file's value "fixed", or the "start" of its calibration?"""

    cop: Role = Field("start", description="COP, and how it follows temperatures and load.")
    loss: Role = Field("start", description="The tank's heat loss.")
    volume: Role = Field("fixed", description="The tank's volume.")
    power_map: Role = Field("start", description="Power at the lowest and the highest speed.")
    response: Role = Field("start", description="The compressor's lag and ramp.")
    cop_drop: float = Field(
        0.05, ge=0.02, le=0.5, description="Fall of the COP, as a share, that raises drift."
    )
    sensor_tolerance_k: float = Field(
        1.0, ge=0.3, le=20, description="How far a tank sensor may contradict its neighbours."
    )
