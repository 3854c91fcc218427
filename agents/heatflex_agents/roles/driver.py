"""The driver: the only agent that touches the plant, and the one that hands it back."""

from __future__ import annotations

import math
from typing import Any, get_args

from gevent.lock import RLock

from heatflex.intervals import SAMPLE_S, utc
from heatflex.messages import Mode
from heatflex.safety.guard import Limit, overrides_tracker
from heatflex.safety.interlock import SET_POINT, Interlock, InterlockState, Switching
from heatflex.safety.link import PlantLink
from heatflex.safety.sample import GOOD, Sample
from heatflex.site.connections import (
    BACKUP_SETPOINT,
    HOT_WATER_REQUEST,
    OPTIONAL_POINTS,
    ROOM_OFFSET,
)
from heatflex.wording import worded
from heatflex_agents.links.opcua import OpcUaLink
from heatflex_agents.links.platform_driver import PlatformDriverPlant
from heatflex_agents.roles.cures import RUN_DOCTOR, advice_for
from heatflex_agents.runtime.bus import Bus
from heatflex_agents.runtime.service import Service
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.topics import (
    CONTROL,
    LIMITS,
    MEASUREMENTS,
    OPERATOR,
    VCTL,
    Control,
    SentLimits,
)

_PERIOD_S = 2.0
_FULL_RATE_SPEED = 10
_SAVE_PERIOD_S = 300.0
_OVERRIDE_CURE = "If it recurs, compare [tank] and [heat_pump] with `heatflex calibrate`."
_FREEZING_CURE = "Check the chiller's flow and its frost protection, and the tank's lowest sensor."
_UNITS = {"kw": "kW", "c": "degreesCelsius", "pct": "percent", "k": "deltaDegreesKelvin"}


def open_link(bus: Bus, settings: Settings) -> PlantLink:
    if settings.site.platform_driver.in_use:
        return PlatformDriverPlant(bus, settings.site)
    return OpcUaLink(settings.site, settings.state_folder)


