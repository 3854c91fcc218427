"""A data sheet's table of COP and capacity, and the plant's keys that it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field, model_validator

from heatflex.site.section import Section

Surface = Callable[[float, float], float]
"""A figure by source and supply temperature."""

CHILLED_BELOW_C = 20.0

# The COP's law is a straight line, so it is laid through the rated point and one this much
# colder: A7 and A-7, between which most of a winter's heat is made.
_WINTER_SPAN_K = 14.0
# Only decides a slope that the table leaves open, as with a single supply temperature.
_USUAL_SLOPE_WEIGHT = 1e-3


class Rating(Section):
    """One column of a data sheet, such as A7/W35, or A35/W7 for a chiller."""

    source_c: float = Field(ge=-40, le=80, description="Outdoor air, brine or water.")
    supply_c: float = Field(ge=0, le=130, description="The water that leaves the heat pump.")
    cop: float | None = Field(None, ge=1, le=12, description="The COP there.")
    heat_kw: float | None = Field(None, gt=0, description="The heat at full speed there.")

    @property
    def cools(self) -> bool:
        return self.supply_c < CHILLED_BELOW_C

    @model_validator(mode="after")
    def _says_something(self) -> Rating:
        if self.cop is None and self.heat_kw is None:
            raise ValueError("give cop, heat_kw or both")
        if self.supply_c <= self.source_c and not self.cools:
            raise ValueError(
                f"supply_c ({self.supply_c:g}) must be above source_c ({self.source_c:g})"
            )
        return self


class CopLaw(NamedTuple):
    """The names are those of the site's keys."""

    cop: float
    cop_loss_per_tank_k: float
    cop_gain_per_outdoor_k: float


class RatedTable:
    """The table as seen from the plant's working point.

    A data sheet's figures for frosty air include defrosting, which the twin plays by itself. So
    `defrost_share` is taken out of the rows below `defrost_below_c`.
    """

    def __init__(
        self,
        rows: Sequence[Rating],
        source_c: float,
        supply_c: float,
        defrost_below_c: float = -np.inf,
        defrost_share: float = 0.0,
    ) -> None:
        self._rows, self._source_c, self._supply_c = rows, source_c, supply_c
        self._defrost_below_c, self._defrost_share = defrost_below_c, defrost_share

    def cop_law(self, usual: CopLaw) -> CopLaw | None:
        """None without a COP in the table. `usual` has the slopes that it leaves open."""
        cops = {row: row.cop / self._kept(row) for row in self._rows if row.cop}
        if not cops:
            return None
        cop_at = self._fit(cops, usual.cop_gain_per_outdoor_k, -usual.cop_loss_per_tank_k)
        # The law takes the same off the COP for a warmer tank in any weather: that of mid-winter.
        cop, winter_k = cop_at(0, 0), self._coldest_k(cops) / 2
        loss_per_k = (cop_at(winter_k, -0.5) - cop_at(winter_k, 0.5)) / cop
        return CopLaw(
            cop=float(np.clip(cop, 1, 12)),
            cop_loss_per_tank_k=float(np.clip(loss_per_k, 0, 0.06)),
            cop_gain_per_outdoor_k=float(np.clip(_loss_per_colder_k(cop_at), 0, 0.06)),
        )

    def power(self, law: CopLaw) -> tuple[float, float] | None:
        """The highest electric power, and the share of it that is lost per kelvin colder."""
        powers_kw = {
            row: row.heat_kw / (row.cop or self._cop_by(law, row))
            for row in self._rows
            if row.heat_kw
        }
        if not powers_kw:
            return None
        power_at = self._fit(powers_kw, 0.0, 0.0)
        loss = _loss_per_colder_k(power_at)
        # An inverter is often rated at a lower speed in mild weather than in frost.
        most_kw = max(power_at(0, 0), power_at(self._coldest_k(powers_kw), 0))
        return most_kw, float(np.clip(loss, 0, 0.03))

    def _coldest_k(self, rows: Iterable[Rating]) -> float:
        coldest_c = min(row.source_c for row in rows)
        return float(np.clip(coldest_c - self._source_c, -_WINTER_SPAN_K, 0))

    def _kept(self, row: Rating) -> float:
        return 1 - self._defrost_share if row.source_c < self._defrost_below_c else 1.0

    def _cop_by(self, law: CopLaw, row: Rating) -> float:
        share = 1 + law.cop_gain_per_outdoor_k * (row.source_c - self._source_c)
        share -= law.cop_loss_per_tank_k * (row.supply_c - self._supply_c)
        return max(1.0, law.cop * share * self._kept(row))

    def _fit(self, figures: dict[Rating, float], *usual_slopes: float) -> Surface:
        """A plane through the logarithms, by kelvins from the working point."""
        points = [(1, r.source_c - self._source_c, r.supply_c - self._supply_c) for r in figures]
        terms = np.vstack([points, _USUAL_SLOPE_WEIGHT * np.eye(3)[1:]])
        logs = [*np.log(list(figures.values())), *np.multiply(_USUAL_SLOPE_WEIGHT, usual_slopes)]
        plane = np.linalg.lstsq(terms, logs, rcond=None)[0]
        return lambda source_k, supply_k: float(
            np.exp(np.clip(plane @ (1, source_k, supply_k), -30, 30))
        )


def _loss_per_colder_k(figure_at: Surface) -> float:
    return round((1 - figure_at(-_WINTER_SPAN_K, 0) / figure_at(0, 0)) / _WINTER_SPAN_K, 6)
