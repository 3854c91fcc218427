"""A model of the plant's PLC: it follows us while the heartbeat toggles, else its thermostat."""

from __future__ import annotations

import math

from heatflex.site import Site

WATCHDOG_S = 10.0


class Plc:
    """Set the public fields as a client writes them, and call `scan` at every step."""

    def __init__(self, site: Site, watchdog_s: float = WATCHDOG_S) -> None:
        self._pump, self._tank = site.heat_pump, site.tank
        self.watchdog_s = watchdog_s
        self.speed_setpoint_pct = 0.0
        self.remote_enable = False
        self.local_mode = False
        self._heartbeat = False
        self._toggled = False
        self._beat_s = self._switched_s = -math.inf
        self._on = False

    @property
    def heartbeat(self) -> bool:
        return self._heartbeat

    @heartbeat.setter
    def heartbeat(self, value: bool) -> None:
        # Latched, since two toggles between two scans would look like none.
        self._toggled |= value != self._heartbeat
        self._heartbeat = value

    @property
    def remote_active(self) -> bool:
        return self.remote_enable and not self.local_mode

    def scan(self, time_s: float, tank_c: float) -> float:
        """The speed set point for the compressor; 0 for off."""
        if self._toggled:
            self._toggled, self._beat_s = False, time_s
        if self.local_mode or time_s - self._beat_s > self.watchdog_s:
            self.remote_enable = False
        speed_pct = (
            self.speed_setpoint_pct if self.remote_active else self._thermostat(time_s, tank_c)
        )
        if (speed_pct > 0) != self._on:
            self._on, self._switched_s = speed_pct > 0, time_s
        return speed_pct if self._on else 0.0

    def _thermostat(self, time_s: float, tank_c: float) -> float:
        """On in the band's lowest fifth, off in its highest, and the faster the colder."""
        pump, tank = self._pump, self._tank
        share = (tank_c - tank.min_c) / (tank.max_c - tank.min_c)
        locked = time_s - self._switched_s < (pump.min_on_s if self._on else pump.min_off_s)
        if not (self._on if locked else share < (0.8 if self._on else 0.2)):
            return 0.0
        load = min(1.0, max(0.0, (0.6 - share) / 0.4))
        return pump.min_speed_pct + load * (pump.max_speed_pct - pump.min_speed_pct)
