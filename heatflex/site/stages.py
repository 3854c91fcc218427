"""What `heat_pump.stages_kw` means for the other keys."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from heatflex_twin.physics.heat_pump import line_power_kw
from heatflex_twin.physics.parameters import PlantParameters
from heatflex_twin.physics.stages import MOST_STAGES, stage_pct


def require_stages(stages_kw: tuple[float, ...]) -> tuple[float, ...]:
    if len(stages_kw) > MOST_STAGES:
        raise ValueError(f"give at most {MOST_STAGES} stages")
    if any(lower >= higher for lower, higher in pairwise((0.0, *stages_kw))):
        raise ValueError(
            "give the electric power of the whole unit with one, two, ... compressors running, so "
            "that it rises: [6, 12] for two of 6 kW"
        )
    return stages_kw


def range_of(stages_kw: tuple[float, ...]) -> dict[str, float]:
    """The keys of a speed range, as the stages settle them."""
    return {
        **dict.fromkeys(("min_kw", "min_speed_kw"), stages_kw[0]),
        **dict.fromkeys(("max_kw", "max_speed_kw"), stages_kw[-1]),
        "min_speed_pct": stage_pct(len(stages_kw), 1),
        "max_speed_pct": 100.0,
    }


def overridden_keys(stages_kw: tuple[float, ...], stated: Mapping[str, Any]) -> list[str]:
    """A warning if the file's `[heat_pump]` also gives a speed range, and another one."""
    settled = range_of(stages_kw) if stages_kw else {}
    keys = [
        f"heat_pump.{name}" for name in settled if stated.get(name) not in (None, settled[name])
    ]
    return [f"heat_pump.stages_kw takes the place of {', '.join(keys)}."] if keys else []


def with_stages(plant: PlantParameters, stages_kw: tuple[float, ...]) -> PlantParameters:
    count = len(stages_kw)
    offsets_kw: dict[str, Any] = {
        f"stage_{stage}_offset_kw": kw - line_power_kw(plant, stage_pct(count, stage))
        for stage, kw in enumerate(stages_kw[1:-1], start=2)
    }
    return plant._replace(stages=count, **offsets_kw)
