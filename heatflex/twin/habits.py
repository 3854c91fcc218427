"""What the plant does beside following its set point: delays, defrosts and hot water."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, TypeAdapter, with_config

from heatflex.equipment.band import lower_limit_c
from heatflex.intervals import INTERVAL, INTERVAL_S, PLAN_LEAD_S, intervals_between, utc
from heatflex.messages import Forecast, Frost, HotWaterNeed, OwnPoints, PlantState, Timing
from heatflex.site import Site
from heatflex.twin.hidden_stages import PowerHistogram
from heatflex.twin.own_controller import OwnControllerFit
from heatflex.twin.score_limits import score_limits
from heatflex.twin.staging import StageHistory
from heatflex_twin.estimation.delays import Delays
from heatflex_twin.estimation.hot_water_use import HotWaterUse
from heatflex_twin.estimation.run_state import RunState
from heatflex_twin.physics import defrost
from heatflex_twin.physics.heat_pump import cop_at, power_share
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.readings import Readings

NO_HOT_WATER_READING = "The twin has no hot-water temperature, so it takes the cylinder for empty."
NO_OUTDOOR_READING = "The outdoor sensor is lost, so the heating curve stands at its highest."

_SENSOR_FADING_INTERVALS = 48
_BATCH_S = INTERVAL_S - 15.0
_WELL_KNOWN_MOVES = 1000
_LONGEST_STEP_S = 120.0
# What 10-second readings can tell apart from the nameplate.
_NOTABLE_START_S, _NOTABLE_DELAY_S, _NOTABLE_RAMP_SHARE = 30.0, 5.0, 0.7
_NOTABLE_DEFROST_SHARE = 0.04
_LEAST_WEATHER_ERROR_K, _ERROR_WITHOUT_FORECAST_K = 0.3, 4.0


class Activity(NamedTuple):
    """Beside each of the readings."""

    busy: NDArray[np.bool_]
    hot_water_c: NDArray[np.float64]
    room_c: NDArray[np.float64] | None = None
    """The mean of the room sensors; NaN while one of them is lost."""
    room_offset_k: NDArray[np.float64] | None = None
    """The offset in force."""
    sun_w_per_m2: NDArray[np.float64] | None = None
    backup_kw: NDArray[np.float64] | None = None
    backup_setpoint_kw: NDArray[np.float64] | None = None
    """0 while heatflex does not have the plant."""


@with_config(ConfigDict(ser_json_inf_nan="strings"))  # JSON has no number for "never".
@dataclass
class _Learnt:
    """All that a restart must keep."""

    delays: Delays = field(default_factory=Delays)
    hot_water: HotWaterUse = field(default_factory=HotWaterUse)
    run_state: RunState = field(default_factory=RunState)
    """Unlike the calibrator's, it does not take a defrost for a stop."""
    has_been_busy: bool = False
    stages: StageHistory = field(default_factory=StageHistory)
    own_controller: OwnControllerFit = field(default_factory=OwnControllerFit)
    powers: PowerHistogram = field(default_factory=PowerHistogram)


_STORED = TypeAdapter(_Learnt)


