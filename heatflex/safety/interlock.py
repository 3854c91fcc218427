"""Whether we may run the compressor just now, and the handshake that takes and returns it."""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import fields

from pydantic import BaseModel

from heatflex.equipment.backup import compressor_kw
from heatflex.equipment.band import WeatherBand
from heatflex.equipment.stages import StageLocks
from heatflex.intervals import utc
from heatflex.messages import Mode
from heatflex.mirror import Mirror
from heatflex.safety import echo, grid_guard, guard, permission
from heatflex.safety.duty import DutyWatch, FreezeWatch
from heatflex.safety.guard import Limit
from heatflex.safety.known_limits import KnownLimits
from heatflex.safety.limits import Measured, limits_of
from heatflex.safety.link import PlantClock, PlantLink
from heatflex.safety.permission import SafetyState
from heatflex.safety.room_offset import RoomOffset
from heatflex.safety.sample import STALE, STUCK, UNREACHABLE, Sample, judge
from heatflex.safety.stuck import StuckWatch
from heatflex.safety.unit_link import as_speed_link
from heatflex.site import Site
from heatflex.site.commands import CALLED, SET_POINT
from heatflex.site.connections import BACKUP, BACKUP_SETPOINT, EVER_WRITTEN, HOT_WATER_REQUEST
from heatflex.site.cooling import Duty

_ALL_BUT_HEARTBEAT = tuple(name for name in EVER_WRITTEN if name != "heartbeat")
_BACKUP_STEP_SHARE = 0.002
"""Of its size. A set point that differs by less is not written again."""
PLC_STOPPED = "the PLC does not echo the heartbeat, so its program has stopped"


class Switching(BaseModel):
    """The stored part of `guard.GuardState`, with None for what is unknown."""

    running: bool | None = None
    edge_s: float = 0.0
    is_assumed: bool = False
    seen_s: float = 0.0
    ordered: bool = False
    order_s: float | None = None
    stages: dict[str, int | float] = {}
    """Those fields of `StageLocks` that have left their defaults."""

    def restored(self) -> SafetyState:
        order_s = math.nan if self.order_s is None else self.order_s
        known = {"is_known": self.running is not None, "running": bool(self.running)}
        stored = self.model_dump(exclude={"stages"}) | self.stages
        return SafetyState(**stored | known | {"order_s": order_s})

    def update(self, state: SafetyState) -> None:
        self.running = state.running if state.is_known else None
        self.edge_s, self.is_assumed, self.seen_s = state.edge_s, state.is_assumed, state.seen_s
        self.ordered = state.ordered
        self.order_s = None if math.isnan(state.order_s) else state.order_s
        locks = ((own, getattr(state, own.name)) for own in fields(StageLocks))
        self.stages = {own.name: value for own, value in locks if value != own.default}


class InterlockState(BaseModel):
    """What has to outlast a restart."""

    mode: Mode
    switching: Switching
    epoch: str = ""
    """Of the steady times in `switching`."""
    was_local: bool = False
    grid_limits: KnownLimits = KnownLimits()
    duty: Duty | None = None
    is_changing_over: bool = False


