"""The driver: the only agent that touches the plant, and the one that hands it back."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, get_args

from gevent.lock import RLock
from pydantic import BaseModel

from heatflex.connectors.opcua_client import OpcUaPlant
from heatflex.intervals import SAMPLE_S, utc
from heatflex.safety.guard import Guard, Switching
from heatflex.safety.sample import GOOD, UNREACHABLE, Sample, judge
from heatflex_agents.async_bridge import AsyncBridge
from heatflex_agents.bus import Bus
from heatflex_agents.service import Service
from heatflex_agents.settings import Settings
from heatflex_agents.topics import CONTROL, MEASUREMENTS, OPERATOR, Control, Mode

SET_POINT = "speed_setpoint_pct"
_PERIOD_S = 2.0
_FULL_RATE_SPEED = 10
_SAVE_PERIOD_S = 300.0
_VCTL = "control.connection"
_OPTIONAL_POINTS = ("outdoor_c", "command_pct")
_UNITS = {"kw": "kW", "c": "degreesCelsius", "pct": "percent"}


class DriverState(BaseModel):
    mode: Mode
    switching: Switching
    was_local: bool = False


class DriverService(Service):
    role = "driver"

    def __init__(self, bus: Bus, settings: Settings) -> None:
        super().__init__(bus, settings)
        self._state = self.load(DriverState) or self._first_state()
        self._guard = Guard(self.site, self._state.switching)
        self._bridge = AsyncBridge()
        self._plant = OpcUaPlant(self.site.opcua, self.site.tank.sensors)
        self._path = f"heatflex/{self.site.id}"
        self._turn = RLock()
        self._request: tuple[float, float] | None = None
        self._holding = self._beat = False
        self._control: Control | None = None
        self._saved: tuple[object, ...] = ()
        self._slot = -1.0
        self._as_wanted_s = self.clock.now_s()

    def wire(self) -> None:
        self._read()
        self._publish_measurements()
        self._act()
        for method in (self.sample, self.get_point, self.set_point, self.revert_point):
            self.bus.export(method.__name__, method)
        self.bus.export("set_mode", self.set_mode)
        self.repeat(self._poll)

    def stop(self) -> None:
        super().stop()
        self._hand_back()
        self.save(self._state)
        self._bridge.wait(self._plant.close())
        self._bridge.close()

    def sample(self) -> dict[str, Any]:
        """A fresh reading of every point, and who is in control."""
        assert self._control is not None
        sample = self._read().model_dump(mode="json")
        return {"sample": sample, "control": self._control.model_dump(mode="json")}

    def get_point(self, path: str, point_name: str | None = None) -> float:
        name, sample = self._point(path, point_name), self._read()
        if name not in sample.values:
            raise ValueError(f"{name} is {sample.quality.get(name, 'no point of this plant')}.")
        return sample.values[name]

    def set_point(self, path: str, point_name: str, value: float) -> float | None:
        """The speed that went to the plant, or None. A request lapses unless it is repeated."""
        self.require_caller(self.peer("tracker"))
        if self._point(path, point_name) != SET_POINT:
            raise ValueError(f"{point_name} cannot be set; only {SET_POINT} can.")
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise ValueError(f"{value!r} is no speed.")
        self._request = (self.clock.now_s(), float(value))
        return self._act()

    def revert_point(self, path: str, point_name: str) -> None:
        """Leave the compressor to the plant's thermostat until the next `set_point`."""
        self.require_caller(self.peer("tracker"))
        self._point(path, point_name)
        self._request = None
        self._act()

    def set_mode(self, mode: Mode) -> None:
        """Any mode but `active` hands the plant back before the call returns."""
        self.require_caller(self.peer(OPERATOR), _VCTL)
        if mode not in get_args(Mode):
            raise ValueError(f"{mode!r} is no mode. Choose {', '.join(get_args(Mode))}.")
        self._state.mode, self._state.was_local = mode, False
        self._read()
        self._act()

    def _first_state(self) -> DriverState:
        # Only a simulated compressor is known to have rested.
        rested = Switching(running=False, seen_s=self.clock.now_s())
        switching = rested if self.clock.held else Switching()
        return DriverState(mode=self.settings.first_mode, switching=switching)

    def _point(self, path: str, point_name: str | None) -> str:
        device, _, name = (f"{path}/{point_name}" if point_name else path).rpartition("/")
        if device.removeprefix("devices/") != self._path:
            raise ValueError(f"{device} is not this driver's device, which is {self._path}.")
        return name

    def _poll(self) -> None:
        self.sleep_to_grid(_PERIOD_S if self.clock.speed <= _FULL_RATE_SPEED else SAMPLE_S)
        self._read()
        self._act(beat=True)
        if self._sample.time.timestamp() // SAMPLE_S != self._slot:
            self._publish_measurements()

    def _read(self) -> Sample:
        sensors = self.site.tank.sensors
        try:
            raw = self._bridge.wait(self._plant.read())
            lost = None
        except ConnectionError as error:
            raw = dict.fromkeys(self.site.opcua.node_ids(sensors), (None, UNREACHABLE))
            lost = f"The plant cannot be read: {error}"
        time_s = self.clock.now_s()
        sample = self._sample = judge(self.site, time_s, raw)
        self._guard.observe(time_s, sample.value("speed_pct"), sample.mean_tank_c(sensors))
        self._state.was_local |= sample.value("local_mode") == 1 and self._state.mode == "active"
        faults = [
            f"{name} is {quality}"
            for name, quality in sample.quality.items()
            if quality != GOOD and name not in _OPTIONAL_POINTS
        ]
        self.report("connection", lost)
        self.report("points", f"Point {', '.join(faults)}." if faults and not lost else None)
        return sample

    def _act(self, beat: bool = False) -> float | None:
        with self._turn:
            cause, limit, speed_pct = self._obstacle(), "", None
            if not cause:
                assert self._request is not None
                speed_pct, limit = self._guard.allow(self.clock.now_s(), self._request[1])
                cause = self._hold(speed_pct, beat)
            if cause:
                self._hand_back()
            self._announce(cause, limit)
            self._save_changes()
            return None if cause else speed_pct

    def _obstacle(self) -> str:
        """Why we must not run the compressor; empty if the whole chain is alive."""
        sample, now_s = self._sample, self.clock.now_s()
        timeout_s = self.clock.patience_s(self.site.safety.command_timeout_s)
        needed = [sample.value("electric_kw"), sample.value("speed_pct")]
        if self._state.mode != "active":
            return f"the mode is {self._state.mode}"
        if self._state.was_local:
            return "the plant was switched to local; set the mode to active to resume"
        if "connection" in self.problems:
            return "the plant cannot be reached"
        if abs(now_s - sample.time.timestamp()) > timeout_s:
            return "the measurements are stale"
        if math.isnan(sum(needed) + sample.mean_tank_c(self.site.tank.sensors)):
            return "power, speed or tank temperature is not measured"
        command_pct = sample.values.get("command_pct", sample.value("speed_pct"))
        if not self._holding and (command_pct > 0) != (sample.value("speed_pct") > 0):
            return "the compressor has yet to follow its thermostat"
        if self._request is None:
            return "the tracker gives no set point"
        return "the tracker is silent" if abs(now_s - self._request[0]) > timeout_s else ""

    def _hold(self, speed_pct: float, beat: bool) -> str:
        """Write what has to change; the result is the cause of a failure."""
        taking = not self._holding or self._sample.value("remote_enable") == 0
        changes: dict[str, float] = {}
        if taking or speed_pct != self._sample.value(SET_POINT):
            changes[SET_POINT] = speed_pct
        if taking or beat:
            seen = self._sample.values.get("heartbeat", self._beat)
            self._beat = changes["heartbeat"] = not (self._beat if self._holding else seen)
        try:
            self._write(changes)
            # Apart, so that the plant never follows an old set point because ours was refused.
            if taking:
                self._take_plant()
        except ConnectionError as error:
            return f"the plant cannot be written ({error})"
        finally:
            # A write whose answer is lost may have arrived all the same.
            if self._holding:
                self._guard.wrote(self.clock.now_s(), speed_pct)
        return ""

    def _take_plant(self) -> None:
        was_holding, self._holding = self._holding, True
        self._write({"remote_enable": True})
        if not was_holding:
            self._as_wanted_s = self.clock.now_s()  # The plant needs a moment to confirm.

    def _write(self, changes: dict[str, float]) -> None:
        if changes:
            self._bridge.wait(self._plant.write(changes))
            self._sample.values.update({name: float(value) for name, value in changes.items()})

    def _hand_back(self) -> None:
        was_holding, self._holding = self._holding, False
        if was_holding and "connection" not in self.problems:
            # If this fails, the heartbeat's silence has the same effect.
            with suppress(ConnectionError):
                self._write({"remote_enable": False})

    def _announce(self, cause: str, limit: str) -> None:
        state, last = self._state, self._control
        if not cause and self._sample.value("remote_active") == 0:
            cause = "the plant has not confirmed remote_enable"
        switched = utc(state.switching.edge_s) if state.switching.running is not None else None
        control = self._control = Control(
            time=utc(self.clock.now_s()),
            mode=state.mode,
            in_control=not cause,
            cause=cause,
            limit=limit,
            switched=switched,
        )
        if last is None or last.model_copy(update={"time": control.time}) != control:
            self.publish(CONTROL, control)
        now_s = self.clock.now_s()
        if not cause or state.mode != "active":
            self._as_wanted_s = now_s
        overdue = now_s - self._as_wanted_s > self.clock.patience_s(_PERIOD_S)
        self.report("control", f"The thermostat runs the plant: {cause}." if overdue else None)
        self.report(
            "tank", f"The driver overrides the tracker: {limit}." if "tank" in limit else None
        )

    def _save_changes(self) -> None:
        state, past = self._state, self._state.switching
        key = (
            state.mode,
            state.was_local,
            past.edge_s,
            past.order_s,
            past.seen_s // _SAVE_PERIOD_S,
        )
        if key != self._saved:
            self._saved = key
            self.save(state)

    def _publish_measurements(self) -> None:
        sample = self._sample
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
