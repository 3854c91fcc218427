"""What the interlock needs of the world: a way to the plant's points, and the time."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Protocol

from heatflex.safety.sample import RawValues


class PlantLink(Protocol):
    """Every call ends within a few seconds. Every failure is a ConnectionError with its cause."""

    def read(self) -> RawValues:
        """Every mapped point, as it is now. One that is known to be old is `STALE`."""

    def write(self, values: Mapping[str, float]) -> None:
        """Write in the given order."""

    def relinquish(self, names: Collection[str]) -> None:
        """Give up our claim on these points, where a write leaves one, as on BACnet."""

    def close(self) -> None: ...


class PlantClock(Protocol):
    @property
    def epoch(self) -> str:
        """Steady times can be compared only while this stays the same."""

    def now_s(self) -> float:
        """Unix time, which may be stepped."""

    def steady_s(self) -> float:
        """Time that is never stepped."""

    def patience_s(self, timeout_s: float) -> float:
        """The timeout, with an allowance where plant time runs faster than the processes."""
