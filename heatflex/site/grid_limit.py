"""How the grid operator's limit on the plant's power arrives."""

from __future__ import annotations

from pydantic import Field

from heatflex.site.connections import GRID_LIMIT, RELAYED_LIMIT
from heatflex.site.section import Section


class GridLimiting(Section):
    """The grid operator may limit the electric power, as under Germany's §14a EnWG."""

    point: bool = Field(False, description="The PLC has the limit in the point grid_limit_kw.")
    mqtt: bool = Field(False, description="Limits come as messages from the broker in mqtt.url.")
    assumed_h: float = Field(
        2.0, ge=0.5, le=24, description="Plans take a limit with no known end to last this long."
    )
    cuts_minimum_run: bool = Field(
        True, description="A limit below the lowest power stops the compressor at once."
    )

    @property
    def points(self) -> tuple[str, ...]:
        return (GRID_LIMIT,) * self.point + (RELAYED_LIMIT,) * self.mqtt
