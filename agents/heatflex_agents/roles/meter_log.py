"""The building's own demand and weather, for at least as long as the forecaster looks back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean

from heatflex.errors import InputError
from heatflex.safety.sample import Sample
from heatflex.storage import write_atomically
from heatflex_agents.runtime.topics import Demand, Shifted

SLOT_S = 300
_HEADER = "# format_version 1: start_s,heat_kw,outdoor_c"
_FULL_BYTES = 4_000_000
"""Over 400 days of lines; 250 if the twin gives the demand. A size and not an age, so that a wrong
clock deletes nothing."""
_KEPT_SHIFTS = 420 * 96
_POINTS = ("demand_kw", "outdoor_c")


class MeterLog:
    """A line holds five-minute means. It ends in a mark, so that a torn one can be told.

    A full log is set aside, in place of the one before it, and both are read.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / "meter.log"
        self._earlier = folder / "meter.earlier.log"
        self._start_s = 0
        self._open: defaultdict[str, list[float]] = defaultdict(list)

    def add(self, sample: Sample) -> bool:
        """Whether a line was written."""
        start_s = int(sample.time.timestamp() // SLOT_S * SLOT_S)
        closed_s, closed = self._start_s, None
        if start_s != self._start_s:
            closed, self._open, self._start_s = self._open, defaultdict(list), start_s
        for name in _POINTS:
            if name in sample.values:
                self._open[name].append(sample.values[name])
        if closed:
            means = (f"{fmean(closed[name]):.4f}" if name in closed else "nan" for name in _POINTS)
            self._append(f"{closed_s},{','.join(means)};")
        return bool(closed)

    def add_inferred(self, demand: Demand) -> bool:
        """Whether a line was written. It gives a demand to each slot whose middle it covers."""
        first, end = (round(moment.timestamp() / SLOT_S) for moment in (demand.start, demand.end))
        for slot in range(first, end):
            self._append(f"{slot * SLOT_S},{demand.heat_kw:.4f},nan;")
        return end > first

    def rows(self) -> list[tuple[float, float, float]]:
        """Start, demand and outdoor temperature; NaN where one was not measured.

        A slot may have two lines, each with what the other lacks.
        """
        # In this order, a log that is set aside meanwhile is read twice, and not missed.
        recent = _read(self.path)
        return _read(self._earlier) + recent

    def _append(self, line: str) -> None:
        if _append(self.path, line) >= _FULL_BYTES:
            self.path.replace(self._earlier)


class ShiftLog:
    """The heat that room offsets added, by quarter-hour, in lines like the meter's.

    The twin revises what it said. So a full log is written anew, with each latest value.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / "shifted.log"

    def add(self, shifted: Shifted) -> bool:
        """Whether a line was written."""
        starts_s = (start.timestamp() for start in shifted.starts)
        lines = _shift_lines(zip(starts_s, shifted.heat_kw, strict=False))
        if lines and _append(self.path, lines) >= _FULL_BYTES / 2:
            kept = list(self.heat_kw().items())[-_KEPT_SHIFTS:]
            write_atomically(self.path, f"{_HEADER}\n{_shift_lines(kept)}")
        return bool(lines)

    def heat_kw(self) -> dict[float, float]:
        """By each quarter-hour's start."""
        return {start_s: heat_kw for start_s, heat_kw, _ in _read(self.path)}


def _shift_lines(pairs: Iterable[tuple[float, float]]) -> str:
    return "\n".join(f"{start_s:.0f},{heat_kw:.3f},nan;" for start_s, heat_kw in pairs)


def _append(path: Path, lines: str) -> int:
    """The file's new size in bytes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a", encoding="ascii") as file:
        file.write(f"{'' if file.tell() else _HEADER}\n{lines}")
        return file.tell()


def _read(path: Path) -> list[tuple[float, float, float]]:
    try:
        lines = path.read_text(encoding="ascii", errors="replace").splitlines()
    except FileNotFoundError:
        return []
    if lines and lines[0].startswith("# format_version") and not _HEADER.startswith(lines[0]):
        raise InputError(f"{path}: written by a newer heatflex. Upgrade heatflex.")
    rows = []
    for line in lines:
        try:
            start_s, heat_kw, outdoor_c = map(float, line[: line.index(";")].split(","))
        except ValueError:
            continue
        rows.append((start_s, heat_kw, outdoor_c))
    return rows
