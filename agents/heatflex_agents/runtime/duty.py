"""The duty in which an agent of a reversible site begins, and where each duty keeps its past."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from heatflex.intervals import utc
from heatflex.site import Site
from heatflex.site.cooling import Duty
from heatflex.storage import write_atomically
from heatflex_agents.runtime.settings import Settings

_NOTE_NAME = ".duty"
_heard: dict[Path, Duty] = {}
"""By state folder. It stands in for the note on a disk that takes nothing."""


def first_duty(settings: Settings, now_s: float) -> Duty:
    """The one that the driver told last. If that has changed since, the driver will say so."""
    site, folder = settings.site, settings.state_folder
    if site.heat_pump.duty != "reversible":
        return site.heat_pump.duty
    if folder in _heard:
        return _heard[folder]
    with suppress(OSError, ValueError):
        return "cooling" if (folder / _NOTE_NAME).read_text("ascii") == "cooling" else "heating"
    return site.duty_on(utc(now_s).astimezone(site.zone).date())


def note_duty(settings: Settings, duty: Duty) -> None:
    _heard[settings.state_folder] = duty
    with suppress(OSError):
        write_atomically(settings.state_folder / _NOTE_NAME, duty)


def of_duty(path: Path, site: Site) -> Path:
    """What was learnt while cooling is kept apart from what was learnt while heating."""
    return path.with_suffix(f".cooling{path.suffix}") if site.cools else path


def history_folder(settings: Settings, site: Site) -> Path:
    return settings.state_folder / "cooling" if site.cools else settings.state_folder