class Interlock:
    """Call `read` and then `act` every 2 s. One `act` has to end before the next begins."""

    def __init__(
        self, site: Site, link: PlantLink, clock: PlantClock, state: InterlockState
    ) -> None:
        if state.epoch != clock.epoch:
            state.epoch, state.switching = clock.epoch, Switching()
        self.site, self.state, self._clock = site, state, clock
        self.link = as_speed_link(site, link)
        self.sample = Sample(time=utc(clock.now_s()), values={}, quality={})
        self.lost = ""
        """Why the plant cannot be read."""
        self.cause = "the plant has not been read yet"
        """Why the thermostat has the plant; empty while we do."""
        self.limit = Limit.NONE
        """The guard's rule that overrides the request."""
        self.plc_is_stopped = False
        self.wants_hot_water = False
        self.wanted_backup_kw = 0.0
        """Both are passed on only while we hold the plant."""
        self.room_offset = RoomOffset(site)
        self._safety = state.switching.restored()
        self._duties = DutyWatch(site, state.duty, state.is_changing_over)
        self._freeze = FreezeWatch()
        self._enter(state.duty or "heating")
        self._watch, self._echo = StuckWatch(site), echo.EchoWatch()
        self._seen = Measured(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan)
        self._switches: dict[str, float] = {}
        """As read, even from a stopped PLC, which still takes writes."""
        self._request: tuple[float, float] | None = None
        self._read_s = -math.inf
        self._beat = False

    @property
    def holding(self) -> bool:
        return self._safety.holding

    @property
    def is_obeyed(self) -> bool:
        """Whether the compressor does what the tracker asks for."""
        return not self.cause and not guard.overrides_tracker(self.limit)

    def read(self) -> Sample:
        # Stamped first, so that an answer that was held up cannot pass for fresh.
        time_s, steady_s = self._clock.now_s(), self._clock.steady_s()
        try:
            raw, self.lost = self.link.read(), ""
        except ConnectionError as error:
            names = self.sample.quality or self.site.opcua.node_ids(
                self.site.tank.sensors, self.site.extra_points
            )
            raw, self.lost = dict.fromkeys(names, (None, UNREACHABLE)), str(error) or "no answer"
        sample = judge(self.site, time_s, raw)
        self._switches = dict(sample.values)
        self._drop_dead_values(sample, steady_s)
        self._follow_duty(sample, steady_s)
        if self._band.follow(self._mirror.temperature_c(self._switches.get("outdoor_c", math.nan))):
            self._limits = limits_of(self._band.site)
        self.room_offset.observe(sample)
        self.state.grid_limits.observe(self.site, sample)
        metered_kw, backup_kw = sample.value("electric_kw"), sample.value(BACKUP)
        self._seen = Measured(
            electric_kw=compressor_kw(self._limits.backup, metered_kw, backup_kw),
            speed_pct=sample.value("speed_pct"),
            command_pct=sample.values.get(CALLED, sample.value("command_pct")),
            tank_c=self._mirror.temperature_c(sample.mean_tank_c(self.site.tank.sensors)),
            demand_kw=sample.value("demand_kw"),
            remote_active=sample.value("remote_active"),
            busy=sample.value("busy") == 1,
            limit_kw=self.state.grid_limits.in_force_kw(time_s),
        )
        permission.observe(self._limits, self._safety, steady_s, self._seen)
        if self.site.heat_pump.decides_itself and self._safety.is_assumed and self._safety.running:
            # Its start went unseen, so a stop that comes soon need not be a trip.
            self._safety.ran_s = max(self._safety.ran_s, self._limits.min_on_s)
        self.state.switching.update(self._safety)
        self.state.was_local |= sample.value("local_mode") == 1 and self.state.mode == "active"
        self.sample, self._read_s = sample, steady_s
        return sample

    def request(self, speed_pct: float | None, age_s: float = 0.0) -> None:
        """It lapses unless repeated. `age_s` is that of the reading which it answers."""
        made_s = self._clock.steady_s() - max(0.0, age_s)
        self._request = None if speed_pct is None else (made_s, speed_pct)

    def set_mode(self, mode: Mode) -> None:
        self.state.mode, self.state.was_local = mode, False

    def act(self, beat: bool = False) -> float | None:
        """Hold the plant or hand it back. The result is the speed that went to it, if any."""
        self._relay_limit()
        cause, limit, speed_pct = self._obstacle(), Limit.NONE, None
        if not cause:
            assert self._request is not None
            now_s = self._clock.steady_s()
            speed_pct, limit = grid_guard.allow(self._limits, self._safety, now_s, self._request[1])
            if self._freeze.is_freezing:
                speed_pct, limit = 0.0, Limit.TANK_NEAR_FREEZING
            cause = self._hold(speed_pct, beat)
        if cause:
            self.hand_back(_ALL_BUT_HEARTBEAT if self._probes else EVER_WRITTEN)
            if beat and self._probes:
                self._probe()
        self.state.switching.update(self._safety)
        self.cause, self.limit = cause, limit
        if not cause and self.sample.value("remote_active") == 0:
            self.cause = "the plant has not confirmed remote_enable"
        return None if cause else speed_pct

    def hand_back(self, relinquished: Collection[str] = EVER_WRITTEN) -> None:
        was_holding = self.holding
        permission.released(self._safety)
        if not self.lost:
            # If this fails, the heartbeat's silence has the same effect.
            with suppress(ConnectionError):
                if was_holding:
                    self._write({"remote_enable": False})
                if was_holding or self.state.mode == "active":
                    # The PLC ignores it from now on, so a refusal must not keep our slots filled.
                    with suppress(ConnectionError):
                        self._write(self.room_offset.clearing())
                self.link.relinquish(relinquished)

    def _follow_duty(self, sample: Sample, steady_s: float) -> None:
        duties = self._duties
        duties.observe(steady_s, sample)
        if duties.duty and duties.duty != self.duty:
            self._enter(duties.duty)
        self.state.duty, self.state.is_changing_over = duties.duty, duties.is_changing
        self._freeze.observe(self._site_in_duty, sample)

    def _enter(self, duty: Duty) -> None:
        self._site_in_duty = self.site.in_duty(duty)
        self._mirror = Mirror(self._site_in_duty)
        self.duty: Duty = "cooling" if self._mirror.cools else "heating"
        self._limits = limits_of(self._mirror.site)
        self._band: WeatherBand = WeatherBand(self._mirror.site)

    def _drop_dead_values(self, sample: Sample, steady_s: float) -> None:
        """All of a stopped PLC's, or else those of stuck sensors."""
        patience_s = self._clock.patience_s(echo.PATIENCE_S)
        if self.state.mode != "active":
            self._echo.forget()
        self.plc_is_stopped = self._echo.is_stopped(
            steady_s, sample.value("heartbeat_echo"), patience_s
        )
        if self.plc_is_stopped:
            dead = dict.fromkeys(sample.values, STALE)
        else:
            stuck = self._watch.check(steady_s, sample.values, self._clock.patience_s(1.0))
            dead = dict.fromkeys(stuck, STUCK)
        for name, quality in dead.items():
            del sample.values[name]
            sample.quality[name] = quality
        if "speed_pct" in dead:
            self._safety.is_known = False  # What was seen of the compressor was wrong.

    def _obstacle(self) -> str:
        """Why we must not run the compressor; empty if the whole chain is alive."""
        now_s = self._clock.steady_s()
        timeout_s = self._clock.patience_s(self.site.safety.command_timeout_s)
        if self.state.mode != "active":
            return f"the mode is {self.state.mode}"
        if self.state.was_local:
            return "the plant was switched to local; set the mode to active to resume"
        if self.lost:
            return "the plant cannot be reached"
        if now_s - self._read_s > timeout_s:
            return "the measurements are stale"
        if self.plc_is_stopped:
            return PLC_STOPPED
        if self._duties.cause:
            return self._duties.cause
        if found := permission.obstacle(self._limits, self._safety, now_s, self._seen):
            return self._mirror.said(permission.CAUSES[found])
        if self._request is None:
            return "the tracker gives no set point"
        return "the tracker is silent" if now_s - self._request[0] > timeout_s else ""

    def _hold(self, speed_pct: float, beat: bool) -> str:
        """Write what has to change; the result is the cause of a failure."""
        taking = not self.holding or self.sample.value("remote_enable") == 0
        changes: dict[str, float] = {}
        if taking or speed_pct != self.sample.value(SET_POINT):
            changes[SET_POINT] = speed_pct
        if self.sample.value(HOT_WATER_REQUEST) == (not self.wants_hot_water):
            changes[HOT_WATER_REQUEST] = self.wants_hot_water
        life_s = self._clock.patience_s(self.room_offset.life_s)
        changes |= self.room_offset.changes(self._clock.steady_s(), life_s)
        changes |= self._backup_changes(speed_pct, taking)
        if taking or beat:
            changes["heartbeat"] = self._next_beat()
        try:
            self._write(changes)
            # Apart, so that the plant never follows an old set point because ours was refused.
            if taking:
                self._safety.holding = True
                self._write({"remote_enable": True})
        except ConnectionError as error:
            return f"the plant cannot be written ({error})"
        finally:
            # A write whose answer is lost may have arrived all the same.
            if self.holding:
                permission.held(self._limits, self._safety, self._clock.steady_s(), speed_pct)
        return ""

    def _backup_changes(self, speed_pct: float, taking: bool) -> dict[str, float]:
        if not (size_kw := self.site.backup.heat_kw):
            return {}
        kw = grid_guard.allow_backup_kw(
            self._limits, self._safety, self.wanted_backup_kw, speed_pct
        )
        stands = abs(kw - self.sample.value(BACKUP_SETPOINT)) < _BACKUP_STEP_SHARE * size_kw
        return {} if stands and not taking else {BACKUP_SETPOINT: kw}

    def _relay_limit(self) -> None:
        """Even while the thermostat has the plant, since the limit binds that too."""
        if self.site.grid_limit.mqtt and self.state.mode == "active" and not self.lost:
            with suppress(ConnectionError):  # The guard keeps to the limit all the same.
                self._write(self.state.grid_limits.relay_changes(self.sample))

    @property
    def _probes(self) -> bool:
        """In active mode a PLC with an echo gets the heartbeat even while it has the plant.

        Only so can it be seen to stop, and to run again.
        """
        return self.state.mode == "active" and not self.lost and self._echo.has_echo

    def _probe(self) -> None:
        with suppress(ConnectionError):
            # A heartbeat beside remote_enable would make the plant follow an old set point.
            if self._switches.get("remote_enable") == 0:
                self._write({"heartbeat": self._next_beat()})
            else:
                self._write({"remote_enable": False})

    def _next_beat(self) -> bool:
        seen = self._switches.get("heartbeat", self._beat)
        self._beat = not (self._beat if self.holding else seen)
        return self._beat

    def _write(self, changes: dict[str, float]) -> None:
        if changes:
            self.room_offset.doubt(changes)
            self.link.write(changes)
            self.room_offset.wrote(changes)
            written = {name: float(value) for name, value in changes.items()}
            if "heartbeat" in written:
                self._echo.beat(self._clock.steady_s())
                self._switches["heartbeat"] = written["heartbeat"]
            if not self.plc_is_stopped:
                self.sample.values.update(written)
