"""The historian's part in `up`: its token before the run, and its last points after it."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

from heatflex.site.telemetry import Telemetry
from heatflex.telemetry.database import read_token
from heatflex.telemetry.simulated import recording
from heatflex_agents.runtime.settings import SPOOL_NAME, Settings

_LONGEST_LINGER_S = 3.0


def with_token_in(folder: Path, telemetry: Telemetry) -> Telemetry:
    """The platform gets none of our environment, and its user may not be able to read our file."""
    if not (telemetry.url and (token := read_token(telemetry))):
        return telemetry
    path = folder / "influx-token"
    path.touch(mode=0o600)
    path.write_text(token, encoding="utf-8")
    return telemetry.model_copy(update={"token_file": str(path)})


def linger_s(telemetry: Telemetry, speed: float) -> float:
    """Wall time for the last messages to reach the spool."""
    return min(_LONGEST_LINGER_S, 1 + 20 / speed) if telemetry.url else 0.0


def rescue_spool(settings: Settings, out: Path) -> None:
    """Copy the spool from under the running historian, since its folder goes with the platform."""
    source, copy = settings.state_folder / SPOOL_NAME, out / SPOOL_NAME
    if source.exists():
        copy.unlink(missing_ok=True)
        with closing(sqlite3.connect(source)) as live, closing(sqlite3.connect(copy)) as kept:
            live.backup(kept)


def send_the_rest(settings: Settings, end_s: float, out: Path) -> None:
    """Roll up the last quarter-hour, and empty the rescued spool."""
    if settings.site.telemetry.url and (copy := out / SPOOL_NAME).exists():
        with recording(settings.site, out, spool_file=copy) as recorder:
            recorder.advance(end_s)
        copy.unlink()
