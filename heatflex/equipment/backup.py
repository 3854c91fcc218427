"""What a second source can do, for tracker, guard and PLC alike."""

from __future__ import annotations

from typing import NamedTuple

from heatflex.site import Site
from heatflex_twin.compiled import jitable

PLC_START_K = 2.0
"""This far below the band the PLC runs it at full power, until the tank is back in the band."""

_LEAST_RANGE_K = 0.5
# The sensors are 10 s old and filtered. A loop that closed faster than this would swing.
_SHORTEST_RESPONSE_S = 100.0


class SecondSource(NamedTuple):
    """`heat_kw` is 0 for a plant without one."""

    heat_kw: float = 0.0
    electric_per_heat: float = 0.0
    range_k: float = _LEAST_RANGE_K
    """It goes from nothing to full power over the last stretch above the band's lower limit."""
    sag_k: float = 0.0
    """That limit is this much lower for a heater. A colder tank gives the compressor more heat."""


def second_source_of(site: Site) -> SecondSource:
    backup = site.backup
    range_k = backup.heat_kw * _SHORTEST_RESPONSE_S / site.nameplate().capacity_kj_per_k
    range_k = min(max(range_k, _LEAST_RANGE_K), (site.tank.max_c - site.tank.min_c) / 2)
    sag_k = backup.heater_sag_k if backup.is_electric else 0.0
    return SecondSource(backup.heat_kw, backup.electric_per_heat, range_k, sag_k)


@jitable
def compressor_kw(source: SecondSource, metered_kw: float, backup_kw: float) -> float:
    """The meter without an electric heater. NaN while the heater's output is unknown."""
    if source.electric_per_heat == 0:
        return metered_kw
    return metered_kw - source.electric_per_heat * backup_kw


@jitable
def allowed_kw(source: SecondSource, asked_kw: float, tank_c: float, max_c: float) -> float:
    """Within its size, and nothing into a tank that is full or not measured."""
    return min(asked_kw, source.heat_kw) if asked_kw > 0 and tank_c < max_c else 0.0
