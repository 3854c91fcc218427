"""What the controllers believe about the plant."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np

from heatflex.messages import Forecast, PlantState
from heatflex.site import Site
from heatflex.twin.file import TwinFile
from heatflex.twin.report import Estimate, TwinReport
from heatflex_twin.readings import Readings


class Twin:
    def __init__(self, site: Site, calibration: TwinFile | None = None) -> None:
        self.site = site
        self._plant = site.nameplate()
        self._now: dict[str, Any] = {"tank_c": 33.0, "on": None, "switch_s": None, "time_s": 0.0}

    def observe(self, readings: Readings) -> None:
        now = self._now
        for time_s, speed in zip(readings.time_s, readings.speed_pct, strict=True):
            if now["on"] is not None and bool(speed > 0) != now["on"]:
                now["switch_s"] = now["time_s"]
            now.update(on=bool(speed > 0), time_s=float(time_s))
        now["tank_c"] = float(np.nanmean(readings.tank_c[-1]))
        made_kw = self._plant.cop * readings.electric_kw[-30:] * now["on"]
        now["net_kw"] = float(np.nan_to_num(made_kw - readings.demand_kw[-30:]).mean())

    def predict(self, start: datetime, forecast: Forecast | None = None) -> PlantState:
        now, pump = self._now, self.site.heat_pump
        rise_kj = now.get("net_kw", 0.0) * (start.timestamp() - now["time_s"])
        least_s = pump.min_on_s if now["on"] else pump.min_off_s
        locked_s = 0 if now["switch_s"] is None else now["switch_s"] + least_s - start.timestamp()
        return PlantState(
            tank_c=now["tank_c"] + rise_kj / self._plant.capacity_kj_per_k,
            cop=self._plant.cop,
            running=bool(now["on"]),
            locked_s=max(0, locked_s),
        )

    def report(self) -> TwinReport:
        names = ("cop", "volume_l", "loss_w_per_k", "min_speed_kw", "max_speed_kw")
        values = {name: getattr(self._plant, name) for name in names}
        return TwinReport(
            parameters={k: Estimate(value=v, std=0, low=v, high=v) for k, v in values.items()}
        )

    def snapshot(self) -> dict[str, Any]:
        return {"format_version": 1, **self._now}

    @classmethod
    def restore(cls, site: Site, snapshot: dict[str, Any]) -> Twin:
        twin = cls(site)
        twin._now.update(snapshot)
        return twin
