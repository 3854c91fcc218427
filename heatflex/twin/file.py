"""twin.json: a stored calibration, and the plants that it stands for."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import numpy as np

from heatflex.errors import InputError
from heatflex.messages import Message
from heatflex.site import Site
from heatflex_twin.parameters import PlantParameters


class TwinFile(Message):
    format_version: Literal[1] = 1
    cop: float
    volume_l: float


def read_twin_file(path: Path) -> TwinFile:
    try:
        return TwinFile.model_validate_json(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None


def load_plant(site: Site, twin_file: Path | None) -> PlantParameters:
    if twin_file is None:
        return site.nameplate()
    stored = read_twin_file(twin_file)
    return site.nameplate()._replace(cop=stored.cop, volume_l=stored.volume_l)


def draw_plants(
    site: Site, twin_file: Path | None, count: int, random: np.random.Generator
) -> list[PlantParameters]:
    plant = load_plant(site, twin_file)
    return [plant._replace(cop=plant.cop * random.normal(1, 0.05)) for _ in range(count)]
