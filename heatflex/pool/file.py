"""The pool file: which sites make the pool, and what it sells."""

from __future__ import annotations

import math
from collections import Counter
from datetime import date
from pathlib import Path
from typing import Any, Literal

import tomlkit
from pydantic import Field, model_validator

from heatflex.errors import InputError
from heatflex.pool.steering import Steering
from heatflex.site.file import parse_settings, read_toml
from heatflex.site.mqtt import Mqtt
from heatflex.site.reading import FileReading
from heatflex.site.section import Section, ZoneName
from heatflex.site.telemetry import Telemetry

MOST_SITES = 2000
_NAME = r"^[A-Za-z0-9_-]{1,64}$"


class Entry(Section):
    """One site. All but `id` and `max_kw` is for the simulation."""

    id: str = Field(pattern=_NAME)
    site: str = ""
    twin: str = ""
    demand: str = ""
    """Without a file, the demand is synthetic."""
    reading: FileReading | None = None
    """How the demand is read, on top of what the site file says for it."""
    timezone: ZoneName | None = None
    """The clock that the building lives by, if not its site file's."""
    scale: float = Field(1.0, ge=0)
    start: date | None = None
    """The day of the demand that is played on the pool's first day."""
    max_kw: float | None = Field(None, gt=0)
    """The most electric power that it can draw. An offer beyond that gets nothing."""


class PoolFile(Section):
    format_version: Literal[1] = 1
    id: str = Field("pool", pattern=_NAME)
    site: str = ""
    """The site file with the pool's market, and the plant of each site that names none."""
    product: str = ""
    timezone: ZoneName | None = None
    margin_share: float = Field(0.0, ge=0, le=0.5)
    withdrawal_risk_share: float = Field(Steering().withdrawal_risk_share, gt=0, le=0.2)
    """What the sites may expect to withdraw. The pool keeps it back, on top of the margin."""
    most_pay_factor: float = Field(Steering().most_pay_factor, ge=1, le=10)
    """How many times the market's pay a call may set for a thin block. At 1 nothing is steered."""
    sell_at_a_loss: bool = False
    """Also offer the blocks that would cost the sites more than they pay."""
    planning_pay_per_mwh: float | None = Field(None, ge=0)
    """The pay that simulated sites plan with, to draw more reserve than the market's would."""
    note: str = Field("", max_length=2000)
    """Stands in the report."""
    mqtt: Mqtt = Mqtt()
    """Live: the broker of the sites."""
    operator: Mqtt = Mqtt()
    """Live: the broker of the pool's own operator, to whom it is one site."""
    sites: tuple[Entry, ...] = ()
    telemetry: Telemetry = Telemetry()
    """Live: the InfluxDB that keeps the pool's history."""

    @property
    def limits_kw(self) -> list[float]:
        return [entry.max_kw or math.inf for entry in self.sites]

    @property
    def steering(self) -> Steering:
        sells = self.sell_at_a_loss or self.planning_pay_per_mwh is not None
        return Steering(self.most_pay_factor, self.withdrawal_risk_share, sells)

    @model_validator(mode="after")
    def _names_differ(self) -> PoolFile:
        for name, count in Counter(entry.id for entry in self.sites).items():
            if count > 1:
                raise ValueError(f"{count} sites have the id {name!r}. Give each its own.")
        if any(entry.id == self.id for entry in self.sites):
            raise ValueError(f"a site has the pool's id, {self.id!r}. Give it another.")
        return self


def read_pool_file(path: Path) -> PoolFile:
    """Files that it names are found beside it, wherever the command is run."""
    values = read_toml(path)
    listed = values.pop("sites", [])
    pool = parse_settings(PoolFile, values, str(path))
    if not isinstance(listed, list) or not all(isinstance(table, dict) for table in listed):
        raise InputError(f"{path}: write each site as a table that begins with [[sites]].")
    require_size(len(listed), str(path))
    folder = path.resolve().parent
    entries = [
        parse_settings(Entry, table, f"{path}, site {number}")
        for number, table in enumerate(listed, 1)
    ]
    files = ["site", *(["product"] if pool.product.lower().endswith(".toml") else [])]
    sites = [_beside(folder, entry, "site", "twin", "demand") for entry in entries]
    values = _beside(folder, pool, *files) | {"sites": sites}
    for broker in ("mqtt", "operator"):
        values[broker] = _beside(folder, getattr(pool, broker), "password_file", "ca_file")
    values["telemetry"] = _beside(folder, pool.telemetry, "token_file")
    return parse_settings(PoolFile, values, str(path))


def require_size(sites: int, source: str) -> None:
    if not 2 <= sites <= MOST_SITES:
        raise InputError(
            f"{source}: a pool has from 2 to {MOST_SITES} sites, not {sites}. "
            "Its margin has to cover the loss of one."
        )


def write_pool_file(pool: PoolFile, path: Path) -> None:
    values = {"format_version": pool.format_version} | pool.model_dump(exclude_defaults=True)
    text = tomlkit.dumps(values | {"sites": list(values["sites"])})
    path.write_text(text, encoding="utf-8", errors="replace")


def _beside(folder: Path, table: Section, *keys: str) -> dict[str, Any]:
    values = table.model_dump()
    return values | {
        key: str(folder / Path(values[key]).expanduser()) for key in keys if values[key]
    }
