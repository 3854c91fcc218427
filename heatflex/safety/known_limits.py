"""What the driver knows of the grid operator's limits. It stores them, to keep them on restart."""

from __future__ import annotations

import math
from datetime import timedelta

from pydantic import BaseModel

from heatflex.equipment.grid_limit import as_point, limit_at_kw
from heatflex.messages import GridLimit
from heatflex.safety.sample import Sample
from heatflex.site import Site
from heatflex.site.connections import GRID_LIMIT, RELAYED_LIMIT


class KnownLimits(BaseModel):
    sent: tuple[GridLimit, ...] = ()
    """By MQTT."""
    of_point: GridLimit | None = None

    def observe(self, site: Site, sample: Sample) -> None:
        """A point that is lost keeps its limit for `grid_limit.assumed_h`."""
        limit_kw, last = sample.value(GRID_LIMIT), self.of_point
        if not site.grid_limit.mqtt:
            self.sent = ()
        if limit_kw < 0 or not site.grid_limit.point:
            self.of_point = None
        elif not math.isnan(limit_kw):
            if last is None or last.end or last.limit_kw != limit_kw:
                self.of_point = GridLimit(start=sample.time, limit_kw=limit_kw)
            elif last.start > sample.time:  # The clock was set back.
                self.of_point = last.model_copy(update={"start": sample.time})
        elif last and not last.end:
            end = sample.time + timedelta(hours=site.grid_limit.assumed_h)
            self.of_point = last.model_copy(update={"end": end})

    def ahead(self, time_s: float) -> tuple[GridLimit, ...]:
        """Those that have not ended."""
        known = (*self.sent, self.of_point) if self.of_point else self.sent
        return tuple(own for own in known if not own.end or own.end.timestamp() > time_s)

    def in_force_kw(self, time_s: float) -> float:
        return limit_at_kw(self.ahead(time_s), time_s)

    def relay_changes(self, sample: Sample) -> dict[str, float]:
        """What the PLC has to be told of the limits that were sent."""
        wanted_kw = as_point(limit_at_kw(self.sent, sample.time.timestamp()))
        stands = math.isclose(wanted_kw, sample.value(RELAYED_LIMIT), rel_tol=1e-6)
        return {} if stands else {RELAYED_LIMIT: wanted_kw}
