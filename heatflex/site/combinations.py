"""Kinds of plant that do not go together. Every such refusal is a row here."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from heatflex.site.model import Site


class Refusal(NamedTuple):
    applies: Callable[[Site], object]
    keys: str
    """Both kinds, as the site file names them."""
    cure: str


_REFUSALS = (
    Refusal(
        lambda site: (
            site.heat_pump.command == "sg_ready" and (site.grid_limit.point or site.grid_limit.mqtt)
        ),
        '[grid_limit] and heat_pump.command = "sg_ready"',
        "The contacts cannot hold a power. Wire the limit to the unit, and leave [grid_limit] out.",
    ),
    Refusal(
        lambda site: site.heat_pump.stages_kw and site.heat_pump.command.startswith("power"),
        "heat_pump.stages_kw and a power or a limit as heat_pump.command",
        "Leave heat_pump.command out, and have the PLC turn the number of stages into that power.",
    ),
    Refusal(
        lambda site: len(site.heat_pump.stages_kw) > 1 and site.heat_pump.command == "sg_ready",
        'Several heat_pump.stages_kw and heat_pump.command = "sg_ready"',
        "The contacts cannot choose a stage. Leave heat_pump.command out if the PLC can.",
    ),
    Refusal(
        lambda site: site.cools and site.backup.heat_kw,
        '[backup] and heat_pump.duty = "cooling"',
        "A boiler or heater cannot help a cold tank. Leave [backup] out.",
    ),
    Refusal(
        lambda site: site.grid_limit.mqtt and not site.mqtt.url,
        "grid_limit.mqtt and an empty mqtt.url",
        "Name the broker that sends the limits, or take them as a point: grid_limit.point.",
    ),
    Refusal(
        lambda site: site.heat_pump.duty != "heating" and site.hot_water.volume_l,
        '[hot_water] and a heat_pump.duty other than "heating"',
        "The unit would have to reverse for each charge. Leave [hot_water] out if something else "
        "heats the cylinder.",
    ),
    Refusal(
        lambda site: site.building.is_used and site.planner.policy in ("affine", "open-loop"),
        '[building] and a planner.policy of "affine" or "open-loop"',
        'These are the paper\'s, and plan the tank alone. Choose "adaptive", or leave '
        "[building] out.",
    ),
)


def refused_combinations(site: Site) -> list[str]:
    return [
        f"{row.keys} are not supported together. {row.cure}"
        for row in _REFUSALS
        if row.applies(site)
    ]
