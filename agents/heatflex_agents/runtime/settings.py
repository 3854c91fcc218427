"""What each agent finds under the name `config` in VOLTTRON's config store."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from heatflex.errors import InputError
from heatflex.messages import Mode
from heatflex.site import Site
from heatflex.site.file import parse_site
from heatflex_agents.runtime.clock import Pace
from heatflex_agents.runtime.topics import HISTORIAN, ROLES

CONFIG_NAME = "config"
SPOOL_NAME = "spool.sqlite"


class Rehearsal(BaseModel):
    """What stands in for the world in `up`."""

    pace: Pace
    end_s: float | None = None
    signal_file: Path
    """A NumPy array: the signal every 2 s from the pace's origin, with the inside sign."""
    weather_file: Path | None = None


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    format_version: Literal[1] = 1
    site: Site = Site()
    state_folder: Path
    first_mode: Mode = "shadow"
    """The mode until an operator sets one."""
    history_file: Path | None = None
    """Past demand, as `heatflex inspect --csv` prints it."""
    calibration: dict[str, Any] | None = None
    """The content of a twin.json, from which the twin starts."""
    rehearsal: Rehearsal | None = None

    @property
    def roles(self) -> tuple[str, ...]:
        """The agents that this site needs."""
        return (*ROLES, HISTORIAN) if self.site.telemetry.url else ROLES

    def digest(self) -> str:
        text = json.dumps(self.model_dump(mode="json"), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def parse_settings(stored: Any) -> Settings:
    if not isinstance(stored, dict):
        raise InputError("config store: `config` is no JSON object. Store it with --json.")
    if stored.get("format_version", 1) != 1:
        raise InputError("config store: `config` is of an unknown version. Upgrade heatflex.")
    site = parse_site(stored.get("site", {}), "config store")
    try:
        return Settings.model_validate({**stored, "site": site})
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise InputError(f"config store: {key}: {first['msg']}.") from None
