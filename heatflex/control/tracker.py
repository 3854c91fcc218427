"""Level 3: the tracker, which keeps the latest plan and hands it to the control law."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.control import staging
from heatflex.control.backup_law import planned_backup_kw, steer_backup
from heatflex.control.band_watch import watch_of
from heatflex.control.control_law import STATE, control, resume
from heatflex.control.limit_law import keep_to_limit
from heatflex.control.schedule import Schedule
from heatflex.control.settings import TrackerSettings
from heatflex.equipment.backup import compressor_kw, second_source_of
from heatflex.equipment.band import WeatherBand
from heatflex.equipment.commands import own_controller, way_of
from heatflex.equipment.grid_limit import power_range_of
from heatflex.equipment.stages import stage_powers_kw
from heatflex.equipment.thermostat import set_points_of
from heatflex.intervals import INTERVAL_S, SAMPLE_S
from heatflex.messages import Plan, Timing
from heatflex.mirror import Mirror
from heatflex.site import Site


class Command(NamedTuple):
    speed_pct: float
    """The set point in whole percent; 0 for off."""
    base_kw: float
    reserve_kw: float
    """In the direction that the signal asks for."""
    target_kw: float


def _gain_share(site: Site) -> float:
    """A unit that takes a power has its own loop. Ours is only to trim what its meter misses."""
    return 0.05 if site.heat_pump.command == "power" and site.planner.policy == "adaptive" else 1.0


def _timed(settings: TrackerSettings, site: Site, timing: Timing) -> TrackerSettings:
    """For the delays that the twin has learnt."""
    pump, gains = site.heat_pump, site.tracker
    late_s = timing.dead_time_s + timing.meter_delay_s + pump.power_lag_s
    s_per_kw = (1 / timing.ramp_pct_per_s - 1 / pump.ramp_pct_per_s) / pump.kw_per_pct
    half_range_s = s_per_kw * (pump.max_kw - pump.min_kw) / 2
    # An old reading is no news, so feedback on it only wears the compressor.
    trust = _gain_share(site) / (1 + timing.meter_delay_s)
    return settings._replace(
        kp=gains.kp * trust,
        ki=gains.ki * trust,
        early_start_s=pump.start_hold_s + timing.start_delay_s + half_range_s,
        watch=settings.watch._replace(start_delay_s=timing.start_delay_s),
        response_s=late_s,
        s_per_kw=s_per_kw,
        ramp_kw_per_s=timing.ramp_pct_per_s * pump.kw_per_pct,
        lead_s=max(0.0, late_s + half_range_s / 6 - SAMPLE_S),
    )


class Tracker:
    """Follows the latest plan and the signal; call `step` every `control_law.PERIOD_S`."""

    def __init__(self, site: Site) -> None:
        self._mirror = Mirror(site)
        site = self._mirror.site
        pump, gains = site.heat_pump, site.tracker
        self.settings = TrackerSettings(
            kp=gains.kp * _gain_share(site),
            ki=gains.ki * _gain_share(site),
            windup_limit_pct=gains.windup_limit_pct,
            min_speed_pct=pump.min_speed_pct,
            max_speed_pct=pump.max_speed_pct,
            min_kw=pump.min_kw,
            max_kw=pump.max_kw,
            early_start_s=pump.start_hold_s,
            min_on_s=pump.min_on_s,
            min_off_s=pump.min_off_s,
            thermostat=set_points_of(site),
            feeds_forward=site.planner.policy == "adaptive",
            min_speed_kw=pump.min_speed_kw,
            max_speed_kw=pump.max_speed_kw,
            power_lag_s=pump.power_lag_s,
            response_s=pump.dead_time_s + pump.power_lag_s,
            watch=watch_of(site),
            backup=second_source_of(site),
            power=power_range_of(site),
            stages=len(pump.stages_kw),
            way=way_of(site),
            own=own_controller(site),
            ramp_kw_per_s=pump.ramp_pct_per_s * pump.kw_per_pct,
        )
        self.state = np.zeros(1, STATE).view(np.recarray)
        resume(self.state[0], -math.inf)
        staging.begin(self.state[0], pump.stages_kw)
        no_flags, no_kw = np.zeros(0, bool), np.zeros(0)
        self.schedule = Schedule(0.0, 0, no_flags, no_kw, no_kw, no_kw, no_flags, no_kw, no_kw)
        self._offsets_k = no_kw
        self._band, self._takes_plans = WeatherBand(site), site.planner.policy != "thermostat"

    def follow_weather(self, outdoor_c: float) -> None:
        if self._band.follow(self._mirror.temperature_c(outdoor_c)):
            site = self._band.site
            watch = self.settings.watch._replace(min_c=site.tank.min_c)
            self.settings = self.settings._replace(thermostat=set_points_of(site), watch=watch)

    def follow(self, plan: Plan) -> None:
        """Let `plan` take over from its start. One older than the plan in force is ignored."""
        old = self.schedule
        first = round((plan.start.timestamp() - old.start_s) / INTERVAL_S)
        if first < old.firm_index or not self._takes_plans:
            return
        settings_before = self.settings
        if plan.own_points:
            own = own_controller(self._band.site, plan.own_points)
            self.settings = self.settings._replace(own=own)
        takes_speed = self._band.site.heat_pump.command == "speed"
        if takes_speed and plan.power_map_kw and plan.power_map_kw[0] < plan.power_map_kw[1]:
            low_kw, high_kw = plan.power_map_kw
            self.settings = self.settings._replace(min_speed_kw=low_kw, max_speed_kw=high_kw)
        if self.settings.stages:
            powers_kw = stage_powers_kw(self._band.site.heat_pump, plan.power_map_kw)
            self.state[0].stages_kw[: len(powers_kw)] = powers_kw
        if plan.band_guide and self.settings.feeds_forward:
            self.settings = self.settings._replace(watch=watch_of(self._band.site, plan.band_guide))
        if plan.timing and self.settings.feeds_forward:
            self.settings = _timed(self.settings, self._band.site, plan.timing)
        if plan.backup:
            self.settings = self.settings._replace(backup_available_kw=plan.backup.available_kw)
        if self.settings == settings_before:  # Compiled code keeps a record of each tuple.
            self.settings = settings_before
        backup_kw, heater_reserve_kw = planned_backup_kw(plan)
        base_kw = np.array(plan.base_kw) - self.settings.backup.electric_per_heat * backup_kw
        # A plan comes ahead of time, so the interval before it is still running.
        kept = slice(first - 1, first) if 0 < first <= len(old.on) else slice(0)
        count = len(old.on[kept])
        self._offsets_k = np.concatenate([self._offsets_k[kept], plan.room_offsets_k()])
        self.schedule = Schedule(
            start_s=plan.start.timestamp() - count * INTERVAL_S,
            firm_index=count,
            on=np.concatenate([old.on[kept], np.array(plan.on, bool)]),
            base_kw=np.concatenate([old.base_kw[kept], base_kw]),
            reserve_kw=np.concatenate([old.reserve_kw[kept], plan.reserve_kw - heater_reserve_kw]),
            skew_kw=np.concatenate([old.skew_kw[kept], plan.skew_kw or [0.0] * len(plan.on)]),
            hot_water=np.concatenate([old.hot_water[kept], plan.hot_water_flags()]),
            backup_kw=np.concatenate([old.backup_kw[kept], backup_kw]),
            heater_reserve_kw=np.concatenate([old.heater_reserve_kw[kept], heater_reserve_kw]),
        )

    def ask_for_stage(self, stage: int | None) -> None:
        """Run this many fixed-speed compressors in place of the plan's, until None is asked for.

        The minimum times and the band watch still come first.
        """
        self.state[0].asked_stage = (
            staging.AS_PLANNED if stage is None else min(stage, self.settings.stages)
        )

    def step(
        self,
        time_s: float,
        signal: float,
        electric_kw: float,
        speed_pct: float,
        tank_c: float,
        busy: bool = False,
        backup_kw: float = math.nan,
        limit_kw: float = math.inf,
    ) -> Command:
        """The command for now. `signal` has the inside sign; a missing value is NaN."""
        state = self.state[0]
        set_pct = control(
            self.settings,
            state,
            self.schedule,
            time_s,
            signal,
            compressor_kw(self.settings.backup, electric_kw, backup_kw),
            speed_pct,
            self._mirror.temperature_c(tank_c),
            busy,
        )
        steer_backup(self.settings, state, self.schedule, time_s, signal, tank_c, backup_kw, busy)
        set_pct = keep_to_limit(self.settings, state, self.schedule, time_s, set_pct, limit_kw)
        return Command(*map(float, (set_pct, state.base_kw, state.reserve_kw, state.target_kw)))

    def room_offsets_k(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """What the plans ask of the room control at each time; 0 outside them."""
        index = ((times_s - self.schedule.start_s) // INTERVAL_S).astype(int)
        count = len(self._offsets_k)
        return np.append(self._offsets_k, 0.0)[np.where(index < 0, count, np.minimum(index, count))]

    @property
    def backup_setpoint_kw(self) -> float:
        """The heat that the second source is to give, as of the last step."""
        return float(self.state[0].backup_set_kw)

    @property
    def wants_hot_water(self) -> bool:
        """Whether the PLC is to charge the cylinder, as of the last step."""
        return bool(self.state[0].wants_hot_water)