class Habits:
    def __init__(self, site: Site, stored: dict[str, Any] | None = None) -> None:
        self._site, self._learnt = site, _STORED.validate_python(stored or {})
        self._seen: list[NDArray[np.float64]] = []
        self._new: list[NDArray[np.float64]] = []
        self._cylinder_c, self._cylinder_s, self._is_busy = math.nan, -math.inf, False
        self._outdoor_c = math.nan
        self._stage_warnings: list[str] | None = None

    def dump(self) -> dict[str, Any]:
        return dict(json.loads(_STORED.dump_json(self._learnt)))

    def observe(
        self, plant: PlantParameters, readings: Readings, activity: Activity | None
    ) -> Readings:
        """The result is what the calibrator may learn from."""
        count = len(readings.time_s)
        if not count:
            return readings
        busy, cylinder_c, *_ = activity or Activity(np.zeros(count, bool), np.full(count, np.nan))
        self._follow_switches(plant, readings, busy)
        if np.count_nonzero(busy):
            readings = self._as_the_tank_saw_it(readings, busy)
        if math.isfinite(cylinder_c[-1]):
            self._cylinder_c, self._cylinder_s = float(cylinder_c[-1]), float(readings.time_s[-1])
        self._is_busy, self._outdoor_c = bool(busy[-1]), float(readings.outdoor_c[-1])
        self._new.append(np.column_stack([np.where(busy, np.nan, cylinder_c), readings.table()]))
        if not 0 <= readings.time_s[-1] - self._new[0][0, 1] < self._batch_s():
            self._learn(plant)
        return readings

    def timing(self, plant: PlantParameters) -> Timing | None:
        """None while the plant answers as its site file says."""
        pump, delays = self._site.heat_pump, self._learnt.delays
        is_late = delays.seen_s > pump.dead_time_s + _NOTABLE_DELAY_S
        meter_s = min(delays.meter_s, delays.seen_s - pump.dead_time_s) if is_late else 0.0
        meter_s = meter_s if meter_s >= _NOTABLE_DELAY_S else 0.0
        dead_time_s = delays.seen_s - meter_s if is_late else pump.dead_time_s
        is_slow = plant.ramp_pct_per_s < _NOTABLE_RAMP_SHARE * pump.ramp_pct_per_s
        starts_late = delays.start_s > pump.dead_time_s + _NOTABLE_START_S
        if not (is_late or is_slow or starts_late):
            return None
        return Timing(
            start_delay_s=delays.start_s if starts_late else 0.0,
            dead_time_s=dead_time_s,
            meter_delay_s=meter_s,
            ramp_pct_per_s=plant.ramp_pct_per_s if is_slow else pump.ramp_pct_per_s,
        )

    def own_points(self) -> OwnPoints | None:
        if not self._site.heat_pump.decides_itself:
            return None
        found = self._learnt.own_controller.found(self._site, self._outdoor_c)
        return OwnPoints(**found._asdict())

    def hidden_stages(self) -> list[str]:
        if self._stage_warnings is None:
            self._stage_warnings = self._learnt.powers.warnings(self._site.heat_pump)
        return self._stage_warnings

    def completed(
        self,
        state: PlantState,
        plant: PlantParameters,
        start: datetime,
        forecast: Forecast | None,
        outdoor_c: tuple[list[float], float],
    ) -> PlantState:
        """`outdoor_c` is the forecast from `start` on, and the latest reading."""
        intervals = len(forecast.heat_kw) if forecast else 1
        error_k = forecast.outdoor_error_k if forecast else 0.0
        timing, hot_water = (
            self.timing(plant),
            self._hot_water(plant, start, intervals, outdoor_c[1]),
        )
        warnings = [*state.warnings, *score_limits(self._site, timing)]
        if self._site.heating_curve.outdoor_c and self._seen and math.isnan(self._outdoor_c):
            warnings.append(NO_OUTDOOR_READING)
        if hot_water and self._seen and not self._knows_cylinder(start):
            warnings.append(NO_HOT_WATER_READING)
        changes: dict[str, Any] = {
            "timing": timing,
            "min_c_ahead": self._min_c_ahead(start, forecast),
            "frost": self._frost(plant, *outdoor_c, error_k, intervals),
            "hot_water": hot_water,
            "staging": self._learnt.stages.at(start.timestamp()),
            "own_points": self.own_points(),
            "warnings": tuple(warnings),
        }
        if self._learnt.has_been_busy:
            run = self._learnt.run_state
            since_s = max(0.0, start.timestamp() - run.switched_s)
            changes["running"] = run.running
            changes["since_switch_s"] = since_s if math.isfinite(since_s) else None
        return state.model_copy(update=changes)

    def _min_c_ahead(self, start: datetime, forecast: Forecast | None) -> tuple[float, ...]:
        """The guard goes by the sensor, so the forecast begins there and then fades to its own."""
        if not self._site.heating_curve.outdoor_c:
            return ()
        outdoor_c = np.array(weather_from(start, forecast) or [self._outdoor_c])
        trusted = 1 - np.exp(-np.arange(len(outdoor_c)) / _SENSOR_FADING_INTERVALS)
        if math.isfinite(self._outdoor_c):
            outdoor_c += (self._outdoor_c - outdoor_c[0]) * (1 - trusted)
        elif self._seen:
            outdoor_c[0] = math.nan
        error_k = forecast.outdoor_error_k if forecast else 0.0
        return tuple(lower_limit_c(self._site, outdoor_c - error_k * trusted).tolist())

    def _knows_cylinder(self, start: datetime) -> bool:
        return abs(start.timestamp() - self._cylinder_s) <= 2 * INTERVAL_S

    def _follow_switches(
        self, plant: PlantParameters, readings: Readings, busy: NDArray[np.bool_]
    ) -> None:
        learnt = self._learnt
        if readings.time_s[0] < learnt.run_state.seen_s:  # The clock was set back.
            learnt.run_state = RunState()
        is_busy = bool(np.count_nonzero(busy))
        learnt.has_been_busy |= is_busy
        clear = readings
        if is_busy:
            # A compressor that stands while the unit is busy stays what it was.
            is_unclear = busy & ~(readings.speed_pct > 0)
            unknown = {
                name: np.where(is_unclear, np.nan, getattr(readings, name))
                for name in ("speed_pct", "electric_kw")
            }
            clear = readings._replace(**unknown)
        learnt.run_state.follow(plant, clear)
        if plant.stages:
            learnt.stages.follow(plant.stages, clear)

    def _as_the_tank_saw_it(self, readings: Readings, busy: NDArray[np.bool_]) -> Readings:
        readings = readings._replace(speed_pct=np.where(busy, np.nan, readings.speed_pct))
        if not self._site.hot_water.volume_l:
            return readings
        return readings._replace(
            electric_kw=np.where(busy, 0.0, readings.electric_kw),
            heat_kw=np.where(busy, np.minimum(readings.heat_kw, 0.0), readings.heat_kw),
        )

    def _batch_s(self) -> float:
        """Delays that are well known can wait for an hour's readings, which is quicker."""
        site, is_known = self._site, self._learnt.delays.moves >= _WELL_KNOWN_MOVES
        learns_more = site.hot_water.volume_l or site.heat_pump.decides_itself
        return _BATCH_S + (3 * INTERVAL_S if is_known and not learns_more else 0)

    def _learn(self, plant: PlantParameters) -> None:
        new = np.concatenate(self._new)
        table = np.concatenate([*self._seen, new])
        first_new = len(table) - len(new)
        self._seen, self._new = [new[-90:]], []
        rows = Readings.from_table(table[:, 1:])
        if not (np.diff(rows.time_s) > 0).all():
            return
        pump = self._site.heat_pump
        if pump.decides_itself:
            self._learnt.own_controller.learn(self._site, Readings.from_table(new[:, 1:]))
        elif pump.follows_signals and (self.hidden_stages() or not self._learnt.powers.is_ample):
            self._learnt.powers.learn(pump, rows, first_new)
            self._stage_warnings = None
        if pump.command != "power_limit":  # A limit orders no start.
            self._learnt.delays.learn(plant, rows, first_new)
        if cylinder := self._site.hot_water.kwh_per_k:
            since = max(0, first_new - 1)
            fall_k, step_s = -np.diff(table[since:, 0]), np.diff(rows.time_s[since:])
            counts = np.isfinite(fall_k) & (step_s <= _LONGEST_STEP_S)
            hour = utc(float(new[:, 1].mean())).astimezone(self._site.zone).hour
            drawn = float(fall_k[counts].sum()) * cylinder, float(step_s[counts].sum()) / 3600
            self._learnt.hot_water.learn(self._site.hot_water.kwh_per_day, hour, *drawn)

    def _frost(
        self,
        plant: PlantParameters,
        weather_c: list[float],
        now_c: float,
        error_k: float,
        intervals: int,
    ) -> Frost | None:
        is_stated = self._site.heat_pump.defrost_share > 0
        if not plant.follows_outdoor or not (
            is_stated or plant.defrost_share > _NOTABLE_DEFROST_SHARE
        ):
            return None
        std_k = (
            math.hypot(error_k, _LEAST_WEATHER_ERROR_K) if weather_c else _ERROR_WITHOUT_FORECAST_K
        )
        margins = [(c - plant.defrost_below_c) / std_k for c in weather_c or [now_c] * intervals]
        running_s = plant.defrost_cycle_s * (defrost.SOONEST_SHARE + defrost.LATEST_SHARE) / 2
        return Frost(
            chances=tuple(1.0 if math.isnan(z) else math.erfc(z / 2**0.5) / 2 for z in margins),
            cycle_s=running_s + defrost.DEFROST_S,
            defrost_s=defrost.DEFROST_S,
            downtime_s=defrost.DOWNTIME_S,
            heat_share=plant.defrost_share,
        )

    def _hot_water(
        self, plant: PlantParameters, start: datetime, intervals: int, outdoor_c: float
    ) -> HotWaterNeed | None:
        cylinder, use = self._site.hot_water, self._learnt.hot_water
        if not cylinder.volume_l:
            return None
        hours = [(start + n * INTERVAL).astimezone(self._site.zone).hour for n in range(intervals)]
        mean_kw = use.mean_kw(cylinder.kwh_per_day)
        capacity_kwh = (cylinder.max_c - cylinder.min_c) * cylinder.kwh_per_k
        cylinder_c = self._cylinder_c if self._knows_cylinder(start) else cylinder.min_c
        stored_kwh = (cylinder_c - cylinder.min_c) * cylinder.kwh_per_k
        stored_kwh -= mean_kw[hours[0]] * PLAN_LEAD_S / 3600
        top_kw = plant.max_speed_kw * power_share(plant, outdoor_c)
        cop = cop_at(plant, (cylinder.min_c + cylinder.max_c) / 2, top_kw, outdoor_c)
        is_charging = self._is_busy and not plant.follows_outdoor
        return HotWaterNeed(
            stored_kwh=capacity_kwh if is_charging else min(capacity_kwh, stored_kwh),
            capacity_kwh=capacity_kwh,
            charge_kw=top_kw * max(1.0, cop),
            draw_kw=mean_kw[hours].tolist(),
            doubt_share=use.doubt_share()[hours].tolist(),
            draw_size_kwh=use.draw_size_kwh,
        )


def weather_from(start: datetime, forecast: Forecast | None) -> list[float]:
    """The forecast's outdoor temperatures, the first one being that of `start`."""
    if forecast is None or not forecast.outdoor_c:
        return []
    first = intervals_between(forecast.start, start)
    return [forecast.outdoor_c[0]] * -first + list(forecast.outdoor_c[max(first, 0) :])
