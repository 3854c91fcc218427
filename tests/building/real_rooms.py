"""A building with a real one's habits, written apart from the twin's model, a minute at a time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatflex.intervals import utc
from heatflex.twin.building import BuildingTwin
from heatflex.twin.habits import Activity
from heatflex_twin.physics.readings import Readings
from tests.building.offsets import SITE

MONDAY_S = pd.Timestamp("2025-01-20", tz=SITE.zone).timestamp()


def by_lot(seed=0, size_k=1.0):
    """Offsets that last three hours, and sum to zero in every six."""
    signs = np.random.default_rng(seed).choice([-1, 1], 400)
    return lambda hour: size_k * signs[int(hour // 6)] * (1 if hour % 6 < 3 else -1)


@dataclass
class House:
    loss_kw_per_k: float = 1.9
    coupling_kw_per_k: float = 17.1
    time_constant_h: float = 46.0
    air_kwh_per_k: float = 0.0
    sensor_error_k: float = 0.0
    sun_kw: float = 0.0
    set_back_k: float = 0.0
    control_lag_h: float = 0.0
    takes_offset: bool = True
    seed: int = 0

    def log(self, days, offset_at=lambda hour: 0.0):
        noise, hours = np.random.default_rng(self.seed), np.arange(days * 1440) / 60
        daily = np.sin((hours - 9) / 24 * 2 * np.pi)
        outdoor_c = 4 * np.sin(hours / 17) + 2 * daily
        sun = np.maximum(0, 2 * daily - 1) * noise.uniform(0, 1, days).repeat(1440)
        people_kw = (
            4 + 2 * np.sin(hours / 12 * 2 * np.pi) + noise.normal(0, 1, days * 24).repeat(60)
        )
        free_kw = self.loss_kw_per_k * outdoor_c + people_kw + self.sun_kw * sun
        set_c = 21 - self.set_back_k * ((hours % 24 < 6) | (hours % 24 >= 22))
        offset_k = np.array([offset_at(hour) for hour in hours])
        loss, coupling = self.loss_kw_per_k, self.coupling_kw_per_k
        quick, furniture_c = 6 * self.air_kwh_per_k, 21.0
        mass_c, followed_k, rows = 21 - self.set_back_k / 3, 0.0, []
        for gain_kw, aim_c, told_k in zip(
            free_kw, set_c, offset_k * self.takes_offset, strict=True
        ):
            followed_k += (told_k - followed_k) / max(1, 60 * self.control_lag_h)
            pull_kw = coupling * mass_c + quick * furniture_c + gain_kw
            asked_kw = (loss + coupling + quick) * (aim_c + followed_k) - pull_kw
            heat_kw = min(max(asked_kw, 0.0), 90.0)
            air_c = (heat_kw + pull_kw) / (loss + coupling + quick)
            furniture_c += (air_c - furniture_c) / 10
            mass_c += coupling * (air_c - mass_c) / (60 * loss * self.time_constant_h)
            rows.append((heat_kw, air_c, mass_c))
        index = pd.to_datetime(MONDAY_S + 3600 * hours, unit="s", utc=True).round("s")
        table = pd.DataFrame(rows, index, ["heat_kw", "true_c", "mass_c"])
        sensed_c = table["true_c"] + self.sensor_error_k + noise.uniform(-0.1, 0.1, len(hours))
        return table.assign(
            room_c=sensed_c, outdoor_c=outdoor_c, sun_w_per_m2=600 * sun, room_offset_k=offset_k
        )


def as_observed(log, tank_c=33.0):
    readings = Readings.blank(len(log), SITE.tank.sensors)
    readings.time_s[:], readings.tank_c[:] = log.index.as_unit("s").asi8, tank_c
    readings.demand_kw[:], readings.outdoor_c[:] = log["heat_kw"], log["outdoor_c"]
    rooms = (log[name].to_numpy() for name in ("room_c", "room_offset_k", "sun_w_per_m2"))
    return readings, Activity(np.zeros(len(log), bool), np.full(len(log), np.nan), *rooms)


def watched(log, site=SITE, tank_c=33.0):
    """The twin after `log`, and the state that it then gives the planner."""
    twin = BuildingTwin(site, None)
    twin.observe(*as_observed(log, tank_c))
    return twin, twin.predict(utc(log.index[-1].timestamp() + 60))[0]
