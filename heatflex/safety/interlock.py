"""Whether we may run the compressor just now, and the handshake that takes and returns it."""

from __future__ import annotations

import math
from contextlib import suppress

from pydantic import BaseModel

from heatflex.intervals import utc
from heatflex.messages import Mode
from heatflex.safety.guard import Guard, Switching
from heatflex.safety.link import PlantClock, PlantLink
from heatflex.safety.sample import STUCK, UNREACHABLE, Sample, judge
from heatflex.safety.stuck import StuckWatch
from heatflex.site import Site

SET_POINT = "speed_setpoint_pct"


class InterlockState(BaseModel):
    """What has to outlast a restart."""

    mode: Mode
    switching: Switching
    epoch: str = ""
    """Of the steady times in `switching`."""
    was_local: bool = False


class Interlock:
    """Call `read` and then `act` every 2 s. One `act` has to end before the next begins."""

    def __init__(
        self, site: Site, link: PlantLink, clock: PlantClock, state: InterlockState
    ) -> None:
        if state.epoch != clock.epoch:
            state.epoch, state.switching = clock.epoch, Switching()
        self.site, self.link, self.state, self._clock = site, link, state, clock
        self.sample = Sample(time=utc(clock.now_s()), values={}, quality={})
        self.lost = ""
        """Why the plant cannot be read."""
        self.cause = "the plant has not been read yet"
        """Why the thermostat has the plant; empty while we do."""
        self.limit = ""
        """The guard's rule that overrides the request."""
        self.holding = False
        self._guard, self._watch = Guard(site, state.switching), StuckWatch(site)
        self._request: tuple[float, float] | None = None
        self._read_s = -math.inf
        self._beat = False

    def read(self) -> Sample:
        # Stamped first, so that an answer that was held up cannot pass for fresh.
        time_s, steady_s = self._clock.now_s(), self._clock.steady_s()
        try:
            raw, self.lost = self.link.read(), ""
        except ConnectionError as error:
            names = self.sample.quality or self.site.opcua.node_ids(self.site.tank.sensors)
            raw, self.lost = dict.fromkeys(names, (None, UNREACHABLE)), str(error) or "no answer"
        sample = judge(self.site, time_s, raw)
        stuck = self._watch.check(steady_s, sample.values, self._clock.patience_s(1.0))
        for name in stuck:
            del sample.values[name]
            sample.quality[name] = STUCK
        if "speed_pct" in stuck:
            self._guard.forget()
        self._tank_c = sample.mean_tank_c(self.site.tank.sensors)
        self._guard.observe(
            steady_s, sample.value("speed_pct"), self._tank_c, sample.value("demand_kw")
        )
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
        cause, limit, speed_pct = self._obstacle(), "", None
        if not cause:
            assert self._request is not None
            speed_pct, limit = self._guard.allow(self._clock.steady_s(), self._request[1])
            cause = self._hold(speed_pct, beat)
        if cause:
            self.hand_back()
        self.cause, self.limit = cause, limit
        if not cause and self.sample.value("remote_active") == 0:
            self.cause = "the plant has not confirmed remote_enable"
        return None if cause else speed_pct

    def hand_back(self) -> None:
        was_holding, self.holding = self.holding, False
        if was_holding and not self.lost:
            # If this fails, the heartbeat's silence has the same effect.
            with suppress(ConnectionError):
                self._write({"remote_enable": False})

    def _obstacle(self) -> str:
        """Why we must not run the compressor; empty if the whole chain is alive."""
        sample, now_s = self.sample, self._clock.steady_s()
        timeout_s = self._clock.patience_s(self.site.safety.command_timeout_s)
        speed_pct = sample.value("speed_pct")
        if self.state.mode != "active":
            return f"the mode is {self.state.mode}"
        if self.state.was_local:
            return "the plant was switched to local; set the mode to active to resume"
        if self.lost:
            return "the plant cannot be reached"
        if now_s - self._read_s > timeout_s:
            return "the measurements are stale"
        if math.isnan(sample.value("electric_kw") + speed_pct + self._tank_c):
            return "power, speed or tank temperature is not measured"
        if self._guard.needs_thermostat(now_s):
            return "the tank is cool, and only the thermostat knows how long the pause has been"
        follows = (sample.values.get("command_pct", speed_pct) > 0) == (speed_pct > 0)
        if not self.holding and not (follows and self._watch.agree(sample.values)):
            return "the compressor has yet to follow its thermostat"
        if self._request is None:
            return "the tracker gives no set point"
        return "the tracker is silent" if now_s - self._request[0] > timeout_s else ""

    def _hold(self, speed_pct: float, beat: bool) -> str:
        """Write what has to change; the result is the cause of a failure."""
        taking = not self.holding or self.sample.value("remote_enable") == 0
        changes: dict[str, float] = {}
        if taking or speed_pct != self.sample.value(SET_POINT):
            changes[SET_POINT] = speed_pct
        if taking or beat:
            seen = self.sample.values.get("heartbeat", self._beat)
            self._beat = changes["heartbeat"] = not (self._beat if self.holding else seen)
        try:
            self._write(changes)
            # Apart, so that the plant never follows an old set point because ours was refused.
            if taking:
                self.holding = True
                self._write({"remote_enable": True})
        except ConnectionError as error:
            return f"the plant cannot be written ({error})"
        finally:
            # A write whose answer is lost may have arrived all the same.
            if self.holding:
                self._guard.wrote(self._clock.steady_s(), speed_pct)
        return ""

    def _write(self, changes: dict[str, float]) -> None:
        if changes:
            self.link.write(changes)
            self.sample.values.update({name: float(value) for name, value in changes.items()})
