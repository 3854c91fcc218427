"""Plant time: the wall clock on a site, and a faster clock that all processes share in `up`."""

from __future__ import annotations

import json
import math
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from heatflex.storage import write_atomically

_SPEED_WITHOUT_ALLOWANCE = 2.0
_NOTICE_S = 0.3
_CHANGE_NOTICE_S = 1.0
_LOOK_PERIOD_S = 0.1


class Pace(BaseModel):
    """Time stands at `origin_s` until `release_file` names the moment from which it runs."""

    origin_s: float
    speed: float
    release_file: Path


class Leg(NamedTuple):
    """How plant time runs from the moment `wall_s` on."""

    wall_s: float
    """Monotonic time, which Linux counts from the same moment in every process."""
    steady_s: float
    speed: float
    step_s: float = 0.0

    def steady_at(self, wall_s: float) -> float:
        return self.steady_s + (wall_s - self.wall_s) * self.speed


class Clock:
    """Without a pace, it is the wall clock."""

    def __init__(self, pace: Pace | None = None) -> None:
        self.pace = pace
        self._legs: list[Leg] = []
        self._looked_s = -math.inf

    def now_s(self) -> float:
        if self.pace is None:
            return time.time()
        leg = self._leg()
        return leg.steady_at(time.monotonic()) + leg.step_s if leg else self.pace.origin_s

    def steady_s(self) -> float:
        """Time that no one can set, for measuring how long something has lasted."""
        if self.pace is None:
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        leg = self._leg()
        return leg.steady_at(time.monotonic()) if leg else self.pace.origin_s

    @cached_property
    def epoch(self) -> str:
        """Steady time begins anew with each boot."""
        if self.pace is not None:
            return "rehearsal"
        try:
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:
            return repr(time.time())

    @property
    def speed(self) -> float:
        return 1.0 if self.pace is None else (self._leg() or self.pace).speed

    @property
    def held(self) -> bool:
        return self.pace is not None and self._leg() is None

    def release(self) -> None:
        """Start the time, with enough notice for every process to see it beforehand."""
        assert self.pace is not None
        self._announce(Leg(time.monotonic() + _NOTICE_S, self.pace.origin_s, self.pace.speed))

    def change(self, speed: float | None = None, step_s: float = 0.0) -> Leg:
        """Give a released clock another speed, or step it, a second from now."""
        wall_s, last = time.monotonic() + _CHANGE_NOTICE_S, self._legs[-1]
        leg = Leg(wall_s, last.steady_at(wall_s), speed or last.speed, last.step_s + step_s)
        self._announce(leg)
        return leg

    def wall_s_until(self, time_s: float) -> float:
        """How long to sleep before looking again."""
        return 0.05 if self.held else max(0.0, time_s - self.now_s()) / self.speed

    def patience_s(self, timeout_s: float) -> float:
        """A timeout in plant time. Processes get no faster with the clock, so it grows with it."""
        return timeout_s * max(1.0, self.speed / _SPEED_WITHOUT_ALLOWANCE)

    def _announce(self, leg: Leg) -> None:
        assert self.pace is not None
        self._legs = [*self._legs, leg]
        write_atomically(self.pace.release_file, json.dumps(self._legs), mode=0o644)

    def _leg(self) -> Leg | None:
        assert self.pace is not None
        wall_s = time.monotonic()
        if wall_s - self._looked_s > _LOOK_PERIOD_S:
            self._looked_s = wall_s
            with suppress(OSError):
                self._legs = [Leg(*leg) for leg in json.loads(self.pace.release_file.read_bytes())]
        return next((leg for leg in reversed(self._legs) if leg.wall_s <= wall_s), None)
