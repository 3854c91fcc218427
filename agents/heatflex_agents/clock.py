"""Plant time: the wall clock on a site, and a faster clock that all processes share in `up`."""

from __future__ import annotations

import time
from pathlib import Path

from pydantic import BaseModel

from heatflex.safety.store import write_atomically

_SPEED_WITHOUT_ALLOWANCE = 2.0
_NOTICE_S = 0.3


class Pace(BaseModel):
    """Time stands at `origin_s` until `release_file` names the moment from which it runs."""

    origin_s: float
    speed: float
    release_file: Path


class Clock:
    """Without a pace, it is the wall clock."""

    def __init__(self, pace: Pace | None = None) -> None:
        self.pace = pace
        self.speed = pace.speed if pace else 1.0
        self._released_s: float | None = None

    def now_s(self) -> float:
        if self.pace is None:
            return time.time()
        return self.pace.origin_s + max(0.0, self._running_for_s()) * self.speed

    @property
    def held(self) -> bool:
        return self.pace is not None and self._running_for_s() <= 0

    def release(self) -> None:
        """Start the time, with enough notice for every process to see it beforehand."""
        assert self.pace is not None
        write_atomically(self.pace.release_file, repr(time.monotonic() + _NOTICE_S))
        self.pace.release_file.chmod(0o644)

    def wall_s_until(self, time_s: float) -> float:
        """How long to sleep before looking again."""
        return 0.05 if self.held else max(0.0, time_s - self.now_s()) / self.speed

    def patience_s(self, timeout_s: float) -> float:
        """A timeout in plant time. Processes get no faster with the clock, so it grows with it."""
        return timeout_s * max(1.0, self.speed / _SPEED_WITHOUT_ALLOWANCE)

    def _running_for_s(self) -> float:
        assert self.pace is not None
        if self._released_s is None:
            try:
                self._released_s = float(self.pace.release_file.read_text())
            except OSError:
                return 0.0
        # Linux counts monotonic time from the same moment in every process.
        return time.monotonic() - self._released_s
