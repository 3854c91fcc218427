"""The edge at which a unit that takes no speed is made to look like one that does."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

from heatflex.equipment.backup import compressor_kw
from heatflex.equipment.unit_points import (
    commanded_pct,
    speed_by_meter_pct,
    stages_pct,
    unit_command,
)
from heatflex.safety.limits import limits_of
from heatflex.safety.link import PlantLink
from heatflex.safety.sample import GOOD, RawValues
from heatflex.site import Site
from heatflex.site.commands import SET_POINT, STAGES_RUNNING, WRITTEN_BY_WAY
from heatflex.site.connections import BACKUP


def as_speed_link(site: Site, link: PlantLink) -> PlantLink:
    return link if site.heat_pump.command == "speed" else UnitLink(site, link)


class UnitLink:
    """A reading has the unit's own points, and the internal ones beside them."""

    def __init__(self, site: Site, link: PlantLink) -> None:
        self._pump, self._link = site.heat_pump, link
        self._written = WRITTEN_BY_WAY[self._pump.command]
        self._backup, self._sent_pct = limits_of(site).backup, math.nan

    def read(self) -> RawValues:
        raw = dict(self._link.read())
        values = {
            name: float(value)
            for name, (value, quality) in raw.items()
            if quality == GOOD and isinstance(value, int | float)
        }

        def derive(name: str, value: float, *sources: str) -> None:
            qualities = (raw[source][1] for source in sources if source in raw)
            raw[name] = value, next((quality for quality in qualities if quality != GOOD), GOOD)

        set_pct = commanded_pct(self._pump, values)
        derive(SET_POINT, self._as_sent(set_pct), *self._written)
        if values.get("remote_active") == 1 and not math.isnan(set_pct):
            raw["command_pct"] = raw[SET_POINT]
        if STAGES_RUNNING in raw:
            running = values.get(STAGES_RUNNING, math.nan)
            derive("speed_pct", stages_pct(self._pump, running), STAGES_RUNNING)
        elif "speed_pct" not in raw and self._pump.decides_itself:
            metered_kw = (values.get(name, math.nan) for name in ("electric_kw", BACKUP))
            electric_kw = compressor_kw(self._backup, *metered_kw)
            derive("speed_pct", speed_by_meter_pct(self._pump, electric_kw), "electric_kw")
        return raw

    def write(self, values: Mapping[str, float]) -> None:
        own: dict[str, float] = {}
        for name, value in values.items():
            own |= unit_command(self._pump, value) if name == SET_POINT else {name: value}
        self._link.write(own)
        self._sent_pct = values.get(SET_POINT, self._sent_pct)

    def relinquish(self, names: Collection[str]) -> None:
        self._link.relinquish(names)

    def close(self) -> None:
        self._link.close()

    def _as_sent(self, set_pct: float) -> float:
        """Several speeds give the same command, and one that stands is not to be written again."""
        if math.isnan(self._sent_pct):
            return set_pct
        stands = set_pct == commanded_pct(self._pump, unit_command(self._pump, self._sent_pct))
        return self._sent_pct if stands else set_pct