class DriverService(Service):
    role = "driver"
    follows_duty = False

    def __init__(self, bus: Bus, settings: Settings) -> None:
        super().__init__(bus, settings)
        state = self._state = self.load(InterlockState) or self._first_state()
        self._interlock = Interlock(self.site, open_link(bus, settings), self.clock, state)
        self._path = f"heatflex/{self.site.id}"
        self._turn = RLock()
        self._has_stopped = False
        self._control: Control | None = None
        self._saved: tuple[object, ...] = ()
        self._slot = -1.0
        self._as_wanted_s = self.clock.steady_s()
        self._offset_s = self.clock.now_s() - self.clock.steady_s()

    def wire(self) -> None:
        self._read()
        self._publish_measurements()
        self._act()
        for method in (self.sample, self.get_point, self.set_point, self.revert_point):
            self.bus.export(method.__name__, method)
        self.bus.export("set_mode", self.set_mode)
        if self.site.grid_limit.mqtt:
            self.listen(LIMITS, self._take_limits)
        self.repeat(self._poll)

    def stop(self) -> None:
        super().stop()
        self._has_stopped = True
        # A call that is under way must not take the plant again after the hand-back.
        with self._turn:
            self._interlock.hand_back()
            self.save(self._state)
            self._interlock.link.close()

    def sample(self) -> dict[str, Any]:
        """A reading of every point, and who is in control."""
        assert self._control is not None
        sample = self._reading_for_caller().model_dump(mode="json")
        return {"sample": sample, "control": self._control.model_dump(mode="json")}

    def get_point(self, path: str, point_name: str | None = None) -> float:
        name, sample = self._point(path, point_name), self._reading_for_caller()
        if name not in sample.values:
            raise ValueError(f"{name} is {sample.quality.get(name, 'no point of this plant')}.")
        return sample.values[name]

    def set_point(
        self, path: str, point_name: str, value: float, measured_s: float | None = None
    ) -> float | None:
        """The speed that went to the plant, or None.

        A request lapses unless it is repeated; its age counts from the reading at `measured_s`.
        """
        self.require_caller(self.peer("tracker"))
        if self._point(path, point_name) == HOT_WATER_REQUEST:
            self._interlock.wants_hot_water = bool(value)
            return None
        if self._point(path, point_name) == ROOM_OFFSET and self.site.building.is_used:
            if not isinstance(value, int | float) or not math.isfinite(value):
                raise ValueError(f"{value!r} is no offset.")
            self._interlock.room_offset.request(self.clock.steady_s(), float(value))
            return None
        if self._point(path, point_name) == BACKUP_SETPOINT and self.site.backup.heat_kw:
            if not isinstance(value, int | float) or not math.isfinite(value):
                raise ValueError(f"{value!r} is no heat output.")
            self._interlock.wanted_backup_kw = float(value)
            return None
        if self._point(path, point_name) != SET_POINT:
            raise ValueError(
                f"{point_name} cannot be set; only {SET_POINT} and {HOT_WATER_REQUEST} can."
            )
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise ValueError(f"{value!r} is no speed.")
        age_s = 0.0 if measured_s is None else self.clock.now_s() - measured_s
        self._interlock.request(float(value), age_s)
        return self._act()

    def revert_point(self, path: str, point_name: str) -> None:
        """Leave the compressor to the plant's thermostat until the next `set_point`."""
        self.require_caller(self.peer("tracker"))
        self._point(path, point_name)
        self._interlock.request(None)
        self._act()

    def set_mode(self, mode: Mode) -> None:
        """Any mode but `active` hands the plant back before the call returns."""
        self.require_caller(self.peer(OPERATOR), VCTL)
        if mode not in get_args(Mode):
            raise ValueError(f"{mode!r} is no mode. Choose {', '.join(get_args(Mode))}.")
        self._interlock.set_mode(mode)
        if mode == "active":
            self._read_if_reachable()
        self._act()

    def _take_limits(self, sent: SentLimits) -> None:
        """The next reading brings them into force."""
        self._state.grid_limits.sent = sent.limits
        self.save(self._state)

    def _first_state(self) -> InterlockState:
        # Only a simulated compressor is known to have rested.
        rested = Switching(running=False, seen_s=self.clock.steady_s())
        switching = rested if self.clock.held else Switching()
        mode = self.settings.first_mode
        return InterlockState(mode=mode, switching=switching, epoch=self.clock.epoch)

    def _point(self, path: str, point_name: str | None) -> str:
        device, _, name = (f"{path}/{point_name}" if point_name else path).rpartition("/")
        if device.removeprefix("devices/") != self._path:
            raise ValueError(f"{device} is not this driver's device, which is {self._path}.")
        return name

    def _poll(self) -> None:
        self.sleep_to_grid(_PERIOD_S if self.clock.speed <= _FULL_RATE_SPEED else SAMPLE_S)
        sample = self._read()
        self._act(beat=True)
        if sample.time.timestamp() // SAMPLE_S != self._slot:
            self._publish_measurements()

    def _reading_for_caller(self) -> Sample:
        """Others get the poll's last one, or their reads would queue up ahead of the heartbeat."""
        is_tracker = self.bus.caller() == self.peer("tracker")
        return self._read_if_reachable() if is_tracker else self._interlock.sample

    def _read_if_reachable(self) -> Sample:
        """Only the poll tries a lost plant again, or calls would queue up behind its timeouts."""
        return self._interlock.sample if self._interlock.lost else self._read()

    def _read(self) -> Sample:
        sample, lost = self._interlock.read(), self._interlock.lost
        faults = [
            f"{name} is {quality}"
            for name, quality in sample.quality.items()
            if quality != GOOD and name not in OPTIONAL_POINTS
        ]
        has_faults = faults and not (lost or self._interlock.plc_is_stopped)
        unread = f"The plant cannot be read: {lost.rstrip('.')}. {RUN_DOCTOR}"
        self.report("connection", unread if lost else None)
        bad_points = f"Point {', '.join(faults)}. Check the sensor. {RUN_DOCTOR}"
        self.report("points", bad_points if has_faults else None)
        return sample

    def _act(self, beat: bool = False) -> float | None:
        with self._turn:
            if self._has_stopped:
                return None
            was_holding = self._interlock.holding
            speed_pct = self._interlock.act(beat)
            if self._interlock.holding and not was_holding:
                self._as_wanted_s = self.clock.steady_s()  # The plant needs a moment to confirm.
            self._notice_clock_step()
            self._announce()
            self._save_changes()
            return speed_pct

    def _notice_clock_step(self) -> None:
        offset_s = self.clock.now_s() - self.clock.steady_s()
        if abs(step_s := offset_s - self._offset_s) > self.clock.patience_s(_PERIOD_S):
            self._offset_s = offset_s
            self.notify("clock", f"The clock was stepped by {step_s:+.0f} s.")

    def _announce(self) -> None:
        state, last = self._state, self._control
        cause, limit, past = self._interlock.cause, self._interlock.limit, state.switching
        duty = self.duty = self._interlock.duty
        control = self._control = Control(
            duty=duty,
            time=utc(self.clock.now_s()),
            mode=state.mode,
            in_control=not cause,
            cause=cause,
            limit=worded(limit.text, duty),
            switched=None if past.running is None else utc(past.edge_s + self._offset_s),
            grid_limits=state.grid_limits.ahead(self.clock.now_s()),
        )
        limit_kw = state.grid_limits.in_force_kw(self.clock.now_s())
        limited = f"The grid operator limits the power to {limit_kw:g} kW."
        self.health.note("grid", limited if math.isfinite(limit_kw) else None)
        if last is None or last.model_copy(update={"time": control.time}) != control:
            self.publish(CONTROL, control)
        now_s = self.clock.steady_s()
        if not cause or state.mode != "active":
            self._as_wanted_s = now_s
        overdue = now_s - self._as_wanted_s > self.clock.patience_s(_PERIOD_S)
        advice = advice_for(cause)
        problem = f"The thermostat runs the plant: {cause}. {advice.cure}"
        self.report("control", problem if overdue else None, after_s=advice.usual_s)
        cure = _FREEZING_CURE if limit == Limit.TANK_NEAR_FREEZING else _OVERRIDE_CURE
        override = f"The driver overrides the tracker: {limit.text}. {cure}"
        self.report("tank", override if overrides_tracker(limit) else None)
        withheld = self._interlock.room_offset.withheld
        self.health.note("rooms", withheld and f"The rooms get no offset: {withheld}.")

    def _save_changes(self) -> None:
        state, past = self._state, self._state.switching
        period = past.seen_s // _SAVE_PERIOD_S
        key = (
            state.mode,
            state.duty,
            state.is_changing_over,
            state.was_local,
            state.grid_limits.of_point,
            past.running,
            past.edge_s,
            past.order_s,
            dict(past.stages),
            period,
        )
        if key != self._saved:
            self._saved = key
            self.save(state)

    def _publish_measurements(self) -> None:
        sample = self._interlock.sample
        self._slot = sample.time.timestamp() // SAMPLE_S
        self.publish(MEASUREMENTS, sample)
        if sample.values:
            metadata = {
                name: {
                    "units": _UNITS.get(name.rpartition("_")[2], ""),
                    "type": "float",
                    "tz": "UTC",
                }
                for name in sample.values
            }
            self.publish_plain(f"devices/{self._path}/all", [dict(sample.values), metadata])


SERVICE = DriverService
