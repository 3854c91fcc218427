"""Noticing a PLC in STOP, whose server goes on serving the last values and accepting writes."""

from __future__ import annotations

import math

PATIENCE_S = 8.0
"""Four heartbeats."""


class EchoWatch:
    """The PLC's program copies our heartbeat to `heartbeat_echo`. Without one, nothing is told."""

    def __init__(self) -> None:
        self._echo = math.nan
        self._unanswered_since_s = math.inf

    @property
    def has_echo(self) -> bool:
        return not math.isnan(self._echo)

    def beat(self, time_s: float) -> None:
        self._unanswered_since_s = min(self._unanswered_since_s, time_s)

    def forget(self) -> None:
        """No heartbeat is being sent, so a resting echo says nothing."""
        self._unanswered_since_s = math.inf

    def is_stopped(self, time_s: float, echo: float, patience_s: float) -> bool:
        if echo != self._echo:  # NaN differs from all, itself too.
            self._echo, self._unanswered_since_s = echo, math.inf
        return time_s - self._unanswered_since_s >= patience_s
