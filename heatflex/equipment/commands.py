"""What the one internal command, a speed in percent, means to a unit that takes another.

0 is always off. Above it, a power set point or a limit is the power that the site file gives for
that speed. Under SG Ready the lowest speed is normal operation, the highest is the order to run,
and any between is raised operation.
"""

from __future__ import annotations

from typing import NamedTuple, get_args

from heatflex.equipment.thermostat import set_points_of
from heatflex.messages import OwnPoints
from heatflex.site import Site
from heatflex.site.commands import Way
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.heat_pump import PowerLine

SPEED, POWER, POWER_LIMIT, STAGES, SG_READY = range(len(get_args(Way)))
BLOCKED, NORMAL, RAISED, ORDERED = range(1, 5)
"""SG Ready's states, by their numbers."""

# Assumed until the twin has seen raised operation.
_USUAL_RAISE_K = 3.0


class OwnController(NamedTuple):
    """How a unit answers the tank's mean when it is left to itself."""

    on_c: float = 0.0
    off_c: float = 0.0
    full_load_c: float = 0.0
    least_load_c: float = 1.0
    """Between these two, its load falls from the highest to the lowest."""
    raise_k: float = 0.0
    """In raised operation all four lie this much higher."""


def way_of(site: Site) -> int:
    return get_args(Way).index(site.heat_pump.command)


def own_controller(site: Site, learnt: OwnPoints | None = None) -> OwnController:
    """As the twin has learnt it, or else as the site's thermostat."""
    if learnt is not None:
        return OwnController(**learnt.model_dump())
    on_c, off_c = set_points_of(site)
    return OwnController(on_c, off_c, on_c, on_c + 2 / 3 * (off_c - on_c), _USUAL_RAISE_K)


@jitable
def own_load_share(own: OwnController, tank_c: float) -> float:
    return min(1.0, max(0.0, (own.least_load_c - tank_c) / (own.least_load_c - own.full_load_c)))


@jitable
def sg_state(line: PowerLine, speed_pct: float) -> int:
    if speed_pct >= line.max_speed_pct:
        return ORDERED
    return RAISED if speed_pct > line.min_speed_pct else NORMAL if speed_pct > 0 else BLOCKED


@jitable
def sg_state_pct(line: PowerLine, state: int) -> float:
    low_pct, high_pct = line.min_speed_pct, line.max_speed_pct
    normal_pct = low_pct if low_pct < high_pct else low_pct / 2  # A fixed speed has no lowest.
    return (0.0, normal_pct, (low_pct + high_pct) / 2, high_pct)[state - BLOCKED]
