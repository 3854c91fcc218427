"""A building that needs warmer water in colder weather."""

from __future__ import annotations

from itertools import pairwise

from pydantic import Field, model_validator

from heatflex.site.section import Section


class HeatingCurve(Section):
    """Where given, it takes the place of tank.min_c. It is flat beyond its ends."""

    outdoor_c: tuple[float, ...] = Field(
        (), max_length=20, description="Outdoor temperatures, such as [-10, 15]."
    )
    supply_c: tuple[float, ...] = Field(
        (), max_length=20, description="The band's lower limit at each, such as [36, 26]."
    )

    @model_validator(mode="after")
    def _is_a_curve(self) -> HeatingCurve:
        if len(self.outdoor_c) != len(self.supply_c) or len(self.outdoor_c) == 1:
            raise ValueError("give outdoor_c and supply_c as many values each, and two at least")
        points = sorted(zip(self.outdoor_c, self.supply_c, strict=True))
        if any(
            not (-60 <= outdoor_c <= 50 and 5 <= supply_c <= 120) for outdoor_c, supply_c in points
        ):
            raise ValueError("give outdoor_c from -60 to 50 °C, and supply_c from 5 to 120 °C")
        for (colder_c, higher_c), (warmer_c, lower_c) in pairwise(points):
            if colder_c == warmer_c:
                raise ValueError(f"outdoor_c has {colder_c:g} twice")
            if higher_c < lower_c:
                raise ValueError(
                    f"supply_c rises from {higher_c:g} to {lower_c:g} as it gets warmer outdoors. "
                    "List it in the order of outdoor_c"
                )
        return self
